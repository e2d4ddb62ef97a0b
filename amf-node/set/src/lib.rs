//! The members of an AMF Set: who they are, how they watch each other, and how they call each other (TS 23.501 5.21.2).
//!
//! The `set` record in the store is the one truth, and [`View`] is its content. [`Membership`] keeps this process's
//! copy of it and the lease. [`Presence`] enters the process in it, and [`Detector`] takes dead members out.
//! [`SetClock`] keeps the time, and [`Calls`] carries the requests of the other layers. Nothing here knows
//! a UE or a RAN node.

mod admission;
pub mod calls;
mod clock;
pub mod control;
mod detector;
pub mod grpc;
mod membership;
mod peers;
mod presence;
mod random;
mod rate_limit;
mod release;
pub mod remote_store;
mod removal;
#[doc(hidden)]
pub mod samples;
mod tasks;
mod view;
mod watched;

pub use amfset_sbi::Clock;
pub use calls::Calls;
pub use clock::SetClock;
pub use detector::{Detector, Heartbeat, Workload};
pub use membership::{Membership, Timing};
pub use peers::{Error, Peers, Service};
pub use presence::Presence;
pub use random::Random;
pub use rate_limit::RateLimit;
pub use release::{FeatureLevel, Release};
pub use removal::{Binding, DrainOptions};
pub use tasks::Tasks;
pub use view::{Ended, Epoch, Member, Name, Phase, Profile, Reason, ServedGuami, State, Tnla, View};
pub use watched::{Changes, Watched};
