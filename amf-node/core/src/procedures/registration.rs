//! Registration (TS 23.502 4.2.2.2.2; TS 24.501 5.5.1).
//!
//! A UE whose request passes the integrity check starts at [`secured`]. Any other is first identified and authenticated
//! in a `conn-` context, so that it cannot touch the context of the UE that it claims to be.

use std::time::Duration;

use amfset_nas::{self as nas, Cause, MobileIdentity, RegistrationKind, RegistrationRequest};
use amfset_ngap as ngap;
use amfset_sbi_model::nsmf;
use amfset_types::{AccessType, Tai, stored::Unknown};
use bytes::Bytes;

use super::{
    am_policy, an_release, authentication, configuration_update, context_setup, context_transfer, deregistration,
    identification, reachability, service_gap, service_request, slice_selection, subscription,
};
use crate::{
    calls::Purpose,
    context::{ConnectionId, Gathering, RadioBlock, RanContext, Registration, ReleaseOrder, Stage},
    n1, smf,
    step::Step,
};

/// The most that a TAI list holds.
const AREA_SIZE: usize = 16;

/// Steps 3 to 7, for a request that no security context vouches for.
pub(crate) fn requested(s: &mut Step, id: ConnectionId, request: &RegistrationRequest, pdu: &Bytes) {
    if let Err(cause) = admit(s, id, request) {
        return n1::reject(s, id, cause);
    }
    match &request.identity {
        // A periodic update need not have the capabilities. This cause makes the UE start afresh.
        _ if request.security_capability.is_none() => n1::reject(s, id, Cause::UE_IDENTITY_CANNOT_BE_DERIVED),
        MobileIdentity::Suci(suci) => authentication::start(s, id, suci.to_string(), request.ksi),
        MobileIdentity::Guti(guti) if context_transfer::is_foreign(s, guti.guami) => {
            context_transfer::fetch(s, id, *guti, request, pdu);
        }
        _ => identification::start(s, id),
    }
}

fn admit(s: &Step, id: ConnectionId, request: &RegistrationRequest) -> Result<(), Cause> {
    let tai = s.ue.connection(id).ok_or(Cause::PROTOCOL_ERROR)?.location.tai;
    let served = s.settings.plmn(tai.plmn).ok_or(Cause::PLMN_NOT_ALLOWED)?;
    match request.registration_type.kind {
        _ if !served.tacs.contains(&tai.tac) => Err(Cause::TRACKING_AREA_NOT_ALLOWED),
        // Emergency services are not offered, so the UE should look elsewhere.
        RegistrationKind::Emergency => Err(Cause::NO_SUITABLE_CELLS),
        _ => Ok(()),
    }
}

/// Steps 10 to 14: the UE has proved who it is, and this is its whole request.
pub(crate) fn secured(s: &mut Step, id: ConnectionId, request: &RegistrationRequest) {
    let Some(access) = s.ue.connection(id).map(|n2| n2.access()) else { return };
    if let Err(cause) = admit(s, id, request) {
        return refuse(s, id, cause);
    }
    let initial = request.registration_type.kind == RegistrationKind::Initial;
    let known = s.ue.registration(access).is_some();
    if request.registration_type.kind == RegistrationKind::Periodic && !known {
        return n1::reject(s, id, Cause::IMPLICITLY_DEREGISTERED);
    }
    if initial {
        for session in s.ue.session_ids(|session| session.access == access).iter() {
            smf::release(s, session, nsmf::Cause::PduSessionStatusMismatch);
        }
    }
    if access == AccessType::ThreeGpp && (initial || request.update_type.is_some_and(|it| it.radio_capability_update)) {
        s.ue.radio = RadioBlock::default();
    }
    if let Some(capability) = &request.security_capability {
        s.ue.security_capability = capability.clone();
    }
    context_transfer::complete(s, id, initial);

    let plmn = s.ue.connection(id).map(|n2| n2.location.tai.plmn);
    if initial || !known || !s.ue.peers.udm.iter().any(|udm| udm.access == access && Some(udm.guami.plmn) == plmn) {
        subscription::register(s, access, initial);
        n1::wait(s, id, Stage::Subscribing, s.timers.home_network);
    } else {
        activate(s, id);
    }
}

