//! P2, P5 and P7: a release ends, and nothing else ends a connection or takes its user plane away.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use amfset_nas::SessionSet;
use amfset_ngap::{Cause, transfer::GtpTunnel};
use amfset_peers::ran::{ConnectionId, Ending, Event, Failure, GnbId, Procedure, UeId};
use amfset_types::PduSessionId;
use tokio::time::Instant;

use super::{
    Excuse, OpenRelease, Promise, ReleaseEnded,
    judge::{Judge, Unfinished},
};

/// For how long after its end an old connection is suspected of harm done to a newer one.
const AFTERMATH: Duration = Duration::from_secs(30);
/// After an outage, the time that the Set has to come back and answer what has waited.
const RECOVERY: Duration = Duration::from_secs(15);
const NO_AMF: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

#[derive(Default)]
pub(super) struct NodeHistory {
    isolated: bool,
    /// When it last lost an AMF, or heard that one had left.
    last_failover: Option<Instant>,
    /// Each connection that a failover must retain has a clone, so that they are counted without a pass over all UEs.
    retained: Arc<()>,
    /// How many those were at the last failover.
    last_checks: u64,
}

pub(super) struct Context {
    id: ConnectionId,
    gnb: GnbId,
    opened: Instant,
    /// Those with a tunnel at the node, and of these the ones that the SMF has been given.
    sessions: SessionSet,
    confirmed: SessionSet,
    /// A procedure has succeeded on it.
    served: bool,
    /// The SMF withdrew a session before it had the tunnel, so nothing shows whether the AMF has had the node's answer.
    setup_hidden: bool,
    /// Harm to it has been counted as excused.
    excused: bool,
    /// There is a lawful reason to release it, which is not a failover.
    disturbed: bool,
    /// Its node has been out of the Set's reach.
    cut_off: bool,
    retained: Option<Arc<()>>,
    moving: bool,
    release: Option<Release>,
    closed: bool,
}

struct Release {
    began: Instant,
    amf: SocketAddr,
    acted_on: bool,
    /// The checker has had the node ask, while there was no fault.
    insisted: bool,
}

impl Context {
    fn disturb(&mut self) {
        (self.disturbed, self.retained) = (true, None);
    }

    fn release(&mut self, now: Instant, amf: SocketAddr) -> &mut Release {
        self.disturb();
        self.release.get_or_insert(Release { began: now, amf, acted_on: false, insisted: false })
    }
}

impl Judge {
    fn release(&mut self, ue: UeId, id: ConnectionId, amf: SocketAddr, acted_on: bool) {
        let now = self.now;
        let Some(context) = self.context(ue, id) else { return };
        context.release(now, amf).acted_on |= acted_on;
        self.releasing.insert(ue);
    }

    fn context(&mut self, ue: UeId, id: ConnectionId) -> Option<&mut Context> {
        self.ledger(ue).contexts.iter_mut().find(|context| context.id == id)
    }

    fn current(&mut self, ue: UeId) -> Option<&mut Context> {
        self.ledger(ue).current.and_then(|id| self.context(ue, id))
    }

    pub fn is_releasing(&mut self, ue: UeId) -> bool {
        self.current(ue).is_some_and(|context| context.release.is_some())
    }

    pub fn disturb(&mut self, ue: UeId) {
        self.ledger(ue).contexts.iter_mut().for_each(Context::disturb);
    }

