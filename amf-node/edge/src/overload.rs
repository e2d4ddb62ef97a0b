//! Overload control (TS 23.501 5.19.5.2). New connections are refused first, and releases never.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    time::Duration,
};

use amfset_set::{Membership, Timing};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::gate::{Gate, Running};

/// In silences: a lease that has lapsed for this long is no election, but a store without its majority.
const STORE_LOST: u32 = 2;
/// The wait at the gate at which new connections are refused. It leaves a UE time within its 15 s (TS 24.501 10.2).
const LONGEST_WAIT: Duration = Duration::from_secs(6);
/// A shorter wait is a burst.
const CONGESTED: Duration = Duration::from_millis(100);

pub struct Load {
    pub(crate) gate: Arc<Gate>,
    limit: u32,
    /// Events that have come and are not committed yet.
    backlog: Arc<AtomicU32>,
    shedding: AtomicBool,
    store_lost: AtomicBool,
}

/// Counts in the backlog until it is dropped.
pub struct Work {
    backlog: Arc<AtomicU32>,
    _running: Option<Running>,
}

impl Drop for Work {
    fn drop(&mut self) {
        self.backlog.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Load {
    pub(crate) fn new(limit: u32) -> Self {
        Self { gate: Arc::default(), limit, backlog: Arc::default(), shedding: false.into(), store_lost: false.into() }
    }

    pub(crate) fn limit(&self) -> u32 {
        self.limit
    }

    /// For an event that is taken up at once.
    pub fn begin(&self) -> Work {
        self.count(Some(self.gate.pass()))
    }

    /// For one that has yet to pass the gate.
    pub(crate) fn queue(&self) -> Work {
        self.count(None)
    }

    fn count(&self, running: Option<Running>) -> Work {
        self.backlog.fetch_add(1, Ordering::Relaxed);
        Work { backlog: self.backlog.clone(), _running: running }
    }

    /// New procedures have to wait, so work that can be put off should be.
    pub fn is_congested(&self) -> bool {
        self.gate.wait() > CONGESTED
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

    /// Watches the lease and the gate, and ends the shedding when the backlog and the wait have halved.
    pub async fn run(self: Arc<Self>, set: Arc<Membership>) {
        let (mut leased, mut was_overloaded) = (Instant::now(), false);
        loop {
            let Timing { heartbeat, silence } = set.timing();
            let asleep = Instant::now();
            sleep(heartbeat).await;
            self.gate.time_passed(asleep.elapsed());
            if set.lease_held().is_some() {
                leased = Instant::now();
            }
            let store_lost = leased.elapsed() > silence * STORE_LOST;
            self.store_lost.store(store_lost, Ordering::Relaxed);
            let wait = self.gate.wait();
            if wait > LONGEST_WAIT {
                self.shedding.store(true, Ordering::Relaxed);
            } else if self.backlog() <= self.limit / 2 && wait <= LONGEST_WAIT / 2 {
                self.shedding.store(false, Ordering::Relaxed);
            }
            match (std::mem::replace(&mut was_overloaded, self.is_overloaded()), was_overloaded) {
                (false, true) => {
                    warn!(backlog = self.backlog(), wait_ms = wait.as_millis(), store_lost, "refusing new connections")
                }
                (true, false) => info!("accepting new connections again"),
                _ => {}
            }
        }
    }
}
