//! Namf_EventExposure (TS 23.502 4.15.4.2; TS 29.518 5.3). A report is the difference that a step has made, so no procedure
//! has to remember to send one.

use amfset_ngap::Cgi;
use amfset_sbi_model::{
    Body, DateTime, ProblemDetails, Request, Response, Service, cause, media,
    namf::{
        self, AmfEventReport, AmfEventTrigger, AmfEventType as Kind, CmState, LossOfConnectivityReason, RmState,
        UeReachability,
    },
};
use amfset_types::{AccessType, Tai, Timestamp};
use bytes::Bytes;

use crate::{
    Identity, UeContext,
    context::Subscription,
    step::{Step, check_callback},
};

const MOST_SUBSCRIPTIONS: usize = 16;
const LONGEST_CORRELATION_ID: usize = 256;
const ACCESSES: [AccessType; 2] = [AccessType::ThreeGpp, AccessType::Non3Gpp];

impl Subscription {
    /// Events that are not supported are taken out of `asked`, which is what the subscriber is told that it got.
    fn accept(asked: &mut namf::AmfEventSubscription) -> Result<Self, ProblemDetails> {
        check_callback(&asked.event_notify_uri, "/subscription/eventNotifyUri")?;
        if asked.notify_correlation_id.len() > LONGEST_CORRELATION_ID {
            return Err(ProblemDetails::incorrect("/subscription/notifyCorrelationId", "it is too long"));
        }
        let mut events = Vec::new();
        asked.event_list.retain(|event| {
            let new = event.kind != Kind::Other && !events.contains(&event.kind);
            events.extend(new.then_some(event.kind));
            new
        });
        if events.is_empty() {
            return Err(ProblemDetails::incorrect("/subscription/eventList", "none of these events is supported"));
        }
        let reports_left = match &asked.options {
            None => None,
            Some(options) if options.trigger == AmfEventTrigger::OneTime => Some(1),
            Some(options) if options.trigger == AmfEventTrigger::Continuous => options.max_reports,
            Some(_) => return Err(ProblemDetails::incorrect("/subscription/options/trigger", "it is not supported")),
        };
        let expiry = asked.options.as_ref().and_then(|options| options.expiry).map(|expiry| expiry.0);
        let (uri, correlation_id) = (asked.event_notify_uri.clone(), asked.notify_correlation_id.clone());
        Ok(Self { number: 0, events, uri, correlation_id, reports_left, expiry })
    }

    fn is_active(&self, now: Timestamp) -> bool {
        self.reports_left != Some(0) && self.expiry.is_none_or(|expiry| now < expiry)
    }

    /// Picks the reports that it wants, and counts them.
    fn take(&mut self, reports: &[AmfEventReport], now: Timestamp) -> Vec<AmfEventReport> {
        let mut taken = Vec::new();
        for report in reports {
            if self.events.contains(&report.kind) && self.is_active(now) {
                self.reports_left = self.reports_left.map(|left| left.saturating_sub(1));
                let state = namf::AmfEventState { active: self.is_active(now), remain_reports: self.reports_left };
                taken.push(AmfEventReport { state, ..report.clone() });
            }
        }
        taken
    }
}

/// A subscription to the events of every UE, which the Set keeps in a record of its own.
#[derive(Debug, Clone, PartialEq)]
pub struct AnyUeSubscription {
    id: String,
    asked: namf::AmfEventSubscription,
    subscription: Subscription,
}

impl AnyUeSubscription {
    /// `body` is the JSON of the request that made it.
    pub fn parse(id: &str, body: &Bytes) -> Result<Self, Response> {
        let request = Body::new(media::JSON, body.clone());
        let mut asked = request.parse::<namf::AmfCreateEventSubscription>()?.subscription;
        let subscription = Subscription::accept(&mut asked)?;
        if subscription.reports_left.is_some() {
            return Err(ProblemDetails::incorrect(
                "/subscription/options",
                "reports for any UE cannot be limited in number",
            )
            .into());
        }
        Ok(Self { id: id.into(), asked, subscription })
    }

    pub fn created(&self, amf: &Identity) -> Response {
        created(amf, &self.id, self.asked.clone(), Vec::new())
    }
}

fn created(
    amf: &Identity,
    id: &str,
    subscription: namf::AmfEventSubscription,
    reports: Vec<AmfEventReport>,
) -> Response {
    let subscription_id = amf.api_root.uri(&format!("{}/subscriptions/{id}", Service::NamfEvts.base()));
    let report_list = Some(reports).filter(|reports| !reports.is_empty());
    Response::created(
        subscription_id.clone(),
        &namf::AmfCreatedEventSubscription { subscription, subscription_id, report_list },
    )
}