    pub fn follow_connections(&mut self, event: &Event<'_>) {
        let now = self.now;
        match *event {
            Event::AssociationUp { gnb, .. } => self.nodes.entry(gnb).or_default().isolated = false,
            Event::AssociationLost { gnb, .. } | Event::Availability { gnb, available: false, .. } => {
                let node = self.nodes.entry(gnb).or_default();
                node.last_failover = Some(now);
                node.last_checks = Arc::strong_count(&node.retained) as u64 - 1;
                self.verdict.count_checks(Promise::P7, node.last_checks);
            }
            Event::Isolated { gnb } => self.isolated(gnb),
            Event::Opened { ue, gnb, connection: id, .. } => {
                let (sessions, confirmed, served, retained, moving, release, closed) = Default::default();
                let disturbed = self.ledger(ue).ordered;
                let context = Context {
                    id,
                    gnb,
                    opened: now,
                    sessions,
                    confirmed,
                    served,
                    disturbed,
                    setup_hidden: false,
                    excused: false,
                    cut_off: false,
                    retained,
                    moving,
                    release,
                    closed,
                };
                self.ledger(ue).contexts.push(context);
            }
            Event::Camped { ue, connection } => self.ledger(ue).current = connection,
            Event::Tunnels { ue, connection, sessions } => {
                let Some(context) = self.context(ue, connection) else { return };
                context.sessions = sessions;
                context.confirmed = context.confirmed.iter().filter(|id| sessions.contains(*id)).collect();
            }
            Event::SetupRefused { ue, connection } => {
                self.context(ue, connection).into_iter().for_each(Context::disturb);
            }
            Event::Started { ue, procedure } => self.started(ue, procedure),
            Event::Finished { ue, procedure, result, .. } => self.finished(ue, procedure, result),
            Event::ReleaseRequested { ue, connection, amf } => {
                self.release(ue, connection, amf.unwrap_or(NO_AMF), false);
            }
            Event::ReleaseAbandoned { ue, connection } => {
                let in_outage = self.is_down || self.down_until.is_some_and(|until| now < until + RECOVERY);
                let Some(context) = self.context(ue, connection) else { return };
                match context.release.take() {
                    Some(owed) if owed.acted_on && in_outage => {
                        context.release = Some(owed);
                        self.verdict.excuse(Excuse::ReleaseInOutage, 1);
                    }
                    Some(Release { acted_on: false, insisted: false, .. }) => self.verdict.requests_lost += 1,
                    _ => self.broken(Promise::P2, ue, "its gNB has given up waiting for the Command"),
                }
            }
            Event::ReleaseCommanded { ue, connection, amf, cause } => self.commanded(ue, connection, amf, cause),
            Event::Closed { ue, connection, amf, ending } => self.closed(ue, connection, amf, ending),
            _ => {}
        }
    }

    fn started(&mut self, ue: UeId, procedure: Procedure) {
        let Some(context) = self.current(ue) else { return };
        match procedure {
            Procedure::Registration | Procedure::Deregistration => context.disturb(),
            Procedure::XnHandover | Procedure::N2Handover => context.moving = true,
            _ => {}
        }
    }

    fn finished(&mut self, ue: UeId, procedure: Procedure, result: Result<(), Failure>) {
        let Some(gnb) = self.current(ue).map(|context| context.gnb) else { return };
        let retained = self.nodes.entry(gnb).or_default().retained.clone();
        let Some(context) = self.current(ue) else { return };
        match (procedure, result) {
            (Procedure::Release, _) => {}
            (Procedure::N2Handover, Err(Failure::Refused(_))) => context.moving = false,
            (Procedure::Deregistration, _) | (_, Err(Failure::Rejected(_))) => context.disturb(),
            (_, Ok(())) => {
                (context.served, context.setup_hidden) = (true, false);
                context.retained = (!context.disturbed && !context.cut_off).then_some(retained);
            }
            (_, Err(_)) => {}
        }
    }

    /// The Set releases the connections of a node that none of its members reaches.
    fn isolated(&mut self, gnb: GnbId) {
        let node = self.nodes.entry(gnb).or_default();
        node.isolated = true;
        if self.expects_retention {
            return;
        }
        self.verdict.checks[Promise::P7 as usize] -= std::mem::take(&mut node.last_checks);
        let suspected = self.suspicions.len();
        self.suspicions.retain(|(_, at, _)| *at != gnb);
        self.verdict.excuse(Excuse::GnbCutOff, (suspected - self.suspicions.len()) as u64);
        for context in self.ledgers.iter_mut().flat_map(|ledger| &mut ledger.contexts).filter(|it| it.gnb == gnb) {
            (context.cut_off, context.retained) = (true, None);
        }
    }

    /// The UE is on it, and nobody has a reason to end it.
    fn is_in_use(&mut self, ue: UeId, id: ConnectionId) -> bool {
        let ledger = self.ledger(ue);
        ledger.current == Some(id) && ledger.registered && self.context(ue, id).is_some_and(|it| !it.disturbed)
    }

    /// And every step of its setup is through.
    fn is_established(&mut self, ue: UeId, id: ConnectionId) -> bool {
        // Only a failover can have lost the node's answer.
        let (sees_smf, failed_over) = (self.sees_smf, self.has_failed_over(ue, id));
        let is_whole = |it: &mut Context| {
            it.served && (it.confirmed == it.sessions || !sees_smf) && !it.moving && !(it.setup_hidden && failed_over)
        };
        self.is_in_use(ue, id) && self.context(ue, id).is_some_and(is_whole)
    }

