//! The UEs that this member owns in one epoch, with their mailboxes, indexes and timers.
//!
//! A UE has a task only while its mailbox is not empty. That task takes the context out of the table, so one
//! UE's events run in order and UEs run side by side.

use std::{
    collections::{BTreeSet, HashMap, hash_map::Entry},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use amfset_core::{EffectId, Event, Lookup, UeContext, UeKey};
use amfset_types::Timestamp;
use amfset_udsf::Version;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, oneshot},
    time::{sleep, timeout},
};

use super::{Verdict, turn};
use crate::{Tasks, amf::Amf, set::Epoch};

const MAILBOX: usize = 64;
/// Timers fire in bursts of this size, so that a great many at one instant leave room for signalling.
const TIMER_BURST: usize = 256;
const TIMER_PAUSE: Duration = Duration::from_millis(10);
/// How long a change waits for another write to take it to the store.
const FLUSH_DELAY: Duration = Duration::from_millis(250);
/// The wall clock may be set while the timer task sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

pub struct Table {
    pub epoch: Epoch,
    /// They end with the epoch.
    pub tasks: Tasks,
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
    held: Option<Box<Held>>,
    mailbox: Vec<Job>,
    timer: Option<Timestamp>,
    listing: Listing,
}

/// What the table knows of a UE as last committed.
#[derive(Default, PartialEq)]
struct Listing {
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

/// A context and how it stands with the store.
pub struct Held {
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

impl Held {
    pub fn flush_soon(&mut self, now: Timestamp) {
        self.flush = Some(now + FLUSH_DELAY);
    }
}

#[derive(Clone)]
pub enum Task {
    Step(Arc<Event>),
    /// Go to another member, as this one is being removed.
    Leave {
        even_if_busy: bool,
        /// Kept until that member has the UE, so that a drain goes no faster than its target.
        place: Arc<OwnedSemaphorePermit>,
    },
}

pub struct Job {
    pub task: Task,
    pub verdict: Option<oneshot::Sender<Verdict>>,
}

impl Table {
    pub fn open(amf: &Arc<Amf>, epoch: Epoch) -> Arc<Self> {
        let (writes, inner, earlier_timer) = Default::default();
        let table = Arc::new(Self { epoch, tasks: amf.tasks.child(), writes, inner, earlier_timer });
        table.tasks.spawn(table.clone().fire_timers(amf.clone()));
        table
    }

    /// Forgets every UE. Whoever waits for a verdict learns that there will be none.
    pub fn close(&self) {
        self.tasks.kill();
        *self.inner.lock() = Inner::default();
    }

    pub fn next_write(&self) -> (Epoch, u64) {
        (self.epoch, self.writes.fetch_add(1, Ordering::Relaxed))
    }

    pub fn find(&self, lookup: &Lookup) -> Option<UeKey> {
        self.inner.lock().index.get(lookup).cloned()
    }

    pub fn holds(&self, key: &UeKey) -> bool {
        self.inner.lock().slots.contains_key(key)
    }

    pub fn is_busy(&self, key: &UeKey) -> bool {
        self.inner.lock().slots.get(key).is_some_and(|slot| slot.listing.busy)
    }

    /// The UEs that are connected or busy.
    pub fn active(&self) -> Vec<UeKey> {
        let inner = self.inner.lock();
        let active = inner.slots.iter().filter(|(_, slot)| slot.listing.connected || slot.listing.busy);
        let mut keys: Vec<_> = active.map(|(key, _)| key.clone()).collect();
        keys.sort_unstable();
        keys
    }

    pub fn counts(&self) -> Counts {
        self.inner.lock().counts
    }

    pub async fn submit(self: &Arc<Self>, amf: &Arc<Amf>, key: &UeKey, task: Task) -> Verdict {
        let (sender, verdict) = oneshot::channel();
        self.post(amf, key, Job { task, verdict: Some(sender) });
        tokio::select! {
            biased;
            verdict = verdict => verdict.unwrap_or(Verdict::Retry),
            () = self.tasks.killed() => Verdict::Retry,
        }
    }

    /// A job that finds the mailbox full is dropped. Its sender tries again, and a timer is seen to by any step.
    fn post(self: &Arc<Self>, amf: &Arc<Amf>, key: &UeKey, job: Job) {
        let mut inner = self.inner.lock();
        let (slot, is_new) = match inner.slots.entry(key.clone()) {
            Entry::Occupied(entry) => (entry.into_mut(), false),
            Entry::Vacant(entry) => (entry.insert(Slot::default()), true),
        };
        if slot.mailbox.len() < MAILBOX {
            slot.mailbox.push(job);
        }
        let held = slot.held.take();
        drop(inner);
        if is_new || held.is_some() {
            self.tasks.spawn(turn::run(amf.clone(), self.clone(), key.clone(), held));
        }
    }

    /// The jobs that have queued up. If there are none, the table takes the context back and the task must end.
    pub fn next_jobs(&self, key: &UeKey, held: &mut Option<Box<Held>>, now: Timestamp) -> Option<Vec<Job>> {
        let mut inner = self.inner.lock();
        let Inner { slots, timers, .. } = &mut *inner;
        let slot = slots.get_mut(key)?;
        if !slot.mailbox.is_empty() {
            return Some(std::mem::take(&mut slot.mailbox));
        }
        let due = held.as_ref().and_then(|held| held.ue.next_timer().into_iter().chain(held.flush).min());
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
        slot.held = held.take();
        if slot.held.is_none() {
            slots.remove(key);
        }
        None
    }

    /// Brings the indexes up to date. It comes before the outbox is sent, so that the answer finds the UE.
    pub fn list(&self, key: &UeKey, ue: Option<&UeContext>) {
        let listing = ue.map(Listing::of).unwrap_or_default();
        let mut inner = self.inner.lock();
        let Inner { slots, index, counts, .. } = &mut *inner;
        let Some(slot) = slots.get_mut(key).filter(|slot| slot.listing != listing) else { return };
        let old = std::mem::replace(&mut slot.listing, listing);
        let new = &slot.listing;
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

    async fn fire_timers(self: Arc<Self>, amf: Arc<Amf>) {
        let wake = Arc::new(Event::Wake);
        loop {
            let now = amf.clock.now();
            let (due, next) = self.take_due(now);
            for key in &due {
                self.post(&amf, key, Job { task: Task::Step(wake.clone()), verdict: None });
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

impl Listing {
    fn of(ue: &UeContext) -> Self {
        let connections = ue.connections().map(|connection| Lookup::AmfUeNgapId(connection.amf));
        Self {
            lookups: ue.s_tmsis().map(Lookup::STmsi).chain(connections).collect(),
            registered: ue.is_registered(),
            connected: ue.is_connected(),
            busy: ue.is_busy(),
            unauthenticated: matches!(ue.key(), UeKey::Connection(_)),
        }
    }
}
