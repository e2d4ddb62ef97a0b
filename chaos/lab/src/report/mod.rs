//! What a run found: as text for the terminal, JSON, JUnit XML and one HTML page.

mod chart;
mod html;
mod junit;
mod ladder;
#[cfg(test)]
mod tests;
mod text;

use std::{collections::BTreeMap, fs, io, path::Path};

use amfset_checker::Excuse;
use serde::Serialize;

pub const CAPTURE: &str = "n2.pcap";
pub const PAGE: &str = "report.html";
pub const GNB: &str = "gNB";
pub const SMF: &str = "SMF";

#[derive(Debug, Clone, Default, Serialize)]
pub struct Report {
    pub scenario: String,
    pub description: String,
    pub passed: bool,
    pub violations: Vec<Violation>,
    pub ues: u32,
    pub ues_lost: u64,
    pub releases_interrupted: usize,
    pub releases_unfinished: u64,
    /// Release Requests that died with their AMF before it acted on them. Their UEs stayed connected.
    pub requests_lost: u64,
    /// From the fault to the end of each interrupted release.
    pub recovery_ms: Percentiles,
    pub promises: Vec<Judgement>,
    /// Harm that the checker has seen and not held against the Set, and how often.
    pub excuses: BTreeMap<Excuse, u64>,
    pub procedures: Procedures,
    pub seed: u64,
    pub store: String,
    pub nodes: usize,
    pub front: bool,
    pub duration_s: f64,
    pub capture_is_complete: bool,
    pub faults: Vec<Mark>,
    pub drains: Vec<Drained>,
    #[serde(skip)]
    pub details: Details,
}

/// Too long for standard output, so only in the files.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Details {
    /// In ascending order.
    pub recoveries_ms: Vec<f64>,
    pub windows: Vec<Window>,
    pub usage: Vec<Usage>,
    pub ladder: Option<Ladder>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Violation {
    /// None for what the scenario expects beyond the promises.
    pub promise: Option<String>,
    pub ue: Option<String>,
    pub what: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct Judgement {
    pub promise: String,
    pub title: String,
    pub checks: u64,
    pub broken: u64,
    pub waived: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Kept,
    Broken,
    Waived,
    /// Nothing in the run put it to the test.
    Untested,
}

/// In whole milliseconds, rounded up. All are zero if there was nothing to measure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Percentiles {
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Procedures {
    pub finished: u64,
    /// Those of the finished that took the UE more than one attempt.
    pub retried: u64,
    pub failed: u64,
    pub failures: BTreeMap<String, u64>,
}

/// A fault on the timeline.
#[derive(Debug, Clone, Serialize)]
pub struct Mark {
    pub on: String,
    pub what: String,
    pub at_s: f64,
    /// None if it lasted to the end.
    pub until_s: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Drained {
    pub node: String,
    pub connected_ues: u64,
    pub ms: u64,
}

/// The procedures that ended in one stretch of time.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Window {
    pub at_s: f64,
    pub finished_per_s: f64,
    pub failed_per_s: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Usage {
    pub process: String,
    pub samples: Vec<Sample>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Sample {
    pub at_s: f64,
    pub resident_bytes: u64,
    pub disk_bytes: u64,
}

/// The messages of one interrupted release.
#[derive(Debug, Clone, Serialize)]
pub struct Ladder {
    pub ue: String,
    pub victims: Vec<String>,
    pub arrows: Vec<Arrow>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Arrow {
    /// Counted from the fault.
    pub at_ms: f64,
    pub from: String,
    pub to: String,
    pub message: String,
}

impl Report {
    /// Writes every file but the capture, which is written as the run goes.
    pub fn write(&self, dir: &Path) -> io::Result<()> {
        #[derive(Serialize)]
        struct Whole<'a> {
            #[serde(flatten)]
            report: &'a Report,
            #[serde(flatten)]
            details: &'a Details,
        }
        fs::write(dir.join("report.json"), serde_json::to_vec(&Whole { report: self, details: &self.details })?)?;
        fs::write(dir.join("junit.xml"), junit::render(self))?;
        fs::write(dir.join(PAGE), html::render(self))
    }

    fn violations_of(&self, promise: Option<&str>) -> impl Iterator<Item = &Violation> {
        self.violations.iter().filter(move |violation| violation.promise.as_deref() == promise)
    }
}

impl Judgement {
    fn outcome(&self) -> Outcome {
        match self {
            Self { broken: 1.., .. } => Outcome::Broken,
            Self { waived: true, .. } => Outcome::Waived,
            Self { checks: 0, .. } => Outcome::Untested,
            _ => Outcome::Kept,
        }
    }
}

impl Outcome {
    fn word(self) -> &'static str {
        match self {
            Self::Kept => "kept",
            Self::Broken => "BROKEN",
            Self::Waived => "waived",
            Self::Untested => "untested",
        }
    }
}

impl Percentiles {
    /// By nearest rank.
    pub fn of(ascending_ms: &[f64]) -> Self {
        let at = |percent: usize| {
            let rank = (ascending_ms.len() * percent).div_ceil(100);
            ascending_ms.get(rank.saturating_sub(1)).map_or(0, |ms| ms.ceil() as u64)
        };
        Self { p50: at(50), p99: at(99), max: at(100) }
    }
}

/// For XML and HTML alike. XML has no way to carry most control characters.
fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    printable(&text)
}

/// Text from the network or a file cannot steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// With commas between the thousands.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