    /// Whether its node has lost an AMF since it was opened.
    fn has_failed_over(&mut self, ue: UeId, id: ConnectionId) -> bool {
        let Some(&mut Context { gnb, opened, .. }) = self.context(ue, id) else { return false };
        self.nodes.get(&gnb).is_some_and(|node| node.last_failover >= Some(opened))
    }

    fn commanded(&mut self, ue: UeId, id: ConnectionId, amf: SocketAddr, cause: Cause) {
        // An AMF may let go of a UE that has only come for signalling.
        let is_unused = |context: &mut Context| context.sessions.is_empty() && cause == Cause::NORMAL_RELEASE;
        if !self.context(ue, id).is_some_and(is_unused) {
            self.harmed(ue, id, format_args!("it was released unasked, with cause {cause}"));
        }
        self.release(ue, id, amf, true);
    }

    fn closed(&mut self, ue: UeId, id: ConnectionId, amf: SocketAddr, ending: Ending) {
        if matches!(ending, Ending::Disowned | Ending::ResetByAmf) {
            self.harmed(ue, id, "the Set has dropped its connection");
        }
        let now = self.now;
        let Some(&mut Context { gnb, sessions, .. }) = self.context(ue, id) else { return };
        let isolated = self.nodes.get(&gnb).is_some_and(|node| node.isolated);
        let ledger = self.ledger(ue);
        ledger.last_closed = Some(now);
        let Some(context) = ledger.contexts.iter_mut().find(|context| context.id == id) else { return };
        let is_known = context.release.as_ref().is_some_and(|release| release.acted_on);
        let is_secret = !is_known && (ending == Ending::Forgotten || (ending == Ending::Dropped && !isolated));
        if ending == Ending::HandedOver || is_secret {
            ledger.forgotten = Some(id).filter(|_| is_secret && !sessions.is_empty()).or(ledger.forgotten);
            ledger.contexts.retain(|context| context.id != id);
            return self.verdict.excuse(Excuse::ConnectionForgotten, (is_secret && !sessions.is_empty()).into());
        }
        context.closed = true;
        self.release(ue, id, amf, true);
        self.end_releases(ue);
    }

    /// Harm that follows a failover goes against P7, and any other soon after an older connection against P5.
    fn harmed(&mut self, ue: UeId, id: ConnectionId, what: impl fmt::Display) {
        if !self.is_established(ue, id) {
            let is_in_use = self.is_in_use(ue, id);
            let is_new = is_in_use && self.context(ue, id).is_some_and(|it| !std::mem::replace(&mut it.excused, true));
            return self.verdict.excuse(Excuse::SetupUnfinished, is_new.into());
        }
        let (now, last_closed) = (self.now, self.ledger(ue).last_closed);
        let has_older = self.ledger(ue).contexts.iter().any(|context| context.id < id);
        let Some(context) = self.context(ue, id) else { return };
        context.disturb();
        if context.cut_off {
            return self.verdict.excuse(Excuse::GnbCutOff, 1);
        }
        let (gnb, failed_over) = (context.gnb, self.has_failed_over(ue, id));
        let follows_older = has_older || last_closed.is_some_and(|closed| now < closed + AFTERMATH);
        let promise = if follows_older && !failed_over { Promise::P5 } else { Promise::P7 };
        let suspicion = self.violation(promise, ue, what).map(|violation| (now, gnb, violation));
        self.suspicions.extend(suspicion);
    }

    pub fn tunnel_changed(
        &mut self,
        ue: UeId,
        session: PduSessionId,
        before: Option<GtpTunnel>,
        after: Option<GtpTunnel>,
    ) {
        let ledger = self.ledger(ue);
        let (current, has_older) = (ledger.current, ledger.last_closed.is_some() || ledger.contexts.len() > 1);
        let mut robbed = None;
        for context in &mut ledger.contexts {
            if after.is_some_and(|tunnel| context.id.owns(tunnel)) && context.sessions.contains(session) {
                context.confirmed.insert(session);
            } else if before.is_some_and(|tunnel| context.id.owns(tunnel)) {
                // A path switch moves the tunnel whether or not any AMF has heard of the source's request.
                context.release.iter_mut().for_each(|release| release.acted_on |= after.is_none());
                robbed = Some(context.id).filter(|_| context.confirmed.contains(session));
            }
        }
        if has_older && after.zip(current).is_some_and(|(tunnel, id)| id.owns(tunnel)) {
            self.checked(Promise::P5);
        }
        let Some(id) = robbed else { return };
        let how = if after.is_some() { "has another connection's tunnel" } else { "was deactivated" };
        self.harmed(ue, id, format_args!("its session {session} {how} while it is connected"));
        self.context(ue, id).into_iter().for_each(|context| context.confirmed.remove(session));
    }

