//! What came of one seed, and of many.

use std::{collections::BTreeMap, fmt, time::Duration};

use amfset_checker::{Excuse, Promise, Tally, Verdict};
use serde::Serialize;

use super::plan::Plan;
use crate::{
    trace::{Entry, What},
    world::World,
};

/// How many entries lead up to a violation in the short sequence.
const SHORT: usize = 30;
/// How many failures a report describes. It lists the seeds of all.
const DESCRIBED: usize = 1000;

#[derive(Debug, Clone, Serialize)]
pub struct Outcome {
    pub seed: u64,
    /// The Set and its faults.
    pub plan: String,
    pub verdict: Verdict,
    /// Why the story did not reach its end.
    pub error: Option<String>,
    /// What the first UE to be wronged saw until then.
    pub sequence: Vec<String>,
    #[serde(skip)]
    pub trace: Vec<Entry>,
    #[serde(skip)]
    simulated: Duration,
    #[serde(skip)]
    faults: usize,
}

impl Outcome {
    pub(super) fn unstarted(plan: &Plan, error: &anyhow::Error) -> Self {
        let (verdict, sequence, trace, simulated, faults) = Default::default();
        let error = Some(format!("{error:#}"));
        Self { seed: plan.world.seed, plan: plan.to_string(), verdict, error, sequence, trace, simulated, faults }
    }

    pub(super) fn new(plan: &Plan, world: &World, error: Option<anyhow::Error>, simulated: Duration) -> Self {
        let mut outcome = Self {
            seed: plan.world.seed,
            plan: plan.to_string(),
            verdict: world.checker.verdict(),
            error: error.map(|error| format!("{error:#}")),
            sequence: Vec::new(),
            trace: world.trace.take(),
            simulated,
            faults: plan.rounds.iter().map(|round| round.faults.len()).sum(),
        };
        if !outcome.passed() {
            outcome.sequence = outcome.lead_up(world);
        }
        outcome
    }

    pub fn passed(&self) -> bool {
        self.verdict.passed() && self.error.is_none()
    }

    fn lead_up(&self, world: &World) -> Vec<String> {
        let first = self.verdict.violations.first();
        let wronged = world.ran.ues().into_iter().find(|ue| first.is_some_and(|it| it.ue == Some(ue.supi())));
        let until = first.map_or(Duration::MAX, |violation| Duration::from_millis(violation.at_ms));
        let matters = |entry: &&Entry| match (entry.ue, &wronged) {
            (Some(ue), Some(wronged)) => ue == wronged.id(),
            (None, Some(_)) => matches!(entry.what, What::Note(_)),
            _ => true,
        };
        let entries: Vec<_> = self.trace.iter().filter(matters).filter(|entry| entry.at <= until).collect();
        entries.iter().skip(entries.len().saturating_sub(SHORT)).map(ToString::to_string).collect()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "seed {}: {}", self.seed, self.plan)?;
        self.sequence.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        match &self.error {
            Some(error) if self.verdict.passed() => writeln!(f, "{error}"),
            Some(error) => writeln!(f, "{}{error}", self.verdict),
            None => self.verdict.fmt(f),
        }
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Report {
    pub passed: bool,
    /// How many were run.
    pub seeds: u64,
    pub first_seed: u64,
    pub failing_seeds: Vec<u64>,
    pub faults: u64,
    pub simulated_seconds: f64,
    /// For P1 to P8: how often each was put to the test, and in how many seeds it was broken.
    pub checks: [u64; 8],
    pub broken: [u64; 8],
    pub p9: Tally,
    pub excuses: BTreeMap<Excuse, u64>,
    pub failures: Vec<Outcome>,
}

impl Report {
    pub(super) fn new(first_seed: u64) -> Self {
        let (seeds, failing_seeds, faults, simulated_seconds, checks, broken, p9, excuses, failures) =
            Default::default();
        Self {
            passed: true,
            seeds,
            first_seed,
            failing_seeds,
            faults,
            simulated_seconds,
            checks,
            broken,
            p9,
            excuses,
            failures,
        }
    }

    pub fn of(outcome: Outcome) -> Self {
        let mut report = Self::new(outcome.seed);
        report.add(outcome);
        report
    }

    pub(super) fn add(&mut self, outcome: Outcome) {
        self.seeds += 1;
        self.faults += outcome.faults as u64;
        self.simulated_seconds += outcome.simulated.as_secs_f64();
        for promise in Promise::ALL {
            self.checks[promise as usize] += outcome.verdict.checks[promise as usize];
            self.broken[promise as usize] += u64::from(!outcome.verdict.kept(promise));
        }
        self.p9.checks += outcome.verdict.p9.checks;
        self.p9.broken += u64::from(!outcome.verdict.kept(Promise::P9));
        outcome.verdict.excuses.iter().for_each(|(excuse, count)| *self.excuses.entry(*excuse).or_default() += count);
        if !outcome.passed() {
            self.passed = false;
            self.failing_seeds.push(outcome.seed);
            self.failures.extend((self.failures.len() < DESCRIBED).then_some(Outcome { trace: Vec::new(), ..outcome }));
        }
    }

    pub(super) fn sorted(mut self) -> Self {
        self.failing_seeds.sort_unstable();
        self.failures.sort_by_key(|outcome| outcome.seed);
        self
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.failures.iter().take(3).try_for_each(|outcome| writeln!(f, "{outcome}"))?;
        let tallies = self.checks.into_iter().zip(self.broken).chain([(self.p9.checks, self.p9.broken)]);
        for (promise, (checks, broken)) in Promise::each().zip(tallies) {
            let verdict = if broken == 0 { "kept".into() } else { format!("BROKEN in {broken} seeds") };
            writeln!(f, "{promise}  {:44}{checks:>9} checks  {verdict}", promise.title())?;
        }
        self.excuses.iter().try_for_each(|(excuse, count)| writeln!(f, "excused: {count} {excuse}"))?;
        let Self { seeds, first_seed, faults, simulated_seconds, .. } = self;
        write!(f, "{seeds} seeds from {first_seed}, {faults} faults, {simulated_seconds:.0} simulated seconds: ")?;
        match self.failing_seeds.first() {
            None => f.write_str("passed"),
            Some(seed) => write!(
                f,
                "{} FAILED, the first being {:?}\nreplay one with: amfset chaos sim --seed {seed} --trace",
                self.failing_seeds.len(),
                &self.failing_seeds[..self.failing_seeds.len().min(20)]
            ),
        }
    }
}
