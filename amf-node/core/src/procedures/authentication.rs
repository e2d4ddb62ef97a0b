//! Primary authentication through the AUSF: 5G-AKA (TS 33.501 6.1.3.2) and the relay of EAP (6.1.3.1); TS 24.501 5.4.1.

use std::time::Duration;

use amfset_nas::{self as nas, Cause, Key, Ksi, keys};
use amfset_ngap as ngap;
use amfset_sbi_model::{
    Method, Request, Service,
    common::{Base64, Hex},
    nausf::{self, AuthData, AuthResult},
    nrf::Discovery,
};
use amfset_types::{Supi, Timestamp, stored::Message as _, stored_struct};
use bytes::Bytes;

use super::{an_release, security_mode};
use crate::{
    Answer, Effect, Outcome, Target, UeKey,
    calls::{LONGEST_TRANSFER, Purpose},
    context::{Authentication, AuthenticationPhase as Phase, Connection, ConnectionId, Resource, Stage},
    n1, n2,
    step::Step,
};

const MOST_CHALLENGES: u8 = 5;
const MOST_EAP_ROUNDS: u8 = 24;
/// By then the UE has given up, since T3510 is 15 s.
const TRANSFER_LIFE: Duration = Duration::from_secs(30);
const MOST_ADOPTED: usize = 16;

/// `identity` is a SUCI or a SUPI, and `in_use` the key set that the UE has now.
pub(crate) fn start(s: &mut Step, id: ConnectionId, identity: String, in_use: Ksi) {
    challenge_again(s, id, Authentication { identity, ksi: in_use, rounds: 0, phase: Phase::Requested }, None);
}

/// Nausf_UEAuthentication_Authenticate. Each challenge names another key set, since the UE may have kept the last.
fn challenge_again(
    s: &mut Step,
    id: ConnectionId,
    last: Authentication,
    resynchronization_info: Option<nausf::ResynchronizationInfo>,
) {
    let Some(plmn) = s.ue.connection(id).map(|n2| n2.location.tai.plmn).filter(|_| last.rounds < MOST_CHALLENGES)
    else {
        return n1::abort(s, id, "authentication_failure");
    };
    let routing_indicator = last.identity.strip_prefix("suci-0-").and_then(|rest| rest.split('-').nth(2));
    let ausf = Discovery {
        supi: last.identity.parse().ok(),
        routing_indicator: routing_indicator
            .filter(|digits| digits.bytes().any(|digit| digit != b'0'))
            .map(String::from),
        ..Discovery::new(Service::NausfAuth)
    };
    let info = nausf::AuthenticationInfo {
        resynchronization_info,
        ..nausf::AuthenticationInfo::new(last.identity.clone(), plmn.serving_network_name())
    };
    let request = Request::post(format!("{}/ue-authentications", Service::NausfAuth.base()));
    s.call_with(Purpose::Authentication(id), (Target::Discover(ausf), request), &info);
    let next = Authentication { ksi: last.ksi.next(), rounds: last.rounds + 1, phase: Phase::Requested, ..last };
    n1::wait(s, id, Stage::Authenticating(next), s.timers.home_network);
}

fn state(s: &Step, id: ConnectionId) -> Option<Authentication> {
    if let Some(Stage::Authenticating(state)) = s.ue.stage(id) { Some(state.clone()) } else { None }
}

/// The AUSF's answer.
pub(crate) fn answered(s: &mut Step, id: ConnectionId, answer: Option<&Answer>) {
    let Some(state) = state(s, id) else { return };
    let Some(answer) = answer else { return n1::abort(s, id, "peer_failure") };
    let response = &answer.response;
    let understood = match &state.phase {
        Phase::Requested if response.is_success() => challenge(s, id, state, answer),
        Phase::Requested => {
            // TS 29.524 5.2. After a first challenge the subscriber is known to exist.
            let cause = match response.status {
                403 if response.problem().has_cause("SERVING_NETWORK_NOT_AUTHORIZED") => {
                    Some(Cause::SERVING_NETWORK_NOT_AUTHORIZED)
                }
                403 => Some(Cause::ILLEGAL_UE),
                404 => Some(Cause::SERVICES_NOT_ALLOWED),
                _ => None,
            };
            cause.filter(|_| state.rounds == 1).map(|cause| n1::reject(s, id, cause))
        }
        Phase::Confirming => match response.json::<nausf::ConfirmationDataResponse>() {
            Ok(nausf::ConfirmationDataResponse {
                auth_result: AuthResult::AuthenticationSuccess,
                supi,
                kseaf: Some(kseaf),
            }) => succeed(s, id, &state, supi, kseaf, None),
            // HRES* was right, so the UE is not to blame. An AUSF confirms only once, and that answer may have been lost.
            _ => return challenge_again(s, id, state, None),
        },
        Phase::EapRelayed(_) if !response.is_success() => return challenge_again(s, id, state, None),
        Phase::EapRelayed(link) => eap_answered(s, id, link.clone(), state, answer),
        Phase::Challenged { .. } | Phase::EapChallenged(_) => return,
    };
    if understood.is_none() {
        s.warn("the AUSF's answer is of no use");
        n1::abort(s, id, "peer_failure");
    }
}

