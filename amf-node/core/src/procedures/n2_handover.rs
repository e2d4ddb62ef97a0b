//! N2 based handover inside the Set (TS 23.502 4.9.1.3.2 to 4.9.1.4; TS 38.413 8.4.1 to 8.4.7). Both connections are in the one
//! context, so it makes no difference which members hold the two nodes' associations.

use amfset_ngap::{self as ngap, Cause, HandoverType, SessionToHandOver, TargetId, UserLocation};
use amfset_sbi_model::nsmf::{self, HoState, N2SmInfoType};
use amfset_types::{AccessType, PduSessionId};
use bytes::Bytes;

use super::{amf_change, an_release, context_setup, xn_handover};
use crate::{
    calls::Operation,
    context::{Connection, ConnectionId, Gathering, Handover, HandoverPhase as Phase, RanContext, Role},
    n1, n2,
    smf::{self, Reply, Update},
    step::Step,
};

fn handover_mut<'a>(s: &'a mut Step, source: ConnectionId) -> Option<&'a mut Handover> {
    s.ue.connection_mut(source)?.handover.as_deref_mut()
}

/// The source of the handover that has this target, and its phase.
fn source_of<'a>(s: &'a Step, target: ConnectionId) -> Option<(ConnectionId, &'a Phase)> {
    s.ue.connections
        .iter()
        .find_map(|n2| n2.handover.as_ref().filter(|it| it.target == Some(target)).map(|it| (n2.id, &it.phase)))
}

/// Whether the UE has been sent to this connection, and has not been heard of there.
pub(crate) fn awaits_ue(s: &Step, target: ConnectionId) -> bool {
    matches!(source_of(s, target), Some((_, Phase::Executing)))
}

/// Preparation, steps 1 and 4: Handover Required.
pub(crate) fn required(s: &mut Step, id: ConnectionId, required: &ngap::HandoverRequired) {
    let Some(source) = s.ue.connection(id).filter(|n2| n2.release.is_none()) else { return };
    // One of the two requests was held up, and the source has cancelled it. It would take a failure for that of the other.
    match source.handover.as_ref().filter(|it| it.target.is_some()).map(|it| &it.phase) {
        Some(Phase::Executing) => return,
        Some(_) => return fail(s, id, Cause::INTERACTION_WITH_OTHER_PROCEDURE),
        None => {}
    }
    let target = match required.target {
        _ if !source.is_open() || source.ran.context != RanContext::Established || source.ran.deadline.is_some() => {
            Err(Cause::INTERACTION_WITH_OTHER_PROCEDURE)
        }
        TargetId::RanNode(to)
            if required.handover_type == HandoverType::Intra5gs && to.node.access_type() == AccessType::ThreeGpp =>
        {
            s.ran.link_to(to.node).map(|link| (to, link)).ok_or(Cause::UNKNOWN_TARGET_ID)
        }
        _ => Err(Cause::HO_TARGET_NOT_ALLOWED),
    };
    let (to, link) = match target {
        Ok(target) => target,
        Err(cause) => {
            s.count("n2_handover", "rejected", s.now);
            return n2::send(s, id, |amf, ran| ngap::HandoverPreparationFailure::new(amf, ran, cause));
        }
    };
    let amf_id = s.ids.amf_ue_ngap_id();
    let connection =
        Connection::new(amf_id, link, s.ran.stream_for(link, amf_id), Role::Target, source.location.clone());
    let target = Some(connection.id);
    n2::add(s, connection);

    let (mut sessions, ours) = (Gathering::default(), s.ue.sessions_on(id));
    for item in &required.sessions {
        if !sessions.asked.contains(item.id) {
            let update = Update::new().n2(N2SmInfoType::HandoverRequired, &item.transfer).with(|data| {
                data.ho_state = Some(HoState::Preparing);
                data.target_id = Some(nsmf::NgRanTargetId::new(to.node.into(), to.tai));
            });
            sessions.ask(item.id, ours.contains(item.id) && update.send(s, item.id, Operation::Handover, Some(id)));
        }
    }
    let Some(source) = s.ue.connection_mut(id) else { return };
    let phase = Phase::Preparing { cause: required.cause, source_to_target: required.source_to_target.clone() };
    source.postponed = None;
    source.handover = Some(Handover::new(phase, sessions, target, s.now, s.timers.peer));
}

