//! All that a node needs from the world. A simulation supplies its own.

use std::sync::Arc;

use amfset_core::UeKey;
use amfset_udsf::Store;
use async_trait::async_trait;

use crate::{Clock, Tasks, cluster::Peers};

pub struct Ports {
    pub store: Arc<dyn Store>,
    /// The node listens on each.
    pub sctp: Vec<amfset_sctp::Transport>,
    pub sbi: Arc<dyn amfset_sbi::Client>,
    pub peers: Arc<dyn Peers>,
    /// Stored timers run on it. Leases and time-outs use tokio's monotonic time.
    pub clock: Clock,
    /// The source of all randomness. It must differ from one start to the next.
    pub seed: u64,
    pub tasks: Tasks,
    pub probe: Option<Arc<dyn Probe>>,
}

/// Sees every commit and send of a UE, so that a test can stop the node at any of them.
#[async_trait]
pub trait Probe: Send + Sync + 'static {
    async fn at(&self, point: Point);
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Point {
    pub ue: UeKey,
    pub action: Action,
    pub moment: Moment,
    /// The events that are committed, or the message that is sent.
    pub what: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Commit,
    Send,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Before,
    /// For a request, when its answer has come and is not stepped yet.
    After,
}
