//! One step: do what is due, handle the event, and then take every procedure as far as it can go.

use std::fmt;

use amfset_ngap::Cause;
use amfset_sbi_model::{ApiRoot, ProblemDetails, Request, Response};
use amfset_types::{Guami, Plmn, Timestamp};
use serde::Serialize;

use crate::{
    Answer, AnyUeSubscription, CallError, Effect, EffectId, Env, Event, Finished, Identifiers, Identity, Order,
    Outcome, Ran, Settings, Target, Timers, UeContext,
    calls::{Attempt, Purpose},
    context::{ConnectionId, Member, Resource},
    n2,
    procedures::*,
    provisional,
    route::{self, Endpoint},
    smf, timers,
};

/// Changes the context and appends to its outbox. It does nothing else, and depends on nothing but its arguments.
pub fn step(ue: &mut UeContext, event: &Event, env: &mut Env<'_>) -> Outcome {
    step_at(ue, event, env, env.now)
}

/// The same, where the time of day is not [`Env::now`].
pub fn step_at(ue: &mut UeContext, event: &Event, env: &mut Env<'_>, wall: Timestamp) -> Outcome {
    let s = &mut Step {
        ue,
        now: env.now,
        wall,
        settings: env.settings,
        timers: &env.settings.timers,
        amf: env.amf,
        ran: env.ran,
        ids: env.ids,
        any_ue_subscriptions: env.any_ue_subscriptions,
        finished: env.finished,
    };
    let before = event_exposure::observe(s.ue);
    let due = timers::anything_due(s);
    // Only the event tells whether the context must be left untouched.
    let untouched = (due && matches!(event, Event::Uplink(_) | Event::Reset(_) | Event::ResetAt { .. }))
        .then(|| (s.ue.clone(), s.finished.len()));
    let unanswered = matches!(event, Event::Answer { .. }).then(|| provisional::Before::of(s.ue));
    if due {
        timers::resolve_links(s);
    }
    if let Event::Resumed { stale } = event {
        takeover::resume(s, *stale);
    }
    if due {
        timers::fire(s);
    }

    let outcome = match handle(s, event) {
        outcome @ (Outcome::Stranger | Outcome::Redirect(_)) => {
            if let Some((ue, finished)) = untouched {
                *s.ue = ue;
                s.finished.truncate(finished);
            }
            return outcome;
        }
        Outcome::Ignored if !due => return Outcome::Ignored,
        Outcome::Ignored => Outcome::Done,
        outcome => outcome,
    };

    advance(s);
    if !matches!(event, Event::Wake | Event::ReleaseBinding | Event::Resumed { .. }) || s.ue.is_busy() {
        amf_change::update_peers(s);
    }
    event_exposure::report_changes(s, &before);
    s.ue.outbox.dispatch(s.now, s.wall, s.ids);
    s.ue.adopted.retain(|(_, until)| *until >= s.now);
    late_usage::forget_old(s);
    s.ue.compact();
    if unanswered.is_some_and(|before| before.is_provisional(s.ue)) { Outcome::Provisional } else { outcome }
}

fn handle(s: &mut Step, event: &Event) -> Outcome {
    match event {
        Event::Uplink(uplink) => n2::receive(s, uplink),
        Event::Request(request) => Outcome::Reply(serve(s, request).unwrap_or_else(|problem| {
            s.warn(format_args!("refused {} {}: {problem}", request.method, request.resource()));
            problem.into()
        })),
        Event::Answer { effect, result } => answered(s, *effect, result),
        Event::Transfer(payload) => authentication::adopt(s, payload),
        Event::Wake => Outcome::Ignored,
        Event::Resumed { .. } => Outcome::Done,
        Event::Reset(amf_id) => n2::reset(s, *amf_id, |_| true),
        &Event::ResetAt { amf, node, ran } => n2::reset(s, amf, |n2| (n2.link.node, n2.ran_id) == (node, Some(ran))),
        Event::Order { number, order } => obey(s, *number, *order),
        Event::Rebind { new_amf_ue_ngap_id } => amf_change::rebind(s, *new_amf_ue_ngap_id),
        Event::ReleaseBinding => amf_change::release_bindings(s),
    }
}

