//! Subscriptions to changes of records (TS 29.598 6.1.3.7 and 6.1.3.8).

use std::time::Duration;

use amfset_sbi_model::{Body, DateTime, NfInstanceId, ProblemDetails, Request, Response, Service, cause};
use amfset_types::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Udsf,
    document::{Document, Edit, Storage, Versioned, too_much},
    http::{Patch, check_callback, check_json_size, may_change, wants_previous},
    notifier::Operation,
    search::common_features,
};
use crate::{Query, Tag, codec::Malformed, limits, nudsf::model::Record, scan};

/// In one storage. Every change of a record is held against all of them.
const SUBSCRIPTIONS: usize = 1000;
const MONITORED_RECORDS: usize = 128;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Subscription {
    client_id: ClientId,
    pub callback_reference: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expiry_callback_reference: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expiry: Option<DateTime>,
    /// Seconds before the expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    expiry_notification: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sub_filter: Option<SubscriptionFilter>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supported_features: Option<String>,
    /// The expiry has been announced.
    #[serde(skip)]
    pub warned: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientId {
    #[serde(skip_serializing_if = "Option::is_none")]
    nf_id: Option<NfInstanceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nf_set_id: Option<String>,
}

impl ClientId {
    /// Any NF of a set may act on the set's subscription.
    fn may_act_for(&self, owner: &Self) -> bool {
        (self.nf_id.is_some() && self.nf_id == owner.nf_id)
            || (self.nf_set_id.is_some() && self.nf_set_id == owner.nf_set_id)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct SubscriptionFilter {
    #[serde(skip_serializing_if = "Option::is_none")]
    monitored_resource_uris: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    operations: Option<Vec<String>>,
}

impl Document for Subscription {
    const KIND: &str = "s";
    const NOT_FOUND: &str = cause::SUBSCRIPTION_NOT_FOUND;

    fn pack(&self) -> Vec<u8> {
        Body::json(&(self, self.warned)).bytes.into()
    }

    fn unpack(packed: &[u8], _: bool) -> Result<Self, Malformed> {
        serde_json::from_slice(packed)
            .map(|(subscription, warned)| Self { warned, ..subscription })
            .map_err(|_| Malformed)
    }

    fn tags(&self, _: &Storage) -> Vec<Tag> {
        Vec::new()
    }

    fn due(&self) -> Option<Timestamp> {
        Some(self.expiry?.0 - self.warning().unwrap_or_default())
    }
}

impl Subscription {
    /// How long before the expiry a notification is still to be sent.
    pub fn warning(&self) -> Option<Duration> {
        self.expiry_notification.filter(|_| !self.warned).map(Duration::from_secs)
    }

    fn monitored(&self) -> Option<&Vec<String>> {
        self.sub_filter.as_ref()?.monitored_resource_uris.as_ref()
    }

    fn operations(&self) -> Option<&Vec<String>> {
        self.sub_filter.as_ref()?.operations.as_ref()
    }

    /// 6.1.6.2.13
    pub fn covers(&self, storage: &Storage, id: &str, operation: Operation) -> bool {
        let monitors = |uris: &Vec<String>| uris.iter().any(|uri| storage.record_at(uri).as_deref() == Some(id));
        self.monitored().is_none_or(|uris| operation != Operation::Created && monitors(uris))
            && self.operations().is_none_or(|wanted| wanted.iter().any(|name| name == operation.name()))
    }

    fn checked(mut self, now: Timestamp) -> Result<Self, ProblemDetails> {
        check_json_size(&self)?;
        check_callback("/callbackReference", Some(&self.callback_reference))?;
        check_callback("/expiryCallbackReference", self.expiry_callback_reference.as_ref())?;
        if self.client_id == ClientId::default() {
            return Err(ProblemDetails::missing("/clientId/nfId"));
        }
        if self.expiry_notification.is_some() && self.expiry_callback_reference.is_none() {
            return Err(ProblemDetails::missing("/expiryCallbackReference"));
        }
        if self.monitored().is_some_and(|uris| !(1..=MONITORED_RECORDS).contains(&uris.len()))
            || self.operations().is_some_and(|operations| operations.len() > 3)
        {
            return Err(too_much(format_args!("a filter has 1 to {MONITORED_RECORDS} URIs, and up to 3 operations")));
        }
        // 6.1.6.2.10
        if self.due().is_some_and(|due| due < now) {
            self.expiry_notification = self.expiry_notification.map(|_| 0);
        }
        self.supported_features = self.supported_features.as_deref().map(common_features);
        Ok(self)
    }
}

fn not_yours() -> ProblemDetails {
    ProblemDetails::new(403, "SUBSCRIPTION_EXISTS").with_detail("the subscription is another client's")
}

impl Udsf {
    /// With their IDs.
    pub async fn subscriptions(
        &self,
        storage: &Storage,
        limit: usize,
    ) -> Result<Vec<(String, Subscription)>, ProblemDetails> {
        let query =
            Query { filter: storage.all::<Subscription>(), after: None, limit: limit.min(limits::SEARCH_RESULTS) };
        let found = scan::fetch(&*self.store, self.store.search(&query).await?).await?.into_iter();
        let id = |key: &str| Storage::split(key).map(|(.., id)| id.to_owned()).unwrap_or_default();
        found.map(|(key, record)| Ok((id(&key), Versioned::unpack(record)?.document))).collect()
    }

    pub async fn list_subscriptions(&self, storage: &Storage, request: &Request) -> Answer {
        let all = self.subscriptions(storage, request.parse_query("limit-range")?.unwrap_or(usize::MAX)).await?;
        Ok(Response::ok(&Vec::from_iter(all.iter().map(|(_, subscription)| subscription))))
    }

    pub async fn get_subscription(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let found = self.existing::<Subscription>(storage, id).await?;
        Ok(found.answer(request, Body::json(&found.document)))
    }

    pub async fn put_subscription(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let subscription = request.json::<Subscription>()?.checked(self.clock.now())?;
        let missing = self.missing_records(storage, &subscription).await?;
        if !missing.is_empty() {
            return Ok(Response::new(409).with_json(&missing));
        }
        let count = self.find::<Subscription>(storage, storage.all::<Subscription>(), SUBSCRIPTIONS).await?.len();
        let put = |old: Option<&Versioned<Subscription>>| match old {
            Some(old) if !subscription.client_id.may_act_for(&old.document.client_id) => Err(not_yours()),
            _ if !may_change(request, old) => Err(ProblemDetails::status(412)),
            None if count >= SUBSCRIPTIONS => Err(ProblemDetails::status(403)
                .with_detail(format_args!("a storage has up to {SUBSCRIPTIONS} subscriptions"))),
            _ => Ok(Edit::Put(subscription.clone())),
        };
        let edited = self.edit(storage, id, put).await?;
        let location = self.root.uri(&format!("{}{}", Service::NudsfDr.base(), storage.path("subs-to-notify", id)));
        let response =
            if edited.old.is_some() { Response::ok(&subscription) } else { Response::created(location, &subscription) };
        Ok(edited.with_validators(response))
    }

    /// The monitored URIs that name no record.
    async fn missing_records(
        &self,
        storage: &Storage,
        subscription: &Subscription,
    ) -> Result<Vec<String>, ProblemDetails> {
        let mut uris = subscription.monitored().cloned().unwrap_or_default();
        let key = |uri: &String| storage.record_at(uri).map(|id| storage.key::<Record>(&id));
        let found = scan::fetch(&*self.store, uris.iter().filter_map(key).collect()).await?;
        uris.retain(|uri| key(uri).is_none_or(|key| found.iter().all(|(found, _)| *found != key)));
        Ok(uris)
    }

    pub async fn patch_subscription(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let patch = Patch::parse(request)?;
        let apply = |old: Option<&Versioned<Subscription>>| {
            let before = &old.ok_or_else(Subscription::not_found)?.document;
            if !may_change(request, old) {
                return Err(ProblemDetails::status(412));
            }
            let mut after = patch.apply(before)?;
            after.warned = before.warned && after.expiry == before.expiry;
            match after.client_id == before.client_id {
                true => after.checked(self.clock.now()).map(Edit::Put),
                false => Err(ProblemDetails::new(403, cause::MODIFICATION_NOT_ALLOWED).with_param("/clientId")),
            }
        };
        Ok(self.edit(storage, id, apply).await?.with_validators(Response::no_content()))
    }

    pub async fn delete_subscription(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        // OpenAPI spreads an object over the query. Some clients send it as JSON.
        let spread = ClientId { nf_id: request.parse_query("nfId")?, nf_set_id: request.parse_query("nfSetId")? };
        let (client, previous) = (request.json_query("client-id")?.unwrap_or(spread), wants_previous(request)?);
        if client == ClientId::default() {
            return Err(ProblemDetails::new(400, cause::MANDATORY_QUERY_PARAM_MISSING).with_param("query client-id"));
        }
        let delete = |old: Option<&Versioned<Subscription>>| match old {
            None => Err(Subscription::not_found()),
            Some(old) if !client.may_act_for(&old.document.client_id) => Err(not_yours()),
            Some(_) => Ok(if may_change(request, old) { Edit::Delete } else { Edit::Keep }),
        };
        let edited = self.edit(storage, id, delete).await?;
        let before = edited.old.map(|old| old.document);
        Ok(match (edited.changed, previous) {
            (true, true) => Response::ok(&[before]),
            (true, false) => Response::no_content(),
            (false, _) => Response::new(412).with_json(&before),
        })
    }
}
