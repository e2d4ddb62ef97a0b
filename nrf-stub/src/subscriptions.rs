//! NFStatusSubscribe and NFStatusNotify (TS 29.510 5.2.2.5 to 5.2.2.7).

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_sbi::{Client, Clock};
use amfset_sbi_model::{
    ApiRoot, Body, DateTime, ProblemDetails, Request, Response, cause, header,
    nrf::{NotificationEvent, SubscrCond, SubscriptionData},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    Answer,
    registry::{Instance, instance_uri, patch_of},
};

const MAX_SUBSCRIPTIONS: usize = 4096;
const MAX_QUEUED: usize = 64;
const MAX_VALIDITY: Duration = Duration::from_secs(24 * 3600);
const ATTEMPTS: u32 = 3;
const CONDITIONS: [&str; 7] =
    ["nfInstanceId", "nfType", "serviceName", "amfSetId", "amfRegionId", "guamiList", "nfSetId"];

pub(crate) struct Subscriptions {
    root: ApiRoot,
    client: Arc<dyn Client>,
    clock: Clock,
    last_id: u64,
    all: BTreeMap<String, Subscription>,
}

struct Subscription {
    json: Map<String, Value>,
    data: SubscriptionData,
    /// One queue for each subscriber keeps its notifications in order, and a dead one out of the others' way.
    queue: mpsc::Sender<Body>,
    _sender: AbortOnDropHandle<()>,
}

impl Subscription {
    fn covers(&self, instance: &Instance) -> bool {
        let text = |value: Option<&Value>| value.and_then(Value::as_str).map(String::from);
        let nf_type = text(self.json.get("subscrCond").and_then(|condition| condition.get("nfType")));
        text(self.json.get("reqNfType")).is_none_or(|subscriber| instance.allows(&subscriber))
            && nf_type.is_none_or(|nf_type| nf_type == instance.nf_type())
            && self.data.subscr_cond.as_ref().is_none_or(|condition| meets(instance, condition))
    }

    fn grant(&mut self, wanted: Option<DateTime>, clock: Clock) {
        let longest = DateTime(clock.now() + MAX_VALIDITY);
        self.data.validity_time = Some(wanted.map_or(longest, |wanted| wanted.min(longest)));
        self.json.insert("validityTime".into(), json!(self.data.validity_time));
    }
}

fn meets(Instance { profile, .. }: &Instance, condition: &SubscrCond) -> bool {
    let amf = profile.amf_info.as_ref();
    let same = |wanted: &Option<String>, given: Option<&String>| {
        wanted.as_ref().is_none_or(|wanted| given.is_some_and(|given| given.eq_ignore_ascii_case(wanted)))
    };
    let mut guamis = amf.iter().flat_map(|amf| &amf.guami_list);
    condition.nf_instance_id.as_ref().is_none_or(|id| *id == profile.nf_instance_id)
        && condition.service_name.as_ref().is_none_or(|name| profile.services().any(|it| it.service_name == *name))
        && condition.nf_set_id.as_ref().is_none_or(|set| profile.nf_set_id_list.contains(set))
        && same(&condition.amf_set_id, amf.map(|amf| &amf.amf_set_id))
        && same(&condition.amf_region_id, amf.map(|amf| &amf.amf_region_id))
        && (condition.guami_list.is_empty() || guamis.any(|guami| condition.guami_list.contains(guami)))
}

fn not_found() -> ProblemDetails {
    ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND)
}

impl Subscriptions {
    pub fn new(root: ApiRoot, client: Arc<dyn Client>, clock: Clock) -> Self {
        // An ID from before a restart must not name another's subscription after it.
        Self { root, client, clock, last_id: clock.now().0.saturating_mul(1000), all: BTreeMap::new() }
    }

    pub fn create(&mut self, request: &Request) -> Answer {
        let (mut json, data): (Map<_, _>, SubscriptionData) = (request.json()?, request.json()?);
        let (root, path) = ApiRoot::split(&data.nf_status_notification_uri)
            .map_err(|error| ProblemDetails::incorrect("/nfStatusNotificationUri", error))?;
        let mut conditions = json.get("subscrCond").and_then(Value::as_object).into_iter().flat_map(Map::keys);
        if let Some(name) = conditions.find(|name| !CONDITIONS.contains(&name.as_str())) {
            return Err(ProblemDetails::status(501).with_detail(format_args!("no subscriptions by {name}")));
        }
        if self.all.len() >= MAX_SUBSCRIPTIONS {
            return Err(ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES));
        }
        self.last_id = self.last_id.wrapping_add(1);
        let (id, wanted) = (self.last_id.to_string(), data.validity_time);
        json.insert("subscriptionId".into(), json!(id));
        json.remove("requesterFeatures");
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        let sender = AbortOnDropHandle::new(tokio::spawn(send(self.client.clone(), root, path, queued)));
        let mut subscription = Subscription { json, data, queue, _sender: sender };
        subscription.grant(wanted, self.clock);
        let response = Response::created(self.root.uri(&format!("{}/{id}", request.resource())), &subscription.json);
        self.all.insert(id, subscription);
        Ok(response)
    }

    pub fn renew(&mut self, id: &str, request: &Request) -> Answer {
        let subscription = self.all.get_mut(id).ok_or_else(not_found)?;
        match &patch_of(request)?.0[..] {
            [json_patch::PatchOperation::Replace(replace)] if replace.path == "/validityTime" => {
                subscription.grant(Some(DateTime::deserialize(&replace.value)?), self.clock);
                Ok(Response::ok(&subscription.json))
            }
            _ => Err(ProblemDetails::new(403, cause::MODIFICATION_NOT_ALLOWED)),
        }
    }

    pub fn remove(&mut self, id: &str) -> Answer {
        self.all.remove(id).map(|_| Response::no_content()).ok_or_else(not_found)
    }

    pub fn expire(&mut self) {
        let now = Some(DateTime(self.clock.now()));
        self.all.retain(|_, subscription| subscription.data.validity_time > now);
    }

    /// A subscriber also hears of a change by which an NF leaves its condition, such as a GUAMI that moves.
    pub fn notify(&self, event: NotificationEvent, instance: &Instance, before: Option<&Instance>) {
        let uri = instance_uri(&self.root, &instance.profile.nf_instance_id);
        let body = Body::json(&match event {
            NotificationEvent::NfDeregistered => json!({ "event": event, "nfInstanceUri": uri }),
            _ => json!({ "event": event, "nfInstanceUri": uri, "nfProfile": instance.published(|_| true) }),
        });
        for (id, subscription) in &self.all {
            let events = &subscription.data.req_notif_events;
            let wanted = (events.is_empty() || events.contains(&event))
                && (subscription.covers(instance) || before.is_some_and(|before| subscription.covers(before)));
            if wanted && subscription.queue.try_send(body.clone()).is_err() {
                tracing::warn!(subscription = id, "notification dropped: the subscriber is too far behind");
            }
        }
    }
}

async fn send(client: Arc<dyn Client>, root: ApiRoot, path: String, mut queued: mpsc::Receiver<Body>) {
    let request = Request::post(path).with_header(header::CALLBACK, "Nnrf_NFManagement_NFStatusNotify");
    while let Some(body) = queued.recv().await {
        for attempt in 1..=ATTEMPTS {
            match client.call(&root, request.clone().with_body(body.clone())).await {
                Ok(_) => break,
                Err(error) if attempt == ATTEMPTS => tracing::warn!(%root, %error, "notification not delivered"),
                Err(_) => tokio::time::sleep(Duration::from_millis(200) * attempt).await,
            }
        }
    }
}
