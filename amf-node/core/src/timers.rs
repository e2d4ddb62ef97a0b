//! What is due without any message: lost links, and timers. A timer is a field of the state that it guards, so it cannot
//! outlive that state.

use std::time::Duration;

use amfset_ngap::Cause;
use amfset_types::Timestamp;

use crate::{
    UeContext,
    context::{Connection, HeldState, RanContext, Stage},
    n1,
    procedures::*,
    step::Step,
};

const LONGEST_EXCUSE: Duration = Duration::from_secs(2);

impl UeContext {
    pub fn next_timer(&self) -> Option<Timestamp> {
        let connections = self.connections.iter().filter_map(Connection::next_timer);
        let supervision = self.registrations.iter().filter_map(|registration| Some(registration.supervision?.1));
        let held = self
            .held
            .iter()
            .filter_map(|held| if let HeldState::NotBefore(time) = held.state { Some(time) } else { None });
        let others = [
            self.outbox.next_retry(),
            self.paging.as_ref().map(|paging| paging.deadline),
            self.power.active_until,
            self.keep_until,
        ];
        connections.chain(supervision).chain(held).chain(others.into_iter().flatten()).min()
    }

    /// The node has been held up for so long, by its store for one. What it had to send may leave only now, and answers
    /// may be waiting to be read, so no peer is blamed for its silence until it has had as long again.
    pub fn excuse_stall(&mut self, now: Timestamp, stall: Duration) {
        let earliest = now + stall.min(LONGEST_EXCUSE);
        let guards = self.connections.iter_mut().flat_map(Connection::timers_mut);
        for deadline in guards.chain(self.paging.as_mut().map(|paging| &mut paging.deadline)) {
            *deadline = earliest.max(*deadline);
        }
        self.accepts_leave_at(now);
    }

    /// A session's accept may not have reached the UE before this instant.
    pub(crate) fn accepts_leave_at(&mut self, now: Timestamp) {
        for (on, sent) in self.sessions.iter_mut().filter_map(|session| session.answered.as_mut()) {
            if self.connections.iter().any(|n2| n2.id == *on) {
                *sent = now;
            }
        }
    }
}

/// The link of a connection that is on its way to another context is that context's concern.
fn has_moved(s: &Step, n2: &Connection) -> bool {
    s.ran.resolve(n2.link) != Some(n2.link) && !matches!(s.ue.stage(n2.id), Some(Stage::Transferring(_)))
}

pub(crate) fn anything_due(s: &Step) -> bool {
    s.ue.next_timer().is_some_and(|time| time <= s.now) || s.ue.connections.iter().any(|n2| has_moved(s, n2))
}

pub(crate) fn resolve_links(s: &mut Step) {
    for id in s.ue.connection_ids(|n2| has_moved(s, n2)) {
        let Some(n2) = s.ue.connection_mut(id) else { continue };
        let kept = s.ran.resolve(n2.link);
        // What the node has said of a link tells nothing of a connection that the Set may have moved there only afterwards.
        let was_moved = n2.is_live() && n2.last_uplink.is_some_and(|(link, _)| link != n2.link);
        let Some(link) = kept.or_else(|| s.ran.link_to(n2.link.node).filter(|_| was_moved)) else {
            an_release::locally(s, id, Cause::TRANSPORT_RESOURCE_UNAVAILABLE);
            continue;
        };
        // A setup or its answer may have been lost with the old link.
        n2.ran.may_be_repeat |= n2.ran.deadline.is_some();
        if n2.ran.context == RanContext::Established {
            n2.ran.renewing = n2.ran.setting_up;
        }
        // Any connection that is not live has a timer, which will end it or send on it.
        let is_doubted = s.ran.is_doubted(std::mem::replace(&mut n2.link, link)) || kept.is_none();
        if is_doubted && n2.is_live() {
            amf_change::ask_whether_known(s, id);
        }
    }
}

pub(crate) fn fire(s: &mut Step) {
    let now = s.now;
    let due = |deadline: Option<Timestamp>| deadline.is_some_and(|time| time <= now);
    for id in s.ue.connection_ids(|n2| due(n2.next_timer())) {
        // One expiry may stop the next timer, so each is looked up anew.
        let expired = |s: &Step, timer: fn(&Connection) -> Option<Timestamp>| due(s.ue.connection(id).and_then(timer));
        if expired(s, |n2| n2.ran.modifying) {
            amf_change::modification_timed_out(s, id);
        }
        if expired(s, |n2| n2.ran.deadline) {
            context_setup::timed_out(s, id);
        }
        if expired(s, |n2| Some(n2.handover.as_ref()?.deadline)) {
            n2_handover::timed_out(s, id);
        }
        if expired(s, |n2| Some(n2.procedure.as_ref()?.deadline)) {
            n1::timed_out(s, id);
        }
        if expired(s, |n2| Some(n2.release?.deadline)) {
            an_release::timed_out(s, id);
        }
    }
    for held in &mut s.ue.held {
        if matches!(held.state, HeldState::NotBefore(time) if time <= now) {
            held.state = HeldState::Waiting;
        }
    }
    if due(s.ue.paging.as_ref().map(|paging| paging.deadline)) {
        paging::timed_out(s);
    }
    s.ue.keep_until.take_if(|time| *time <= now);
    reachability::fire_timers(s);
}
