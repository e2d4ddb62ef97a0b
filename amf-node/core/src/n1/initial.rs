//! The requests with which a UE opens a connection or starts a procedure.

use amfset_nas::{self as nas, DecodeError, Message, Pdu, SecurityContext, Verified};
use amfset_ngap::{self as ngap, RrcEstablishmentCause};
use amfset_types::{AccessType, AmfUeNgapId, STmsi, Tac, Tai};
use bytes::Bytes;

use super::{abort, begin, reject, rejection, send};
use crate::{
    Outcome, UeKey, Uplink,
    context::{Connection, ConnectionId, Role},
    location::Location,
    n2,
    procedures::*,
    step::Step,
};

/// The UE that an Initial UE Message names, in its NAS message or else by its IE. Nothing vouches for it yet.
pub fn initial_identity(message: &ngap::InitialUeMessage) -> Option<STmsi> {
    let Ok(Pdu::Protected(protected)) = Pdu::parse(&message.nas_pdu) else { return None };
    Message::decode(&protected.payload).ok().and_then(|request| named_in(&request)).or(message.s_tmsi)
}

fn named_in(request: &Message) -> Option<STmsi> {
    match request {
        Message::RegistrationRequest(request) => request.identity.s_tmsi(),
        Message::ServiceRequest(request) => Some(request.s_tmsi),
        Message::DeregistrationRequestFromUe(request) => request.identity.s_tmsi(),
        _ => None,
    }
}

/// Opens a connection. In a UE's context that takes a message under its keys.
pub(crate) fn initial(s: &mut Step, uplink: &Uplink, message: &ngap::InitialUeMessage) -> Outcome {
    let pdu = Pdu::parse(&message.nas_pdu);
    match s.ue.key {
        UeKey::Connection(_) if !s.ue.connections.is_empty() => return Outcome::Stranger,
        UeKey::Connection(amf_id) => {
            let id = open(s, amf_id, uplink, message);
            match pdu {
                Ok(pdu) => unverified_request(s, id, pdu.unverified(), &message.nas_pdu),
                Err(error) => refuse_initial(s, id, &error),
            }
        }
        UeKey::Supi(_) => {
            let access = uplink.link.node.access_type();
            let (Ok(Pdu::Protected(protected)), Some(mut keys)) = (pdu, s.ue.security.clone()) else {
                return Outcome::Stranger;
            };
            let Ok(verified) = keys.unprotect(access, &protected) else { return Outcome::Stranger };
            let (plain, request) = whole_request(&keys, access, &verified);
            let amf_id = s.ids.amf_ue_ngap_id();
            let id = open(s, amf_id, uplink, message);
            if s.ue.stale_keys || keys.is_nearly_exhausted() {
                // It may be a replay, so it counts only once the UE has been authenticated again.
                begin(s, id, plain);
                let supi = s.ue.supi().map(ToString::to_string).unwrap_or_default();
                authentication::start(s, id, supi, keys.ksi());
            } else {
                s.ue.security = Some(keys);
                if let Some(s_tmsi) = request.as_ref().ok().and_then(named_in).or(message.s_tmsi) {
                    configuration_update::guti_used(s, s_tmsi);
                }
                take_over(s, id, verified.count);
                match request {
                    Ok(request) if is_request(&request) => verified_request(s, id, plain, &request),
                    Ok(other) => refuse_to_open(s, id, &other),
                    Err(error) => refuse_initial(s, id, &error),
                }
            }
        }
    }
    if !s.settings.reroute.is_empty()
        && let Some(procedure) = s.ue.connections.last_mut().and_then(|n2| n2.procedure.as_mut())
    {
        procedure.initial_message = uplink.message.encode().ok();
    }
    Outcome::Done
}

fn open(s: &mut Step, amf_id: AmfUeNgapId, uplink: &Uplink, message: &ngap::InitialUeMessage) -> ConnectionId {
    let plmn = message.selected_plmn.unwrap_or(uplink.link.node.plmn);
    let tac = s.settings.plmn(plmn).and_then(|served| served.tacs.first().copied()).unwrap_or(Tac(0));
    let location = Location::new(&message.location, Tai { plmn, tac }, s.wall);
    let link = s.ran.resolve(uplink.link).unwrap_or(uplink.link);
    let mut connection = Connection::new(amf_id, link, uplink.stream, Role::Candidate, location);
    connection.ran_id = Some(message.ran_ue_ngap_id);
    connection.mark(uplink, None);
    connection.ran.wants_context = message.ue_context_requested;
    use RrcEstablishmentCause::*;
    let cause = message.rrc_establishment_cause;
    connection.starts_service_gap = !matches!(cause, Emergency | MoExceptionData);
    connection.privileged =
        matches!(cause, Emergency | MoExceptionData | HighPriorityAccess | MpsPriorityAccess | McsPriorityAccess);
    let id = connection.id;
    n2::add(s, connection);
    id
}

