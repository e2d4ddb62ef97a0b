//! The UEs that this member owns in one epoch, with their mailboxes, indexes and timers.
//!
//! A UE has a task only while its mailbox is not empty. That task takes the context out of the table, so one
//! UE's events run in order and UEs run side by side.

use std::{
    collections::{BTreeSet, HashMap, hash_map::Entry},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use amfset_core::{EffectId, Event, Lookup, UeContext, UeKey};
use amfset_set::{Epoch, Name, Tasks};
use amfset_types::Timestamp;
use amfset_udsf::Version;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, mpsc, oneshot},
    time::{sleep, timeout},
};

use crate::{Delivery, Turns, turn::Turn};

const MAILBOX: usize = 64;
/// Timers fire in bursts of this size, so that a great many at one instant leave room for signalling.
const TIMER_BURST: usize = 256;
const TIMER_PAUSE: Duration = Duration::from_millis(10);
/// How long a change waits for another write to take it to the store.
const FLUSH_DELAY: Duration = Duration::from_millis(250);
/// The Set's clock may catch up while the timer task sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

pub struct Table {
    pub(crate) epoch: Epoch,
    /// They end with the epoch.
    pub(crate) tasks: Tasks,
    turns: Arc<Turns>,
    is_open: AtomicBool,
    writes: AtomicU64,
    inner: Mutex<Inner>,
    earlier_timer: Notify,
}

#[derive(Default)]
struct Inner {
    slots: HashMap<UeKey, Slot>,
    index: HashMap<Lookup, UeKey>,
    timers: BTreeSet<(Timestamp, UeKey)>,
    counts: Counts,
}

#[derive(Default)]
struct Slot {
    /// `None` while the UE's task has it.
    loaded: Option<Box<Loaded>>,
    mailbox: Vec<Job>,
    timer: Option<Timestamp>,
    indexed: Indexed,
}

/// What the table knows of a UE as last committed.
#[derive(Default, PartialEq)]
struct Indexed {
    lookups: Vec<Lookup>,
    registered: bool,
    connected: bool,
    busy: bool,
    unauthenticated: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Counts {
    pub registered: u64,
    pub connected: u64,
    pub unauthenticated: u64,
}

/// A context in memory, and how it stands with the store.
pub struct Loaded {
    pub ue: UeContext,
    /// `None` if there is no record yet.
    pub version: Option<Version>,
    /// The blocks of that version.
    pub stored: Vec<(&'static str, Bytes)>,
    /// The record names another epoch as its owner.
    pub inherited: bool,
    /// Calls and transfers on their way.
    pub awaited: Vec<EffectId>,
    /// When to write, if nothing else has, a provisional step or that the N2 effects are sent.
    pub flush: Option<Timestamp>,
}

impl Loaded {
    pub fn flush_soon(&mut self, now: Timestamp) {
        self.flush = Some(now + FLUSH_DELAY);
    }
}

/// Asks a UE to go to another member, as this one is being removed.
pub struct HandOver {
    /// Also in the middle of a transaction, which the other member then finishes.
    pub even_if_busy: bool,
    pub rebinding: Rebinding,
    /// The member to go to in place of the backup, if it reaches the UE's RAN node.
    pub target: Option<Name>,
    /// Dropped when that member has the UE, so that the caller can go no faster than it.
    pub on_its_way: mpsc::Sender<()>,
}

/// What becomes of a connection that is bound to this member's association.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rebinding {
    /// The other member binds it to its own by UE Context Modification (TS 23.502 4.2.7.2.4).
    Modify { new_amf_ue_ngap_id: bool },
    /// This member releases the binding, and the RAN node chooses anew (TS 23.502 4.2.7.2.5).
    Release,
}

enum Task {
    Step(Arc<Event>),
    HandOver(HandOver),
}

pub struct Job {
    task: Task,
    pub result: Option<oneshot::Sender<Delivery>>,
}

impl Job {
    pub fn event(&self) -> Option<&Event> {
        if let Task::Step(event) = &self.task { Some(event) } else { None }
    }

