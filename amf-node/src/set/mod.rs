//! The members of the Set: how they join, watch each other, fail and leave (TS 23.501 5.21.2).

pub(crate) mod detector;
pub(crate) mod drain;
mod membership;
pub(crate) mod presence;
pub(crate) mod takeover;
mod view;

pub use drain::{Binding, DrainOptions, DrainPlan};
pub(crate) use membership::Membership;
pub use view::{Ended, Epoch, Member, Name, Phase, Profile, Reason, ServedGuami, State, Tnla, View};
