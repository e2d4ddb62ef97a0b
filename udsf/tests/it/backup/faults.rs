//! Seeded faults, one at a time, under clients at every member.

use std::time::Duration;

use amfset_udsf::{Condition, Store, backup::UE_RECORDS};
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::time::sleep;

use super::set::{CONTROL, Set, name};
use crate::{
    cluster::eventually,
    conformance::delete,
    history::{Call, History, Outcome, assert_porcupine_agrees, is_linearizable},
};

const FAULTS: usize = 6;

struct Run {
    set: Set,
    history: History,
    random: StdRng,
}

impl Run {
    fn start_clients(&mut self, n: usize) {
        for _ in 0..2 {
            let client = self.history.clone().client(self.set.store(n), name(n), self.random.random());
            self.set.spawn(n, client);
        }
    }

    async fn wait(&mut self, most: u64) {
        sleep(Duration::from_millis(self.random.random_range(0..most))).await;
    }

    fn seat(&mut self, n: usize) {
        let [backup, target] = [(); 2].map(|()| Some(self.random.random_range(0..self.set.size)));
        self.set.seat(n, backup, target);
    }

    async fn restart(&mut self, n: usize, noticed: bool) {
        self.set.kill(n);
        self.wait(200).await;
        if noticed {
            self.set.unseat(n);
            self.wait(600).await;
        }
        self.set.run(n);
        self.start_clients(n);
    }

    async fn fault(&mut self) {
        let n = self.random.random_range(0..self.set.size);
        match self.random.random_range(0..8) {
            0 => self.restart(n, true).await,
            1 => self.restart(n, false).await,
            2 => {
                eventually(async || self.set.store(n).stand_aside(true).await).await;
                // Nothing relies on it now, so another member may fail as it stops.
                if self.set.size > 3 {
                    self.set.kill(n);
                    self.restart((n + 1) % self.set.size, false).await;
                    self.seat((n + 1) % self.set.size);
                }
                self.restart(n, false).await;
            }
            3 => {}
            alarm => {
                match alarm {
                    4 => self.set.isolate(&[n]),
                    // It goes on with its backup, and does not learn that it has been given up.
                    5 => self.set.cut(&name(n), CONTROL),
                    6 => self.set.cut(&name(n), &name(self.random.random_range(0..self.set.size))),
                    _ => {}
                }
                self.wait(400).await;
                self.set.unseat(n);
                self.wait(800).await;
                self.set.heal();
            }
        }
        self.wait(100).await;
        self.seat(n);
        self.set.settle().await;
    }

    async fn new(seed: u64) -> Self {
        let set = Set::start(2 + seed as usize % 4, UE_RECORDS, seed).await;
        let mut run = Self { set, history: History::new(), random: StdRng::seed_from_u64(seed) };
        (0..run.set.size).for_each(|n| run.start_clients(n));
        run
    }

    /// Reads every record once more, so that a lost write shows.
    async fn finish(self) -> History {
        self.set.set_trouble(0.0);
        for key in 0..self.history.keys() {
            eventually(async || self.history.get(&*self.set.store(0), key).await).await;
        }
        self.history
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn simulate(seed: u64) -> History {
    let mut run = Run::new(seed).await;
    for _ in 0..FAULTS {
        run.set.set_trouble(if run.random.random_bool(0.5) { 0.01 } else { 0.0 });
        run.fault().await;
    }
    run.finish().await
}

/// `AMFSET_SEEDS` asks for more.
fn seeds() -> u64 {
    std::env::var("AMFSET_SEEDS").map_or(12, |seeds| seeds.parse().unwrap())
}

#[test]
fn histories_are_linearizable() {
    let mut totals = [0; 3];
    for seed in 0..seeds() {
        let history = simulate(seed);
        assert_eq!(history.records().iter().find(|calls| !is_linearizable(calls)), None, "seed {seed}");
        let counts = [Outcome::Done, Outcome::Conflict, Outcome::Unknown].map(|outcome| history.writes(outcome));
        assert!(counts[0] > 20, "seed {seed} made no progress: {counts:?}");
        totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    println!("writes done, in conflict and in doubt: {totals:?}");
    assert!(totals.iter().all(|total| *total > 0));
}

#[test]
fn a_seed_replays() {
    assert!(simulate(1).records() == simulate(1).records());
}

/// Records vanish behind the clients' backs.
#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn with_lost_writes() -> Vec<Vec<Call>> {
    let run = Run::new(1).await;
    sleep(Duration::from_secs(2)).await;
    for key in 0..run.history.keys() {
        run.set.store(0).write(delete(&format!("ue-{key:04}"), Condition::Always)).await.unwrap();
    }
    run.finish().await.records()
}

#[test]
fn the_check_notices_a_lost_write() {
    assert!(!with_lost_writes().iter().all(|calls| is_linearizable(calls)));
}

#[test]
#[ignore = "needs to fetch and build porcupine-rs"]
fn porcupine_agrees() {
    let sound: Vec<_> = (0..seeds()).flat_map(|seed| simulate(seed).records()).collect();
    assert_porcupine_agrees(&sound, &with_lost_writes());
}
