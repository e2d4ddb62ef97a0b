//! The UDM: registering as the UE's AMF, and its subscription data (TS 23.502 4.2.2.2.2 step 14, 4.5.1, 4.5.3).

use amfset_nas::Cause;
use amfset_ngap as ngap;
use amfset_sbi_model::{
    Body, Method, ProblemDetails, Request, Response, Service, common, media,
    nrf::Discovery,
    nudm::{self, ImsVoPs},
};
use amfset_types::{AccessType, Sd, Snssai};
use serde::de::DeserializeOwned;

use super::{amf_change, configuration_update, registration};
use crate::{
    Answer, Target,
    calls::Purpose,
    context::{ConnectionId, Resource, Stage, SubscribedSlice, UdmRegistration},
    n1, route,
    step::Step,
};

const MOST_SLICES: usize = 16;
const MOST_DNNS: usize = 32;
const MOST_RATS: usize = 8;
const LONGEST_NAME: usize = 100;

fn udm(s: &Step, service: Service, method: Method, resource: &str) -> (Target, Request) {
    let supi = s.ue.supi();
    let path = format!("{}/{}/{resource}", service.base(), supi.map_or("", |supi| supi.as_str()));
    (Target::Discover(Discovery { supi: supi.cloned(), ..Discovery::new(service) }), Request::new(method, path))
}

fn registration_at_udm(s: &Step, method: Method, access: AccessType) -> (Target, Request) {
    let resource = match access {
        AccessType::ThreeGpp => "registrations/amf-3gpp-access",
        AccessType::Non3Gpp => "registrations/amf-non-3gpp-access",
    };
    udm(s, Service::NudmUecm, method, resource)
}

/// Step 14a: Nudm_UECM_Registration. With `initial`, the UDM has an old AMF release the UE's sessions.
pub(crate) fn register(s: &mut Step, access: AccessType, initial: bool) {
    let instance = s.fresh_number();
    let Some(location) = s.ue.location(access) else { return };
    let guami = s.guami(location.tai.plmn);
    let callback = s.callback(format_args!("dereg-notify/{instance:x}"));
    let data = nudm::AmfRegistration {
        pei: s.ue.pei.clone(),
        ims_vo_ps: Some(if s.settings.ims_voice {
            ImsVoPs::HomogeneousSupport
        } else {
            ImsVoPs::HomogeneousNonSupport
        }),
        initial_registration_ind: (initial && access == AccessType::ThreeGpp).then_some(true),
        backup_amf_info: amf_change::backup_amf_info(s),
        ..nudm::AmfRegistration::new(s.amf.nf_instance_id.clone(), callback, guami, location.rat_type(s.settings))
    };
    let member = s.member();
    // The UDM ends an old AMF's subscription when another registers, and its callback names the old member anyway.
    if s.ue.peers.udm.iter().any(|known| known.member != member) {
        unsubscribe(s);
    }
    s.ue.outbox.cancel(|purpose| purpose == Purpose::UdmRegistration(access));
    s.call_with(Purpose::UdmRegistration(access), registration_at_udm(s, Method::Put, access), &data);
    s.ue.peers.udm.retain(|known| known.access != access);
    s.ue.peers.udm.push(UdmRegistration { access, instance, guami, member });
}

/// Nudm_UECM_Get.
pub(crate) fn inquire(s: &mut Step, access: AccessType, purpose: Purpose) {
    if !s.ue.outbox.has(|other| other == purpose) {
        s.call(purpose, registration_at_udm(s, Method::Get, access));
    }
}

fn registering(s: &Step) -> Vec<ConnectionId> {
    s.ue.connection_ids(|n2| s.ue.stage(n2.id) == Some(&Stage::Subscribing))
}

