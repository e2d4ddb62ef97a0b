//! NAS messages on a connection that is open.

use amfset_nas::{self as nas, Message, Pdu, SecurityHeader};
use amfset_ngap as ngap;
use amfset_types::AccessType;
use bytes::Bytes;

use super::{
    initial::{is_request, refuse, unverified_request, verified_request, whole_request},
    reject, send,
};
use crate::{
    Outcome,
    context::{Connection, ConnectionId, Role, Stage},
    n2,
    procedures::*,
    step::Step,
};

pub(crate) fn receive(s: &mut Step, id: ConnectionId, message: &ngap::UplinkNasTransport) -> Outcome {
    let Some(n2) = s.ue.connections.iter_mut().find(|n2| n2.id == id && n2.release.is_none()) else {
        return Outcome::Ignored;
    };
    let (access, role) = (n2.access(), n2.role);
    let pdu = match Pdu::parse(&message.nas_pdu) {
        Ok(pdu) => pdu,
        Err(error) => return s.ignore(error),
    };
    if role == Role::Candidate {
        if let (Some(Stage::Securing(keys)), Pdu::Protected(protected)) =
            (n2.procedure.as_mut().map(|p| &mut p.stage), &pdu)
            && let Ok(verified) = keys.unprotect(access, protected)
        {
            n2::locate(s, id, &message.location);
            security_mode::answered(s, id, &verified);
            return Outcome::Done;
        }
        return receive_unverified(s, id, access, &pdu, &message.nas_pdu);
    }

    let (Pdu::Protected(protected), Some(keys)) = (&pdu, s.ue.security.as_mut()) else {
        return s.ignore("a NAS message has no integrity protection");
    };
    let Ok(verified) = keys.unprotect(access, protected) else {
        return s.ignore("a NAS message failed the integrity check");
    };
    let must_be_ciphered = keys.algorithms().ciphering != nas::Ciphering::Nea0 && !protected.header.is_ciphered();
    let (plain, decoded) = whole_request(keys, access, &verified);
    if role == Role::Target {
        // The UE has arrived, so Handover Notify was lost.
        n2_handover::notified(s, id, &message.location);
    }
    n2::locate(s, id, &message.location);
    match decoded {
        _ if !s.ue.connection(id).is_some_and(Connection::is_live) => {}
        Ok(request) if is_request(&request) => verified_request(s, id, plain, &request),
        Ok(other) if must_be_ciphered => s.warn(format_args!("{} is not ciphered", other.name())),
        Ok(other) => receive_verified(s, id, &other, verified.count),
        Err(error) => drop(refuse(s, id, &error)),
    }
    Outcome::Done
}

fn receive_verified(s: &mut Step, id: ConnectionId, message: &Message, count: u32) {
    match message {
        Message::UlNasTransport(transport) => {
            registration::implicitly_completed(s, id);
            pdu_session::uplink_transport(s, id, transport);
        }
        Message::RegistrationComplete(_) => registration::completed(s, id),
        Message::ConfigurationUpdateComplete(_) => configuration_update::completed(s, id),
        Message::DeregistrationAcceptFromUe(_) => deregistration::accepted(s, id),
        Message::SecurityModeComplete(_) => security_mode::completed_again(s, id, count),
        Message::Status(status) => {
            s.warn(format_args!("the UE sent 5GMM STATUS #{}", status.cause.0));
            registration::status_received(s, id, status.cause);
        }
        // The second answer to a message that was repeated.
        Message::AuthenticationResponse(_)
        | Message::AuthenticationFailure(_)
        | Message::IdentityResponse(_)
        | Message::SecurityModeReject(_) => {}
        other => {
            s.warn(format_args!("a UE sent {}", other.name()));
            send(s, id, nas::Status::new(nas::Cause::MESSAGE_TYPE_NOT_IMPLEMENTED));
        }
    }
}

/// 4.4.4.3: before the connection is secure, only the messages that make it so are processed.
fn receive_unverified(s: &mut Step, id: ConnectionId, access: AccessType, pdu: &Pdu, octets: &Bytes) -> Outcome {
    let old_keys = match (pdu, s.ue.security.clone()) {
        (Pdu::Protected(protected), Some(mut keys)) => keys.unprotect(access, protected).ok(),
        _ => None,
    };
    let plain = old_keys.as_ref().map_or(pdu.unverified(), |verified| &verified.plain);
    let ciphered = matches!(pdu, Pdu::Protected(protected) if protected.header == SecurityHeader::Ciphered);
    let anonymous = s.ue.supi().is_none();
    match Message::decode(plain) {
        Ok(Message::IdentityResponse(response)) => identification::answered(s, id, &response),
        Ok(Message::AuthenticationResponse(response)) => authentication::responded(s, id, &response),
        Ok(Message::AuthenticationFailure(failure)) => authentication::failed_at_ue(s, id, &failure),
        Ok(Message::SecurityModeReject(reject)) => security_mode::rejected(s, id, reject.cause),
        // 5.5.1.2.8: the same request again changes nothing, and another replaces it.
        Ok(_) if s.ue.procedure(id).is_some_and(|procedure| procedure.request == *plain) => Outcome::Ignored,
        Ok(request) if anonymous && is_request(&request) => {
            unverified_request(s, id, plain, octets);
            Outcome::Done
        }
        Ok(other) => s.ignore(format_args!("{} came before the connection was secure", other.name())),
        // A UE that answers under keys that nobody has must be made to forget them.
        Err(_) if ciphered && anonymous => {
            reject(s, id, nas::Cause::UE_IDENTITY_CANNOT_BE_DERIVED);
            Outcome::Done
        }
        Err(error) => refuse(s, id, &error),
    }
}
