//! JUnit XML: a test case for each promise, and one for what the scenario expects beyond them.

use super::{Outcome, Report, escape};

pub fn render(report: &Report) -> String {
    let own = if report.violations_of(None).next().is_some() { Outcome::Broken } else { Outcome::Kept };
    let promises =
        report.promises.iter().map(|it| (format!("{} {}", it.promise, it.title), Some(&*it.promise), it.outcome()));
    let cases: Vec<_> = promises.chain([("The scenario runs as written".into(), None, own)]).collect();
    let count = |wanted: &[Outcome]| cases.iter().filter(|(.., outcome)| wanted.contains(outcome)).count();
    let (failures, skipped) = (count(&[Outcome::Broken]), count(&[Outcome::Waived, Outcome::Untested]));
    let (suite, tests, time) = (escape(&report.scenario), cases.len(), report.duration_s);
    let case = |(name, promise, outcome): &(String, Option<&str>, Outcome)| {
        let body = match outcome {
            Outcome::Kept => String::new(),
            Outcome::Waived | Outcome::Untested => format!(r#"<skipped message="{}"/>"#, outcome.word()),
            Outcome::Broken => {
                let lines: Vec<_> = report.violations_of(*promise).map(|it| escape(&it.to_string())).collect();
                let first = lines.first().map_or("broken", String::as_str);
                format!(r#"<failure message="{first}">{}</failure>"#, lines.join("\n"))
            }
        };
        format!("    <testcase classname=\"chaos.{suite}\" name=\"{}\">{body}</testcase>\n", escape(name))
    };
    let facts: Vec<_> = report.facts().iter().map(|(label, value)| format!("{label}: {value}")).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="{suite}" tests="{tests}" failures="{failures}" errors="0" skipped="{skipped}" time="{time:.3}">
{}    <system-out>{}</system-out>
  </testsuite>
</testsuites>
"#,
        cases.iter().map(case).collect::<String>(),
        escape(&format!("{}\n{}", report.setting(), facts.join("\n"))),
    )
}
