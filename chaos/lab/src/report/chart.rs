//! Charts as inline SVG. Those over time share their horizontal axis, so they line up under the timeline.

use super::{Mark, escape, grouped};

const WIDTH: f64 = 1100.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = 16.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 22.0;
const LANE: f64 = 24.0;
/// What a character of a label takes, roughly.
const CHARACTER: f64 = 6.6;
const BINS: f64 = 30.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Logarithmic,
}

pub struct Line {
    pub label: String,
    /// A class of the style sheet.
    pub colour: String,
    /// A point without a value is a gap.
    pub points: Vec<(f64, Option<f64>)>,
}

/// The run's length, and its faults.
#[derive(Clone, Copy)]
pub struct Time<'a> {
    pub end: f64,
    pub faults: &'a [Mark],
}

/// Maps values onto pixels.
struct Axis {
    scale: Scale,
    ticks: Vec<f64>,
    range: (f64, f64),
    pixels: (f64, f64),
}

/// The smallest of 1, 2, 5, 10, 20 and so on that is no less.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.max(1e-3).log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade).find(|step| *step >= least).unwrap_or(10.0 * decade)
}

fn number(value: f64) -> String {
    if value >= 1000.0 { grouped(value.round() as u64) } else { format!("{}", (value * 1e3).round() / 1e3) }
}

impl Axis {
    fn linear(max: f64, ticks: f64, pixels: (f64, f64)) -> Self {
        let (max, step) = (max.max(1e-3), round_step(max / ticks));
        let ticks = (0..).map(|n| f64::from(n) * step).take_while(|tick| *tick <= max).collect();
        Self { scale: Scale::Linear, ticks, range: (0.0, max), pixels }
    }

