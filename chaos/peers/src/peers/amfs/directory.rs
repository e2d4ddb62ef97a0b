//! Which AMFs are unavailable, and who stands in for them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use amfset_sbi::{Client, nrf::discover};
use amfset_sbi_model::{
    ApiRoot, NfInstanceId, NfType, ProblemDetails, Request, Response, Service,
    nrf::{Discovery, NfProfile},
};
use amfset_types::Guami;
use rand::seq::IndexedRandom;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::peers::{
    Answer, Peers, ServingAmf,
    json::{self, GuamiJson},
    state::State,
};

/// How long an AMF that did not answer is passed over, if nothing tells of its return.
const AVOID: Duration = Duration::from_secs(5);
const CACHE: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(1);
const RESUBSCRIBE: Duration = Duration::from_secs(600);
/// A Set has at most 64 pointers.
const MAX_ENTRIES: usize = 1024;

#[derive(Default)]
pub(in crate::peers) struct Directory {
    /// From AMFStatusChange, with the name of the target AMF.
    unavailable: BTreeMap<Guami, Option<String>>,
    /// From the NRF's notifications.
    gone: BTreeSet<NfInstanceId>,
    /// From our own attempts.
    failed: BTreeMap<ApiRoot, Instant>,
    subscribed: BTreeSet<Guami>,
    found: BTreeMap<Discovery, (Instant, Vec<Member>)>,
}

#[derive(Clone)]
struct Member {
    instance: NfInstanceId,
    root: ApiRoot,
    names: Vec<String>,
    guamis: Vec<Guami>,
}

impl Member {
    fn new(profile: NfProfile) -> Option<Self> {
        let root = profile.api_root(Service::NamfComm)?;
        let info = profile.amf_info?;
        let names = profile.fqdn.into_iter().chain(info.n2_interface_amf_info.and_then(|n2| n2.amf_name)).collect();
        Some(Self { instance: profile.nf_instance_id, root, names, guamis: info.guami_list })
    }
}

impl Directory {
    pub(super) fn mark_failed(&mut self, root: ApiRoot) {
        self.failed.retain(|_, at| at.elapsed() < AVOID);
        self.failed.insert(root, Instant::now());
    }

