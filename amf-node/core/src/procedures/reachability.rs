//! Whether an idle UE can be reached: the timers of TS 24.501 5.3.7, MICO mode and extended DRX (TS 23.501 5.4.1, 5.31.7),
//! and Namf_MT (TS 29.518 5.4).

use std::time::Duration;

use amfset_nas::{self as nas, RegistrationKind};
use amfset_ngap as ngap;
use amfset_sbi_model::{
    ProblemDetails, Request, Response,
    common::RatType,
    header,
    namf::{EnableUeReachabilityData, UeReachability},
};
use amfset_types::AccessType;

use super::{deregistration, paging};
use crate::{
    UeContext,
    context::{Connection, Supervision},
    route,
    step::Step,
};

/// Every registration settles these anew, except what a periodic one does not repeat.
pub(crate) fn negotiate(
    s: &mut Step,
    rat: RatType,
    request: &nas::RegistrationRequest,
    accept: &mut nas::RegistrationAccept,
) {
    let (power, subscribed) = (&mut s.ue.power, &s.ue.subscription);
    if request.registration_type.kind != RegistrationKind::Periodic {
        power.control_plane_ciot =
            s.settings.control_plane_ciot && request.capability.is_some_and(|it| it.control_plane_ciot);
        power.drx = request.drx.and_then(|code| ngap::PagingDrx::from_index(u64::from(code & 0xf).checked_sub(1)?));
        accept.drx = request.drx.map(|_| power.drx.map_or(0, |drx| drx as u8 + 1));
    }
    // TS 23.501 5.31.7.2.1: the subscription's cycle goes before the UE's wish.
    let cycle = subscribed.extended_drx.iter().find(|(subscribed, _)| *subscribed == rat).map(|(_, cycle)| *cycle);
    let requested = request.extended_drx.filter(|_| s.settings.extended_drx);
    power.extended_drx = requested.map(|drx| nas::ExtendedDrx { value: cycle.unwrap_or(drx.value), ..drx });
    accept.extended_drx = power.extended_drx;

    power.mico = request.mico.is_some() && s.settings.mico && !subscribed.mico_forbidden;
    accept.mico = power.mico.then(nas::Mico::default);
    let subscribed =
        subscribed.active_time.map(|seconds| nas::GprsTimer3::at_least(Duration::from_secs(seconds.into())));
    accept.t3324 = request.t3324.filter(|_| power.mico).map(|requested| subscribed.unwrap_or(requested));
    power.active_time = accept.t3324.and_then(nas::GprsTimer3::duration);
}

/// The UE is CM-CONNECTED, so the timers of its last idle period are void.
pub(crate) fn connected(s: &mut Step, access: AccessType) {
    if let Some(registration) = s.ue.registration_mut(access) {
        registration.supervision = None;
    }
    if access == AccessType::ThreeGpp {
        s.ue.power.active_until = None;
    }
}

pub(crate) fn entered_idle(s: &mut Step, ended: Connection) {
    let access = ended.access();
    let Some(registration) = s.ue.registration_mut(access) else { return };
    let timer =
        if access == AccessType::ThreeGpp { Supervision::MobileReachable } else { Supervision::ImplicitDeregistration };
    registration.supervision = Some((timer, s.now + registration.period + s.timers.reachable_margin));
    registration.last_location = ended.location;
    if access == AccessType::ThreeGpp {
        s.ue.power.active_until = s.ue.power.active_time.filter(|time| !time.is_zero()).map(|time| s.now + time);
    }
}

pub(crate) fn fire_timers(s: &mut Step) {
    s.ue.power.active_until.take_if(|time| *time <= s.now);
    for access in [AccessType::ThreeGpp, AccessType::Non3Gpp] {
        let Some((timer, deadline)) = s.ue.registration_mut(access).and_then(|it| it.supervision.as_mut()) else {
            continue;
        };
        if *timer == Supervision::MobileReachable && *deadline <= s.now {
            (*timer, *deadline) = (Supervision::ImplicitDeregistration, *deadline + s.timers.implicit_deregistration);
        }
        if *timer == Supervision::ImplicitDeregistration && *deadline <= s.now {
            deregistration::locally(s, access);
            s.count("implicit_deregistration", "success", s.now);
        }
    }
}

