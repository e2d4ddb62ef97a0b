//! The options of a planned removal (TS 23.501 5.21.2.2). They are part of the member's state in the `set` record.

use std::time::Duration;

use amfset_types::{stored_enum, stored_struct};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DrainOptions {
    /// Send Overload Start first, so that fewer transactions begin.
    pub overload: bool,
    /// Ask the RAN nodes to keep each UE's binding until it is moved.
    pub timer_approach: bool,
    pub binding: Binding,
    /// Give each UE that is rebound a new AMF UE NGAP ID.
    pub new_ngap_ids: bool,
    /// UEs a second, at most.
    pub rate: u32,
    /// How long a UE's ongoing transaction is waited for. After that, it is finished by the target.
    #[serde(with = "humantime_serde")]
    pub patience: Duration,
    /// Go ahead although a RAN node reaches no other member.
    pub force: bool,
}

impl Default for DrainOptions {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl DrainOptions {
    pub const DEFAULT: Self = Self {
        overload: false,
        timer_approach: false,
        binding: Binding::Rebind,
        new_ngap_ids: false,
        rate: 2000,
        patience: Duration::from_secs(2),
        force: false,
    };

    pub fn validate(&self) -> Result<(), &'static str> {
        match self {
            Self { rate: 0, .. } => Err("the rate must be at least 1"),
            Self { patience, .. } if patience.as_secs() > 3600 => Err("the patience must be at most an hour"),
            _ => Ok(()),
        }
    }
}

/// What becomes of a connected UE's NGAP UE-TNLA-binding (TS 23.502 4.2.7.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Binding {
    Rebind,
    Release,
}

stored_struct!(DrainOptions {
    1: overload,
    2: timer_approach,
    3: binding,
    4: new_ngap_ids,
    5: rate,
    6: patience,
    7: force
});
stored_enum!(Binding { 1: Rebind, 2: Release });