    fn covering(scale: Scale, values: impl Iterator<Item = f64>, height: f64) -> Self {
        let (min, max) = values.fold((1.0, 1.0), |(min, max): (f64, f64), value| (min.min(value), max.max(value)));
        let pixels = (height - BOTTOM, TOP);
        if scale == Scale::Linear {
            let step = round_step(max / 4.0).max(1.0);
            let steps = (max / step).ceil();
            return Self::linear(steps * step, steps, pixels);
        }
        let (low, high) = (min.max(1e-2).log10().floor() as i32, max.log10().floor() as i32 + 1);
        let ticks = (low..=high).map(|power| 10f64.powi(power)).collect();
        Self { scale, ticks, range: (low.into(), high.into()), pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let value = if self.scale == Scale::Linear { value } else { value.log10() };
        let share = ((value - self.range.0) / (self.range.1 - self.range.0)).clamp(0.0, 1.0);
        ((self.pixels.0 + share * (self.pixels.1 - self.pixels.0)) * 10.0).round() / 10.0
    }

    fn draw_horizontal(&self, height: f64, unit: &str) -> String {
        let label = |tick: &f64| {
            format!(r#"<text x="{}" y="{}" class="tick">{} {unit}</text>"#, self.at(*tick), height - 6.0, number(*tick))
        };
        self.ticks.iter().map(label).collect()
    }

    fn draw_vertical(&self, width: f64) -> String {
        let (left, right) = (LEFT - 8.0, width - RIGHT);
        let rule = |tick: &f64| {
            let (y, label) = (self.at(*tick), number(*tick));
            format!(
                r#"<path d="M{LEFT} {y}H{right}" class="grid"/><text x="{left}" y="{y}" class="side">{label}</text>"#
            )
        };
        self.ticks.iter().map(rule).collect()
    }
}

pub fn svg(width: f64, height: f64, label: &str, content: &str) -> String {
    format!(r#"<svg viewBox="0 0 {width} {height}" role="img" aria-label="{}">{content}</svg>"#, escape(label))
}

impl Time<'_> {
    fn axis(self) -> Axis {
        Axis::linear(self.end, 12.0, (LEFT, WIDTH - RIGHT))
    }

    /// Where a fault begins, and how wide it is.
    fn span(self, x: &Axis, fault: &Mark) -> (f64, f64) {
        let left = x.at(fault.at_s);
        (left, (x.at(fault.until_s.unwrap_or(self.end)) - left).max(2.0).round())
    }

    /// A lane for each thing that was struck.
    pub fn timeline(self) -> String {
        let mut lanes: Vec<_> = self.faults.iter().map(|fault| fault.on.as_str()).collect();
        lanes.sort_unstable_by_key(|lane| (lane.to_lowercase(), *lane));
        lanes.dedup();
        let (x, mut content) = (self.axis(), String::new());
        for (lane, row) in lanes.iter().zip(0..) {
            let y = (f64::from(row) + 0.5) * LANE;
            content += &format!(r#"<path d="M{LEFT} {y}H{}" class="grid"/>"#, WIDTH - RIGHT);
            content += &format!(r#"<text x="{}" y="{y}" class="side">{}</text>"#, LEFT - 8.0, escape(lane));
            for fault in self.faults.iter().filter(|fault| fault.on == *lane) {
                let ((left, width), what) = (self.span(&x, fault), escape(&fault.what));
                let kind = if what.starts_with("drain") { "planned" } else { "fault" };
                content += &format!(
                    r#"<rect x="{left}" y="{}" width="{width}" height="18" rx="2" class="{kind}"><title>{what} at {:.2} s</title></rect>"#,
                    y - 9.0,
                    fault.at_s,
                );
                if width > (what.len() + 2) as f64 * CHARACTER {
                    content += &format!(r#"<text x="{}" y="{y}" class="inside">{what}</text>"#, left + 6.0);
                }
            }
        }
        svg(WIDTH, lanes.len() as f64 * LANE, "Timeline of faults", &content)
    }

    pub fn chart(self, title: &str, scale: Scale, lines: &[Line]) -> String {
        const HEIGHT: f64 = 130.0;
        let values = lines.iter().flat_map(|line| &line.points).filter_map(|(_, value)| *value);
        let (x, y) = (self.axis(), Axis::covering(scale, values, HEIGHT));
        let band = |fault| {
            let (left, width) = self.span(&x, fault);
            format!(r#"<rect x="{left}" y="{TOP}" width="{width}" height="{}" class="band"/>"#, HEIGHT - TOP - BOTTOM)
        };
        let draw = |line: &Line| {
            let runs = line.points.split(|(_, value)| value.is_none()).filter(|run| !run.is_empty());
            let point = |(at, value): &(f64, Option<f64>)| format!("{} {}", x.at(*at), y.at(value.unwrap_or_default()));
            // With round caps, the stroke of no length makes a lone point show.
            let path: String =
                runs.map(|run| format!("M{}h0", run.iter().map(point).collect::<Vec<_>>().join("L"))).collect();
            format!(r#"<path d="{path}" class="line {}"/>"#, line.colour)
        };
        let key = |line: &Line| format!(r#"<span class="key {}">{}</span>"#, line.colour, escape(&line.label));
        let content = [
            self.faults.iter().map(band).collect(),
            y.draw_vertical(WIDTH),
            x.draw_horizontal(HEIGHT, "s"),
            lines.iter().rev().map(draw).collect(),
        ];
        let keys: String = lines.iter().map(key).collect();
        format!("<h3>{title}{keys}</h3>{}", svg(WIDTH, HEIGHT, title, &content.concat()))
    }
}

pub fn histogram(ascending_ms: &[f64]) -> String {
    const SIZE: (f64, f64) = (440.0, 230.0);
    let longest = ascending_ms.last().copied().unwrap_or_default();
    let bin = round_step(longest.max(BINS) / BINS);
    let bins: Vec<_> = ascending_ms.chunk_by(|a, b| (a / bin).floor() == (b / bin).floor()).collect();
    let x = Axis::linear(longest * 1.1 + bin, 5.0, (LEFT, SIZE.0 - RIGHT));
    let y = Axis::covering(Scale::Linear, bins.iter().map(|members| members.len() as f64), SIZE.1);
    let bar = |members: &&[f64]| {
        let (from, count) = ((members[0] / bin).floor() * bin, members.len());
        let (left, top) = (x.at(from), y.at(count as f64));
        let (width, height) = (x.at(from + bin) - left - 1.0, (y.at(0.0) - top).max(1.0));
        format!(
            r#"<rect x="{left}" y="{top}" width="{width:.1}" height="{height:.1}" class="bar"><title>{count} from {from} ms</title></rect>"#
        )
    };
    let content = [y.draw_vertical(SIZE.0), x.draw_horizontal(SIZE.1, "ms"), bins.iter().map(bar).collect()];
    svg(SIZE.0, SIZE.1, "Distribution of recovery times", &content.concat())
}
