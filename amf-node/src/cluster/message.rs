//! The calls between members that belong to no lower layer. See [`amfset_set::calls`].

use amfset_set::DrainOptions;
use amfset_types::stored_enum;

use crate::drain::DrainPlan;

#[derive(Debug, PartialEq)]
pub enum Request {
    SubscriptionsChanged,
    Drain {
        options: DrainOptions,
        dry_run: bool,
    },
    /// The reply is `Done` if it does.
    ReachesCore,
}

#[derive(Debug, PartialEq)]
pub enum DrainReply {
    Refused(String),
    Plan(DrainPlan),
    /// The Set has changed since the sender read it.
    Outdated,
}

impl From<Result<DrainPlan, String>> for DrainReply {
    fn from(begun: Result<DrainPlan, String>) -> Self {
        begun.map_or_else(Self::Refused, Self::Plan)
    }
}

stored_enum!(Request { 4: SubscriptionsChanged, 5: Drain { 1: options, 2: dry_run }, 9: ReachesCore });
stored_enum!(DrainReply { 2: Refused(reason), 4: Plan(plan), 9: Outdated });
