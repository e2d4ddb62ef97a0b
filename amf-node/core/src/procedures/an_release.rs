//! AN Release (TS 23.502 4.2.6; TS 38.413 8.3.2 and 8.3.3).
//!
//! ```text
//! the request lists sessions:   1 Request → 5-7 deactivate → 2 Command → 4 Complete → CM-IDLE, usage to the SMF
//! otherwise:                   (1 Request) → 2 Command → 4 Complete → 5-7 deactivate, CM-IDLE
//! the connection is lost:       5-7 deactivate, CM-IDLE
//! ```
//!
//! Step 3 is the RAN's, and step 6 the SMF's.

use std::time::Duration;

use amfset_nas as nas;
use amfset_ngap::{self as ngap, Cause, UeNgapIds};
use amfset_sbi_model::nsmf::{N2SmInfoType, UpCnxState};
use amfset_types::PduSessionId;
use bytes::Bytes;

use super::{deregistration, late_usage, n1n2_message_transfer, n2_handover, reachability, service_gap};
use crate::{
    Outcome,
    calls::{Call, Operation, SessionCall},
    context::{Connection, ConnectionId, Release, ReleaseOrder, ReleasePhase, Role},
    n1, n2,
    smf::{self, Update},
    step::Step,
};

/// Longer than SCTP takes to give up a silent peer.
const UNCONFIRMED: Duration = Duration::from_secs(15);

/// Step 1: UE Context Release Request.
pub(crate) fn requested(s: &mut Step, id: ConnectionId, request: &ngap::UeContextReleaseRequest) -> Outcome {
    let Some(n2) = s.ue.connection(id).filter(|n2| n2.release.is_none()) else { return Outcome::Ignored };
    let order = if request.sessions.is_empty() { ReleaseOrder::RanFirst } else { ReleaseOrder::SmfFirst };
    let first_request = n2.role == Role::Serving && n2.postponed.is_none();
    let (access, settings) = (n2.access(), s.settings);
    match request.cause {
        // NGAP has no cause of its own for AS RAI: a RAN node gives this one.
        Cause::USER_INACTIVITY if n2.is_live() && s.ue.held.iter().any(|held| held.access == access) => {
            return Outcome::Ignored;
        }
        Cause::USER_INACTIVITY if n2.is_live() && is_signalling(s, n2) => {}
        Cause::UE_NOT_IN_PLMN_SERVING_AREA if first_request && settings.deregister_outside_plmn_area => {
            deregistration::evict(s, access, Some(nas::Cause::PLMN_NOT_ALLOWED_AT_UE_LOCATION), false);
        }
        Cause::MOBILE_IAB_NOT_AUTHORIZED if first_request && settings.deregister_unauthorized_mbsr => {
            deregistration::evict(s, access, Some(nas::Cause::IAB_NODE_OPERATION_NOT_AUTHORIZED), false);
        }
        cause => {
            begin(s, id, cause, order);
            return Outcome::Done;
        }
    }
    postpone(s, id, request.cause, order);
    Outcome::Done
}

/// Whether the network has something to say to the UE, or waits for an answer to it.
fn is_signalling(s: &Step, n2: &Connection) -> bool {
    let brings_an_answer = |operation| matches!(operation, Operation::Create | Operation::Relay);
    n2.procedure.is_some()
        || s.ue.is_evicted(n2.access())
        || s.ue.outbox.has(|purpose| {
            purpose.session().is_some_and(|call| call.connection == Some(n2.id) && brings_an_answer(call.operation))
        })
}

/// Releases the connection when its signalling has ended, unless there is new traffic first.
pub(crate) fn postpone(s: &mut Step, id: ConnectionId, cause: Cause, order: ReleaseOrder) {
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.postponed = Some((cause, order));
    }
}

/// Step 2, for an event in the AMF.
pub(crate) fn start(s: &mut Step, id: ConnectionId, cause: Cause) {
    begin(s, id, cause, ReleaseOrder::RanFirst);
}

/// Step 2, for a UE that has been authenticated on a new connection. The old user plane goes down before the new one
/// comes up, with a cause that has the SMF keep the GBR QoS flows (step 6a).
pub(crate) fn supersede(s: &mut Step, new: ConnectionId) {
    const CAUSE: Cause = Cause::RELEASE_DUE_TO_CN_DETECTED_MOBILITY;
    let Some(new) = s.ue.connection(new) else { return };
    let older = s.ue.connections.iter().take_while(|n2| n2.id != new.id);
    let newer = s.ue.connections.iter().skip_while(|n2| n2.id != new.id).filter(|n2| n2.role != Role::Candidate);
    let others = older.chain(newer).filter(|n2| n2.access() == new.access());
    let same_at_ran = |n2: &Connection| n2.link.node == new.link.node && n2.ran_id == new.ran_id;
    for (id, reused) in others.map(|n2| (n2.id, same_at_ran(n2))).collect::<Vec<_>>() {
        n2_handover::interrupted(s, id);
        let Some(old) = s.ue.connection_mut(id) else { continue };
        old.role = Role::Retired;
        let cause = old.release.map_or(CAUSE, |release| release.cause);
        deactivate_all(s, id, cause);
        // A node that has given the RAN UE NGAP ID away has forgotten the old connection.
        if reused { locally(s, id, cause) } else { start(s, id, cause) }
    }
}

