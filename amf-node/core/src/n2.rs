//! UE-associated NGAP messages: whose they are, and which procedure takes them.

use amfset_ngap::{self as ngap, Cause, Message, UserLocation};
use amfset_types::{AmfUeNgapId, RanUeNgapId};
use bytes::Bytes;

use crate::{
    Effect, Outcome, UeKey, Uplink,
    context::{Connection, ConnectionId, Role, Stage},
    location::Location,
    n1,
    procedures::*,
    repeats,
    step::Step,
};

/// More than a UE can make use of: both accesses, a handover target, and some being authenticated or released.
const MOST_CONNECTIONS: usize = 8;
/// Messages of one connection. A procedure repeats one that was dropped.
const MOST_WITHHELD: usize = 16;

pub(crate) fn receive(s: &mut Step, uplink: &Uplink) -> Outcome {
    let found = s.ue.connections.iter().rev().find(|n2| owns(s, n2, uplink));
    if repeats::is_repeat(s, found, uplink) {
        return repeats::drop_repeat(s, uplink);
    }
    if let Message::InitialUeMessage(message) = &uplink.message {
        return n1::initial(s, uplink, message);
    }
    let Some(n2) = found else { return late_usage::received(s, uplink) };
    let (id, last) = (n2.id, n2.last_mark());
    // On one association nothing overtakes, so the Complete is the last message. A UE that was not inactive may have
    // gone on to another node, which has an association of its own.
    let is_last = matches!(uplink.message, Message::UeContextReleaseComplete(_))
        && n2.release.is_some_and(|release| release.cause == Cause::USER_INACTIVITY)
        && n2.marks().all(|mark| Some(mark) == last && mark.0.0 == uplink.link);
    if let Some(Stage::Transferring(supi)) = s.ue.stage(id) {
        return Outcome::Redirect(UeKey::Supi(supi.clone()));
    }

    let Some(n2) = s.ue.connection_mut(id) else { return Outcome::Stranger };
    if let Some(used) = uplink.message.amf_ue_ngap_id().filter(|_| s.ran.resolve(uplink.link) == Some(uplink.link)) {
        amf_change::id_used(n2, used);
    }
    // TS 23.502 4.2.7.2.3: the node may pick another association, unless the AMF has just picked one itself.
    let overtaken = n2.former_amf_id.is_some() && n2.former_amf_id == uplink.message.amf_ue_ngap_id();
    let follow = uplink.link.node == n2.link.node && n2.ran.modifying.is_none() && !overtaken;
    // A message on a link that has ended since says nothing of where the node has the connection now.
    let moved = s.ran.resolve(uplink.link).filter(|link| follow && *link == uplink.link && *link != n2.link);
    n2.link = moved.unwrap_or(n2.link);
    let renamed = n2.new_amf_id.is_some() && n2.new_amf_id == uplink.message.amf_ue_ngap_id();
    if renamed {
        n2.take_new_amf_id();
    }

    if dispatch(s, id, uplink) == Outcome::Ignored && moved.is_none() && !renamed {
        return Outcome::Ignored;
    }
    if s.ue.connection(id).is_none() {
        late_usage::ended_by(s, uplink, is_last);
    } else if let Some(n2) = s.ue.connection_mut(id) {
        n2.mark(uplink, last);
    }
    Outcome::Done
}

/// TS 38.413 10.6: the node and every ID that the message has must be the connection's.
fn owns(s: &Step, n2: &Connection, uplink: &Uplink) -> bool {
    let ngap::ConnectionIds { amf, ran } = uplink.message.connection_ids();
    let amf_fits = amf.map_or(ran.is_some() && ran == n2.ran_id, |amf| n2.amf_ids().any(|ours| ours == amf));
    let ran_fits = ran.zip(n2.ran_id).is_none_or(|(theirs, ours)| theirs == ours);
    match uplink.message {
        Message::PathSwitchRequest(_) => {
            let has_ue = n2.role == Role::Serving || n2_handover::awaits_ue(s, n2.id);
            amf_fits && has_ue && n2.access() == uplink.link.node.access_type()
        }
        _ => amf_fits && ran_fits && n2.link.node == uplink.link.node,
    }
}