impl UeContext {
    /// The mobile reachable timer has expired.
    pub(crate) fn is_overdue(&self) -> bool {
        let supervision = self.registration(AccessType::ThreeGpp).and_then(|registration| registration.supervision);
        matches!(supervision, Some((Supervision::ImplicitDeregistration, _)))
    }

    fn is_in_mico_sleep(&self) -> bool {
        self.power.mico && self.power.active_until.is_none() && self.serving(AccessType::ThreeGpp).is_none()
    }

    /// What subscribers to reachability are told. Sleep as such is not reported (TS 29.518 5.3.1), but for a session that
    /// uses Control Plane CIoT step 5 of AN Release wants it: at once with extended DRX, and in MICO mode when the Active
    /// Time ends. UpdateSMContext has no member for that, so this report is how the SMF learns it.
    pub(crate) fn is_reachable(&self) -> bool {
        let asleep = self.power.extended_drx.is_some() || self.is_in_mico_sleep();
        let tell_of_sleep = self.sessions.iter().any(|session| session.control_plane_only);
        let pageable =
            self.registration(AccessType::ThreeGpp).is_some() && !self.is_overdue() && !(asleep && tell_of_sleep);
        self.is_registered() && self.is_connected() || pageable
    }
}

pub(crate) struct Unreachable {
    /// The Estimated Maximum Wait time.
    pub at_most: Option<Duration>,
    /// It hears a page in its next extended DRX window.
    pub wakes_by_itself: bool,
}

/// A sender that `can_buffer` would rather wait for a UE in extended DRX than have its message held.
pub(crate) fn why_not_to_page(s: &Step, access: AccessType, can_buffer: bool) -> Option<Unreachable> {
    let registration = s.ue.registration(access).filter(|_| access == AccessType::ThreeGpp && !s.ue.is_overdue());
    let Some(registration) = registration else { return Some(Unreachable { at_most: None, wakes_by_itself: false }) };
    if s.ue.is_in_mico_sleep() {
        let next_update =
            registration.supervision.map(|(_, deadline)| (deadline - s.timers.reachable_margin).since(s.now));
        return Some(Unreachable { at_most: next_update, wakes_by_itself: false });
    }
    let drx = s.ue.power.extended_drx.filter(|_| can_buffer)?;
    Some(Unreachable { at_most: Some(drx.cycle(registration.last_location.is_nr())), wakes_by_itself: true })
}

/// Marks a request that has had the UE paged, and now asks only for the result.
const FOLLOW_UP: &str = "x-amfset-follow-up";
const BEING_PAGED: &str = "the UE is being paged";
const BEING_RELEASED: &str = "the UE is being released";

/// A step cannot wait. If its `response` only says that the outcome is open, this is the request to step a little later.
pub fn follow_up(request: &Request, response: &Response) -> Option<Request> {
    match (response.status == 503).then(|| response.problem().detail)??.as_str() {
        BEING_PAGED => Some(request.clone().with_header(FOLLOW_UP, "1")),
        BEING_RELEASED => Some(request.clone()),
        _ => None,
    }
}

/// Namf_MT_EnableUEReachability.
pub(crate) fn enable(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    request.json::<EnableUeReachabilityData>()?;
    s.ue.registrations.first().ok_or_else(route::no_context)?;
    if s.ue.connections.iter().any(Connection::is_live) {
        return Ok(Response::ok(&EnableUeReachabilityData { reachability: UeReachability::Reachable }));
    }
    if why_not_to_page(s, AccessType::ThreeGpp, false).is_some() {
        return Err(ProblemDetails::new(504, "UE_NOT_REACHABLE"));
    }
    if request.header(FOLLOW_UP).is_some() && s.ue.paging.is_none() {
        return Err(ProblemDetails::new(504, "UE_NOT_RESPONDING"));
    }
    paging::start(s);
    let detail = if s.ue.paging.is_some() { BEING_PAGED } else { BEING_RELEASED };
    Ok(Response::from(ProblemDetails::status(503).with_detail(detail)).with_header(header::RETRY_AFTER, "1"))
}
