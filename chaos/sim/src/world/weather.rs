//! What lies between the nodes, and between each and the store.

use std::{collections::BTreeSet, time::Duration};

use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

/// The store's end of a path.
pub(super) const STORE: u8 = 0;

/// What a partition cuts a node off from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    /// The other nodes and the front. It still reaches the store, as it would a UDSF.
    Members,
    /// The same in one direction: it hears them, and they do not hear it.
    Outbound,
    Store,
    /// Both, as when the store is embedded in the members.
    Cluster,
    Ran,
    Sbi,
    All,
}

/// Each is a share, from 0 to 1. A troubled call is lost, comes late, or is carried out although its caller gets an error.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Trouble {
    pub cluster: f64,
    pub store: f64,
    /// The store answers nobody, as during an election.
    pub outage: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mishap {
    Lost,
    Late(Duration),
    AnswerLost,
    /// The caller gets an error at once, and the request arrives this much later.
    Straggles(Duration),
}

pub(super) struct Weather {
    state: Mutex<State>,
    changed: Notify,
}

pub(super) struct State {
    random: StdRng,
    pub trouble: Trouble,
    /// Nodes that cannot send to members, cannot hear them, and cannot reach the store.
    pub mute: BTreeSet<u8>,
    pub deaf: BTreeSet<u8>,
    pub storeless: BTreeSet<u8>,
    /// Hosts that have crashed.
    pub dark: BTreeSet<u8>,
}

impl Weather {
    const LATE: Duration = Duration::from_millis(400);

    pub fn new(seed: u64) -> Self {
        let (trouble, mute, deaf, storeless, dark) = Default::default();
        let state = State { random: StdRng::seed_from_u64(seed), trouble, mute, deaf, storeless, dark };
        Self { state: Mutex::new(state), changed: Notify::new() }
    }

    pub fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_waiters();
    }

    pub fn trouble(&self) -> Trouble {
        self.state.lock().trouble
    }

    pub fn random(&self) -> u64 {
        self.state.lock().random.random()
    }

    pub fn reaches(&self, from: u8, to: u8) -> bool {
        let state = self.state.lock();
        match (from, to) {
            (STORE, node) | (node, STORE) => !state.trouble.outage && !state.storeless.contains(&node),
            _ if state.dark.contains(&from) || state.dark.contains(&to) => false,
            _ => from == to || !(state.mute.contains(&from) || state.deaf.contains(&to)),
        }
    }

    pub async fn reachable(&self, from: u8, to: u8) {
        loop {
            let changed = self.changed.notified();
            if self.reaches(from, to) {
                return;
            }
            changed.await;
        }
    }

    /// Carries one message, in up to a millisecond. False if a partition lasts longer than `patience`.
    pub async fn cross(&self, from: u8, to: u8, patience: Duration) -> bool {
        if self.state.lock().random.random() {
            sleep(Duration::from_millis(1)).await;
        }
        self.reaches(from, to) || timeout(patience, self.reachable(from, to)).await.is_ok()
    }

    /// What goes wrong with a call to `to`, if anything.
    pub fn mishap(&self, to: u8) -> Option<Mishap> {
        let State { random, trouble, .. } = &mut *self.state.lock();
        let share = if to == STORE { trouble.store } else { trouble.cluster };
        (share > 0.0 && random.random::<f64>() < share).then(|| {
            let delay = random.random_range(Duration::ZERO..Self::LATE);
            [Mishap::Lost, Mishap::Late(delay), Mishap::AnswerLost, Mishap::Straggles(delay)][random.random_range(0..4)]
        })
    }
}