fn begin(s: &mut Step, id: ConnectionId, cause: Cause, order: ReleaseOrder) {
    let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.release.is_none()) else { return };
    let deadline = s.now + s.timers.deactivation;
    n2.release = Some(Release { cause, phase: ReleasePhase::Deactivating, deadline, started: s.now, commanded_on: 0 });
    (n2.postponed, n2.ran.deadline, n2.ran.modifying) = (None, None, None);
    let id_in_doubt = n2.new_amf_id.is_some();
    n2_handover::interrupted(s, id);
    n1::end(s, id, "released");
    match order {
        ReleaseOrder::SmfFirst => deactivate_all(s, id, cause),
        // A node that has asked for the release refuses a new AMF UE NGAP ID, so the Command waits for its answer.
        ReleaseOrder::RanFirst if id_in_doubt => {}
        ReleaseOrder::RanFirst => command(s, id, ReleasePhase::Commanded),
    }
}

pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    if let Some(n2) = s.ue.connection(id)
        && let Some((cause, order)) = n2.postponed
        && !is_signalling(s, n2)
        && n2.ran.deadline.is_none()
    {
        begin(s, id, cause, order);
    }
    // Step 7: every SMF has answered. One that has failed gets its retries without the RAN waiting for them.
    let release = s.ue.connection(id).filter(|n2| n2.new_amf_id.is_none()).and_then(|n2| n2.release);
    let deactivating = release.is_some_and(|it| it.phase == ReleasePhase::Deactivating);
    let awaited = |call: Call| {
        let ours = |call: SessionCall| call.operation == Operation::Deactivate && call.connection == Some(id);
        call.failures == 0 && call.purpose.session().is_some_and(ours)
    };
    if deactivating && !s.ue.outbox.calls().any(awaited) {
        command(s, id, ReleasePhase::Commanded);
    }
}

/// Step 2: UE Context Release Command.
pub(crate) fn command(s: &mut Step, id: ConnectionId, phase: ReleasePhase) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    let ids = UeNgapIds { amf: n2.new_amf_id.unwrap_or(n2.amf_id), ran: n2.ran_id };
    let Some(release) = &mut n2.release else { return };
    (release.phase, release.deadline, release.commanded_on) = (phase, s.now + s.timers.release, n2.link.number);
    let command = ngap::UeContextReleaseCommand::new(ids, release.cause);
    n2::send_any(s, id, command.into());
}

pub(crate) fn is_commanded(n2: &Connection) -> bool {
    n2.release.is_some_and(|release| release.phase != ReleasePhase::Deactivating)
}

/// TS 38.413 has no timer for this procedure, but a Complete can be lost with the AMF that received it.
pub(crate) fn timed_out(s: &mut Step, id: ConnectionId) {
    let Some(release) = s.ue.connection(id).and_then(|n2| n2.release) else { return };
    match release.phase {
        ReleasePhase::Deactivating => command(s, id, ReleasePhase::Commanded),
        ReleasePhase::Commanded => command(s, id, ReleasePhase::CommandedAgain),
        ReleasePhase::CommandedAgain => give_up(s, id, release),
        ReleasePhase::Unconfirmed if s.now.since(release.started) > 2 * s.timers.release + UNCONFIRMED => {
            finish(s, id, release.cause, "timeout");
        }
        ReleasePhase::Unconfirmed => watch_link(s, id),
    }
}

/// The UE enters CM-IDLE. Its connection is remembered, as the association may have failed without SCTP knowing yet.
fn give_up(s: &mut Step, id: ConnectionId, release: Release) {
    let Some(n2) = s.ue.connection(id) else { return };
    let (position, mut rest) = (s.ue.connections.iter().take_while(|n2| n2.id != id).count(), n2.clone());
    finish(s, id, release.cause, "timeout");
    let (phase, deadline) = (ReleasePhase::Unconfirmed, s.now + s.timers.release);
    (rest.role, rest.release) = (Role::Retired, Some(Release { phase, deadline, ..release }));
    s.ue.connections.insert(position.min(s.ue.connections.len()), rest);
}

