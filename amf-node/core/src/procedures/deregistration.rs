//! Deregistration, by the UE (TS 23.502 4.2.2.3.2) and by the network (4.2.2.3.3); TS 24.501 5.5.2.

use amfset_nas::{self as nas, Cause};
use amfset_ngap as ngap;
use amfset_sbi_model::{
    ProblemDetails, Request, Response, nsmf,
    nudm::{AmfRegistration, DeregistrationData, DeregistrationReason as Reason},
};
use amfset_types::AccessType;
use bytes::Bytes;

use super::{am_policy, an_release, context_transfer, subscription};
use crate::{
    Answer,
    calls::Purpose,
    context::{ConnectionId, Eviction, PowerSaving, RadioBlock, Role, Stage},
    n1, smf,
    step::Step,
};

/// 4.2.2.3.2. The UE need not wait for steps 2 to 6, since they are committed with the accept.
pub(crate) fn requested(s: &mut Step, id: ConnectionId, request: &nas::DeregistrationRequestFromUe) {
    let named = request.deregistration_type.accesses;
    for access in [AccessType::ThreeGpp, AccessType::Non3Gpp].into_iter().filter(|access| named.contains(*access)) {
        locally(s, access);
    }
    // Step 7.
    if !request.deregistration_type.switch_off {
        n1::send(s, id, nas::DeregistrationAcceptToUe::new());
    }
    n1::end(s, id, "success");
    // Step 8.
    for id in s.ue.connection_ids(|n2| n2.role == Role::Serving && s.ue.registration(n2.access()).is_none()) {
        an_release::start(s, id, ngap::Cause::DEREGISTER);
    }
}

/// A request that nothing vouches for ends no registration, but its sender is let go.
pub(crate) fn requested_by_stranger(s: &mut Step, id: ConnectionId, request: &nas::DeregistrationRequestFromUe) {
    if !request.deregistration_type.switch_off {
        n1::send(s, id, nas::DeregistrationAcceptToUe::new());
    }
    n1::end(s, id, "unknown_ue");
    an_release::start(s, id, ngap::Cause::DEREGISTER);
}

/// 4.2.2.3.3, on every access.
pub(crate) fn by_operator(s: &mut Step, register_again: bool) {
    if s.ue.is_registered() {
        evict(s, AccessType::Non3Gpp, None, register_again);
        evict(s, AccessType::ThreeGpp, None, register_again);
    }
}

/// 4.2.2.3.3 step 1: Nudm_UECM_DeregistrationNotification.
pub(crate) fn notified_by_udm(s: &mut Step, instance: u64, request: &Request) -> Result<Response, ProblemDetails> {
    let notice: DeregistrationData = request.json()?;
    let named = s.ue.peers.udm.iter().find(|known| known.instance == instance).map(|known| known.access);
    let access = notice.access_type.or(named).unwrap_or(AccessType::ThreeGpp);
    match notice.dereg_reason {
        Reason::SubscriptionWithdrawn => evict(s, access, Some(Cause::SERVICES_NOT_ALLOWED), false),
        Reason::ReregistrationRequired => evict(s, access, None, true),
        // Another member has registered since, for this same context. The UDM tells the old one even so.
        _ if named != Some(access) => {}
        reason => {
            let keeps_sessions = matches!(reason, Reason::UeRegistrationAreaChange | Reason::ToEpsMobility);
            subscription::inquire(s, access, Purpose::UdmInquiry { instance, keeps_sessions });
        }
    }
    Ok(Response::no_content())
}

/// The notice does not name the new AMF. If that is a member, its request was held up until after a takeover, and the UE
/// is still here.
pub(crate) fn displaced(s: &mut Step, instance: u64, keeps_sessions: bool, answer: Option<&Answer>) {
    let Some(access) = s.ue.peers.udm.iter().find(|known| known.instance == instance).map(|known| known.access) else {
        return;
    };
    let registered = answer.and_then(|answer| answer.response.json::<AmfRegistration>().ok());
    if registered.is_some_and(|amf| !context_transfer::is_foreign(s, amf.guami)) {
        subscription::unsubscribe(s);
        return subscription::register(s, access, false);
    }
    if !keeps_sessions {
        release_sessions(s, access);
    }
    moved_away(s, access);
}

