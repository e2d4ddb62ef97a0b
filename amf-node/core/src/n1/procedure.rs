//! What all NAS procedures share: a start, waits with their guard timers, and an end.

use std::time::Duration;

use amfset_nas::{self as nas, Message};
use amfset_ngap as ngap;
use bytes::Bytes;

use super::{encode, protect, send, transport};
use crate::{
    calls::{LONGEST_TRANSFER, Purpose},
    context::{ConnectionId, Procedure, Stage},
    procedures::*,
    step::Step,
};

/// Every guard timer of TS 24.501 table 10.2.2 aborts at its fifth expiry.
const RETRANSMISSIONS: u8 = 4;

/// Starts a procedure, in place of any that is running.
pub(crate) fn begin(s: &mut Step, id: ConnectionId, request: Bytes) {
    end(s, id, "superseded");
    if let Some(n2) = s.ue.connection_mut(id) {
        // The UE is active again.
        n2.postponed.take_if(|_| !request.is_empty());
        n2.procedure = Some(Box::new(Procedure::new(request, s.now)));
    }
}

pub(crate) fn end(s: &mut Step, id: ConnectionId, outcome: &'static str) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    let (access, Some(procedure)) = (n2.access(), n2.procedure.take()) else { return };
    if procedure.stage == Stage::Reconfiguring {
        // Each Command that was sent may still be answered, but for the one whose answer has ended the procedure.
        let unanswered = procedure.repeats.saturating_add(u8::from(outcome != "success"));
        n2.spare_completes = n2.spare_completes.saturating_add(unanswered);
    }
    n2.spare_registration_completes |=
        procedure.stage == Stage::Accepted && (procedure.repeats > 0 || outcome != "success");
    s.ue.outbox.cancel(|purpose| purpose == Purpose::Authentication(id) || purpose == Purpose::OldContext(id));
    match &procedure.stage {
        // A registration is counted at its accept, which is what makes it last.
        Stage::Accepted => return,
        Stage::Activating(sessions) => service_request::abandon(s, id, sessions),
        // TS 24.501 5.5.2.3.5: the UE is deregistered whether or not it answers.
        Stage::Deregistering => deregistration::locally(s, access),
        _ => {}
    }
    s.count(procedure.name(), outcome, procedure.started);
}

/// Gives up without a word, so that the UE tries again soon.
pub(crate) fn abort(s: &mut Step, id: ConnectionId, outcome: &'static str) {
    end(s, id, outcome);
    an_release::start(s, id, ngap::Cause::NAS_UNSPECIFIED);
}

pub(super) fn rejection(
    request_type: Option<u8>,
    cause: nas::Cause,
    t3346: Option<nas::GprsTimer2>,
) -> Option<Message> {
    match request_type? {
        Message::REGISTRATION_REQUEST => {
            Some(nas::RegistrationReject { t3346, ..nas::RegistrationReject::new(cause) }.into())
        }
        Message::SERVICE_REQUEST | Message::CONTROL_PLANE_SERVICE_REQUEST => {
            Some(nas::ServiceReject { t3346, ..nas::ServiceReject::new(cause) }.into())
        }
        _ => None,
    }
}

/// Rejects the procedure's request, and releases the connection.
pub(crate) fn reject(s: &mut Step, id: ConnectionId, cause: nas::Cause) {
    reject_for(s, id, cause, None);
}

pub(crate) fn reject_for(s: &mut Step, id: ConnectionId, cause: nas::Cause, back_off: Option<Duration>) {
    let Some(procedure) = s.ue.procedure(id) else { return };
    s.warn(format_args!("{} is rejected with cause #{}", procedure.name(), cause.0));
    if let Some(message) = rejection(procedure.request_type(), cause, back_off.map(nas::GprsTimer2::at_least)) {
        send(s, id, message);
    }
    end(s, id, "rejected");
    an_release::start(s, id, ngap::Cause::NORMAL_RELEASE);
}

/// Moves the procedure to a stage in which it waits for a peer NF.
pub(crate) fn wait(s: &mut Step, id: ConnectionId, stage: Stage, limit: Duration) {
    if let Some(procedure) = s.ue.procedure_mut(id) {
        (procedure.stage, procedure.deadline, procedure.unanswered) = (stage, s.now + limit, None);
    }
}

/// Moves it to a stage in which it waits for the UE's answer to a message, and returns that message ready to be sent.
pub(crate) fn expect_answer(
    s: &mut Step,
    id: ConnectionId,
    stage: Stage,
    message: impl Into<Message>,
) -> Option<Bytes> {
    wait(s, id, stage, s.timers.nas_retransmission);
    let plain = encode(s, message)?;
    s.ue.procedure_mut(id)?.unanswered = Some((plain.clone(), RETRANSMISSIONS));
    protect(s, id, plain)
}

pub(crate) fn ask(s: &mut Step, id: ConnectionId, stage: Stage, message: impl Into<Message>) {
    if let Some(pdu) = expect_answer(s, id, stage, message) {
        transport(s, id, pdu);
    }
}

/// Each retransmission has a COUNT of its own (4.4.3.1).
pub(crate) fn retransmit(s: &mut Step, id: ConnectionId) {
    let Some(procedure) = s.ue.procedure_mut(id) else { return };
    (procedure.deadline, procedure.repeats) =
        (s.now + s.timers.nas_retransmission, procedure.repeats.saturating_add(1));
    if let Some(pdu) = procedure.unanswered.clone().and_then(|(plain, _)| protect(s, id, plain)) {
        transport(s, id, pdu);
    }
}

pub(crate) fn timed_out(s: &mut Step, id: ConnectionId) {
    let Some(procedure) = s.ue.procedure_mut(id) else { return };
    if let Some((_, left @ 1..)) = &mut procedure.unanswered {
        *left -= 1;
        return retransmit(s, id);
    }
    match &mut procedure.stage {
        Stage::FetchingContext => identification::start(s, id),
        Stage::Transferring(_) => procedure.deadline = s.now + LONGEST_TRANSFER,
        Stage::AwaitingPolicy => registration::activate(s, id),
        Stage::Activating(sessions) => sessions.waiting = Default::default(),
        // 5.5.1.2.8: the UE stays registered, under both 5G-GUTIs.
        Stage::Accepted => end(s, id, "timeout"),
        Stage::Deregistering => deregistration::conclude(s, id, "timeout"),
        _ => abort(s, id, "timeout"),
    }
}