fn obey(s: &mut Step, number: u64, order: Order) -> Outcome {
    let known = s.ue.orders.as_deref().copied();
    if known.is_some_and(|(last, earlier)| number == last || number == earlier) {
        return Outcome::Ignored;
    }
    s.ue.orders = Some(Box::new((number, known.map_or(number, |(last, _)| last))));
    match order {
        Order::Release => {
            for id in s.ue.connection_ids(|n2| n2.is_live()) {
                an_release::start(s, id, Cause::OM_INTERVENTION);
            }
        }
        Order::Deregister { reregister } => deregistration::by_operator(s, reregister),
    }
    Outcome::Done
}

fn serve(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let endpoint = match route::endpoint(request) {
        Ok((_, endpoint)) => endpoint,
        Err(answer) => return Ok(answer),
    };
    match endpoint {
        Endpoint::N1N2MessageTransfer => n1n2_message_transfer::requested(s, request),
        Endpoint::UeContextTransfer => context_transfer::requested(s, request),
        Endpoint::RegistrationStatusUpdate => context_transfer::status_updated(s, request),
        Endpoint::EnableUeReachability => reachability::enable(s, request),
        Endpoint::Subscribe => event_exposure::subscribe(s, request),
        Endpoint::Unsubscribe { number } => event_exposure::unsubscribe(s, number),
        Endpoint::SmContextStatus { session, instance } => pdu_session::status_notified(s, session, instance, request),
        Endpoint::UdmDeregistration { instance } => deregistration::notified_by_udm(s, instance, request),
        Endpoint::SubscriptionChange => subscription::changed(s, request),
        Endpoint::PolicyUpdate => am_policy::updated(s, request),
        Endpoint::PolicyTermination => am_policy::terminated(s, request),
    }
}

fn answered(s: &mut Step, effect: EffectId, result: &Result<Answer, CallError>) -> Outcome {
    let call = match s.ue.outbox.answered(effect, result, s.now, s.timers) {
        Attempt::Unknown => return Outcome::Ignored,
        Attempt::Retrying => return Outcome::Done,
        Attempt::Ended(call) => call,
    };
    match result {
        Ok(answer) if answer.response.is_success() => {}
        // A network need not have a PCF.
        Err(CallError::NoSuchNf) if call.purpose == Purpose::PolicyCreation => {}
        Ok(answer) if call.purpose.is_optional() && (400..500).contains(&answer.response.status) => {}
        Ok(answer) => s.warn(format_args!("{:?} failed: {}", call.purpose, answer.response.problem())),
        Err(error) => s.warn(format_args!("{:?} failed: {error:?}", call.purpose)),
    }
    let answer = result.as_ref().ok();
    match call.purpose {
        Purpose::Authentication(id) => authentication::answered(s, id, answer),
        Purpose::OldContext(id) => context_transfer::answered(s, id, answer),
        Purpose::Transfer => s.ue.connections.clear(),
        Purpose::UdmRegistration(access) => subscription::registered(s, access, answer),
        Purpose::UdmInquiry { instance, keeps_sessions } => {
            deregistration::displaced(s, instance, keeps_sessions, answer)
        }
        Purpose::AmData => subscription::am_data(s, answer),
        Purpose::SmfSelectionData => subscription::smf_selection_data(s, answer),
        Purpose::SdmSubscription => subscription::subscribed(s, answer),
        Purpose::PolicyCreation => am_policy::created(s, answer),
        Purpose::PolicyUpdate => am_policy::announced(s, answer),
        Purpose::Session(session) => smf::answered(s, session, &call, answer),
        Purpose::UdmCleanUp | Purpose::PolicyDeletion | Purpose::Notification(_) => {}
    }
    Outcome::Done
}

/// Whatever waited for something that has now happened goes on. Each looks at the context alone, so it does not matter
/// which event, on which member, ended the wait.
fn advance(s: &mut Step) {
    for id in s.ue.connection_ids(|_| true) {
        n2::send_withheld(s, id);
        pdu_session::advance(s, id);
        registration::advance(s, id);
        service_request::advance(s, id);
        xn_handover::advance(s, id);
        n2_handover::advance(s, id);
        deregistration::advance(s, id);
        n1n2_message_transfer::advance(s, id);
        configuration_update::advance(s, id);
        an_release::advance(s, id);
    }
    paging::advance(s);
    deregistration::clean_up(s);
}