/// A reject that ends any registration which the UE had on this access.
pub(crate) fn refuse(s: &mut Step, id: ConnectionId, cause: Cause) {
    let Some(access) = s.ue.connection(id).map(|n2| n2.access()) else { return };
    n1::reject(s, id, cause);
    deregistration::locally(s, access);
}

pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let at_udm = |purpose| matches!(purpose, Purpose::UdmRegistration(_) | Purpose::AmData | Purpose::SmfSelectionData);
    if s.ue.stage(id) == Some(&Stage::Subscribing)
        && !s.ue.outbox.has(at_udm)
        && let Some(selection) = slice_selection::select_or_refuse(s, id)
        && let Some(access) = s.ue.connection(id).map(|n2| n2.access())
    {
        // Step 16.
        am_policy::create(s, access, selection.allowed);
        n1::wait(s, id, Stage::AwaitingPolicy, s.timers.peer);
    }
    if s.ue.stage(id) == Some(&Stage::AwaitingPolicy) && !s.ue.outbox.has(|purpose| purpose == Purpose::PolicyCreation)
    {
        activate(s, id);
    }
}

/// Step 17: the sessions are brought in line with the UE's, and those that have uplink data are activated.
pub(crate) fn activate(s: &mut Step, id: ConnectionId) {
    let Some(selection) = slice_selection::select_or_refuse(s, id) else { return };
    let Some(request) = s.ue.procedure(id).and_then(|procedure| procedure.registration_request()) else { return };
    let Some(n2) = s.ue.connection_mut(id) else { return };
    n2.starts_service_gap &= request.uplink_data_status.is_some();
    let access = n2.access();
    slice_selection::release_sessions_outside(s, access, &selection.allowed);
    let wanted = request.uplink_data_status.filter(|_| service_gap::remaining(s, id).is_none());
    service_request::activate(s, id, request.session_status, wanted.unwrap_or_default());
}

/// Step 21: Registration Accept. From here on the UE is RM-REGISTERED, whether or not it confirms.
pub(crate) fn accept(s: &mut Step, id: ConnectionId, sessions: &Gathering) {
    let Some(selection) = slice_selection::select_or_refuse(s, id) else { return };
    let Some(procedure) = s.ue.procedure(id) else { return };
    let (started, Some(request), Some(n2)) = (procedure.started, procedure.registration_request(), s.ue.connection(id))
    else {
        return;
    };
    let (access, location, kind) = (n2.access(), n2.location.clone(), request.registration_type.kind);
    let opened_for_this = n2.ran.context == RanContext::None && !n2.privileged;
    let new_guti = kind != RegistrationKind::Periodic || configuration_update::needs_guti(s, n2);

    let area = registration_area(s, location.tai, access);
    let subscribed =
        s.ue.subscription.t3512.filter(|seconds| *seconds > 0).map(|seconds| Duration::from_secs(seconds.into()));
    let mut accept = nas::RegistrationAccept::new(access.into());
    let period = match access {
        AccessType::ThreeGpp => {
            reachability::negotiate(s, location.rat_type(s.settings), &request, &mut accept);
            service_gap::negotiate(s, &request, &mut accept);
            accept.t3512.insert(nas::GprsTimer3::at_least(subscribed.unwrap_or(s.timers.t3512))).duration()
        }
        AccessType::Non3Gpp => {
            accept.non_3gpp_deregistration_timer.insert(nas::GprsTimer2::at_least(s.timers.t3512)).duration()
        }
    };
    let before = s.ue.registrations.extract_if(.., |registration| registration.access == access).next();
    // An initial registration has just had the UDM's consent.
    let eviction = before.and_then(|before| before.eviction).filter(|_| kind != RegistrationKind::Initial);
    if s.ue.is_registered() {
        accept.result = nas::Accesses::BOTH;
    }
    accept.guti = new_guti.then(|| configuration_update::offer_guti(s, id, location.tai.plmn));
    accept.tai_list = Some(area.clone());
    accept.allowed_nssai = Some(selection.allowed.clone());
    accept.rejected_nssai = Some(selection.rejected).filter(|rejected| !rejected.is_empty());
    accept.features = Some(nas::NetworkFeatures {
        ims_voice: s.settings.ims_voice,
        control_plane_ciot: s.ue.power.control_plane_ciot,
    });
    accept.session_status = request.session_status.map(|_| s.ue.session_ids(|session| session.access == access));
    accept.reactivation_result = request.uplink_data_status.map(|wanted| {
        wanted.iter().filter(|id| s.ue.session(*id).is_none_or(|session| session.user_plane.is_none())).collect()
    });
    s.ue.registrations.push(Registration {
        access,
        area,
        allowed_nssai: selection.allowed,
        last_location: location,
        period: period.unwrap_or(s.timers.t3512),
        supervision: None,
        eviction,
        unknown: Unknown::default(),
    });
    s.ue.keep_until = None;

    let pdu = if new_guti {
        s.count("registration", "success", started);
        n1::expect_answer(s, id, Stage::Accepted, accept)
    } else {
        n1::end(s, id, "success");
        n1::seal(s, id, accept)
    };
    context_setup::send_accept(s, id, pdu, &sessions.accepted);

    // An update that asked for nothing more needs the connection no longer.
    let follow_on = request.registration_type.follow_on && service_gap::remaining(s, id).is_none();
    let update = kind != RegistrationKind::Initial && access == AccessType::ThreeGpp;
    if update && opened_for_this && !follow_on && sessions.asked.is_empty() && s.ue.held.is_empty() {
        an_release::postpone(s, id, ngap::Cause::NORMAL_RELEASE, ReleaseOrder::RanFirst);
    }
}

