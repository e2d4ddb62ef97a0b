//! Nnrf_NFDiscovery (TS 29.510 6.2.3.2.3.1). A parameter that is not read here narrows nothing.

use std::{borrow::Cow, time::Duration};

use amfset_sbi_model::{
    ProblemDetails, Request, Response, Service, cause,
    nrf::{AmfInfo, Discovery, NfStatus},
};
use amfset_types::{Guami, Snssai};
use serde_json::json;

use crate::{
    Answer,
    registry::{Instance, Registry},
};

pub(crate) fn search(registry: &Registry, request: &Request, validity: Duration) -> Answer {
    let (target, requester) = (mandatory(request, "target-nf-type")?, mandatory(request, "requester-nf-type")?);
    let services = request.query("service-names").unwrap_or_default();
    let services: Vec<_> = services.split(',').filter(|name| !name.is_empty()).collect();
    let slices: Vec<Snssai> = request.json_query("snssais")?.unwrap_or_default();
    let query = Discovery {
        dnn: request.query("dnn").map(Cow::into_owned),
        tai: request.json_query("tai")?,
        guami: request.json_query("guami")?,
        amf_region: hex_query(request, "amf-region-id")?,
        amf_set: hex_query(request, "amf-set-id")?,
        supi: request.parse_query("supi")?,
        routing_indicator: request.query("routing-indicator").map(Cow::into_owned),
        instance: request.parse_query("target-nf-instance-id")?,
        nf_set: request.query("target-nf-set-id").map(Cow::into_owned),
        ..Discovery::new(Service::NnrfDisc)
    };
    let admitted = |instance: &&Instance| match &slices[..] {
        [] => query.admits(&instance.profile),
        _ => slices.iter().any(|slice| Discovery { snssai: Some(*slice), ..query.clone() }.admits(&instance.profile)),
    };
    let of_type: Vec<_> = registry.instances.values().filter(|instance| instance.nf_type() == target).collect();
    let candidates = match query.guami {
        Some(guami) if target == "AMF" => answering_for(guami, &of_type),
        _ => of_type.into_iter().filter(|instance| instance.profile.nf_status == NfStatus::Registered).collect(),
    };
    let found = candidates.into_iter().filter(admitted).filter_map(|instance| instance.offer(&requester, &services));
    let found: Vec<_> = found.take(request.parse_query("limit")?.unwrap_or(usize::MAX)).collect();
    let seconds = validity.as_secs().max(1);
    let result = Response::ok(&json!({ "validityPeriod": seconds, "nfInstances": found }));
    Ok(result.with_header("cache-control", format!("max-age={seconds}")))
}

/// The AMFs that serve a GUAMI; else its backups for failure if its AMF is suspended; else those for
/// planned removal (6.1.6.2.11).
fn answering_for<'a>(guami: Guami, amfs: &[&'a Instance]) -> Vec<&'a Instance> {
    let with = |status, list: fn(&AmfInfo) -> &[Guami]| -> Vec<_> {
        let lists = |amf: &&Instance| amf.profile.amf_info.as_ref().is_some_and(|info| list(info).contains(&guami));
        amfs.iter().copied().filter(|amf| amf.profile.nf_status == status).filter(lists).collect()
    };
    let serving = with(NfStatus::Registered, |info| &info.guami_list);
    if !serving.is_empty() {
        serving
    } else if with(NfStatus::Suspended, |info| &info.guami_list).is_empty() {
        with(NfStatus::Registered, |info| &info.backup_info_amf_removal)
    } else {
        with(NfStatus::Registered, |info| &info.backup_info_amf_failure)
    }
}

fn mandatory<'a>(request: &'a Request, name: &str) -> Result<Cow<'a, str>, ProblemDetails> {
    let missing =
        || ProblemDetails::new(400, cause::MANDATORY_QUERY_PARAM_MISSING).with_param(&format!("query {name}"));
    request.query(name).ok_or_else(missing)
}

fn hex_query<T: TryFrom<u32>>(request: &Request, name: &str) -> Result<Option<T>, ProblemDetails> {
    let bad = || ProblemDetails::new(400, cause::OPTIONAL_QUERY_PARAM_INCORRECT).with_param(&format!("query {name}"));
    let parse = |text: Cow<'_, str>| u32::from_str_radix(&text, 16).ok()?.try_into().ok();
    request.query(name).map(|text| parse(text).ok_or_else(bad)).transpose()
}