/// The context and its surroundings, for the length of one step.
pub(crate) struct Step<'a> {
    pub ue: &'a mut UeContext,
    pub now: Timestamp,
    /// The time of day, for what peers are told and what they say. No deadline follows it.
    pub wall: Timestamp,
    pub settings: &'a Settings,
    pub timers: &'a Timers,
    pub amf: &'a Identity,
    pub ran: &'a dyn Ran,
    pub ids: &'a mut dyn Identifiers,
    pub any_ue_subscriptions: &'a [AnyUeSubscription],
    finished: &'a mut Vec<Finished>,
}

impl Step<'_> {
    pub fn warn(&self, what: impl fmt::Display) {
        tracing::warn!(ue = %self.ue.key, "{what}");
    }

    /// Notes bad input that changes nothing.
    pub fn ignore(&self, what: impl fmt::Display) -> Outcome {
        self.warn(what);
        Outcome::Ignored
    }

    pub fn count(&mut self, procedure: &'static str, outcome: &'static str, started: Timestamp) {
        self.finished.push(Finished { procedure, outcome, took: self.now.since(started), release: None });
    }

    pub fn count_release(&mut self, id: ConnectionId, cause: Cause, outcome: &'static str, started: Timestamp) {
        let (took, release) = (self.now.since(started), Some((id.0, cause)));
        self.finished.push(Finished { procedure: "an_release", outcome, took, release });
    }

    pub fn fresh_number(&mut self) -> u64 {
        self.ue.outbox.fresh_number(self.ids)
    }

    /// False if too many calls wait for that peer already.
    pub fn call(&mut self, purpose: Purpose, (to, request): (Target, Request)) -> bool {
        let request = self.ue.outbox.originate(request, self.wall);
        let taken = self.ue.outbox.push_call(purpose, Effect::Call { to, request }, self.now, self.ids);
        if !taken {
            self.warn(format_args!("{purpose:?} is dropped: too many calls are waiting"));
        }
        taken
    }

    pub fn call_with(&mut self, purpose: Purpose, (to, request): (Target, Request), body: &impl Serialize) -> bool {
        self.call(purpose, (to, request.with_json(body)))
    }

    /// Posts to a URI that passed [`check_callback`].
    pub fn notify(&mut self, uri: &str, body: &impl Serialize) {
        if let Ok((root, path)) = ApiRoot::split(uri) {
            self.call_with(
                Purpose::Notification(digest([uri.as_bytes()])),
                (Target::At(root), Request::post(path)),
                body,
            );
        }
    }

    /// The URI of one of this UE's callbacks at this member.
    pub fn callback(&self, name: impl fmt::Display) -> String {
        let supi = self.ue.supi().map_or("", |supi| supi.as_str());
        self.amf.api_root.uri(&format!("{}/{supi}/{name}", route::CALLBACKS))
    }

    pub fn guami(&self, plmn: Plmn) -> Guami {
        Guami { plmn, amf_id: self.amf.amf_id }
    }

    pub fn member(&self) -> Member {
        let Identity { nf_instance_id, api_root, amf_id, backup, .. } = self.amf;
        let backup = backup.as_deref().unwrap_or_default().as_bytes();
        Member(digest([
            nf_instance_id.as_bytes(),
            api_root.authority().as_bytes(),
            &amf_id.bits().to_be_bytes(),
            backup,
        ]))
    }
}

/// `pointer` names the member of the request that has the URI.
pub(crate) fn check_callback(uri: &str, pointer: &str) -> Result<(), ProblemDetails> {
    match ApiRoot::split(uri) {
        Ok(_) if uri.len() <= Resource::LONGEST_URI => Ok(()),
        Ok(_) => Err(ProblemDetails::incorrect(pointer, "the URI is too long")),
        Err(error) => Err(ProblemDetails::incorrect(pointer, error)),
    }
}

/// FNV-1a, which unlike the standard library's hash is the same in every release.
pub(crate) fn digest<const N: usize>(parts: [&[u8]; N]) -> u32 {
    parts.into_iter().flatten().fold(0x811c_9dc5, |hash, octet| (hash ^ u32::from(*octet)).wrapping_mul(0x0100_0193))
}