    pub fn hand_over(&self) -> Option<&HandOver> {
        if let Task::HandOver(hand_over) = &self.task { Some(hand_over) } else { None }
    }
}

impl Table {
    pub(crate) fn open(epoch: Epoch, turns: Arc<Turns>) -> Arc<Self> {
        let (tasks, (writes, inner, earlier_timer)) = (turns.tasks.child(), Default::default());
        let table = Arc::new(Self { epoch, tasks, turns, is_open: true.into(), writes, inner, earlier_timer });
        table.tasks.spawn(table.clone().fire_timers());
        table
    }

    /// Forgets every UE. Whoever waits for a result learns that there will be none.
    pub(crate) fn close(&self) {
        self.is_open.store(false, Ordering::Relaxed);
        self.tasks.kill();
        *self.inner.lock() = Inner::default();
    }

    pub(crate) fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    pub(crate) fn next_write(&self) -> (Epoch, u64) {
        (self.epoch, self.writes.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn find(&self, lookup: &Lookup) -> Option<UeKey> {
        self.inner.lock().index.get(lookup).cloned()
    }

    pub fn holds(&self, key: &UeKey) -> bool {
        self.inner.lock().slots.contains_key(key)
    }

    pub fn is_busy(&self, key: &UeKey) -> bool {
        self.inner.lock().slots.get(key).is_some_and(|slot| slot.indexed.busy)
    }

    pub fn is_active(&self, key: &UeKey) -> bool {
        self.inner.lock().slots.get(key).is_some_and(|slot| slot.indexed.is_active())
    }

    /// The UEs that are connected or busy.
    pub fn active(&self) -> Vec<UeKey> {
        let inner = self.inner.lock();
        let active = inner.slots.iter().filter(|(_, slot)| slot.indexed.is_active());
        let mut keys: Vec<_> = active.map(|(key, _)| key.clone()).collect();
        keys.sort_unstable();
        keys
    }

    pub fn counts(&self) -> Counts {
        self.inner.lock().counts
    }

    /// Returns when the UE has gone, or has had a turn in which it could not.
    pub async fn hand_over(self: &Arc<Self>, key: &UeKey, hand_over: HandOver) {
        self.submit(key, Task::HandOver(hand_over)).await;
    }

    /// Returns when the turn that takes the event has ended.
    pub(crate) async fn step(self: &Arc<Self>, key: &UeKey, event: Arc<Event>) -> Delivery {
        self.submit(key, Task::Step(event)).await
    }

    async fn submit(self: &Arc<Self>, key: &UeKey, task: Task) -> Delivery {
        let (sender, result) = oneshot::channel();
        self.post(key, Job { task, result: Some(sender) });
        tokio::select! {
            biased;
            result = result => result.unwrap_or(Delivery::Retry),
            () = self.tasks.killed() => Delivery::Retry,
        }
    }

    /// A job that finds the mailbox full is dropped. Its sender tries again, and a timer is seen to by any step.
    fn post(self: &Arc<Self>, key: &UeKey, job: Job) {
        let mut inner = self.inner.lock();
        let (slot, is_new) = match inner.slots.entry(key.clone()) {
            Entry::Occupied(entry) => (entry.into_mut(), false),
            Entry::Vacant(entry) => (entry.insert(Slot::default()), true),
        };
        if slot.mailbox.len() < MAILBOX {
            slot.mailbox.push(job);
        }
        let loaded = slot.loaded.take();
        drop(inner);
        if is_new || loaded.is_some() {
            let (table, key) = (self.clone(), key.clone());
            self.tasks.spawn(async move { table.turns.run(Turn { table: &table, key: &key }, loaded).await });
        }
    }

    /// The jobs that have queued up. If there are none, the table takes the context back and the task must end.
    pub(crate) fn next_jobs(&self, key: &UeKey, loaded: &mut Option<Box<Loaded>>, now: Timestamp) -> Option<Vec<Job>> {
        let mut inner = self.inner.lock();
        let Inner { slots, timers, .. } = &mut *inner;
        let slot = slots.get_mut(key)?;
        if !slot.mailbox.is_empty() {
            return Some(std::mem::take(&mut slot.mailbox));
        }
        let due = loaded.as_ref().and_then(|loaded| loaded.ue.next_timer().into_iter().chain(loaded.flush).min());
        // A timer that a step has left due must not spin.
        let due = due.map(|due| due.max(now + Duration::from_millis(1)));
        if due != slot.timer {
            if let Some(old) = std::mem::replace(&mut slot.timer, due) {
                timers.remove(&(old, key.clone()));
            }
            if let Some(due) = due {
                if timers.first().is_none_or(|(first, _)| due < *first) {
                    self.earlier_timer.notify_one();
                }
                timers.insert((due, key.clone()));
            }
        }
        slot.loaded = loaded.take();
        if slot.loaded.is_none() {
            slots.remove(key);
        }
        None
    }

    /// Brings the indexes up to date. It comes before the outbox is sent, so that the answer finds the UE.
    pub(crate) fn index(&self, key: &UeKey, ue: Option<&UeContext>) {
        let indexed = ue.map(Indexed::of).unwrap_or_default();
        let mut inner = self.inner.lock();
        let Inner { slots, index, counts, .. } = &mut *inner;
        let Some(slot) = slots.get_mut(key).filter(|slot| slot.indexed != indexed) else { return };
        let old = std::mem::replace(&mut slot.indexed, indexed);
        let new = &slot.indexed;
        // While a connection passes from its `conn-` context to the SUPI's, both have its ID.
        for lookup in old.lookups.iter().filter(|lookup| !new.lookups.contains(lookup)) {
            if index.get(lookup) == Some(key) {
                index.remove(lookup);
            }
        }
        for lookup in new.lookups.iter().filter(|lookup| !old.lookups.contains(lookup)) {
            index.insert(lookup.clone(), key.clone());
        }
        let adjust = |count: u64, was: bool, is: bool| (count + u64::from(is)).saturating_sub(u64::from(was));
        *counts = Counts {
            registered: adjust(counts.registered, old.registered, new.registered),
            connected: adjust(counts.connected, old.connected, new.connected),
            unauthenticated: adjust(counts.unauthenticated, old.unauthenticated, new.unauthenticated),
        };
    }

    async fn fire_timers(self: Arc<Self>) {
        let wake = Arc::new(Event::Wake);
        loop {
            let now = self.turns.clock.now();
            let (due, next) = self.take_due(now);
            for key in &due {
                self.post(key, Job { task: Task::Step(wake.clone()), result: None });
            }
            if due.len() == TIMER_BURST {
                sleep(TIMER_PAUSE).await;
            } else {
                let wait = next.map_or(LONGEST_SLEEP, |next| next.since(now).min(LONGEST_SLEEP));
                let _ = timeout(wait, self.earlier_timer.notified()).await;
            }
        }
    }

    fn take_due(&self, now: Timestamp) -> (Vec<UeKey>, Option<Timestamp>) {
        let mut inner = self.inner.lock();
        let mut due = Vec::new();
        while due.len() < TIMER_BURST && inner.timers.first().is_some_and(|(time, _)| *time <= now) {
            let Some((_, key)) = inner.timers.pop_first() else { break };
            if let Some(slot) = inner.slots.get_mut(&key) {
                slot.timer = None;
            }
            due.push(key);
        }
        (due, inner.timers.first().map(|(time, _)| *time))
    }
}

impl Indexed {
    fn is_active(&self) -> bool {
        self.connected || self.busy
    }

    fn of(ue: &UeContext) -> Self {
        let connections = ue.connections().map(|connection| Lookup::AmfUeNgapId(connection.amf));
        Self {
            lookups: ue.s_tmsis().map(Lookup::STmsi).chain(connections).collect(),
            registered: ue.is_registered(),
            connected: ue.is_connected(),
            busy: ue.is_busy(),
            unauthenticated: matches!(ue.key(), UeKey::Connection(_)) && ue.connections().next().is_some(),
        }
    }
}
