//! The checker's memory, which is bounded for each UE, and its reckoning.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    fmt,
    time::Duration,
};

use amfset_nas::SessionSet;
use amfset_ngap::transfer::GtpTunnel;
use amfset_peers::{
    peers::{SmfChange, SmfEvent},
    ran::{ConnectionId, GnbId, Observation, Procedure, UeId},
};
use amfset_types::{PduSessionId, Supi};
use tokio::time::Instant;

use super::{
    Excuse, Promise, ReleaseEnded, Verdict, Violation,
    connections::{Context, NodeHistory},
    identities::{Holders, Spent},
    service::Service,
    usage::Reports,
};

/// A node may notice this much later than the Set that it has lost all its associations.
const NOTICE: Duration = Duration::from_secs(15);

type Listener = Box<dyn FnMut(&ReleaseEnded) + Send>;

pub(super) struct Judge {
    pub now: Instant,
    pub sees_smf: bool,
    pub expects_retention: bool,
    /// The Set has no majority, and when it last ceased to have none.
    pub is_down: bool,
    pub down_until: Option<Instant>,
    pub ledgers: Vec<Ledger>,
    pub subscribers: Vec<Subscriber>,
    /// Has every UE with an open release.
    pub releasing: BTreeSet<UeId>,
    pub nodes: HashMap<GnbId, NodeHistory>,
    pub holders: Holders,
    pub usage: Reports,
    pub service: Service,
    pub listeners: Vec<Listener>,
    pub verdict: Verdict,
    /// Violations unless their node turns out to have been cut off from the whole Set.
    pub suspicions: VecDeque<(Instant, GnbId, Violation)>,
    start: Instant,
    by_supi: HashMap<Supi, usize>,
    /// What has not ended and has been counted, as a violation or as excused.
    condemned: BTreeSet<(UeId, &'static str)>,
    excused: BTreeSet<(UeId, &'static str)>,
}

/// A UE on one access.
#[derive(Default)]
pub(super) struct Ledger {
    pub subscriber: usize,
    pub excused: Vec<Promise>,
    /// An operator's order to release it is on its way.
    pub ordered: bool,
    /// It has had Registration Accept, and has not given that up itself.
    pub registered: bool,
    pub lost: bool,
    /// The sessions that it has had an accept for.
    pub sessions: SessionSet,
    pub procedure: Option<Procedure>,
    /// The connection of its last probe, on which every session should be active.
    pub probed: Option<ConnectionId>,
    pub spent: Spent,
    pub current: Option<ConnectionId>,
    /// Those at a node, and those whose release has not ended at the SMF.
    pub contexts: Vec<Context>,
    /// The last connection with a user plane that its node dropped without the Set being able to know.
    pub forgotten: Option<ConnectionId>,
    pub last_closed: Option<Instant>,
}

/// A mirror of the SMF's view.
pub(super) struct Subscriber {
    pub supi: Supi,
    pub ues: Vec<UeId>,
    pub tunnels: Vec<(PduSessionId, GtpTunnel)>,
    /// Released by the SMF's or the UE's own decision.
    pub withdrawn: SessionSet,
    /// Released for any reason.
    pub gone: SessionSet,
}

/// Something that has to end.
pub(super) struct Unfinished {
    pub promise: Promise,
    pub ue: UeId,
    pub what: &'static str,
    /// If not, no AMF is known to have heard of it.
    pub is_owed: bool,
    /// It is then counted, and not waited for.
    pub excuse: Option<Excuse>,
}

impl Unfinished {
    pub fn owed(promise: Promise, ue: UeId, what: &'static str) -> Self {
        Self { promise, ue, what, is_owed: true, excuse: None }
    }
}

/// What a subscriber's sessions should be at the SMF.
pub(super) struct Expectation {
    pub ue: UeId,
    pub supi: Supi,
    pub is_idle: bool,
    pub active: SessionSet,
}

impl Judge {
    pub fn new(sees_smf: bool) -> Self {
        let now = Instant::now();
        Self {
            now,
            sees_smf,
            expects_retention: false,
            is_down: false,
            down_until: None,
            ledgers: Vec::new(),
            subscribers: Vec::new(),
            releasing: BTreeSet::new(),
            nodes: HashMap::new(),
            holders: Holders::default(),
            usage: Reports::default(),
            service: Service::default(),
            listeners: Vec::new(),
            verdict: Verdict::default(),
            suspicions: VecDeque::new(),
            start: now,
            by_supi: HashMap::new(),
            condemned: BTreeSet::new(),
            excused: BTreeSet::new(),
        }
    }

    pub fn add(&mut self, ue: UeId, supi: &Supi) {
        let subscriber = *self.by_supi.entry(supi.clone()).or_insert_with(|| {
            let (ues, tunnels, withdrawn, gone) = Default::default();
            self.subscribers.push(Subscriber { supi: supi.clone(), ues, tunnels, withdrawn, gone });
            self.subscribers.len() - 1
        });
        self.subscribers[subscriber].ues.push(ue);
        self.ledgers.push(Ledger { subscriber, ..Ledger::default() });
    }

    pub fn ledger(&mut self, ue: UeId) -> &mut Ledger {
        &mut self.ledgers[ue.0 as usize]
    }

    pub fn subscriber(&self, ue: UeId) -> &Subscriber {
        &self.subscribers[self.ledgers[ue.0 as usize].subscriber]
    }

    pub fn ran_saw(&mut self, seen: &Observation<'_>) {
        self.now = seen.at;
        while let Some((.., violation)) = self.suspicions.pop_front_if(|(at, ..)| *at + NOTICE < seen.at) {
            self.verdict.add(violation);
        }
        if let amfset_peers::ran::Event::Added { ue, supi } = seen.event {
            return self.add(ue, supi);
        }
        self.follow_registration(&seen.event);
        self.follow_identities(&seen.event);
        self.follow_connections(&seen.event);
        self.follow_service(&seen.event);
        if self.sees_smf {
            let of_ue = seen.event.ue().map(|ue| (self.subscriber(ue).gone, self.is_releasing(ue)));
            let (gone, is_releasing) = of_ue.unwrap_or_default();
            self.usage.follow(seen, gone, is_releasing);
        }
    }

    pub fn smf_saw(&mut self, &SmfEvent { supi, session, ref change }: &SmfEvent<'_>) {
        self.now = Instant::now();
        let Some(&subscriber) = self.by_supi.get(supi) else { return };
        let after = match *change {
            SmfChange::Usage(ref usage) => {
                self.verdict.checks[Promise::P8 as usize] += 1;
                return self.usage.delivered(usage);
            }
            SmfChange::Tunnel { after, .. } => after,
            SmfChange::Created | SmfChange::Released | SmfChange::Withdrawn => None,
        };
        let Subscriber { ues, tunnels, withdrawn, gone, .. } = &mut self.subscribers[subscriber];
        tunnels.retain(|(id, _)| *id != session);
        tunnels.extend(after.map(|tunnel| (session, tunnel)));
        match change {
            SmfChange::Created => gone.remove(session),
            SmfChange::Withdrawn => [withdrawn, gone].into_iter().for_each(|set| set.insert(session)),
            SmfChange::Released => gone.insert(session),
            _ => {}
        }
        for ue in ues.clone() {
            match *change {
                SmfChange::Tunnel { before, after, .. } => self.tunnel_changed(ue, session, before, after),
                _ => {
                    self.session_replaced(ue, session, change);
                    self.session_gone(ue, session);
                    self.usage.session_gone(ue, session);
                }
            }
            self.end_releases(ue);
        }
        // Only now: a session that the SMF itself has withdrawn is not lost by being made again.
        if *change == SmfChange::Created {
            self.subscribers[subscriber].withdrawn.remove(session);
        }
    }

    pub fn checked(&mut self, promise: Promise) {
        self.verdict.count_checks(promise, 1);
    }

    pub fn violation(&mut self, promise: Promise, ue: UeId, what: impl fmt::Display) -> Option<Violation> {
        let at_ms = self.now.duration_since(self.start).as_millis() as u64;
        let violation =
            Violation { promise, ue: Some(self.subscriber(ue).supi.clone()), at_ms, what: what.to_string() };
        let is_waived = self.ledger(ue).excused.contains(&promise);
        self.verdict.excuse(Excuse::Waived, is_waived.into());
        (!is_waived).then_some(violation)
    }

    pub fn broken(&mut self, promise: Promise, ue: UeId, what: impl fmt::Display) {
        let Some(violation) = self.violation(promise, ue, what) else { return };
        self.ledger(ue).lost |= promise == Promise::P1;
        self.verdict.add(violation);
    }

    pub fn ues(&self) -> impl Iterator<Item = (UeId, &Ledger)> {
        (0..).map(UeId).zip(&self.ledgers)
    }

    pub fn unfinished(&self) -> Vec<Unfinished> {
        let mut unfinished = Vec::new();
        for (ue, ledger) in self.ues() {
            unfinished.extend(ledger.procedure.map(|_| Unfinished::owed(Promise::P1, ue, "a procedure does not end")));
            self.unfinished_connections(ue, &mut unfinished);
        }
        let missing = self.usage.missing().map(|ue| Unfinished::owed(Promise::P8, ue, "usage has not reached the SMF"));
        unfinished.extend(missing);
        unfinished
    }

    pub fn expectations(&self) -> Vec<Expectation> {
        let expectation = |Subscriber { supi, ues, .. }: &Subscriber| {
            let mut ledgers = ues.iter().map(|ue| &self.ledgers[ue.0 as usize]);
            let probed = ledgers.clone().filter(|ledger| ledger.probed.is_some() && ledger.probed == ledger.current);
            let active = probed.flat_map(|ledger| ledger.sessions.iter()).collect();
            let is_idle = ledgers.all(|ledger| ledger.contexts.is_empty() && ledger.forgotten.is_none());
            Some(Expectation { ue: *ues.first()?, supi: supi.clone(), is_idle, active })
        };
        self.subscribers.iter().filter_map(expectation).collect()
    }

    /// What has been held against the Set once is not waited for again. Also applies the waivers.
    pub fn without_condemned(&self, mut unfinished: Vec<Unfinished>) -> Vec<Unfinished> {
        unfinished.retain(|it| !self.condemned.contains(&(it.ue, it.what)));
        for it in unfinished.iter_mut().filter(|it| self.ledgers[it.ue.0 as usize].excused.contains(&it.promise)) {
            it.excuse = Some(Excuse::Waived);
        }
        unfinished
    }

    pub fn condemn(&mut self, unfinished: Vec<Unfinished>) {
        self.now = Instant::now();
        for Unfinished { promise, ue, what, excuse, .. } in unfinished {
            match excuse {
                Some(excuse) => self.verdict.excuse(excuse, self.excused.insert((ue, what)).into()),
                None => {
                    self.condemned.insert((ue, what));
                    self.broken(promise, ue, what);
                }
            }
        }
    }

    pub fn verdict(&self) -> Verdict {
        let mut verdict = self.verdict.clone();
        self.suspicions.iter().for_each(|(.., violation)| verdict.add(violation.clone()));
        self.usage.excused().for_each(|(excuse, count)| verdict.excuse(excuse, count));
        verdict.violations.sort_by_key(|violation| violation.at_ms);
        Verdict {
            ues: self.subscribers.len() as u64,
            ues_lost: self.ledgers.iter().filter(|ledger| ledger.lost).count() as u64,
            releases_unfinished: verdict.broken[Promise::P2 as usize],
            ..verdict
        }
    }
}
