//! Clients that race for a few records, and the check that what they saw is linearizable.

mod porcupine;
mod register;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use amfset_udsf::{Condition, Error, Fence, Operator, Query, Record, Store, Version, Write};
use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::time::{Instant, sleep};

use self::register::{Expects, Op, Value};
pub use self::{
    porcupine::assert_porcupine_agrees,
    register::{Call, Outcome},
};
use crate::conformance::{compare, delete, put};

/// The records in use at one time. They change as time passes, so that each has a short history.
const WINDOW: u64 = 4;
const WINDOW_STEP: Duration = Duration::from_millis(250);
const NEVER: i64 = i64::MAX;

#[derive(Default)]
struct Log {
    clock: i64,
    /// By record.
    calls: BTreeMap<u64, Vec<Call>>,
    values: BTreeMap<(u64, String), Value>,
    /// The last version of each record that any client has seen.
    seen: BTreeMap<u64, (Version, Value)>,
    /// Versions that named two values.
    reused: usize,
}

#[derive(Clone)]
pub struct History {
    began: Instant,
    log: Arc<Mutex<Log>>,
}

fn id(key: u64) -> String {
    format!("ue-{key:04}")
}

impl History {
    pub fn new() -> Self {
        Self { began: Instant::now(), log: Arc::default() }
    }

    fn tick(&self) -> i64 {
        let mut log = self.log.lock();
        log.clock += 1;
        log.clock
    }

    fn note(&self, key: u64, began: i64, ended: i64, op: Op) -> usize {
        let mut log = self.log.lock();
        let calls = log.calls.entry(key).or_default();
        calls.push(Call { began, ended, op });
        calls.len() - 1
    }

    fn saw(&self, key: u64, version: Version, value: Value) {
        let mut log = self.log.lock();
        log.reused += usize::from(*log.values.entry((key, format!("{version:?}"))).or_insert(value) != value);
        log.seen.insert(key, (version, value));
    }

    /// One past the last record in use so far.
    pub fn keys(&self) -> u64 {
        self.began.elapsed().div_duration_f64(WINDOW_STEP) as u64 + WINDOW
    }

    pub async fn client(self, store: Arc<dyn Store>, writer: String, seed: u64) {
        let mut random = StdRng::seed_from_u64(seed);
        loop {
            sleep(Duration::from_millis(random.random_range(1..60))).await;
            let key = self.keys() - random.random_range(1..=WINDOW);
            match random.random_range(0..10) {
                0..2 => drop(self.get(&*store, key).await),
                2..4 => drop(self.search(&*store).await),
                _ => self.write(&*store, &writer, key, &mut random).await,
            }
        }
    }

    pub async fn get(&self, store: &dyn Store, key: u64) -> Result<(), Error> {
        let began = self.tick();
        let value = store.get(&id(key)).await?.map(|Record { version, blocks, .. }| {
            let value = Value::from_be_bytes(blocks["value"][..].try_into().unwrap());
            self.saw(key, version, value);
            value
        });
        self.note(key, began, self.tick(), Op::Get(value));
        Ok(())
    }

    /// It also judges records that are no longer written, since those move in bulk.
    pub async fn search(&self, store: &dyn Store) -> Result<(), Error> {
        let (began, keys) = (self.tick(), self.keys());
        let found =
            store.search(&Query { filter: compare(Operator::Eq, "parity", "0"), after: None, limit: 1000 }).await?;
        let ended = self.tick();
        for key in keys.saturating_sub(3 * WINDOW)..keys {
            self.note(key, began, ended, Op::Search(found.contains(&id(key).into())));
        }
        Ok(())
    }

    async fn write(&self, store: &dyn Store, writer: &str, key: u64, random: &mut StdRng) {
        let (began, seen) = (self.tick(), self.log.lock().seen.get(&key).cloned());
        let (condition, expects) = match (random.random_range(0..10), seen) {
            (0, _) => (Condition::Always, Expects::Anything),
            (1..4, _) | (_, None) => (Condition::Absent, Expects::Only(None)),
            (_, Some((version, value))) => (Condition::Is(version), Expects::Only(Some(value))),
        };
        let value = random.random_bool(0.75).then_some(began as Value);
        let write = match value {
            Some(value) => {
                let tags = [("parity", &*(value % 2).to_string())];
                put(&id(key), condition, &tags, &[("value", Some(&value.to_be_bytes()))])
            }
            None => delete(&id(key), condition),
        };
        // It stays so if the client is killed.
        let index = self.note(key, began, NEVER, Op::Write { expects, value, outcome: Outcome::Unknown });
        let outcome = match store.write(Write { fence: Some(Fence { writer: writer.into(), epoch: 1 }), ..write }).await
        {
            Ok(version) => {
                value.into_iter().for_each(|value| self.saw(key, version.clone(), value));
                Outcome::Done
            }
            Err(Error::Conflict) => Outcome::Conflict,
            Err(_) => return,
        };
        let call = Call { began, ended: self.tick(), op: Op::Write { expects, value, outcome } };
        self.log.lock().calls.get_mut(&key).unwrap()[index] = call;
    }

    /// The calls on each record.
    pub fn records(&self) -> Vec<Vec<Call>> {
        let log = self.log.lock();
        assert_eq!(log.reused, 0, "a version was used again");
        log.calls.values().cloned().collect()
    }

    pub fn writes(&self, wanted: Outcome) -> usize {
        let log = self.log.lock();
        log.calls
            .values()
            .flatten()
            .filter(|call| matches!(call.op, Op::Write { outcome, .. } if outcome == wanted))
            .count()
    }
}

/// Searches for an order of the calls that explains their results (Wing and Gong).
pub fn is_linearizable(calls: &[Call]) -> bool {
    let (mut open, mut seen) = (vec![(Vec::from_iter(0..calls.len()), None)], BTreeSet::new());
    while let Some((left, record)) = open.pop() {
        let Some(first_end) = left.iter().map(|n| calls[*n].ended).min().filter(|end| *end != NEVER) else {
            return true;
        };
        let possible = left.iter().filter(|n| calls[**n].began < first_end);
        let mut steps: Vec<_> = possible.filter_map(|&n| Some((n, calls[n].op.step(record)?))).collect();
        // A read that fits now loses nothing by going first.
        if let Some(read) = steps
            .iter()
            .find(|(n, _)| !matches!(calls[*n].op, Op::Write { outcome: Outcome::Done | Outcome::Unknown, .. }))
        {
            steps = vec![*read];
        }
        for (n, next) in steps.into_iter().filter(|(n, next)| calls[*n].ended != NEVER || *next != record) {
            let state = (left.iter().copied().filter(|other| *other != n).collect::<Vec<_>>(), next);
            if seen.insert(state.clone()) {
                open.push(state);
            }
        }
    }
    false
}
