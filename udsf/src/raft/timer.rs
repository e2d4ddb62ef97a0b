//! When to stand for election. openraft's own timer is fixed, so it is set too long to matter, and this one adapts.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::{election, replica::Replica};
use crate::Patience;

/// Each election that gives no leader doubles the time for the next, so many times at most.
const MOST_DOUBLINGS: u32 = 4;

pub struct Timer {
    usual: Duration,
    /// Follows the gaps between a leader's messages.
    patience: Patience,
    state: Mutex<State>,
}

#[derive(Clone, Copy)]
struct State {
    /// When a leader last sent entries or a heartbeat.
    heard: Instant,
    /// This member has not given that leader up since.
    trusts: bool,
    /// When a leader was last heard, or an election began.
    restarted: Instant,
    /// Since a leader was heard.
    elections: u32,
}

impl Timer {
    pub fn new(election_timeout: Duration) -> Self {
        let (usual, now) = (election_timeout * 7 / 8, Instant::now());
        let state = State { heard: now, trusts: false, restarted: now, elections: 0 };
        Self { usual, patience: Patience::new(usual), state: state.into() }
    }

    pub fn leader_heard(&self) {
        let (now, mut state) = (Instant::now(), self.state.lock());
        self.patience.observe(state.heard);
        *state = State { heard: now, trusts: true, restarted: now, elections: 0 };
    }

    /// This member has voted, for itself or another, and that election must have its time.
    pub fn election_began(&self) {
        let mut state = self.state.lock();
        (state.restarted, state.elections) = (Instant::now(), state.elections.saturating_add(1));
    }

    pub fn give_leader_up(&self) {
        self.state.lock().trusts = false;
    }

    /// A member that has lately heard its leader helps nobody to depose it. openraft knows that too, but after one
    /// false alarm it forgets it for the rest of the term.
    pub fn trusts_leader(&self) -> bool {
        let state = *self.state.lock();
        state.trusts && state.heard.elapsed() < self.patience.get() / 2
    }

    fn deadline(&self) -> Instant {
        let State { restarted, elections, .. } = *self.state.lock();
        restarted + self.patience.get().max(self.usual * (1 << elections.saturating_sub(1).min(MOST_DOUBLINGS)))
    }
}

pub async fn run(replica: Arc<Replica>) {
    let timer = &replica.timer;
    let grace = timer.usual / 8;
    loop {
        let deadline = timer.deadline();
        sleep_until(deadline).await;
        // A process that has not run has not read the leader's messages either.
        if deadline.elapsed() > grace {
            sleep(grace).await;
        }
        if replica.raft.is_leader() {
            // The time for which it leads is no silence.
            let now = Instant::now();
            *timer.state.lock() = State { heard: now, trusts: false, restarted: now, elections: 0 };
        } else if timer.deadline() <= Instant::now() {
            election::stand(&replica).await;
            sleep(grace).await;
        }
    }
}
