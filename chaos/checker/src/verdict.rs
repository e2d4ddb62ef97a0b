//! The promises, and what the checker makes of them.

use std::{collections::BTreeMap, fmt};

use amfset_types::Supi;
use serde::{Deserialize, Serialize};

use crate::Excuse;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Promise {
    P1,
    P2,
    P3,
    P4,
    P5,
    P6,
    P7,
    P8,
    P9,
}

impl Promise {
    /// Those that say what must never be lost, which index the arrays of a [`Verdict`].
    pub const ALL: [Self; 8] = [Self::P1, Self::P2, Self::P3, Self::P4, Self::P5, Self::P6, Self::P7, Self::P8];

    /// Those and P9.
    pub fn each() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::P9])
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::P1 => "Registration is durable",
            Self::P2 => "Releases end",
            Self::P3 => "A UE has one writer",
            Self::P4 => "A NAS COUNT is used once",
            Self::P5 => "An old connection leaves a newer one alone",
            Self::P6 => "Identifiers are unique",
            Self::P7 => "A connected UE stays connected",
            Self::P8 => "Usage reaches the SMF",
            Self::P9 => "A majority serves, however slowly",
        }
    }
}

impl fmt::Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Violation {
    pub promise: Promise,
    pub ue: Option<Supi>,
    /// Since the checker was attached.
    pub at_ms: u64,
    pub what: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}.{:03} s: ", self.promise, self.at_ms / 1000, self.at_ms % 1000)?;
        self.ue.iter().try_for_each(|supi| write!(f, "{supi}: "))?;
        f.write_str(&self.what)
    }
}

/// How often a promise was put to the test, and how often it was broken.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    pub checks: u64,
    pub broken: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Verdict {
    /// The first hundred.
    pub violations: Vec<Violation>,
    /// For P1 to P8: how often it was broken, and how often it was put to the test.
    pub broken: [u64; 8],
    pub checks: [u64; 8],
    pub p9: Tally,
    /// How often each was used.
    pub excuses: BTreeMap<Excuse, u64>,
    pub ues: u64,
    /// Those for which P1 was broken.
    pub ues_lost: u64,
    pub releases_unfinished: u64,
    /// UE Context Release Requests that no AMF was seen to act on. No promise covers them, so they were made again.
    pub requests_lost: u64,
    /// Messages of an AMF that a gNB, a UE or a stand-in found to break the standard.
    pub complaints: Vec<String>,
}

impl Verdict {
    const MAX_VIOLATIONS: usize = 100;

    pub fn passed(&self) -> bool {
        self.broken == [0; 8] && self.p9.broken == 0 && self.complaints.is_empty()
    }

    pub fn kept(&self, promise: Promise) -> bool {
        self.tally(promise).broken == 0
    }

    pub fn tally(&self, promise: Promise) -> Tally {
        let found = self.checks.get(promise as usize).zip(self.broken.get(promise as usize));
        found.map_or(self.p9, |(&checks, &broken)| Tally { checks, broken })
    }

    pub(super) fn count_checks(&mut self, promise: Promise, count: u64) {
        *self.checks.get_mut(promise as usize).unwrap_or(&mut self.p9.checks) += count;
    }

    pub(super) fn excuse(&mut self, excuse: Excuse, count: u64) {
        if count > 0 {
            *self.excuses.entry(excuse).or_default() += count;
        }
    }

    pub(super) fn add(&mut self, violation: Violation) {
        *self.broken.get_mut(violation.promise as usize).unwrap_or(&mut self.p9.broken) += 1;
        if self.violations.len() < Self::MAX_VIOLATIONS {
            self.violations.push(violation);
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.excuses.iter().try_for_each(|(excuse, count)| writeln!(f, "excused: {count} {excuse}"))?;
        if self.passed() {
            return writeln!(f, "every promise was kept");
        }
        self.violations.iter().try_for_each(|violation| writeln!(f, "{violation}"))?;
        self.complaints.iter().try_for_each(|complaint| writeln!(f, "against the standard: {complaint}"))
    }
}
