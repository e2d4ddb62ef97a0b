//! The UEs of the Set: finding one, stepping it, committing it and sending its outbox.
//!
//! [`Router`] takes an event to the member that owns its UE. There the [`Table`] queues it for the UE's next turn, and
//! `turn/` has the stages of that: load, step, commit, send. [`Ownership`] opens a table for each of this member's
//! epochs. A front has only the router and the identifiers, since it owns no UE.
//!
//! Nothing here knows a socket or an association: `ports.rs` says what the rest of the member must supply.

mod connections;
mod delivery;
mod forward;
mod identifiers;
mod metrics;
mod ownership;
mod ports;
mod probe;
pub mod record;
mod router;
mod sweep;
mod table;
mod traces;
mod turn;

pub use connections::Connections;
pub use delivery::Delivery;
pub use forward::{Forwarded, Reply, Request, Responder};
pub use identifiers::Identifiers;
pub use metrics::Metrics;
pub use ownership::{Current, Ownership};
pub use ports::{AnyUeSubscriptions, N2, Sbi, Topology};
pub use probe::{Action, Moment, Point, Probe, Probes};
pub use router::Router;
pub use sweep::Sweep;
pub use table::{Counts, HandOver, Rebinding, Table};
pub use traces::Tracer;
pub use turn::{Committer, Loader, Outbox, Stepper, Turns};
