//! One AMF of the Set: the runtime around the procedures of `amfset-core`.
//!
//! `ue` takes an event to its UE, steps it, commits and sends. `set` decides who the members are and what
//! happens when one fails or leaves. `n2`, `sbi`, `cluster` and `admin` are the four interfaces. An N2 front is
//! the same runtime with no UEs of its own.

pub mod address;
pub mod admin;
mod amf;
pub mod cluster;
pub mod config;
mod control;
mod credentials;
mod metrics;
mod n2;
mod node;
mod overload;
mod pace;
mod ports;
pub mod process;
mod sbi;
pub mod set;
mod tasks;
mod traces;
mod ue;
mod watched;

pub use amfset_sbi::Clock;
pub use node::Node;
pub use ports::{Action, Moment, Point, Ports, Probe};
pub use tasks::Tasks;

/// Why a node does not start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] config::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Store(#[from] amfset_udsf::Error),
    #[error(transparent)]
    Cluster(#[from] amfset_cluster::Error),
    #[error(transparent)]
    Tls(#[from] amfset_sbi::TlsError),
}
