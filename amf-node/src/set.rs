//! The members of the Set, as a node's user sees them (TS 23.501 5.21.2).

pub use amfset_set::{
    Binding, DrainOptions, Ended, Epoch, FeatureLevel, Member, Name, Phase, Profile, Reason, Release, ServedGuami,
    State, Tnla, View,
};

pub use crate::drain::DrainPlan;