/// Another AMF has the UE now, with its sessions and its place at the UDM.
pub(crate) fn moved_away(s: &mut Step, access: AccessType) {
    s.ue.peers.udm.retain(|known| known.access != access);
    for session in s.ue.session_ids(|session| session.access == access).iter() {
        smf::forget(s, session);
    }
    if let Some(id) = s.ue.serving(access).map(|n2| n2.id) {
        an_release::start(s, id, ngap::Cause::RELEASE_DUE_TO_CN_DETECTED_MOBILITY);
    }
    locally(s, access);
    if !s.ue.is_registered() {
        (s.ue.security, s.ue.guti, s.ue.offered_guti, s.ue.keep_until) = (None, None, None, None);
    }
}

/// Decides to deregister the UE. It is told when it is connected, and paged for that if need be.
pub(crate) fn evict(s: &mut Step, access: AccessType, cause: Option<Cause>, register_again: bool) {
    if let Some(registration) = s.ue.registration_mut(access) {
        registration.eviction = Some(Eviction { cause, register_again });
    }
}

/// Step 2: Deregistration Request.
pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let Some(access) = s.ue.connection(id).filter(|n2| n2.is_open()).map(|n2| n2.access()) else { return };
    let Some(eviction) = s.ue.registration_mut(access).and_then(|it| it.eviction.take()) else { return };
    let kind = nas::DeregistrationType {
        switch_off: false,
        reregistration_required: eviction.register_again,
        accesses: access.into(),
    };
    n1::begin(s, id, Bytes::new());
    n1::ask(
        s,
        id,
        Stage::Deregistering,
        nas::DeregistrationRequestToUe { deregistration_type: kind, cause: eviction.cause },
    );
}

/// Step 6: Deregistration Accept.
pub(crate) fn accepted(s: &mut Step, id: ConnectionId) {
    if s.ue.stage(id) == Some(&Stage::Deregistering) {
        conclude(s, id, "success");
    }
}

/// Step 7. If the RAN had asked for the release, that goes on with its own cause.
pub(crate) fn conclude(s: &mut Step, id: ConnectionId, outcome: &'static str) {
    n1::end(s, id, outcome);
    let cause = s.ue.connection(id).and_then(|n2| n2.postponed).map_or(ngap::Cause::DEREGISTER, |(cause, _)| cause);
    an_release::start(s, id, cause);
}

pub(crate) fn release_sessions(s: &mut Step, access: AccessType) {
    for session in s.ue.session_ids(|session| session.access == access).iter() {
        smf::release(s, session, nsmf::Cause::RelDueToUnspecifiedReason);
    }
}

/// Enters RM-DEREGISTERED on one access, without a word to the UE.
pub(crate) fn locally(s: &mut Step, access: AccessType) {
    release_sessions(s, access);
    s.ue.registrations.retain(|registration| registration.access != access);
    s.ue.held.retain(|held| held.access != access);
    if access == AccessType::ThreeGpp {
        (s.ue.paging, s.ue.recommended_for_paging, s.ue.ce_paging_assistance) = (None, None, None);
        // Deregistering is no way out of the Service Gap.
        s.ue.power = PowerSaving { service_gap_until: s.ue.power.service_gap_until, ..PowerSaving::default() };
        s.ue.radio = RadioBlock::default();
    }
    if !s.ue.is_registered() {
        s.ue.keep_until = Some(s.now + s.timers.keep_deregistered).max(s.ue.power.service_gap_until);
    }
}

/// 4.2.2.3.2 steps 5 and 6, and the purge of 4.5.3: ends whatever the UDM and the PCF hold for a registration that is over or
/// has failed. A new registration's calls queue behind these, so they cannot undo it.
pub(crate) fn clean_up(s: &mut Step) {
    let in_use = |s: &Step, access| {
        let registering =
            s.ue.serving(access).and_then(|n2| n2.procedure.as_ref()).is_some_and(|it| it.is_registration());
        registering || s.ue.registration(access).is_some()
    };
    let unused = [AccessType::ThreeGpp, AccessType::Non3Gpp].map(|access| (!in_use(s, access)).then_some(access));
    if unused.iter().all(Option::is_some) {
        subscription::unsubscribe(s);
        am_policy::delete(s);
    }
    let ended: Vec<_> = s.ue.peers.udm.extract_if(.., |known| unused.contains(&Some(known.access))).collect();
    ended.iter().for_each(|known| subscription::purge(s, known));
}
