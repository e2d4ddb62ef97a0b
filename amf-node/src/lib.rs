//! One member of the Set, an AMF or an N2 front: the layers wired together, and what conducts several of them.
//!
//! The layers are crates of their own. `amfset-set` knows the members, `amfset-edge` the RAN nodes, and `amfset-ues`
//! the UEs, whose procedures are in `amfset-core`. Here `wiring/` hands each part what it needs and starts it,
//! `takeover` and `drain` deal with a member that fails or leaves, and `sbi`, `cluster` and `admin` are the servers.

pub mod address;
pub mod admin;
pub mod cluster;
pub mod config;
mod credentials;
mod drain;
mod metrics;
mod node;
mod ports;
pub mod process;
mod sbi;
pub mod set;
mod takeover;
mod trace_export;
mod wiring;

pub use amfset_set::{Clock, Tasks};
pub use amfset_ues::{Action, Moment, Point, Probe};
pub use node::Node;
pub use ports::Ports;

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