/// Makes a connection the serving one, now that the UE has proved itself on it with a message of this uplink COUNT.
pub(crate) fn take_over(s: &mut Step, id: ConnectionId, count: u32) {
    an_release::supersede(s, id);
    let Some(n2) = s.ue.connection_mut(id) else { return };
    n2.role = Role::Serving;
    n2.ran.key_count = count;
    let access = n2.access();
    reachability::connected(s, access);
    paging::answered(s, id);
}

pub(super) fn is_request(message: &Message) -> bool {
    use Message::*;
    matches!(
        message,
        RegistrationRequest(_) | ServiceRequest(_) | ControlPlaneServiceRequest(_) | DeregistrationRequestFromUe(_)
    )
}

/// 4.4.6: the IEs of an initial message that are not cleartext travel in a ciphered container.
pub(super) fn whole_request(
    keys: &SecurityContext,
    access: AccessType,
    verified: &Verified,
) -> (Bytes, Result<Message, DecodeError>) {
    let decipher = |container: &Bytes| keys.cipher_container(access, verified.count, container);
    let outer = Message::decode(&verified.plain);
    let readings = match &outer {
        Ok(Message::RegistrationRequest(nas::RegistrationRequest { container: Some(container), .. }))
        | Ok(Message::ServiceRequest(nas::ServiceRequest { container: Some(container), .. })) => {
            // Some UEs forget to cipher it. It is under the MAC either way.
            vec![decipher(container), container.clone()]
        }
        Ok(Message::ControlPlaneServiceRequest(request)) => ciot::deciphered(request, decipher).into_iter().collect(),
        _ => Vec::new(),
    };
    let same_type = readings.into_iter().filter(|plain| plain.get(2) == verified.plain.get(2));
    let mut inner = same_type.filter_map(|plain| Message::decode(&plain).ok().map(|request| (plain, Ok(request))));
    inner.next().unwrap_or((verified.plain.clone(), outer))
}

/// A request under the UE's current keys.
pub(super) fn verified_request(s: &mut Step, id: ConnectionId, plain: Bytes, request: &Message) {
    begin(s, id, plain);
    carry_out(s, id, request);
}

/// Goes on with the request that began the procedure, once the connection is secure.
pub(crate) fn carry_out(s: &mut Step, id: ConnectionId, request: &Message) {
    match request {
        Message::RegistrationRequest(request) => registration::secured(s, id, request),
        Message::ServiceRequest(request) => service_request::requested(s, id, request),
        Message::ControlPlaneServiceRequest(request) => ciot::service_requested(s, id, request),
        Message::DeregistrationRequestFromUe(request) => deregistration::requested(s, id, request),
        _ => abort(s, id, "protocol_error"),
    }
}

/// 4.4.4.3: a request that no context vouches for.
pub(super) fn unverified_request(s: &mut Step, id: ConnectionId, plain: &Bytes, pdu: &Bytes) {
    let request = match Message::decode(plain) {
        Ok(request) if is_request(&request) => request,
        Ok(other) => return refuse_to_open(s, id, &other),
        Err(error) => return refuse_initial(s, id, &error),
    };
    begin(s, id, plain.clone());
    match request {
        Message::RegistrationRequest(request) => registration::requested(s, id, &request, pdu),
        Message::DeregistrationRequestFromUe(request) => deregistration::requested_by_stranger(s, id, &request),
        _ => reject(s, id, nas::Cause::UE_IDENTITY_CANNOT_BE_DERIVED),
    }
}

fn refuse_to_open(s: &mut Step, id: ConnectionId, message: &Message) {
    s.warn(format_args!("{} cannot open a connection", message.name()));
    an_release::start(s, id, ngap::Cause::NAS_UNSPECIFIED);
}

fn refuse_initial(s: &mut Step, id: ConnectionId, error: &DecodeError) {
    refuse(s, id, error);
    an_release::start(s, id, ngap::Cause::NAS_UNSPECIFIED);
}

/// Clause 7, and for the requests that have a reject 5.5.1.2.8 and 5.6.1.8.
pub(super) fn refuse(s: &mut Step, id: ConnectionId, error: &DecodeError) -> Outcome {
    s.warn(error);
    let Some(cause) = error.cause() else { return Outcome::Ignored };
    let message_type =
        if let DecodeError::InvalidMandatory { message_type, .. } = error { Some(*message_type) } else { None };
    send(s, id, rejection(message_type, cause, None).unwrap_or(nas::Status::new(cause).into()));
    Outcome::Done
}
