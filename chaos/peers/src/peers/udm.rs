//! Nudm_UECM and Nudm_SDM (TS 29.503 5.3 and 5.2).

use std::time::Duration;

use amfset_sbi_model::{Method, NfInstanceId, ProblemDetails, Request, Response, cause, media};
use amfset_types::{AccessType, Supi};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    Answer, Delivery, Peers, ServingAmf, Subscriber,
    json::{self, BackupAmfInfo, GuamiJson, Uri, backup_for, required},
    state::{Ue, context_not_found, insert_bounded, user_not_found},
};

const DEREGISTRATION: &str = "Nudm_UECM_DeregistrationNotification";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AmfRegistration {
    amf_instance_id: NfInstanceId,
    dereg_callback_uri: Uri,
    guami: GuamiJson,
    #[serde(rename = "ratType")]
    _rat_type: String,
    ims_vo_ps: Option<String>,
    #[serde(default)]
    initial_registration_ind: bool,
    backup_amf_info: Option<Vec<BackupAmfInfo>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RegistrationModification {
    guami: GuamiJson,
    #[serde(default)]
    purge_flag: bool,
    backup_amf_info: Option<Vec<BackupAmfInfo>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SdmSubscription {
    nf_instance_id: NfInstanceId,
    callback_reference: Uri,
    monitored_resource_uris: Vec<String>,
    #[serde(default)]
    implicit_unsubscribe: bool,
    #[serde(default)]
    unique_subscription: bool,
}

impl Ue {
    /// Ends the subscriptions that an AMF tied to its registration, once it has none left.
    fn unsubscribe_implicitly(&mut self, amf: &ServingAmf) {
        if self.view.registrations.values().all(|registered| registered.instance != amf.instance) {
            let implicit = &self.implicit_subscriptions;
            self.view.data_subscriptions.retain(|number, it| it.instance != amf.instance || !implicit.contains(number));
        }
    }
}

fn deregistration(reason: &str, access: AccessType) -> Value {
    json!({ "deregReason": reason, "accessType": json::access_type(access) })
}

impl Peers {
    /// Sets a subscriber's data, and tells the AMFs that subscribed to changes. Any SUPI can be made a subscriber.
    pub fn set_subscriber(&self, supi: &Supi, subscriber: Subscriber) {
        let mut state = self.0.state.lock();
        let ue = state.ues.entry(supi.clone()).or_default();
        let (old, new) = (am_data(ue.subscriber(&self.0.config)), am_data(&subscriber));
        (ue.own_subscription, ue.withdrawn) = (Some(Box::new(subscriber)), false);
        let removed = old.keys().filter(|name| !new.contains_key(*name));
        let changes = new.iter().filter(|(name, value)| old.get(*name) != Some(value)).map(|(name, value)| {
            let op = if old.contains_key(name) { "REPLACE" } else { "ADD" };
            json!({ "op": op, "path": format!("/{name}"), "newValue": value })
        });
        let changes: Vec<_> =
            changes.chain(removed.map(|name| json!({ "op": "REMOVE", "path": format!("/{name}") }))).collect();
        let resource = self.root().uri(&format!("/nudm-sdm/v2/{supi}/am-data"));
        for amf in ue.view.data_subscriptions.values().filter(|_| !changes.is_empty()) {
            let registered = ue.view.registrations.values().find(|it| it.instance == amf.instance);
            let (guami, backup) = registered.map(|it| (it.guami, it.backup.clone())).unwrap_or_default();
            let body = json!({ "notifyItems": [{ "resourceId": resource, "changes": changes }] });
            tokio::spawn(self.notify(
                supi,
                ServingAmf { guami, backup, ..ServingAmf::clone(amf) },
                "Nudm_SDM_Notification",
                body,
            ));
        }
    }

    /// Withdraws the subscription until [`Self::set_subscriber`], and tells the AMF of each access.
    pub async fn withdraw(&self, supi: &Supi) -> Vec<Delivery> {
        self.0.state.lock().ues.entry(supi.clone()).or_default().withdrawn = true;
        self.deregister(supi, "SUBSCRIPTION_WITHDRAWN").await
    }

    /// Ends the UE's registrations, and gives each AMF this `deregReason`.
    pub async fn deregister(&self, supi: &Supi, reason: &str) -> Vec<Delivery> {
        let take = |ue: &mut Ue| {
            let registrations = std::mem::take(&mut ue.view.registrations);
            registrations.values().for_each(|amf| ue.unsubscribe_implicitly(amf));
            registrations
        };
        let registrations = self.0.state.lock().ues.get_mut(supi).map(take).unwrap_or_default();
        let notify =
            |(access, amf): (_, Box<_>)| self.notify(supi, *amf, DEREGISTRATION, deregistration(reason, access));
        futures::future::join_all(registrations.into_iter().map(notify)).await
    }

    pub(super) fn uecm(&self, request: &Request, supi: &str, access: &str) -> Answer {
        let supi = supi.parse().map_err(|_| user_not_found())?;
        let access = match access {
            "amf-3gpp-access" => AccessType::ThreeGpp,
            "amf-non-3gpp-access" => AccessType::Non3Gpp,
            _ => return Err(ProblemDetails::no_such_path()),
        };
        match request.method {
            Method::Get => self.registered_amf(&supi, access),
            Method::Put => self.register(request, &supi, access),
            Method::Patch if request.body.is(media::MERGE_PATCH) => self.amend(request.json()?, &supi, access),
            Method::Patch => Err(ProblemDetails::unsupported_media_type(&request.body.content_type)),
            _ => Err(ProblemDetails::no_such_path()),
        }
    }

    /// 5.3.2.5.2.
    fn registered_amf(&self, supi: &Supi, access: AccessType) -> Answer {
        let state = self.0.state.lock();
        let amf =
            state.ues.get(supi).and_then(|ue| ue.view.registrations.get(&access)).ok_or_else(context_not_found)?;
        Ok(Response::ok(&json!({
            "amfInstanceId": amf.instance,
            "deregCallbackUri": amf.callback_root.uri(&amf.callback_path),
            "guami": amf.guami,
            "ratType": if access == AccessType::ThreeGpp { "NR" } else { "VIRTUAL" },
            "imsVoPs": "HOMOGENEOUS_NON_SUPPORT",
        })))
    }

    fn register(&self, request: &Request, supi: &Supi, access: AccessType) -> Answer {
        let data: AmfRegistration = request.json()?;
        if access == AccessType::Non3Gpp {
            required(data.ims_vo_ps, "imsVoPs")?;
        }
        let mut amf = data.dereg_callback_uri.into_amf(Some(data.amf_instance_id), Some(data.guami));
        amf.backup = backup_for(amf.guami, data.backup_amf_info);
        let mut state = self.0.state.lock();
        self.meet(&mut state, &amf);
        let ue = state.subscriber(supi, &self.0.config)?;
        let instance = amf.instance.clone();
        let Some(old) = ue.view.registrations.insert(access, Box::new(amf)) else {
            let created = Response::new(201).with_header("location", self.root().uri(request.resource()));
            return Ok(created.with_body(request.body.clone()));
        };
        // 5.3.2.3.2: the old AMF is told even if it is in the same Set.
        if old.instance != instance {
            ue.unsubscribe_implicitly(&old);
            let reason =
                if data.initial_registration_ind { "UE_INITIAL_REGISTRATION" } else { "UE_REGISTRATION_AREA_CHANGE" };
            tokio::spawn(self.notify(supi, *old, DEREGISTRATION, deregistration(reason, access)));
        }
        Ok(Response::new(200).with_body(request.body.clone()))
    }

    fn amend(&self, data: RegistrationModification, supi: &Supi, access: AccessType) -> Answer {
        let mut state = self.0.state.lock();
        let ue = state.subscriber(supi, &self.0.config)?;
        let amf = ue.view.registrations.get_mut(&access).ok_or_else(context_not_found)?;
        if amf.guami != Some(data.guami.into()) {
            let (status, cause) = if data.purge_flag { (403, "INVALID_GUAMI") } else { (422, "UNPROCESSABLE_REQUEST") };
            return Err(ProblemDetails::new(status, cause));
        }
        if data.backup_amf_info.is_some() {
            amf.backup = backup_for(amf.guami, data.backup_amf_info);
        }
        if let Some(purged) = data.purge_flag.then(|| ue.view.registrations.remove(&access)).flatten() {
            ue.unsubscribe_implicitly(&purged);
        }
        Ok(Response::no_content())
    }

    pub(super) fn sdm(&self, request: &Request, supi: &str, path: &[&str]) -> Answer {
        let supi = supi.parse().map_err(|_| user_not_found())?;
        let mut state = self.0.state.lock();
        let number = state.number();
        let ue = state.subscriber(&supi, &self.0.config)?;
        let subscriber = ue.subscriber(&self.0.config);
        match (path, request.method) {
            (["am-data"], Method::Get) => Ok(Response::ok(&am_data(subscriber))),
            (["nssai"], Method::Get) => Ok(Response::ok(&nssai(subscriber))),
            (["smf-select-data"], Method::Get) => Ok(Response::ok(&smf_selection(subscriber))),
            (["ue-context-in-smf-data"], Method::Get) => Ok(Response::ok(&json!({}))),
            ([], Method::Get) => data_sets(request, subscriber),
            (["sdm-subscriptions"], Method::Post) => {
                let data: SdmSubscription = request.json()?;
                required(data.monitored_resource_uris.first(), "monitoredResourceUris/0")?;
                let amf = data.callback_reference.into_amf(Some(data.nf_instance_id), None);
                let subscriptions = &mut ue.view.data_subscriptions;
                subscriptions.retain(|_, other| !data.unique_subscription || other.instance != amf.instance);
                insert_bounded(subscriptions, number, amf);
                ue.implicit_subscriptions.retain(|number| subscriptions.contains_key(number));
                ue.implicit_subscriptions.extend(data.implicit_unsubscribe.then_some(number));
                let location = self.root().uri(&format!("{}/{number}", request.resource()));
                Ok(Response::new(201).with_header("location", location).with_body(request.body.clone()))
            }
            (["sdm-subscriptions", id], Method::Delete) => {
                let removed = id.parse().ok().and_then(|number| ue.view.data_subscriptions.remove(&number));
                removed
                    .map(|_| Response::no_content())
                    .ok_or_else(|| ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND))
            }
            _ => Err(ProblemDetails::no_such_path()),
        }
    }
}

fn data_sets(request: &Request, subscriber: &Subscriber) -> Answer {
    let names = request.query("dataset-names").filter(|names| names.contains(','));
    let names = names.ok_or_else(|| ProblemDetails::new(400, cause::MANDATORY_QUERY_PARAM_MISSING))?;
    let set = |name| match name {
        "AM" => Some(("amData".to_owned(), am_data(subscriber).into())),
        "SMF_SEL" => Some(("smfSelData".to_owned(), smf_selection(subscriber))),
        _ => None,
    };
    Ok(Response::ok(&names.split(',').filter_map(set).collect::<Map<_, _>>()))
}

fn nssai(subscriber: &Subscriber) -> Option<Value> {
    let slices: Vec<_> = subscriber.slices.iter().map(|slice| json::snssai(slice.snssai)).collect();
    Some(match slices.split_first()? {
        (default, []) => json!({ "defaultSingleNssais": [default] }),
        (default, others) => json!({ "defaultSingleNssais": [default], "singleNssais": others }),
    })
}

fn am_data(subscriber: &Subscriber) -> Map<String, Value> {
    let seconds = |time: Option<Duration>| time.map(|time| json!(time.as_secs()));
    let edrx = |value: u8| {
        let for_rat = |rat| json!({ "ratType": rat, "edrxValue": format!("{:04b}", value & 0xf) });
        json!(["NR", "EUTRA", "NBIOT"].map(for_rat))
    };
    let members = [
        ("subscribedUeAmbr", Some(json!({ "uplink": "1000000 Kbps", "downlink": "1 Gbps" }))),
        ("nssai", nssai(subscriber)),
        ("subsRegTimer", seconds(subscriber.periodic_registration)),
        ("serviceGapTime", seconds(subscriber.service_gap)),
        ("micoAllowed", subscriber.mico_allowed.then_some(json!(true))),
        ("activeTime", seconds(subscriber.active_time)),
        ("edrxParametersList", subscriber.edrx.map(edrx)),
        ("nbIoTUePriority", subscriber.nb_iot_priority.map(Value::from)),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

fn smf_selection(subscriber: &Subscriber) -> Value {
    let infos = subscriber.slices.iter().map(|slice| {
        let sst = slice.snssai.sst;
        let key = slice.snssai.sd.map_or_else(|| sst.to_string(), |sd| format!("{sst}-{:06x}", sd.0));
        let dnns =
            slice.dnns.iter().enumerate().map(|(index, dnn)| json!({ "dnn": dnn, "defaultDnnIndicator": index == 0 }));
        (key, json!({ "dnnInfos": dnns.collect::<Value>() }))
    });
    json!({ "subscribedSnssaiInfos": infos.collect::<Map<_, _>>() })
}