fn watch_link(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    match &mut n2.release {
        Some(release) if release.commanded_on == n2.link.number => release.deadline = s.now + s.timers.release,
        _ => command(s, id, ReleasePhase::Unconfirmed),
    }
}

/// Step 4: UE Context Release Complete.
pub(crate) fn completed(s: &mut Step, id: ConnectionId, complete: &ngap::UeContextReleaseComplete) {
    n2::locate(s, id, &complete.location);
    let Some(n2) = s.ue.connection(id) else { return };
    let cause = n2.release.map_or(Cause::UNSPECIFIED, |release| release.cause);
    if n2.role == Role::Serving && n2.location.place.cell().is_some() {
        s.ue.recommended_for_paging = complete.recommended_for_paging.clone().map(Box::new);
        s.ue.ce_paging_assistance = complete.ce_paging_assistance.clone().map(Box::new);
    }
    for (session, usage) in complete.sessions.iter().filter_map(|item| Some((item.id, item.transfer.as_ref()?))) {
        if s.ue.session(session).is_some_and(|session| session.user_plane == Some(id) && !session.one_thing_at_a_time) {
            deactivate(s, id, session, cause, Some(usage));
        } else {
            // The last paragraph of 4.2.6: steps 5 to 7 are over, so this takes an update of its own.
            Update::new().n2(N2SmInfoType::PduResRelRsp, usage).send(s, session, Operation::Report, None);
        }
    }
    finish(s, id, cause, "success");
}

/// The RAN node no longer has the connection, or cannot be reached, so nothing is sent to it.
pub(crate) fn locally(s: &mut Step, id: ConnectionId, cause: Cause) {
    let cause = s.ue.connection(id).and_then(|n2| n2.release).map_or(cause, |release| release.cause);
    finish(s, id, cause, "local");
}

/// The AMF's own record of the user planes counts, not the RAN's list: that lacks a setup which never arrived, and may
/// have a session that a newer connection has taken.
fn deactivate_all(s: &mut Step, id: ConnectionId, cause: Cause) {
    for session in s.ue.sessions_on(id).iter() {
        deactivate(s, id, session, cause, None);
    }
}

/// Step 5: Nsmf_PDUSession_UpdateSMContext, with the cause of step 2. It is retried until the SMF has it.
pub(crate) fn deactivate(s: &mut Step, id: ConnectionId, session: PduSessionId, cause: Cause, usage: Option<&Bytes>) {
    let Some(active) = s.ue.session_mut(session).filter(|session| session.user_plane == Some(id)) else { return };
    active.user_plane = None;
    s.ue.outbox.cancel(|purpose| {
        let in_vain = |operation| matches!(operation, Operation::Activate | Operation::Connect | Operation::Handover);
        purpose.session().is_some_and(|call| call.session == session && in_vain(call.operation))
    });
    let mut update = Update::new().located(s, id).with(|data| {
        data.up_cnx_state = Some(UpCnxState::Deactivated);
        data.ng_ap_cause = smf::ngap_cause(cause);
    });
    if let Some(usage) = usage {
        update = update.n2(N2SmInfoType::PduResRelRsp, usage);
    }
    update.send(s, session, Operation::Deactivate, Some(id));
    n1n2_message_transfer::deactivated(s, session);
}

/// N2 and N3 are released. If this was the UE's current connection, it enters CM-IDLE.
fn finish(s: &mut Step, id: ConnectionId, cause: Cause, outcome: &'static str) {
    n2_handover::interrupted(s, id);
    deactivate_all(s, id, cause);
    n1::end(s, id, "released");
    let Some(n2) = s.ue.connections.extract_if(.., |n2| n2.id == id).next() else { return };
    late_usage::remember(s, &n2);
    if !n2.is_unconfirmed() {
        s.count_release(id, cause, outcome, n2.release.map_or(s.now, |release| release.started));
    }
    if n2.role == Role::Serving {
        service_gap::entered_idle(s, &n2);
        reachability::entered_idle(s, n2);
    }
}

/// The report that comes without a release (TS 23.502 4.21).
pub(crate) fn usage_reported(s: &mut Step, id: ConnectionId, report: &ngap::SecondaryRatDataUsageReport) {
    n2::locate(s, id, &report.location);
    for item in &report.sessions {
        Update::new().n2(N2SmInfoType::SecondaryRatUsage, &item.transfer).send(s, item.id, Operation::Report, None);
    }
    if s.ue.outbox.is_nearly_full() {
        start(s, id, Cause::CONTROL_PROCESSING_OVERLOAD);
    }
}
