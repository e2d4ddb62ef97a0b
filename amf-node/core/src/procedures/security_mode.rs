//! Security mode control (TS 24.501 5.4.2; TS 33.501 6.7.2), which takes fresh keys into use.

use amfset_nas::{self as nas, Cause, Key, Ksi, Message, MobileIdentity, SecurityContext, Side, Verified, keys};
use amfset_ngap as ngap;
use bytes::Bytes;

use super::an_release;
use crate::{
    Outcome,
    context::{ConnectionId, RanContext, Stage},
    n1,
    step::Step,
};

pub(crate) fn start(s: &mut Step, id: ConnectionId, ksi: Ksi, kamf: Key, eap_success: Option<Bytes>) {
    let capability = capability(s, id);
    let Some(algorithms) = capability.select(&s.settings.ciphering, &s.settings.integrity) else {
        return n1::reject(s, id, Cause::SECURITY_CAPABILITIES_MISMATCH);
    };
    let command = nas::SecurityModeCommand {
        imeisv_request: Some(true),
        // The request that began all this was not protected, or not by keys that can be trusted.
        additional: Some(nas::AdditionalSecurityInformation {
            retransmit_initial_message: true,
            horizontal_derivation: false,
        }),
        abba: eap_success.is_some().then(|| Bytes::from_static(&keys::ABBA)),
        eap: eap_success,
        ..nas::SecurityModeCommand::new(algorithms, ksi, capability)
    };
    n1::ask(s, id, Stage::Securing(SecurityContext::new(Side::Network, ksi, kamf, algorithms)), command);
}

fn capability(s: &Step, id: ConnectionId) -> nas::SecurityCapability {
    let requested = s.ue.procedure(id).and_then(|procedure| procedure.registration_request()?.security_capability);
    requested.unwrap_or_else(|| s.ue.security_capability.clone())
}

/// A message under the new keys.
pub(crate) fn answered(s: &mut Step, id: ConnectionId, verified: &Verified) {
    match Message::decode(&verified.plain) {
        Ok(Message::SecurityModeComplete(complete)) => completed(s, id, &complete, verified.count),
        Ok(Message::SecurityModeReject(reject)) => drop(rejected(s, id, reject.cause)),
        Ok(other) => s.warn(format_args!("{} came before Security Mode Complete", other.name())),
        Err(error) => s.warn(error),
    }
}

fn completed(s: &mut Step, id: ConnectionId, complete: &nas::SecurityModeComplete, count: u32) {
    let capability = capability(s, id);
    let Some(procedure) = s.ue.procedure_mut(id) else { return };
    let Stage::Securing(keys) = std::mem::replace(&mut procedure.stage, Stage::Starting) else { return };
    procedure.unanswered = None;
    let same_request = |whole: &&Bytes| whole.get(2) == procedure.request.get(2) && Message::decode(whole).is_ok();
    if let Some(whole) = complete.container.as_ref().filter(same_request) {
        procedure.request = whole.clone();
    }
    let request = Message::decode(&procedure.request);

    if let Some(MobileIdentity::Imeisv(digits)) = &complete.imeisv {
        s.ue.pei = Some(format!("imeisv-{digits}"));
    }
    (s.ue.security, s.ue.stale_keys, s.ue.security_capability) = (Some(keys), false, capability);
    s.ue.exported = None;
    n1::take_over(s, id, count);
    // The UE goes on with the old keys on its other access, until it opens a new connection there.
    for other in s.ue.connection_ids(|n2| n2.id != id && n2.is_live()) {
        an_release::start(s, other, ngap::Cause::NORMAL_RELEASE);
    }
    match request {
        Ok(request) => n1::carry_out(s, id, &request),
        Err(_) => n1::abort(s, id, "protocol_error"),
    }
}

/// The answer to a repeated command. The UE derives KgNB from the COUNT of its last one (TS 33.501 6.8.1.2.2).
pub(crate) fn completed_again(s: &mut Step, id: ConnectionId, count: u32) {
    if let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.ran.context == RanContext::None) {
        n2.ran.key_count = count;
    }
}

pub(crate) fn rejected(s: &mut Step, id: ConnectionId, cause: Cause) -> Outcome {
    if !matches!(s.ue.stage(id), Some(Stage::Securing(_))) {
        return Outcome::Ignored;
    }
    s.warn(format_args!("the UE rejected the security mode with cause #{}", cause.0));
    n1::abort(s, id, "security_mode_reject");
    Outcome::Done
}
