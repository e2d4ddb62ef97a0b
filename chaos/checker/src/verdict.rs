//! The promises, and what the checker makes of them.

use std::fmt;

use amfset_types::Supi;
use serde::{Deserialize, Serialize};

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
}

impl Promise {
    pub const ALL: [Self; 8] = [Self::P1, Self::P2, Self::P3, Self::P4, Self::P5, Self::P6, Self::P7, Self::P8];

    pub fn title(self) -> &'static str {
        match self {
            Self::P1 => "Registration is durable",
            Self::P2 => "Releases end",
            Self::P3 => "A UE has one writer",
            Self::P4 => "A NAS COUNT is used once",
            Self::P5 => "An old connection leaves a newer one alone",
            Self::P6 => "Identifiers are unique",
            Self::P7 => "A connected UE stays connected",
            Self::P8 => "Committed usage reaches the SMF",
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

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Verdict {
    /// The first hundred.
    pub violations: Vec<Violation>,
    /// For each promise, in order: how often it was broken, and how often it was put to the test.
    pub broken: [u64; 8],
    pub checks: [u64; 8],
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
        self.broken == [0; 8] && self.complaints.is_empty()
    }

    pub fn kept(&self, promise: Promise) -> bool {
        self.broken[promise as usize] == 0
    }

    pub(super) fn add(&mut self, violation: Violation) {
        self.broken[violation.promise as usize] += 1;
        if self.violations.len() < Self::MAX_VIOLATIONS {
            self.violations.push(violation);
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.passed() {
            return writeln!(f, "every promise was kept");
        }
        self.violations.iter().try_for_each(|violation| writeln!(f, "{violation}"))?;
        self.complaints.iter().try_for_each(|complaint| writeln!(f, "against the standard: {complaint}"))
    }
}