/// An SMF's answer, in either kind of handover.
pub(crate) fn gather(s: &mut Step, id: ConnectionId, session: PduSessionId, reply: &Reply) {
    // An answer for a handover that was cancelled is followed by the call of the one that came after.
    let overtaken = smf::has_call(s, session, |operation| operation == Operation::Handover);
    let Some(handover) = handover_mut(s, id).filter(|_| !overtaken) else { return };
    let wanted = match handover.phase {
        Phase::Switching { .. } => N2SmInfoType::PathSwitchReqAck,
        Phase::Preparing { .. } => N2SmInfoType::PduResSetupReq,
        _ => N2SmInfoType::HandoverCmd,
    };
    handover.sessions.take(session, reply, wanted);
}

pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let Some(handover) = handover_mut(s, id).filter(|handover| handover.sessions.waiting.is_empty()) else { return };
    let (Some(target), Phase::Preparing { .. } | Phase::Confirming { .. }) = (handover.target, &handover.phase) else {
        return;
    };
    let (phase, sessions) = (handover.phase.clone(), handover.sessions.clone());
    let next = match phase {
        _ if sessions.accepted.is_empty() => return fail(s, id, Cause::HO_FAILURE_IN_TARGET),
        Phase::Preparing { cause, source_to_target } => {
            // Step 9: Handover Request.
            let Some(request) = handover_request(s, id, target, cause, source_to_target, &sessions) else {
                return fail(s, id, Cause::HO_FAILURE_IN_TARGET);
            };
            n2::send_any(s, target, request.into());
            Phase::Allocating
        }
        Phase::Confirming { target_to_source } => {
            // Execution, step 1: Handover Command.
            n2::send(s, id, |amf, ran| ngap::HandoverCommand {
                released: xn_handover::refusals(&sessions),
                sessions: sessions.accepted,
                ..ngap::HandoverCommand::new(amf, ran, HandoverType::Intra5gs, target_to_source)
            });
            Phase::Executing
        }
        _ => return,
    };
    let deadline = s.now + s.timers.ran;
    if let Some(handover) = handover_mut(s, id) {
        (handover.phase, handover.deadline) = (next, deadline);
    }
}

fn handover_request(
    s: &mut Step,
    source: ConnectionId,
    target: ConnectionId,
    cause: Cause,
    container: Bytes,
    sessions: &Gathering,
) -> Option<ngap::HandoverRequest> {
    let keys = xn_handover::next_hop(s, source)?;
    let target = s.ue.connection_mut(target)?;
    (target.ran.context, target.ran.amf, target.ran.next_hop) = (RanContext::Requested, Some(s.amf.amf_id), Some(keys));
    let (amf_id, plmn) = (target.amf_id, target.location.tai.plmn);
    let sessions = sessions
        .accepted
        .iter()
        .filter_map(|item| Some(SessionToHandOver::new(item.id, s.ue.session(item.id)?.snssai, item.transfer.clone())));
    Some(ngap::HandoverRequest::new(
        amf_id,
        HandoverType::Intra5gs,
        cause,
        context_setup::ambr(s),
        context_setup::security_capabilities(s),
        keys,
        sessions.collect(),
        s.ue.registration(AccessType::ThreeGpp)?.allowed_nssai.clone(),
        container,
        s.guami(plmn),
    ))
}