/// A refusal is passed on to a UE that is registering. After any other failure it is left to try again.
fn failed(s: &mut Step, answer: Option<&Answer>) {
    for id in registering(s) {
        match answer.map(|answer| answer.response.problem()) {
            Some(problem) if problem.has_cause("ROAMING_NOT_ALLOWED") => {
                registration::refuse(s, id, Cause::PLMN_NOT_ALLOWED)
            }
            Some(ProblemDetails { status: 403 | 404, .. }) => registration::refuse(s, id, Cause::SERVICES_NOT_ALLOWED),
            _ => n1::abort(s, id, "peer_failure"),
        }
    }
}

fn body<T: DeserializeOwned>(s: &Step, answer: Option<&Answer>) -> Option<T> {
    let response = &answer.filter(|answer| answer.response.is_success())?.response;
    response.json().inspect_err(|problem| s.warn(format_args!("the UDM's answer cannot be read: {problem}"))).ok()
}

pub(crate) fn registered(s: &mut Step, access: AccessType, answer: Option<&Answer>) {
    if s.ue.outbox.has(|purpose| purpose == Purpose::UdmRegistration(access)) {
        // A later registration waits for an answer of its own.
    } else if !answer.is_some_and(|answer| answer.response.is_success()) {
        failed(s, answer);
    } else if !registering(s).is_empty() {
        fetch(s, access);
    } else if s.ue.is_registered() {
        subscribe(s);
    }
}

/// Step 14b: Nudm_SDM_Get.
fn fetch(s: &mut Step, access: AccessType) {
    let Some(plmn) = s.ue.location(access).map(|location| location.tai.plmn) else { return };
    for (purpose, resource) in [(Purpose::AmData, "am-data"), (Purpose::SmfSelectionData, "smf-select-data")] {
        let (to, request) = udm(s, Service::NudmSdm, Method::Get, resource);
        s.ue.outbox.cancel(|earlier| earlier == purpose);
        s.call(purpose, (to, request.with_json_query("plmn-id", &plmn)));
    }
}

pub(crate) fn ambr(ambr: common::Ambr) -> ngap::Ambr {
    const MOST: u64 = 4_000_000_000_000;
    ngap::Ambr { downlink: ambr.downlink.0.min(MOST), uplink: ambr.uplink.0.min(MOST) }
}

/// The two data sets come in either order, and both name slices.
fn slice_mut(slices: &mut Vec<SubscribedSlice>, snssai: Snssai) -> Option<&mut SubscribedSlice> {
    if slices.len() < MOST_SLICES && !slices.iter().any(|slice| slice.snssai.matches(snssai)) {
        slices.push(SubscribedSlice { snssai, is_subscribed: false, is_default: false, dnns: Vec::new() });
        slices.shrink_to_fit();
    }
    slices.iter_mut().find(|slice| slice.snssai.matches(snssai))
}

pub(crate) fn am_data(s: &mut Step, answer: Option<&Answer>) {
    let Some(data) = body::<nudm::AccessAndMobilitySubscriptionData>(s, answer) else { return failed(s, answer) };
    let (ambr, rfsp) = (data.subscribed_ue_ambr.map(ambr), data.rfsp_index);
    configuration_update::set_ran_policy(s, ambr, rfsp);
    let known = &mut s.ue.subscription;
    known.gpsi = data.gpsis.into_iter().flatten().find(|gpsi| gpsi.len() <= LONGEST_NAME);
    (known.t3512, known.active_time, known.service_gap) =
        (data.subs_reg_timer, data.active_time, data.service_gap_time);
    known.mico_forbidden = data.mico_allowed == Some(false);
    let cycle = |it: nudm::EdrxParameters| Some((it.rat_type, u8::from_str_radix(&it.edrx_value, 2).ok()? & 0xf));
    known.extended_drx = data.edrx_parameters_list.into_iter().flatten().filter_map(cycle).take(MOST_RATS).collect();

    let (defaults, others) =
        data.nssai.map(|it| (it.default_single_nssais, it.single_nssais.unwrap_or_default())).unwrap_or_default();
    let among = |list: &[Snssai], slice: Snssai| list.iter().any(|listed| listed.matches(slice));
    known.slices.retain(|slice| among(&defaults, slice.snssai) || among(&others, slice.snssai));
    for &snssai in defaults.iter().chain(&others) {
        if let Some(slice) = slice_mut(&mut known.slices, snssai) {
            (slice.is_subscribed, slice.is_default) = (true, among(&defaults, snssai));
        }
    }
    if registering(s).is_empty() {
        configuration_update::subscription_changed(s);
    }
    subscribe(s);
}

