//! Starves a lab's processes of the CPU, by stopping them most of the time. Unlike a cgroup, that needs no root.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::time::{Instant, sleep};

use crate::lab::{Lab, Signal};

/// How long a process runs at a time. Its stops are of any length up to twice their average.
const TURN: Duration = Duration::from_millis(100);
const TICK: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Throttle(Mutex<State>);

#[derive(Default)]
struct State {
    slow: BTreeMap<String, Slow>,
    /// These get no turn.
    paused: BTreeSet<String>,
}

struct Slow {
    percent: u8,
    is_running: bool,
    until: Instant,
}

impl Throttle {
    /// It holds through a restart. `None` ends it.
    pub fn set(&self, lab: &Lab, name: &str, percent: Option<u8>) {
        let mut state = self.0.lock();
        state.slow.remove(name);
        state
            .slow
            .extend(percent.map(|percent| (name.into(), Slow { percent, is_running: true, until: Instant::now() })));
        if !state.paused.contains(name) {
            lab.signal(name, Signal::SIGCONT);
        }
    }

    pub fn pause(&self, lab: &Lab, name: &str) {
        self.0.lock().paused.insert(name.into());
        lab.signal(name, Signal::SIGSTOP);
    }

    pub fn resume(&self, lab: &Lab, name: &str) {
        self.0.lock().paused.remove(name);
        lab.signal(name, Signal::SIGCONT);
    }

    /// For as long as it is polled.
    pub async fn run(&self, lab: &Lab, seed: u64) {
        let mut rng = StdRng::seed_from_u64(seed);
        loop {
            sleep(TICK).await;
            let (now, State { slow, paused }) = (Instant::now(), &mut *self.0.lock());
            for (name, slow) in slow.iter_mut().filter(|(name, slow)| slow.until <= now && !paused.contains(*name)) {
                slow.is_running = !slow.is_running;
                lab.signal(name, if slow.is_running { Signal::SIGCONT } else { Signal::SIGSTOP });
                let stop = TURN * u32::from(100 - slow.percent) / u32::from(slow.percent);
                slow.until = now + if slow.is_running { TURN } else { stop.mul_f64(rng.random_range(0.0..2.0)) };
            }
        }
    }
}