/// Steps 10 and 11: Handover Request Acknowledge.
pub(crate) fn acknowledged(s: &mut Step, target: ConnectionId, answer: &ngap::HandoverRequestAcknowledge) {
    if let Some(n2) = s.ue.connection_mut(target).filter(|n2| n2.ran_id.is_none()) {
        (n2.ran_id, n2.ran.context, n2.ran.may_be_repeat) = (answer.ran_ue_ngap_id, RanContext::Established, false);
    }
    let Some((source, Phase::Allocating)) = source_of(s, target) else { return };
    let Some(earlier) = handover_mut(s, source).map(|handover| std::mem::take(&mut handover.sessions)) else { return };
    let mut offered = earlier.accepted_ids();
    let mut sessions = Gathering { asked: earlier.asked, refused: earlier.refused, ..Gathering::default() };
    let admitted = answer.sessions.iter().map(|item| (item, N2SmInfoType::HandoverReqAck));
    for (item, kind) in admitted.chain(answer.failed.iter().map(|item| (item, N2SmInfoType::HandoverResAllocFail))) {
        if offered.contains(item.id) {
            offered.remove(item.id);
            let update = Update::new().n2(kind, &item.transfer).with(|data| data.ho_state = Some(HoState::Prepared));
            sessions.ask(item.id, update.send(s, item.id, Operation::Handover, Some(source)));
        }
    }
    let deadline = s.now + s.timers.peer;
    if let Some(handover) = handover_mut(s, source) {
        handover.phase = Phase::Confirming { target_to_source: answer.target_to_source.clone() };
        (handover.sessions, handover.deadline) = (sessions, deadline);
    }
}

/// Handover Failure. The target has no context, so there is nothing to release there, unless it refuses a repeat.
pub(crate) fn refused(s: &mut Step, target: ConnectionId, cause: Cause) {
    let Some((source, Phase::Allocating)) = source_of(s, target) else { return };
    if let Some(n2) = s.ue.connection_mut(target).filter(|n2| !n2.ran.may_be_repeat) {
        n2.ran.context = RanContext::None;
    }
    fail(s, source, cause);
}

/// Execution, steps 2a to 2c.
pub(crate) fn status_transferred(s: &mut Step, id: ConnectionId, status: &ngap::UplinkRanStatusTransfer) {
    if let Some(target) = handover_mut(s, id).and_then(|handover| handover.target) {
        n2::send(s, target, |amf, ran| ngap::DownlinkRanStatusTransfer::new(amf, ran, status.container.clone()));
    }
}

/// Execution, steps 5, 7 and 14: Handover Notify. The target takes the source's place.
pub(crate) fn notified(s: &mut Step, target: ConnectionId, location: &Option<UserLocation>) {
    let Some((source, Phase::Executing)) = source_of(s, target) else { return };
    let Some(old) = s.ue.connection_mut(source) else { return };
    let Some(handover) = old.handover.take() else { return };
    old.role = Role::Retired;
    let (procedure, undelivered) = (old.procedure.take(), old.undelivered.take());
    let flags = (old.privileged, old.starts_service_gap, old.renew_guti, old.renew_nssai);
    let spares = (old.spare_completes, old.spare_registration_completes);
    if let Some(new) = s.ue.connection_mut(target) {
        (new.spare_completes, new.spare_registration_completes) = spares;
        (new.role, new.procedure, new.undelivered) = (Role::Serving, procedure, undelivered);
        (new.privileged, new.starts_service_gap, new.renew_guti, new.renew_nssai) = flags;
    }
    n2::locate(s, target, location);
    let moved = handover.sessions.accepted_ids();
    for id in s.ue.sessions_on(source).iter() {
        if let Some(session) = s.ue.session_mut(id).filter(|_| moved.contains(id)) {
            session.user_plane = Some(target);
            let update = Update::new().located(s, target).with(|data| data.ho_state = Some(HoState::Completed));
            update.send(s, id, Operation::Connect, Some(target));
        } else {
            an_release::deactivate(s, source, id, Cause::PARTIAL_HANDOVER, None);
            if handover.latecomers.contains(id) {
                smf::activate(s, id, target);
            }
        }
    }
    an_release::start(s, source, Cause::SUCCESSFUL_HANDOVER);
    s.count("n2_handover", "success", handover.started);
    n1::deliver_again(s, target);
}

