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
    ReleaseInOutage,
    /// See [`Checker::excuse`](crate::Checker::excuse).
    Waived,
}

impl fmt::Display for Excuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UsageUncommitted => "usage reports were lost with their association, perhaps before a commit",
            Self::UsageBeforePathSwitch => {
                "usage reports were refused, having overtaken the Path Switch Request of their gNB"
            }
            Self::GnbCutOff => "connections were harmed after their gNB had been cut off from every AMF",
            Self::SetupUnfinished => {
                "connections were released, or lost a tunnel, in the middle of a setup or a handover"
            }
            Self::ConnectionForgotten => "connections were dropped by their gNB without a word",
            Self::ReleaseInOutage => "releases were given up by their gNB during an outage, and had to end after it",
            Self::Waived => "violations were of a promise that was waived for their UE",
        })
    }
}
