//! Overload control (TS 23.501 5.19.5.2). New connections are refused first, and releases never.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU32, Ordering},
};

use amfset_set::{Membership, Timing};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

/// In silences: a lease that has lapsed for this long is no election, but a store without its majority.
const STORE_LOST: u32 = 2;

pub struct Load {
    limit: u32,
    /// Events that have come and are not committed yet.
    backlog: Arc<AtomicU32>,
    shedding: AtomicBool,
    store_lost: AtomicBool,
}

/// Counts in the backlog until it is dropped.
pub struct Work(Arc<AtomicU32>);

impl Drop for Work {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Load {
    pub(crate) fn new(limit: u32) -> Self {
        Self { limit, backlog: Arc::default(), shedding: false.into(), store_lost: false.into() }
    }

    pub(crate) fn limit(&self) -> u32 {
        self.limit
    }

    pub fn begin(&self) -> Work {
        self.backlog.fetch_add(1, Ordering::Relaxed);
        Work(self.backlog.clone())
    }

    pub fn backlog(&self) -> u32 {
        self.backlog.load(Ordering::Relaxed)
    }

    /// New connections are refused.
    pub fn is_overloaded(&self) -> bool {
        if self.backlog() >= self.limit {
            self.shedding.store(true, Ordering::Relaxed);
        }
        self.shedding.load(Ordering::Relaxed) || self.store_lost.load(Ordering::Relaxed)
    }

    /// SBI requests are refused too. Most continue work already admitted, so that comes later.
    pub fn is_saturated(&self) -> bool {
        self.backlog() >= self.limit.saturating_mul(2) || self.store_lost.load(Ordering::Relaxed)
    }

    /// Watches the lease, and ends the shedding when the backlog has halved.
    pub async fn run(self: Arc<Self>, set: Arc<Membership>) {
        let (mut leased, mut was_overloaded) = (Instant::now(), false);
        loop {
            let Timing { heartbeat, silence } = set.timing();
            sleep(heartbeat).await;
            if set.lease_held().is_some() {
                leased = Instant::now();
            }
            let store_lost = leased.elapsed() > silence * STORE_LOST;
            self.store_lost.store(store_lost, Ordering::Relaxed);
            if self.backlog() <= self.limit / 2 {
                self.shedding.store(false, Ordering::Relaxed);
            }
            match (std::mem::replace(&mut was_overloaded, self.is_overloaded()), was_overloaded) {
                (false, true) => warn!(backlog = self.backlog(), store_lost, "refusing new connections"),
                (true, false) => info!("accepting new connections again"),
                _ => {}
            }
        }
    }
}
