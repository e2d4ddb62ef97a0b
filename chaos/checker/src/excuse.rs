//! Harm that the checker has seen and does not hold against the Set, because it cannot know from outside who is to blame.

use std::fmt;

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Excuse {
    UsageUncommitted,
    UsageBeforePathSwitch,
    GnbCutOff,
    SetupUnfinished,
    ConnectionForgotten,
    /// See [`Checker::excuse`](crate::Checker::excuse).
    Waived,
}

impl fmt::Display for Excuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UsageUncommitted => "usage reports were lost with their association, perhaps before a commit",
            Self::UsageBeforePathSwitch => {
                "usage reports came from the target of an Xn handover that had no answer yet"
            }
            Self::GnbCutOff => "connections were released after their gNB had been cut off from every AMF",
            Self::SetupUnfinished => "connections were released in the middle of a setup or a handover",
            Self::ConnectionForgotten => "connections were dropped by their gNB without a word",
            Self::Waived => "violations were of a promise that was waived for their UE",
        })
    }
}