    fn is_down(&self, instance: Option<&NfInstanceId>, root: &ApiRoot) -> bool {
        instance.is_some_and(|instance| self.gone.contains(instance))
            || self.failed.get(root).is_some_and(|at| at.elapsed() < AVOID)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusNotification {
    amf_status_info_list: Vec<StatusInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusInfo {
    guami_list: Vec<GuamiJson>,
    status_change: String,
    target_amf_removal: Option<String>,
    target_amf_failure: Option<String>,
}

impl Peers {
    /// The GUAMIs that AMFStatusChange has declared unavailable, each with the name of its target AMF.
    pub fn unavailable_guamis(&self) -> BTreeMap<Guami, Option<String>> {
        self.0.state.lock().amfs.unavailable.clone()
    }

    /// The AMFs that the NRF has declared suspended, undiscoverable or deregistered.
    pub fn unavailable_amfs(&self) -> BTreeSet<NfInstanceId> {
        self.0.state.lock().amfs.gone.clone()
    }

    /// The AMF to turn to, if the serving one is unavailable and the duties yield another.
    pub(super) async fn substitute(&self, amf: &ServingAmf) -> Option<ApiRoot> {
        let (guami, duties) = (amf.guami?, self.0.config.duties);
        let target = {
            let amfs = &self.0.state.lock().amfs;
            let down = amfs.is_down(amf.instance.as_ref(), &amf.callback_root);
            amfs.unavailable.get(&guami).cloned().or(down.then_some(None))?
        };
        let any = Discovery::new(Service::NamfComm);
        let in_set =
            Discovery { amf_region: Some(guami.amf_id.region), amf_set: Some(guami.amf_id.set), ..any.clone() };
        let set = self.others(amf, in_set).await;
        let mut names = target.iter().chain(amf.backup.iter().filter(|_| duties.backup_amf_info));
        if let Some(named) = names.find_map(|name| set.iter().find(|member| member.names.contains(name))) {
            return Some(named.root.clone());
        }
        duties.reselection.then_some(())?;
        let for_guami = self.others(amf, Discovery { guami: Some(guami), ..any }).await;
        let choices = if for_guami.is_empty() { set } else { for_guami };
        choices.choose(&mut self.0.state.lock().random).map(|member| member.root.clone())
    }

    /// The available AMFs, other than `amf`, that the NRF gives for a query.
    async fn others(&self, amf: &ServingAmf, query: Discovery) -> Vec<Member> {
        let fresh = self.0.state.lock().amfs.found.get(&query).is_some_and(|(at, _)| at.elapsed() < CACHE);
        if let Some(nrf) = self.0.config.nrf.as_ref().filter(|_| !fresh)
            && let Ok(result) = discover(&*self.0.client, nrf, NfType::Smf, &query).await
        {
            let members = result.nf_instances.into_iter().filter_map(Member::new).collect();
            let found = &mut self.0.state.lock().amfs.found;
            if found.len() >= MAX_ENTRIES {
                found.clear();
            }
            found.insert(query.clone(), (Instant::now(), members));
        }
        let amfs = &self.0.state.lock().amfs;
        let available = |member: &&Member| {
            member.root != amf.callback_root
                && !amfs.is_down(Some(&member.instance), &member.root)
                && !member.guamis.iter().all(|guami| amfs.unavailable.contains_key(guami))
        };
        amfs.found.get(&query).into_iter().flat_map(|(_, members)| members).filter(available).cloned().collect()
    }

    /// Subscribes to AMFStatusChange when a GUAMI is first met.
    pub(in crate::peers) fn meet(&self, state: &mut State, amf: &ServingAmf) {
        let subscribed = &mut state.amfs.subscribed;
        let wanted = self.0.config.duties.amf_status_subscription && subscribed.len() < MAX_ENTRIES;
        let Some(guami) = amf.guami.filter(|guami| wanted && subscribed.insert(*guami)) else { return };
        let data =
            json!({ "amfStatusUri": self.root().uri("/callback/amf-status"), "guamiList": [json::guami(guami)] });
        let (peers, root) = (self.clone(), amf.callback_root.clone());
        tokio::spawn(async move {
            let answer = peers.send(root, Request::post("/namf-comm/v1/subscriptions").with_json(&data)).await;
            if !answer.is_ok_and(|(_, response)| response.status == 201) {
                sleep(RETRY).await;
                peers.0.state.lock().amfs.subscribed.remove(&guami);
            }
        });
    }

    pub(in crate::peers) fn on_amf_status(&self, request: &Request) -> Answer {
        let notification: StatusNotification = request.json()?;
        json::required(notification.amf_status_info_list.first(), "amfStatusInfoList/0")?;
        let amfs = &mut self.0.state.lock().amfs;
        for info in notification.amf_status_info_list {
            let target = info.target_amf_removal.or(info.target_amf_failure);
            for guami in info.guami_list.into_iter().take(MAX_ENTRIES.saturating_sub(amfs.unavailable.len())) {
                match info.status_change.as_str() {
                    "AMF_UNAVAILABLE" => amfs.unavailable.insert(guami.into(), target.clone()),
                    "AMF_AVAILABLE" => amfs.unavailable.remove(&guami.into()),
                    other => return Err(ProblemDetails::incorrect("/amfStatusInfoList/statusChange", other)),
                };
            }
        }
        Ok(Response::no_content())
    }

    pub(in crate::peers) fn on_nf_status(&self, request: &Request) -> Answer {
        let data: Value = request.json()?;
        let uri = data.get("nfInstanceUri").and_then(Value::as_str);
        let instance: NfInstanceId =
            json::required(uri.and_then(|uri| uri.rsplit('/').next()?.parse().ok()), "nfInstanceUri")?;
        let amfs = &mut self.0.state.lock().amfs;
        match data.get("nfProfile").filter(|profile| profile["nfStatus"] == "REGISTERED") {
            Some(profile) => {
                amfs.gone.remove(&instance);
                amfs.found.clear();
                if let Some(member) = Member::new(NfProfile::deserialize(profile)?) {
                    amfs.failed.remove(&member.root);
                }
            }
            None if amfs.gone.len() < MAX_ENTRIES => drop(amfs.gone.insert(instance)),
            None => {}
        }
        Ok(Response::no_content())
    }
}

/// Keeps up a subscription to the status of every AMF.
pub(in crate::peers) async fn follow_nrf(client: Arc<dyn Client>, nrf: ApiRoot, own: ApiRoot) {
    let data = json!({
        "nfStatusNotificationUri": own.uri("/callback/nf-status"),
        "subscrCond": { "nfType": "AMF" },
        "reqNfType": "SMF",
    });
    let mut held = None;
    loop {
        let answer = client.call(&nrf, Request::post("/nnrf-nfm/v1/subscriptions").with_json(&data)).await.ok();
        let Some((_, path)) =
            answer.and_then(|answer| ApiRoot::split_at_service(answer.location()?, Service::NnrfNfm).ok())
        else {
            sleep(RETRY).await;
            continue;
        };
        if let Some(old) = held.replace(path) {
            client.call(&nrf, Request::delete(old)).await.ok();
        }
        sleep(RESUBSCRIBE).await;
    }
}
