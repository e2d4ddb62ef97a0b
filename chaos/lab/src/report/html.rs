//! One page that needs no script and no other file.

use super::{
    CAPTURE, Report, Sample, Usage, Window,
    chart::{Line, Scale, Time, histogram},
    escape, grouped,
};

const STYLE: &str = include_str!("page.css");
const COLOURS: usize = 5;
const MIB: f64 = 1024.0 * 1024.0;

pub fn render(report: &Report) -> String {
    let (name, verdict) = (escape(&report.scenario), report.verdict());
    let fact = |(label, value): (&str, String)| format!("<dt>{label}</dt><dd>{}</dd>", escape(&value));
    let facts: String = report.facts().into_iter().map(fact).collect();
    let cut_short = if report.capture_is_complete { "" } else { ", up to its size limit" };
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{verdict}: {name}</title>
<style>{STYLE}</style>
<h1>{name} <span class="verdict {verdict}">{verdict}</span></h1>
<p>{description}<br><span class="quiet">{setting}</span></p>
{violations}
<div class="columns"><section><h2>Figures</h2><dl>{facts}</dl>{failures}</section>
<section><h2>Promises</h2><table>{promises}</table></section></div>
<section><h2>Timeline</h2>{timeline}</section>
{recovery}
{usage}
<p class="quiet">Judged by amfset {version} from what the gNBs, the UEs and the SMF saw. {CAPTURE} has the N2 messages{cut_short}.</p>
</html>
"#,
        description = escape(&report.description),
        setting = escape(&report.setting()),
        violations = violations(report),
        failures = failures(report),
        promises = promises(report),
        timeline = timeline(report),
        recovery = recovery(report),
        usage = usage(report),
        version = env!("CARGO_PKG_VERSION"),
    )
}

fn time(report: &Report) -> Time<'_> {
    Time { end: report.duration_s, faults: &report.faults }
}

fn violations(report: &Report) -> String {
    let items: String = report.violations.iter().map(|it| format!("<li>{}</li>", escape(&it.to_string()))).collect();
    if items.is_empty() {
        items
    } else {
        format!(r#"<section><h2>Violations</h2><ul class="violations">{items}</ul></section>"#)
    }
}

fn failures(report: &Report) -> String {
    let item = |(what, count): (&String, &u64)| format!("<li>{} &times; {}</li>", grouped(*count), escape(what));
    let items: String = report.procedures.failures.iter().map(item).collect();
    if items.is_empty() {
        items
    } else {
        format!("<details><summary>Failed procedures</summary><ul>{items}</ul></details>")
    }
}

fn promises(report: &Report) -> String {
    let rows = report.promises.iter().map(|it| {
        let (promise, title, outcome) = (escape(&it.promise), escape(&it.title), it.outcome().word());
        let checks = grouped(it.checks);
        format!(r#"<tr><th>{promise}<td>{title}<td class="{outcome}">{outcome}<td class="count">{checks} checks"#)
    });
    rows.collect()
}

fn timeline(report: &Report) -> String {
    let line = |label: &str, colour: &str, value: fn(&Window) -> Option<f64>| Line {
        label: label.into(),
        colour: colour.into(),
        points: report.details.windows.iter().map(|window| (window.at_s, value(window))).collect(),
    };
    let failed = line("failed", "bad", |it| Some(it.failed_per_s).filter(|rate| *rate > 0.0));
    let rate = [line("finished", "c0", |it| Some(it.finished_per_s)), failed];
    let latency = [line("median", "c0", |it| it.p50_ms), line("p99", "c1", |it| it.p99_ms)];
    let time = time(report);
    let charts = [("Procedures a second", Scale::Linear, rate), ("Latency in ms", Scale::Logarithmic, latency)];
    time.timeline() + &charts.map(|(title, scale, lines)| time.chart(title, scale, &lines)).concat()
}

fn recovery(report: &Report) -> String {
    let recoveries = &report.details.recoveries_ms;
    if recoveries.is_empty() {
        return String::new();
    }
    let ladder = report.details.ladder.iter().map(|ladder| {
        let ue = escape(&ladder.ue);
        format!(r#"<section><h2>One interrupted release</h2><p class="quiet">{ue}</p>{}</section>"#, ladder.draw())
    });
    format!(
        r#"<div class="columns"><section><h2>Recovery times</h2>
<p class="quiet">Releases by the time from the fault to their end</p>{}</section>{}</div>"#,
        histogram(recoveries),
        ladder.collect::<String>()
    )
}

fn usage(report: &Report) -> String {
    let chart = |title, bytes: fn(&Sample) -> u64| {
        let point = |sample: &Sample| (sample.at_s, Some(bytes(sample) as f64 / MIB).filter(|mib| *mib > 0.0));
        let line = |(index, usage): (usize, &Usage)| Line {
            label: usage.process.clone(),
            colour: format!("c{}", index % COLOURS),
            points: usage.samples.iter().map(point).collect(),
        };
        time(report).chart(title, Scale::Linear, &report.details.usage.iter().enumerate().map(line).collect::<Vec<_>>())
    };
    if report.details.usage.is_empty() {
        return String::new();
    }
    let (memory, disk) =
        (chart("Resident memory in MiB", |it| it.resident_bytes), chart("Disk in MiB", |it| it.disk_bytes));
    format!("<section><h2>Memory and disk</h2>{memory}{disk}</section>")
}