/// A UE can do without this data: the SMF then checks the DNN.
pub(crate) fn smf_selection_data(s: &mut Step, answer: Option<&Answer>) {
    let Some(data) = body::<nudm::SmfSelectionSubscriptionData>(s, answer) else { return };
    for (key, mut info) in data.subscribed_snssai_infos.into_iter().flatten() {
        let (sst, sd) = key.split_once('-').map_or((&*key, None), |(sst, sd)| (sst, sd.parse::<Sd>().ok()));
        let Some(slice) = sst.parse().ok().and_then(|sst| slice_mut(&mut s.ue.subscription.slices, Snssai { sst, sd }))
        else {
            continue;
        };
        info.dnn_infos.sort_by_key(|dnn| dnn.default_dnn_indicator != Some(true));
        let names = info.dnn_infos.into_iter().map(|dnn| dnn.dnn).filter(|dnn| dnn.len() <= LONGEST_NAME);
        slice.dnns = names.take(MOST_DNNS).collect();
        slice.dnns.shrink_to_fit();
    }
}

/// Step 14c: Nudm_SDM_Subscribe. Nothing waits for it.
fn subscribe(s: &mut Step) {
    if s.ue.peers.sdm_subscription.is_some() || s.ue.outbox.has(|purpose| purpose == Purpose::SdmSubscription) {
        return;
    }
    let monitored = ["am-data", "smf-select-data"].map(|name| udm(s, Service::NudmSdm, Method::Get, name).1.path);
    let subscription = nudm::SdmSubscription {
        implicit_unsubscribe: Some(true),
        unique_subscription: Some(true),
        ..nudm::SdmSubscription::new(s.amf.nf_instance_id.clone(), s.callback("sdm-notify"), monitored.into())
    };
    s.call_with(Purpose::SdmSubscription, udm(s, Service::NudmSdm, Method::Post, "sdm-subscriptions"), &subscription);
}

pub(crate) fn subscribed(s: &mut Step, answer: Option<&Answer>) {
    s.ue.peers.sdm_subscription = answer.and_then(|answer| Resource::created_by(answer, Service::NudmSdm));
}

pub(crate) fn unsubscribe(s: &mut Step) {
    if let Some(subscription) = s.ue.peers.sdm_subscription.take() {
        s.call(Purpose::UdmCleanUp, subscription.request(Method::Delete, ""));
    }
}

/// Nudm_SDM_Notification. The data is fetched anew rather than patched, so a lost or repeated notice does no harm.
pub(crate) fn changed(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    request.json::<nudm::ModificationNotification>()?;
    let access = s.ue.registrations.first().ok_or_else(route::no_context)?.access;
    fetch(s, access);
    Ok(Response::no_content())
}

/// Nudm_UECM_Deregistration, with the GUAMI that the UDM knows.
pub(crate) fn purge(s: &mut Step, known: &UdmRegistration) {
    s.ue.outbox.cancel(|purpose| purpose == Purpose::UdmRegistration(known.access));
    let data = nudm::AmfRegistrationModification { guami: known.guami, purge_flag: Some(true) };
    let (to, request) = registration_at_udm(s, Method::Patch, known.access);
    s.call(Purpose::UdmCleanUp, (to, request.with_body(Body::json_as(media::MERGE_PATCH, &data))));
}