/// 4.9.1.4: Handover Cancel.
pub(crate) fn cancelled(s: &mut Step, id: ConnectionId, cancel: &ngap::HandoverCancel) {
    undo(s, id, cancel.cause, "cancelled");
    n2::send(s, id, ngap::HandoverCancelAcknowledge::new);
    n1::deliver_again(s, id);
}

/// The source keeps the UE.
fn fail(s: &mut Step, source: ConnectionId, cause: Cause) {
    undo(s, source, cause, "rejected");
    n2::send(s, source, |amf, ran| ngap::HandoverPreparationFailure::new(amf, ran, cause));
    n1::deliver_again(s, source);
}

/// Has the SMFs and the target drop what they prepared.
fn undo(s: &mut Step, source: ConnectionId, cause: Cause, outcome: &'static str) {
    let Some(handover) = s.ue.connection_mut(source).and_then(|n2| n2.handover.take_if(|it| it.target.is_some()))
    else {
        return;
    };
    s.ue.outbox.cancel(|purpose| purpose.session().is_some_and(|call| call.operation == Operation::Handover));
    for session in s.ue.sessions_on(source).iter().filter(|session| handover.sessions.asked.contains(*session)) {
        let update = Update::new().with(|data| {
            (data.ho_state, data.cause) = (Some(HoState::Cancelled), Some(nsmf::Cause::HoCancel));
            data.ng_ap_cause = smf::ngap_cause(cause);
        });
        update.send(s, session, Operation::Report, None);
    }
    s.ue.connections.retain(|n2| Some(n2.id) != handover.target || n2.ran.context != RanContext::None);
    for target in s.ue.connection_ids(|n2| Some(n2.id) == handover.target && n2.role == Role::Target) {
        an_release::start(s, target, Cause::HANDOVER_CANCELLED);
    }
    s.count("n2_handover", outcome, handover.started);
}

/// One of the two connections is ending.
pub(crate) fn interrupted(s: &mut Step, id: ConnectionId) {
    if let Some((source, phase)) = source_of(s, id) {
        let executing = *phase == Phase::Executing;
        // The target is seen to by whoever called.
        if let Some(target) = s.ue.connection_mut(id) {
            target.role = Role::Retired;
        }
        // After Handover Command the source may still get the UE back, and if not it asks for a release.
        return if executing {
            undo(s, source, Cause::HO_FAILURE_IN_TARGET, "rejected")
        } else {
            fail(s, source, Cause::HO_FAILURE_IN_TARGET)
        };
    }
    undo(s, id, Cause::HANDOVER_CANCELLED, "released");
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.handover = None;
    }
}

/// In either kind of handover.
pub(crate) fn timed_out(s: &mut Step, id: ConnectionId) {
    let Some(handover) = handover_mut(s, id) else { return };
    match handover.phase {
        Phase::Allocating => fail(s, id, Cause::HO_FAILURE_IN_TARGET),
        Phase::Executing => notify_overdue(s, id),
        _ => handover.sessions.waiting = Default::default(),
    }
}

/// The way from the target may only be slow. It keeps its order, so the answer to a later question tells.
fn notify_overdue(s: &mut Step, source: ConnectionId) {
    let deadline = s.now + context_setup::LONGEST_WAY;
    let Some(handover) = handover_mut(s, source) else { return };
    handover.deadline = deadline;
    match handover.target.and_then(|target| s.ue.connection_mut(target)) {
        Some(target) if !target.ran.is_overdue => {
            target.ran.is_overdue = true;
            let target = target.id;
            amf_change::ask_whether_known(s, target);
        }
        // Nobody knows where the UE is. Without either connection, it opens a new one.
        _ => an_release::start(s, source, Cause::TNGRELOCOVERALL_EXPIRY),
    }
}

/// The target has answered that question, and has sent no Handover Notify before it.
pub(crate) fn overtaken(s: &mut Step, target: ConnectionId) {
    if let Some((source, Phase::Executing)) = source_of(s, target)
        && s.ue.connection(target).is_some_and(|n2| n2.ran.is_overdue)
    {
        notify_overdue(s, source);
    }
}
