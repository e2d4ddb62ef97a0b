//! Latency against load, as an SVG file.

use super::{Report, report::Step};

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 400.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 44.0;
const BOTTOM: f64 = HEIGHT - 52.0;
/// Those of Okabe and Ito, which the colour-blind can tell apart.
const COLOURS: [&str; 6] = ["#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9"];

/// The release latency of each labelled report: the 99th percentile as a line, and the median dashed.
pub fn plot(reports: &[(String, Report)]) -> String {
    let steps = || reports.iter().flat_map(|(_, report)| &report.steps);
    let highest = steps().map(|step| f64::from(step.offered_per_s)).fold(10.0, f64::max);
    let decade = 10_f64.powf((highest / 8.0).log10().floor());
    let tick = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade * 8.0 >= highest).unwrap_or(10.0) * decade;
    let ticks = (highest / tick).ceil();
    let power = |time: f64| time.clamp(0.01, 1e6).log10();
    let low = steps().map(|step| power(step.release_ms.p50)).fold(0.0, f64::min).floor();
    let high = steps().map(|step| power(step.release_ms.p99)).fold(1.0, f64::max).ceil();
    let x = |rate: f64| (LEFT + (RIGHT - LEFT) * rate / (ticks * tick)).round();
    let y = |time: f64| (BOTTOM - (BOTTOM - TOP) * (power(time) - low) / (high - low)).round();

    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif">"#),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        text(LEFT, 24.0, "start", "Release Request to Command, ms: 99th percentile, and median (dashed)"),
        text(LEFT.midpoint(RIGHT), HEIGHT - 12.0, "middle", "cycles a second"),
    ];
    for time in (low as i32..=high as i32).map(|power| 10_f64.powi(power)) {
        parts.push(format!(r##"<path d="M{LEFT} {}H{RIGHT}" stroke="#ddd"/>"##, y(time)));
        parts.push(text(LEFT - 8.0, y(time) + 4.0, "end", &time.to_string()));
    }
    for rate in (0..=ticks as u32).map(|n| f64::from(n) * tick) {
        parts.push(text(x(rate), BOTTOM + 18.0, "middle", &rate.to_string()));
    }
    for (n, ((label, report), colour)) in reports.iter().zip(COLOURS.iter().cycle()).enumerate() {
        let line = |time: fn(&Step) -> f64, style: &str| {
            let point = |step: &Step| format!("{},{}", x(step.offered_per_s.into()), y(time(step)));
            let points = report.steps.iter().map(point).collect::<Vec<_>>().join(" ");
            format!(r#"<polyline points="{points}" fill="none" stroke="{colour}" {style}/>"#)
        };
        parts.push(line(|step| step.release_ms.p50, r#"stroke-dasharray="5 4""#));
        parts.push(line(|step| step.release_ms.p99, r#"stroke-width="2""#));
        for step in &report.steps {
            let (x, y) = (x(step.offered_per_s.into()), y(step.release_ms.p99));
            parts.push(format!(r#"<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>"#));
        }
        let row = TOP + 18.0 * (n + 1) as f64;
        parts.push(format!(r#"<path d="M{} {}h24" stroke="{colour}" stroke-width="3"/>"#, LEFT + 12.0, row - 4.0));
        parts.push(text(LEFT + 44.0, row, "start", label));
    }
    parts.join("\n") + "\n</svg>"
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<text x="{x}" y="{y}" font-size="13" text-anchor="{anchor}">{content}</text>"#)
}