fn request_for(state: &Authentication) -> nas::AuthenticationRequest {
    nas::AuthenticationRequest::new(state.ksi, Bytes::from_static(&keys::ABBA))
}

fn challenge(s: &mut Step, id: ConnectionId, state: Authentication, answer: &Answer) -> Option<()> {
    let context: nausf::UeAuthenticationCtx = answer.response.json().ok()?;
    let link = |name| Resource::named_in(answer, context.links.href(name)?, Service::NausfAuth);
    let mut request = request_for(&state);
    let phase = match &context.auth_data {
        AuthData::Aka(vector) => {
            (request.rand, request.autn) = (Some(vector.rand.0), Some(vector.autn.0));
            Phase::Challenged {
                rand: vector.rand.0,
                hxres_star: vector.hxres_star.0,
                confirm: link(nausf::LINK_5G_AKA)?,
            }
        }
        AuthData::Eap(payload) => {
            request.eap = Some(payload.0.clone());
            Phase::EapChallenged(link(nausf::LINK_EAP_SESSION)?)
        }
    };
    n1::ask(s, id, Stage::Authenticating(Authentication { phase, ..state }), request);
    Some(())
}

fn eap_answered(s: &mut Step, id: ConnectionId, link: Resource, state: Authentication, answer: &Answer) -> Option<()> {
    let session: nausf::EapSession = answer.response.json().ok()?;
    let eap = session.eap_payload.map(|payload| payload.0);
    match session.auth_result {
        Some(AuthResult::AuthenticationSuccess) => return succeed(s, id, &state, session.supi, session.k_seaf?, eap),
        Some(AuthResult::AuthenticationFailure) => fail(s, id, eap),
        _ if state.rounds >= MOST_EAP_ROUNDS => return None,
        _ => {
            let href = session.links.as_ref().and_then(|links| links.href(nausf::LINK_EAP_SESSION));
            let link = href.and_then(|href| Resource::named_in(answer, href, Service::NausfAuth)).unwrap_or(link);
            let request = nas::AuthenticationRequest { eap: Some(eap?), ..request_for(&state) };
            let next = Authentication { rounds: state.rounds + 1, phase: Phase::EapChallenged(link), ..state };
            n1::ask(s, id, Stage::Authenticating(next), request);
        }
    }
    Some(())
}

/// Authentication Response.
pub(crate) fn responded(s: &mut Step, id: ConnectionId, response: &nas::AuthenticationResponse) -> Outcome {
    let Some(state) = state(s, id) else { return Outcome::Ignored };
    let purpose = Purpose::Authentication(id);
    let phase = match (&state.phase, response.res_star, &response.eap) {
        (Phase::Challenged { rand, hxres_star, confirm }, Some(res_star), _)
            if keys::hres_star(rand, &res_star) == *hxres_star =>
        {
            s.call_with(purpose, confirm.request(Method::Put, ""), &nausf::ConfirmationData::new(Hex(res_star)));
            Phase::Confirming
        }
        // It may answer an earlier challenge that was sent twice, and a reject would make the UE shun its USIM.
        (Phase::Challenged { .. }, ..) if state.rounds > 1 => {
            return s.ignore("RES* is not that of the last challenge");
        }
        (Phase::Challenged { .. }, ..) => {
            fail(s, id, None);
            return Outcome::Done;
        }
        (Phase::EapChallenged(link), _, Some(eap)) => {
            s.call_with(purpose, link.request(Method::Post, ""), &nausf::EapSession::new(Some(Base64(eap.clone()))));
            Phase::EapRelayed(link.clone())
        }
        _ => return Outcome::Ignored,
    };
    n1::wait(s, id, Stage::Authenticating(Authentication { phase, ..state }), s.timers.home_network);
    Outcome::Done
}