/// The served TACs of a PLMN make up areas of 16, in the order in which they are configured.
fn registration_area(s: &Step, tai: Tai, access: AccessType) -> Vec<Tai> {
    let served = s.settings.plmn(tai.plmn).filter(|_| access == AccessType::ThreeGpp);
    let tacs = served.and_then(|served| served.tacs.chunks(AREA_SIZE).find(|tacs| tacs.contains(&tai.tac)));
    // TS 23.501 5.3.2.3: an area does not mix NB-IoT with other cells.
    let nb_iot = |tac| s.settings.nb_iot_tacs.contains(tac);
    let alike = tacs.into_iter().flatten().filter(|tac| **tac != tai.tac && nb_iot(tac) == nb_iot(&tai.tac));
    let mut area: Vec<_> = [tai].into_iter().chain(alike.map(|tac| Tai { tac: *tac, ..tai })).collect();
    area.shrink_to_fit();
    area
}

/// Step 22: Registration Complete.
pub(crate) fn completed(s: &mut Step, id: ConnectionId) {
    if s.ue.stage(id) == Some(&Stage::Accepted) {
        // If it may answer an earlier accept, a UE Configuration Update has to confirm this one's 5G-GUTI.
        if s.ue.connection(id).is_some_and(|n2| !n2.spare_registration_completes) {
            configuration_update::guti_confirmed(s);
        }
        context_setup::accept_arrived(s, id);
        n1::end(s, id, "success");
    }
}

/// Only a registered UE sends anything else, so the accept of a first registration has arrived and its Complete was lost.
pub(crate) fn implicitly_completed(s: &mut Step, id: ConnectionId) {
    if s.ue.guti.is_none() {
        completed(s, id);
    }
}

/// A UE that objects to a repeated accept has had the first. A UE Configuration Update then confirms its 5G-GUTI.
pub(crate) fn status_received(s: &mut Step, id: ConnectionId, cause: Cause) {
    if cause == Cause::MESSAGE_TYPE_NOT_COMPATIBLE_WITH_STATE && s.ue.stage(id) == Some(&Stage::Accepted) {
        context_setup::accept_arrived(s, id);
        n1::end(s, id, "success");
    }
}
