//! The registered profiles (TS 29.510 5.2.2.2 to 5.2.2.4, 5.2.2.8 and 5.2.2.9).

use std::{collections::BTreeMap, time::Duration};

use amfset_sbi_model::{
    ApiRoot, Body, NfInstanceId, ProblemDetails, Request, Response, cause, media,
    nrf::{NfProfile, NfStatus, NotificationEvent},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use crate::{Answer, subscriptions::Subscriptions};

const MAX_INSTANCES: usize = 1024;
const MAX_PROFILE_OCTETS: usize = 64 * 1024;

/// A profile as it came, so that members we do not read are kept, and as we read it.
#[derive(Clone)]
pub(crate) struct Instance {
    pub json: Map<String, Value>,
    pub profile: NfProfile,
    heard: Instant,
}

impl Instance {
    fn new(id: &NfInstanceId, json: Value, heartbeat: Duration) -> Result<Self, ProblemDetails> {
        let profile = NfProfile::deserialize(&json)?;
        if profile.nf_instance_id != *id {
            return Err(ProblemDetails::incorrect("/nfInstanceId", "it differs from the one in the path"));
        }
        if profile.fqdn.is_none() && profile.ipv4_addresses.is_empty() && profile.ipv6_addresses.is_empty() {
            return Err(ProblemDetails::missing("/fqdn").with_detail("a profile needs a name or an address"));
        }
        check_size(&json)?;
        let mut json: Map<_, _> = serde_json::from_value(json)?;
        json.insert("heartBeatTimer".into(), heartbeat.as_secs().into());
        // These are write-only.
        json.retain(|name, _| !name.ends_with("ChangesSupportInd"));
        Ok(Self { json, profile, heard: Instant::now() })
    }

    /// The text, as [`NfProfile`] does not tell all types apart.
    pub fn nf_type(&self) -> &str {
        self.json.get("nfType").and_then(Value::as_str).unwrap_or_default()
    }

    /// Whether the profile lets a consumer of this type use it.
    pub fn allows(&self, consumer: &str) -> bool {
        allows(&self.json, consumer)
    }

    /// The profile as a consumer may see it: without the access rules, and with the services that `keep` accepts.
    pub fn published(&self, keep: impl Fn(&Map<String, Value>) -> bool) -> Map<String, Value> {
        let hide_rules = |members: &mut Map<String, Value>| members.retain(|name, _| !name.starts_with("allowed"));
        let publish = |service: &mut Value| service.as_object_mut().filter(|it| keep(it)).map(hide_rules).is_some();
        let mut json = self.json.clone();
        hide_rules(&mut json);
        json.retain(|name, services| match (name.as_str(), services) {
            ("nfServices", Value::Array(services)) => {
                services.retain_mut(publish);
                !services.is_empty()
            }
            ("nfServiceList", Value::Object(services)) => {
                services.retain(|_, service| publish(service));
                !services.is_empty()
            }
            _ => true,
        });
        json
    }

    /// The profile with those of the named services that the consumer may use; `None` if there is no such service.
    pub fn offer(&self, consumer: &str, services: &[&str]) -> Option<Map<String, Value>> {
        let mut json = self.published(|service| {
            let named = |name: &&str| service.get("serviceName").is_some_and(|offered| offered == name);
            allows(service, consumer) && (services.is_empty() || services.iter().any(named))
        });
        json.remove("heartBeatTimer");
        let offered = services.is_empty() || json.contains_key("nfServices") || json.contains_key("nfServiceList");
        (offered && self.allows(consumer)).then_some(json)
    }
}

fn allows(members: &Map<String, Value>, consumer: &str) -> bool {
    members.get("allowedNfTypes").and_then(Value::as_array).is_none_or(|types| types.iter().any(|it| it == consumer))
}

fn check_size(profile: &Value) -> Result<(), ProblemDetails> {
    let fits = Body::json(profile).bytes.len() <= MAX_PROFILE_OCTETS;
    fits.then_some(()).ok_or_else(|| ProblemDetails::status(413).with_detail("the profile is too large"))
}

/// Reads a JSON Patch.
pub(crate) fn patch_of(request: &Request) -> Result<json_patch::Patch, ProblemDetails> {
    if !request.body.is(media::JSON_PATCH) {
        return Err(ProblemDetails::unsupported_media_type(&request.body.content_type));
    }
    request.json()
}

pub(crate) fn instance_uri(root: &ApiRoot, id: &NfInstanceId) -> String {
    root.uri(&format!("/nnrf-nfm/v1/nf-instances/{id}"))
}

pub(crate) struct Registry {
    root: ApiRoot,
    heartbeat: Duration,
    pub instances: BTreeMap<NfInstanceId, Instance>,
    pub subscriptions: Subscriptions,
}

impl Registry {
    pub fn new(root: ApiRoot, heartbeat: Duration, subscriptions: Subscriptions) -> Self {
        let heartbeat = Duration::from_secs(heartbeat.as_secs().clamp(1, 3600));
        Self { root, heartbeat, instances: BTreeMap::new(), subscriptions }
    }

    fn find(&self, id: &str) -> Result<&Instance, ProblemDetails> {
        let instance = id.parse().ok().and_then(|id: NfInstanceId| self.instances.get(&id));
        instance.ok_or_else(|| ProblemDetails::status(404).with_detail("no such NF instance"))
    }

    pub fn register(&mut self, id: &str, request: &Request) -> Answer {
        let id = id.parse().map_err(|error| ProblemDetails::incorrect("{nfInstanceID}", error))?;
        let instance = Instance::new(&id, request.json()?, self.heartbeat)?;
        let response = match self.instances.contains_key(&id) {
            true => Response::ok(&instance.json),
            false => self.make_room().map(|()| Response::created(instance_uri(&self.root, &id), &instance.json))?,
        };
        self.store(instance);
        Ok(response)
    }

    /// A suspended profile is kept for as long as there is room: it is what tells a failure from a removal.
    fn make_room(&mut self) -> Result<(), ProblemDetails> {
        if self.instances.len() >= MAX_INSTANCES {
            let suspended = self.instances.values().filter(|it| it.profile.nf_status == NfStatus::Suspended);
            let oldest = suspended.min_by_key(|it| it.heard).map(|it| it.profile.nf_instance_id.clone());
            self.deregister(oldest.ok_or_else(|| ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES))?.as_str())?;
        }
        Ok(())
    }

    fn store(&mut self, new: Instance) {
        let (id, status) = (new.profile.nf_instance_id.clone(), new.profile.nf_status);
        match self.instances.get(&id) {
            Some(old) if old.json == new.json => {}
            Some(old) => self.subscriptions.notify(NotificationEvent::NfProfileChanged, &new, Some(old)),
            None => self.subscriptions.notify(NotificationEvent::NfRegistered, &new, None),
        }
        if self.instances.get(&id).is_none_or(|old| old.profile.nf_status != status) {
            tracing::info!(%id, nf_type = new.nf_type(), ?status, "NF status");
        }
        self.instances.insert(id, new);
    }

    pub fn update(&mut self, id: &str, request: &Request) -> Answer {
        let old = self.find(id)?;
        let mut json = Value::Object(old.json.clone());
        for operation in patch_of(request)?.0 {
            let applied = json_patch::patch(&mut json, std::slice::from_ref(&operation));
            applied.map_err(|error| ProblemDetails::status(409).with_detail(error))?;
            // Each copy can double the profile.
            if matches!(operation, json_patch::PatchOperation::Copy(_)) {
                check_size(&json)?;
            }
        }
        self.store(Instance::new(&old.profile.nf_instance_id, json, self.heartbeat)?);
        Ok(Response::no_content())
    }

    pub fn read(&self, id: &str) -> Answer {
        Ok(Response::ok(&self.find(id)?.json))
    }

    pub fn list(&self, request: &Request) -> Answer {
        let (nf_type, limit) = (request.query("nf-type"), request.parse_query("limit")?.unwrap_or(usize::MAX));
        let found =
            self.instances.iter().filter(|(_, it)| nf_type.as_ref().is_none_or(|wanted| wanted == it.nf_type()));
        let items: Vec<_> = found.map(|(id, _)| json!({ "href": instance_uri(&self.root, id) })).collect();
        let mut links = Map::from_iter([("self".into(), json!({ "href": self.root.uri(request.resource()) }))]);
        let count = items.len();
        if count.min(limit) > 0 {
            links.insert("item".into(), items.into_iter().take(limit).collect());
        }
        Ok(Response::new(200)
            .with_body(Body::json_as(media::HAL, &json!({ "_links": links, "totalItemCount": count }))))
    }

    pub fn deregister(&mut self, id: &str) -> Answer {
        let id = self.find(id)?.profile.nf_instance_id.clone();
        if let Some(instance) = self.instances.remove(&id) {
            tracing::info!(%id, nf_type = instance.nf_type(), "NF deregistered");
            self.subscriptions.notify(NotificationEvent::NfDeregistered, &instance, None);
        }
        Ok(Response::no_content())
    }

    /// Suspends the NFs that have fallen silent, and ends expired subscriptions.
    pub fn sweep(&mut self) {
        let silent =
            |it: &&Instance| it.profile.nf_status != NfStatus::Suspended && it.heard.elapsed() > 2 * self.heartbeat;
        for mut instance in self.instances.values().filter(silent).cloned().collect::<Vec<_>>() {
            instance.profile.nf_status = NfStatus::Suspended;
            instance.json.insert("nfStatus".into(), json!(NfStatus::Suspended));
            self.store(instance);
        }
        self.subscriptions.expire();
    }
}
