//! All that tests an AMF Set from outside, under one name. Each job is a crate in a folder beside this one.

pub use amfset_bench as bench;
pub use amfset_checker as checker;
pub use amfset_lab::{lab, report, scenario};
pub use amfset_peers::{openapi, peers, ran};
pub use amfset_sim::{sim, trace, world};
