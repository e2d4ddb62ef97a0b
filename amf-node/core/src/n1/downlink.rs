//! NAS messages to the UE.

use amfset_nas::{Message, SecurityHeader};
use amfset_ngap as ngap;
use bytes::Bytes;

use crate::{
    Outcome,
    context::{ConnectionId, Procedure, Role, Stage},
    n2,
    procedures::an_release,
    step::Step,
};

pub(crate) fn send(s: &mut Step, id: ConnectionId, message: impl Into<Message>) {
    if let Some(pdu) = seal(s, id, message) {
        transport(s, id, pdu);
    }
}

/// The NAS-PDU of a message, for whichever NGAP message will carry it.
pub(crate) fn seal(s: &mut Step, id: ConnectionId, message: impl Into<Message>) -> Option<Bytes> {
    let plain = encode(s, message)?;
    protect(s, id, plain)
}

pub(super) fn encode(s: &Step, message: impl Into<Message>) -> Option<Bytes> {
    message.into().encode().inspect_err(|error| s.warn(error)).ok()
}

pub(super) fn protect(s: &mut Step, id: ConnectionId, plain: Bytes) -> Option<Bytes> {
    let n2 = s.ue.connections.iter_mut().find(|n2| n2.id == id)?;
    let access = n2.access();
    let protected = match (n2.role, n2.procedure.as_deref_mut()) {
        (Role::Candidate, Some(Procedure { stage: Stage::Securing(keys), unanswered: Some((command, _)), .. }))
            if *command == plain =>
        {
            keys.protect(access, SecurityHeader::IntegrityNewContext, &plain)
        }
        (Role::Candidate, _) => return Some(plain),
        (Role::Serving, _) if !s.ue.stale_keys => {
            s.ue.security.as_mut()?.protect(access, SecurityHeader::Ciphered, &plain)
        }
        _ => return None,
    };
    // 4.4.3.5. The UE gets new keys when it comes back.
    protected.inspect_err(|_| an_release::start(s, id, ngap::Cause::NAS_UNSPECIFIED)).ok()
}

pub(crate) fn transport(s: &mut Step, id: ConnectionId, pdu: Bytes) {
    n2::send(s, id, |amf, ran| ngap::DownlinkNasTransport::new(amf, ran, pdu));
}

/// TS 38.413 8.6.4. What a handover held up is sent again after it; anything else is left to the guard timers.
pub(crate) fn not_delivered(s: &mut Step, id: ConnectionId, message: &ngap::NasNonDeliveryIndication) -> Outcome {
    let by_handover =
        matches!(message.cause, ngap::Cause::XN_HANDOVER_TRIGGERED | ngap::Cause::NG_INTRA_SYSTEM_HANDOVER_TRIGGERED);
    match s.ue.connection_mut(id) {
        Some(n2) if by_handover && n2.is_live() && !message.nas_pdu.is_empty() => {
            n2.undelivered = Some(message.nas_pdu.clone());
            Outcome::Done
        }
        _ => s.ignore(format_args!("a NAS message was not delivered, {}", message.cause)),
    }
}

pub(crate) fn deliver_again(s: &mut Step, id: ConnectionId) {
    if let Some(pdu) = s.ue.connection_mut(id).and_then(|n2| n2.undelivered.take()) {
        transport(s, id, pdu);
    }
}
