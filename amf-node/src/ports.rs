//! All that a node needs from the world. A simulation supplies its own.

use std::sync::Arc;

use amfset_udsf::Store;

use crate::{Clock, Probe, Tasks, cluster::Peers};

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