fn dispatch(s: &mut Step, id: ConnectionId, uplink: &Uplink) -> Outcome {
    // The UE has arrived if it can leave again. Handover Notify is lost or late.
    if matches!(uplink.message, Message::PathSwitchRequest(_) | Message::HandoverRequired(_)) {
        n2_handover::notified(s, id, &None);
    }
    match &uplink.message {
        Message::UplinkNasTransport(message) => return n1::receive(s, id, message),
        Message::NasNonDeliveryIndication(message) => return n1::not_delivered(s, id, message),
        Message::UeContextReleaseRequest(message) => return an_release::requested(s, id, message),
        Message::UeContextReleaseComplete(message) => an_release::completed(s, id, message),
        Message::SecondaryRatDataUsageReport(message) => an_release::usage_reported(s, id, message),
        Message::ErrorIndication(message) => return error_indicated(s, id, message),

        Message::InitialContextSetupResponse(message) => context_setup::context_set_up(s, id, message),
        Message::InitialContextSetupFailure(message) => return context_setup::context_failed(s, id, message),
        Message::PduSessionResourceSetupResponse(message) => {
            context_setup::sessions_set_up(s, id, uplink.link, message)
        }
        Message::UeRadioCapabilityInfoIndication(message) => return context_setup::radio_capability(s, id, message),
        answer @ (Message::UeContextModificationResponse(_) | Message::UeContextModificationFailure(_)) => {
            let accepted = matches!(answer, Message::UeContextModificationResponse(_));
            amf_change::modification_ended(s, id, accepted);
            context_setup::overtaken(s, id, accepted);
            n2_handover::overtaken(s, id);
        }
        Message::RrcInactiveTransitionReport(message) => locate(s, id, &message.location),
        Message::LocationReport(message) => locate(s, id, &message.location),

        Message::PduSessionResourceModifyResponse(message) => pdu_session::modified(s, id, message),
        Message::PduSessionResourceModifyIndication(message) => pdu_session::modification_indicated(s, id, message),
        Message::PduSessionResourceReleaseResponse(message) => pdu_session::resources_released(s, id, message),
        Message::PduSessionResourceNotify(message) => pdu_session::resources_notified(s, id, message),

        Message::PathSwitchRequest(message) => xn_handover::requested(s, id, uplink, message),
        Message::HandoverRequired(message) => n2_handover::required(s, id, message),
        Message::HandoverRequestAcknowledge(message) => n2_handover::acknowledged(s, id, message),
        Message::HandoverFailure(message) => n2_handover::refused(s, id, message.cause),
        Message::UplinkRanStatusTransfer(message) => n2_handover::status_transferred(s, id, message),
        Message::HandoverNotify(message) => n2_handover::notified(s, id, &message.location),
        Message::HandoverCancel(message) => n2_handover::cancelled(s, id, message),

        other => {
            s.warn(format_args!("a RAN node sent {}", other.name()));
            let cause = Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE;
            send_any(s, id, ngap::ErrorIndication::about(other.connection_ids(), cause).into());
        }
    }
    Outcome::Done
}

fn error_indicated(s: &mut Step, id: ConnectionId, message: &ngap::ErrorIndication) -> Outcome {
    let Some(n2) = s.ue.connection(id) else { return Outcome::Ignored };
    let cause = message.cause.unwrap_or(Cause::PROTOCOL_UNSPECIFIED);
    // 10.6: the node has no such connection. After a Command, whatever it complains of, no Complete will follow.
    if matches!(cause, Cause::UNKNOWN_LOCAL_UE_NGAP_ID | Cause::INCONSISTENT_REMOTE_UE_NGAP_ID)
        || an_release::is_commanded(n2)
    {
        an_release::locally(s, id, cause);
    } else if n2.ran.deadline.is_some() {
        s.warn(format_args!("the RAN node answered a setup with Error Indication, {cause}"));
        an_release::start(s, id, cause);
    } else {
        return s.ignore(format_args!("the RAN node indicated an error, {cause}"));
    }
    Outcome::Done
}

