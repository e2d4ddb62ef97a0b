//! The AMF's procedures for one UE, as one pure function: [`step`].
//!
//! `procedures/` has a file for each procedure of TS 23.502, and `context/` the data that they keep. `n1`, `n2` and `smf`
//! carry their messages.

mod calls;
mod context;
mod env;
mod event;
mod location;
mod n1;
mod n2;
mod outbox;
mod procedures;
mod provisional;
mod repeats;
mod route;
mod settings;
mod smf;
mod step;
#[cfg(test)]
mod tests;
mod timers;

pub use amfset_types::LinkId;
pub use context::{ConnectionIds, FormatError, Lookup, SessionSummary, UeContext, UeKey, UeSummary};
pub use env::{Env, Identifiers, Identity, Ran};
pub use event::{Answer, CallError, Event, Finished, Order, Outcome, Uplink};
pub use n1::initial_identity;
pub use outbox::{Effect, EffectId, Target};
pub use procedures::{event_exposure::AnyUeSubscription, late_usage::carries_usage, reachability::follow_up};
pub use route::{CALLBACKS, Route, route};
pub use settings::{PlmnSettings, Reroute, Settings, Timers};
pub use step::{step, step_at};
