//! The one state machine: its parts, its timers and its observers.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    fmt,
    sync::{Arc, Weak},
    time::Duration,
};

use amfset_types::STmsi;
use rand::{SeedableRng, rngs::StdRng};
use tokio::{
    sync::{Notify, oneshot},
    time::Instant,
};

use super::{
    ConnectionId, Event, Failure, GnbId, Observation, Shared, UeConfig, UeId,
    gnb::{Connection, Node},
    ue::{Station, Usim},
};

const MAX_COMPLAINTS: usize = 100;

type Observer = Box<dyn FnMut(&Observation<'_>) + Send>;

pub(super) struct State {
    pub shared: Weak<Shared>,
    pub now: Instant,
    pub random: StdRng,
    pub gnbs: Vec<Node>,
    pub connections: BTreeMap<ConnectionId, Connection>,
    pub ues: Vec<Station>,
    pub usims: Vec<Usim>,
    /// Who listens for which page.
    pub by_s_tmsi: HashMap<STmsi, UeId>,
    pub default_ue: Arc<UeConfig>,
    pub observers: Vec<Observer>,
    pub complaints: VecDeque<String>,
    /// Woken at the next event of their UE.
    pub watchers: BTreeMap<UeId, Vec<oneshot::Sender<()>>>,
    /// Wakes the timer task.
    pub earlier_timer: Arc<Notify>,
    timers: BTreeSet<(Instant, Timer)>,
    deadlines: HashMap<Timer, Instant>,
    /// When the timer task will look again.
    next_look: Option<Instant>,
    last_number: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Timer {
    /// Whichever timer of TS 24.501 guards the UE's procedure.
    Nas(UeId),
    /// T3512.
    Periodic(UeId),
    /// Guards a release or a handover.
    Connection(ConnectionId),
    /// The timer approach, for an AMF of a node.
    Unbind(GnbId, usize),
}

impl State {
    pub fn new(shared: Weak<Shared>, seed: u64) -> Self {
        Self {
            shared,
            now: Instant::now(),
            random: StdRng::seed_from_u64(seed),
            gnbs: Vec::new(),
            connections: BTreeMap::new(),
            ues: Vec::new(),
            usims: Vec::new(),
            by_s_tmsi: HashMap::new(),
            default_ue: Arc::default(),
            observers: Vec::new(),
            complaints: VecDeque::new(),
            watchers: BTreeMap::new(),
            earlier_timer: Arc::default(),
            timers: BTreeSet::new(),
            deadlines: HashMap::new(),
            next_look: None,
            last_number: 0,
        }
    }

    /// Names an association, a connection, a rule or a usage report.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn emit(&mut self, event: Event<'_>) {
        for watcher in event.ue().and_then(|ue| self.watchers.remove(&ue)).into_iter().flatten() {
            watcher.send(()).ok();
        }
        let observation = Observation { at: self.now, event };
        self.observers.iter_mut().for_each(|observer| observer(&observation));
    }

    pub fn complain(&mut self, complaint: impl fmt::Display) {
        tracing::warn!("the test RAN objects: {complaint}");
        if self.complaints.len() == MAX_COMPLAINTS {
            self.complaints.pop_front();
        }
        self.complaints.push_back(complaint.to_string());
    }

    pub fn arm(&mut self, timer: Timer, after: Duration) {
        let deadline = self.now + after;
        if let Some(old) = self.deadlines.insert(timer, deadline) {
            self.timers.remove(&(old, timer));
        }
        self.timers.insert((deadline, timer));
        if self.next_look.is_none_or(|look| deadline < look) {
            self.next_look = Some(deadline);
            self.earlier_timer.notify_one();
        }
    }

    pub fn disarm(&mut self, timer: Timer) {
        if let Some(deadline) = self.deadlines.remove(&timer) {
            self.timers.remove(&(deadline, timer));
        }
    }

    /// Returns when the next one is due.
    pub fn fire_timers(&mut self) -> Option<Instant> {
        while let Some(&(_, timer)) = self.timers.first().filter(|(deadline, _)| *deadline <= self.now) {
            self.disarm(timer);
            match timer {
                Timer::Nas(ue) => self.nas_timer_expired(ue),
                Timer::Periodic(ue) => self.t3512_expired(ue),
                Timer::Connection(connection) => self.connection_timer_expired(connection),
                Timer::Unbind(gnb, amf) => self.unbind_from(gnb, amf),
            }
        }
        self.next_look = self.timers.first().map(|(deadline, _)| *deadline);
        self.next_look
    }

    pub fn stop(&mut self) {
        (0..self.ues.len() as u32).for_each(|ue| self.finish(UeId(ue), Err(Failure::Stopped)));
        (0..self.gnbs.len() as u32).for_each(|gnb| self.shut_down(GnbId(gnb)));
    }
}