/// TS 38.413 8.7.4.2.2.
pub(crate) fn reset(s: &mut Step, amf_id: AmfUeNgapId, is_meant: impl Fn(&Connection) -> bool) -> Outcome {
    let found = s.ue.connections.iter().find(|n2| is_meant(n2) && n2.amf_ids().any(|ours| ours == amf_id));
    let Some(id) = found.map(|n2| n2.id) else { return Outcome::Ignored };
    if let Some(Stage::Transferring(supi)) = s.ue.stage(id) {
        return Outcome::Redirect(UeKey::Supi(supi.clone()));
    }
    an_release::locally(s, id, Cause::RELEASE_DUE_TO_NGRAN_GENERATED_REASON);
    Outcome::Done
}

pub(crate) fn add(s: &mut Step, connection: Connection) {
    if s.ue.connections.len() >= MOST_CONNECTIONS
        && let Some(&oldest) = s.ue.connection_ids(|n2| matches!(n2.role, Role::Candidate | Role::Retired)).first()
    {
        an_release::start(s, oldest, Cause::CONTROL_PROCESSING_OVERLOAD);
        an_release::locally(s, oldest, Cause::CONTROL_PROCESSING_OVERLOAD);
    }
    s.ue.connections.reserve_exact(1);
    s.ue.connections.push(connection);
}

pub(crate) fn locate(s: &mut Step, id: ConnectionId, place: &Option<UserLocation>) {
    if let Some((n2, place)) = s.ue.connection_mut(id).zip(place.as_ref()) {
        n2.location = Location::new(place, n2.location.tai, s.wall);
    }
}

/// Sends the message that `build` makes of the connection's ID pair.
pub(crate) fn send<M: Into<Message>>(
    s: &mut Step,
    id: ConnectionId,
    build: impl FnOnce(AmfUeNgapId, RanUeNgapId) -> M + Clone,
) {
    let Some((n2, (amf, ran))) = s.ue.connection(id).and_then(|n2| Some((n2, n2.ids()?))) else { return };
    if n2.new_amf_id.is_none() {
        return send_any(s, id, build(amf, ran).into());
    }
    // TS 38.413 10.6: the node would release the connection at a message with the ID that it has not chosen.
    let versions = [n2.amf_id, amf].map(|amf| Some((amf, encode(s, &build.clone()(amf, ran).into())?)));
    if let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.withheld.len() < 2 * MOST_WITHHELD) {
        n2.withheld.extend(versions.into_iter().flatten());
    }
}

pub(crate) fn send_withheld(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.new_amf_id.is_none()) else { return };
    let chosen = n2.amf_id;
    for (_, pdu) in std::mem::take(&mut n2.withheld).into_iter().filter(|(amf, _)| *amf == chosen) {
        send_pdu(s, id, pdu);
    }
}

pub(crate) fn send_any(s: &mut Step, id: ConnectionId, message: Message) {
    send_withheld(s, id);
    if let Some(pdu) = encode(s, &message) {
        send_pdu(s, id, pdu);
    }
}

/// Only a peer's data can be out of range. The guard timer then ends the procedure.
fn encode(s: &Step, message: &Message) -> Option<Bytes> {
    message.encode().inspect_err(|error| s.warn(error)).ok()
}

fn send_pdu(s: &mut Step, id: ConnectionId, pdu: Bytes) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    n2.sent = n2.sent.saturating_add(1);
    let effect = Effect::Downlink { link: n2.link, stream: n2.stream, connection: n2.amf_id, serial: n2.sent, pdu };
    s.ue.outbox.push(effect, s.ids);
}
