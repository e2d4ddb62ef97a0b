//! The verdict in the terminal.

use std::fmt::{self, Display, Formatter};

use super::{Percentiles, Procedures, Report, Violation, grouped, printable};

const VIOLATIONS_SHOWN: usize = 10;

impl Display for Violation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        [&self.promise, &self.ue].into_iter().flatten().try_for_each(|part| write!(f, "{part}: "))?;
        f.write_str(&printable(&self.what))
    }
}

impl Report {
    /// The figures, each with its label.
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let (Percentiles { p50, p99, max }, Procedures { finished, retried, failed, .. }) =
            (self.recovery_ms, &self.procedures);
        let mut facts = vec![
            ("UEs", format!("{}, {} lost", grouped(self.ues.into()), self.ues_lost)),
            ("releases", format!("{} interrupted, {} unfinished", self.releases_interrupted, self.releases_unfinished)),
        ];
        if !self.details.recoveries_ms.is_empty() {
            facts.push(("recovery", format!("p50 {p50} ms, p99 {p99} ms, max {max} ms")));
        }
        if self.requests_lost > 0 {
            facts.push(("unread", format!("{} Release Requests died with their AMF", self.requests_lost)));
        }
        facts.extend(self.excuses.iter().map(|(excuse, count)| ("excused", format!("{} {excuse}", grouped(*count)))));
        let finished = grouped(*finished);
        facts.push(("procedures", format!("{finished} finished, {retried} retried, {failed} failed")));
        if let Some(longest) = self.drains.iter().max_by_key(|drain| drain.ms) {
            let (count, ms, ues) = (self.drains.len(), longest.ms, grouped(longest.connected_ues));
            facts.push(("drains", format!("{count}, the longest {ms} ms for {ues} UEs")));
        }
        facts
    }

    pub(super) fn setting(&self) -> String {
        let Self { nodes, store, seed, duration_s, .. } = self;
        let front = if self.front { " behind a front" } else { "" };
        let faults = if self.faults.len() == 1 { "1 fault".into() } else { format!("{} faults", self.faults.len()) };
        format!("{nodes} AMFs on {}{front}, {faults}, seed {seed}, {duration_s:.1} s", printable(store))
    }

    pub(super) fn verdict(&self) -> &'static str {
        if self.passed { "PASSED" } else { "FAILED" }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = self.promises.iter().map(|it| it.title.len()).max().unwrap_or(0);
        for it in &self.promises {
            let broken = if it.broken > 0 { format!(", {} broken", grouped(it.broken)) } else { String::new() };
            let (outcome, checks) = (it.outcome().word(), grouped(it.checks));
            writeln!(f, "{}  {:width$}  {outcome:8}  {checks:>9} checks{broken}", it.promise, it.title)?;
        }
        writeln!(f)?;
        self.facts().iter().try_for_each(|(label, value)| writeln!(f, "{label:12}{value}"))?;
        writeln!(f)?;
        self.violations.iter().take(VIOLATIONS_SHOWN).try_for_each(|violation| writeln!(f, "! {violation}"))?;
        if self.violations.len() > VIOLATIONS_SHOWN {
            writeln!(f, "! and more, which --json and --report have")?;
        }
        write!(f, "{} {}: {}", self.verdict(), printable(&self.scenario), self.setting())
    }
}