/// Authentication Failure (TS 24.501 5.4.1.3.7).
pub(crate) fn failed_at_ue(s: &mut Step, id: ConnectionId, failure: &nas::AuthenticationFailure) -> Outcome {
    let Some(state) = state(s, id) else { return Outcome::Ignored };
    match (&state.phase, failure.cause, failure.auts) {
        (&Phase::Challenged { rand, .. }, Cause::SYNCH_FAILURE, Some(auts)) => {
            challenge_again(s, id, state, Some(nausf::ResynchronizationInfo::new(Hex(rand), Hex(auts))));
        }
        (Phase::Challenged { .. } | Phase::EapChallenged(_), Cause::KSI_ALREADY_IN_USE, _) => {
            challenge_again(s, id, state, None)
        }
        (Phase::Challenged { .. } | Phase::EapChallenged(_), ..) => fail(s, id, None),
        _ => return Outcome::Ignored,
    }
    Outcome::Done
}

fn fail(s: &mut Step, id: ConnectionId, eap: Option<Bytes>) {
    s.warn("authentication failed");
    n1::send(s, id, nas::AuthenticationReject { eap });
    n1::end(s, id, "authentication_failure");
    an_release::start(s, id, ngap::Cause::AUTHENTICATION_FAILURE);
}

/// What a `conn-` context hands to the SUPI's.
struct Adoption {
    connection: Connection,
    ksi: Ksi,
    kamf: Key,
    eap_success: Option<Bytes>,
    expires: Timestamp,
}

stored_struct!(Adoption { 1: connection, 2: ksi, 3: kamf, 4: eap_success, 5: expires });

fn succeed(
    s: &mut Step,
    id: ConnectionId,
    state: &Authentication,
    supi: Option<Supi>,
    kseaf: Hex<32>,
    eap_success: Option<Bytes>,
) -> Option<()> {
    let supi = supi.or_else(|| state.identity.parse().ok())?;
    let kamf = keys::kamf(&Key(kseaf.0), &supi, &keys::ABBA);
    if let Some(own) = s.ue.supi() {
        return (*own == supi).then(|| security_mode::start(s, id, state.ksi, kamf, eap_success));
    }
    let connection = s.ue.connection(id)?.clone();
    let adoption = Adoption { connection, ksi: state.ksi, kamf, eap_success, expires: s.now + TRANSFER_LIFE };
    let transfer = Effect::Transfer { to: UeKey::Supi(supi.clone()), payload: adoption.encode().into() };
    s.ue.outbox.push_call(Purpose::Transfer, transfer, s.now, s.ids);
    n1::wait(s, id, Stage::Transferring(supi), LONGEST_TRANSFER);
    Some(())
}

/// Takes an authenticated connection into this context. It stays a candidate, and so changes nothing else, until the UE
/// has answered under the new keys.
pub(crate) fn adopt(s: &mut Step, payload: &Bytes) -> Outcome {
    let Adoption { mut connection, ksi, kamf, eap_success, expires } = match Adoption::decode(payload) {
        Ok(adoption) => adoption,
        Err(error) => return s.ignore(format_args!("a transfer cannot be read: {error}")),
    };
    let id = connection.id;
    if expires < s.now || s.ue.adopted.iter().any(|(adopted, _)| *adopted == id) || s.ue.connection(id).is_some() {
        return Outcome::Ignored;
    }
    // A connection whose link is gone has ended, and a repeat of its transfer finds the same.
    let Some(link) = s.ran.resolve(connection.link) else { return Outcome::Ignored };
    connection.link = link;
    if s.ue.adopted.len() >= MOST_ADOPTED {
        s.ue.adopted.remove(0);
    }
    s.ue.adopted.push((id, expires));
    if !s.ue.is_registered() {
        s.ue.keep_until = s.ue.keep_until.max(Some(expires));
    }
    n2::add(s, connection);
    security_mode::start(s, id, ksi, kamf, eap_success);
    Outcome::Done
}