    /// The node may still have a tunnel for it, and no SMF will be given that.
    pub fn session_gone(&mut self, ue: UeId, session: PduSessionId) {
        for context in &mut self.ledger(ue).contexts {
            context.setup_hidden |= context.sessions.contains(session) && !context.confirmed.contains(session);
            context.sessions.remove(session);
            context.confirmed.remove(session);
        }
    }

    pub fn end_releases(&mut self, ue: UeId) {
        let ledger = &mut self.ledgers[ue.0 as usize];
        let tunnels = &self.subscribers[ledger.subscriber].tunnels;
        let is_over = |it: &mut Context| it.closed && tunnels.iter().all(|(_, tunnel)| !it.id.owns(*tunnel));
        for Release { began, amf, .. } in ledger.contexts.extract_if(.., is_over).filter_map(|it| it.release) {
            self.verdict.checks[Promise::P2 as usize] += 1;
            let ended = ReleaseEnded { ue, began, ended: self.now, amf };
            self.listeners.iter_mut().for_each(|listener| listener(&ended));
        }
        if ledger.contexts.iter().all(|context| context.release.is_none()) {
            self.releasing.remove(&ue);
        }
    }

    pub fn open_releases(&self) -> Vec<OpenRelease> {
        let of_ue = |(ue, ledger): (UeId, _)| {
            let releases = Vec::as_slice(ledger).iter().filter_map(|context: &Context| context.release.as_ref());
            releases.map(move |&Release { began, amf, acted_on, .. }| OpenRelease { ue, began, amf, acted_on })
        };
        self.releasing.iter().map(|ue| (*ue, &self.ledgers[ue.0 as usize].contexts)).flat_map(of_ue).collect()
    }

    pub fn unfinished_connections(&self, ue: UeId, unfinished: &mut Vec<Unfinished>) {
        let (ledger, subscriber) = (&self.ledgers[ue.0 as usize], self.subscriber(ue));
        for context in &ledger.contexts {
            let (promise, what, is_owed) = match &context.release {
                Some(_) if context.closed => (Promise::P2, "the SMF has not deactivated its session", true),
                Some(it) => (Promise::P2, "its gNB has had no Command", it.acted_on || it.insisted),
                None if ledger.current != Some(context.id) => {
                    (Promise::P2, "a context that it has left remains", false)
                }
                None if context.disturbed || context.moving || !self.sees_smf => continue,
                None if context
                    .sessions
                    .iter()
                    .all(|id| context.confirmed.contains(id) || !ledger.sessions.contains(id)) =>
                {
                    continue;
                }
                None => (Promise::P7, "the SMF does not have the tunnel that its gNB has", true),
            };
            let excuse = (promise == Promise::P7 && context.cut_off).then_some(Excuse::GnbCutOff);
            unfinished.push(Unfinished { promise, ue, what, is_owed, excuse });
        }
        let is_held = |tunnel: GtpTunnel| {
            let mut ledgers = subscriber.ues.iter().map(|ue| &self.ledgers[ue.0 as usize]);
            ledgers.any(|it| it.contexts.iter().map(|it| it.id).chain(it.forgotten).any(|id| id.owns(tunnel)))
        };
        if subscriber.ues.first() == Some(&ue) && !subscriber.tunnels.iter().all(|(_, tunnel)| is_held(*tunnel)) {
            unfinished.push(Unfinished::owed(Promise::P2, ue, "the SMF has the tunnel of a connection that has ended"));
        }
    }

    /// The UEs with a context whose release no AMF is known to have heard of. From now on that release is owed.
    pub fn take_leftovers(&mut self) -> Vec<UeId> {
        let (now, mut ues) = (Instant::now(), Vec::new());
        for (ue, ledger) in (0..).map(UeId).zip(&mut self.ledgers) {
            for context in &mut ledger.contexts {
                match &context.release {
                    Some(Release { acted_on: false, insisted: false, .. }) => self.verdict.requests_lost += 1,
                    None if ledger.current != Some(context.id) => {}
                    _ => continue,
                }
                context.release(now, NO_AMF).insisted = true;
                self.releasing.insert(ue);
                ues.push(ue);
            }
        }
        ues.dedup();
        ues
    }
}