pub(crate) fn subscribe(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let mut asked = request.json::<namf::AmfCreateEventSubscription>()?.subscription;
    let mut subscription = Subscription::accept(&mut asked)?;
    let supi =
        s.ue.supi()
            .filter(|_| s.ue.is_registered())
            .cloned()
            .ok_or_else(|| ProblemDetails::new(403, "UE_NOT_SERVED_BY_AMF"))?;
    // A request that is repeated replaces its first copy.
    let same = |old: &Subscription| {
        (&old.uri, &old.correlation_id, &old.events)
            == (&subscription.uri, &subscription.correlation_id, &subscription.events)
    };
    s.ue.event_subscriptions.retain(|old| old.is_active(s.wall) && !same(old));
    if s.ue.event_subscriptions.len() >= MOST_SUBSCRIPTIONS {
        return Err(ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES));
    }
    subscription.number = s.fresh_number();
    let (id, now) = (format!("{supi}.{:x}", subscription.number), observe(s.ue));
    let at_once = asked.event_list.iter().filter(|event| event.immediate_flag == Some(true));
    let reports: Vec<_> = at_once.filter_map(|event| report(s, event.kind, &now)).collect();
    let reports = subscription.take(&reports, s.wall);
    s.ue.event_subscriptions.extend(subscription.is_active(s.wall).then_some(subscription));
    Ok(created(s.amf, &id, asked, reports))
}

pub(crate) fn unsubscribe(s: &mut Step, number: u64) -> Result<Response, ProblemDetails> {
    let removed = s.ue.event_subscriptions.extract_if(.., |subscription| subscription.number == number).next();
    removed.map(|_| Response::no_content()).ok_or_else(|| ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND))
}

/// All that can be subscribed to.
#[derive(PartialEq)]
pub(crate) struct Observation {
    registered: [bool; 2],
    connected: [bool; 2],
    reachable: bool,
    lost: Option<LossOfConnectivityReason>,
    place: Option<(Tai, Option<Cgi>)>,
}

pub(crate) fn observe(ue: &UeContext) -> Observation {
    let registered = ACCESSES.map(|access| ue.registration(access).is_some());
    let lost = match ue.is_registered() {
        true => ue.is_overdue().then_some(LossOfConnectivityReason::MaxDetectionTimeExpired),
        false => Some(LossOfConnectivityReason::Deregistered),
    };
    Observation {
        registered,
        connected: ACCESSES.map(|access| ue.serving(access).is_some()),
        reachable: ue.is_reachable(),
        lost,
        place: ACCESSES
            .iter()
            .find_map(|access| ue.location(*access))
            .map(|location| (location.tai, location.place.cell())),
    }
}

fn report(s: &Step, kind: Kind, now: &Observation) -> Option<AmfEventReport> {
    let mut report = AmfEventReport::new(kind, namf::AmfEventState::new(true), DateTime(s.wall));
    report.supi = Some(s.ue.supi()?.clone());
    match kind {
        Kind::RegistrationStateReport => {
            let state = |registered| if registered { RmState::Registered } else { RmState::Deregistered };
            report.rm_info_list = Some(
                now.registered.into_iter().zip(ACCESSES).map(|(it, on)| namf::RmInfo::new(state(it), on)).collect(),
            );
        }
        Kind::ConnectivityStateReport => {
            let state = |connected| if connected { CmState::Connected } else { CmState::Idle };
            report.cm_info_list = Some(
                now.connected.into_iter().zip(ACCESSES).map(|(it, on)| namf::CmInfo::new(state(it), on)).collect(),
            );
        }
        Kind::ReachabilityReport => {
            report.reachability =
                Some(if now.reachable { UeReachability::Reachable } else { UeReachability::Unreachable })
        }
        Kind::LossOfConnectivity => report.loss_of_connect_reason = Some(now.lost?),
        Kind::LocationReport => {
            report.location = Some(ACCESSES.iter().find_map(|access| s.ue.location(*access))?.to_sbi(s.wall))
        }
        Kind::Other => return None,
    }
    Some(report)
}

pub(crate) fn report_changes(s: &mut Step, before: &Observation) {
    if s.ue.event_subscriptions.is_empty() && s.any_ue_subscriptions.is_empty() {
        return;
    }
    let now = observe(s.ue);
    let changes = [
        (Kind::RegistrationStateReport, now.registered != before.registered),
        (Kind::ConnectivityStateReport, now.connected != before.connected),
        (Kind::ReachabilityReport, now.reachable != before.reachable),
        (Kind::LossOfConnectivity, now.lost != before.lost),
        (Kind::LocationReport, now.place != before.place),
    ];
    let reports: Vec<_> =
        changes.into_iter().filter(|(_, changed)| *changed).filter_map(|(kind, _)| report(s, kind, &now)).collect();
    if reports.is_empty() {
        return;
    }
    let mut own = std::mem::take(&mut s.ue.event_subscriptions);
    let mut for_any: Vec<_> = s.any_ue_subscriptions.iter().map(|any| any.subscription.clone()).collect();
    for subscription in own.iter_mut().chain(&mut for_any) {
        let reports = subscription.take(&reports, s.wall);
        if !reports.is_empty() {
            let notify_correlation_id = Some(subscription.correlation_id.clone());
            s.notify(
                &subscription.uri,
                &namf::AmfEventNotification { notify_correlation_id, report_list: Some(reports) },
            );
        }
    }
    own.retain(|subscription| subscription.is_active(s.wall));
    s.ue.event_subscriptions = own;
}
