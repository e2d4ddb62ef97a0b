//! Subscriptions that concern the whole Set. They are records, so they mean the same on every member.

use std::{sync::Arc, time::Duration};

use amfset_core::{AnyUeSubscription, Identity};
use amfset_sbi_model::{Body, ProblemDetails, Request, Response, cause};
use amfset_set::{
    Calls, Random,
    control::{self, Pages},
};
use amfset_udsf::{Condition, Error, Operator, Store, Tag};
use amfset_ues::AnyUeSubscriptions;
use futures::future::try_join_all;
use parking_lot::RwLock;
use tokio::{sync::Mutex, time::sleep};

use crate::cluster;

/// Of each kind.
const MOST: usize = 256;
/// Members tell each other of a change. This is for when that is lost.
const RELOAD: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub enum Kind {
    AmfStatus,
    AnyUe,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::AmfStatus => "status",
            Self::AnyUe => "any",
        }
    }

    fn tag(self) -> Tag {
        Tag::new("subscription", self.name())
    }

    /// The record of an ID, if this kind could have given it out.
    fn record(self, id: &str) -> Option<String> {
        let number = id.strip_prefix(self.name())?.strip_prefix('-')?;
        u64::from_str_radix(number, 16).is_ok().then(|| format!("subscription-{id}"))
    }
}

pub struct Subscriptions {
    store: Arc<dyn Store>,
    calls: Calls,
    random: Arc<Random>,
    /// A copy of the event subscriptions for any UE.
    any_ue: RwLock<Arc<[AnyUeSubscription]>>,
    reloading: Mutex<()>,
}

impl AnyUeSubscriptions for Subscriptions {
    fn any_ue(&self) -> Arc<[AnyUeSubscription]> {
        self.any_ue.read().clone()
    }
}

impl Subscriptions {
    pub fn new(store: Arc<dyn Store>, calls: Calls, random: Arc<Random>) -> Self {
        Self { store, calls, random, any_ue: RwLock::default(), reloading: Mutex::default() }
    }

    pub(super) fn new_id(&self, kind: Kind) -> String {
        format!("{}-{:016x}", kind.name(), u64::from_be_bytes(self.random.octets()))
    }

    async fn ids(&self, kind: Kind) -> Result<Vec<String>, Error> {
        let records = Pages::new(&*self.store, Operator::Eq, kind.tag()).next().await?.unwrap_or_default();
        Ok(records.iter().filter_map(|record| record.strip_prefix("subscription-")).map(String::from).collect())
    }

    /// Each ID with the body that was subscribed with.
    pub(super) async fn all(&self, kind: Kind) -> Result<Vec<(String, Body)>, Error> {
        let read = async |id: String| {
            let read = control::read(&*self.store, &format!("subscription-{id}")).await?;
            Ok::<_, Error>(read.map(|read| (id, read.value)))
        };
        Ok(try_join_all(self.ids(kind).await?.into_iter().map(read)).await?.into_iter().flatten().collect())
    }

    /// Answers `created`, unless there are too many.
    pub(super) async fn create(&self, kind: Kind, id: &str, body: &Body, created: Response) -> Result<Response, Error> {
        let room = self.ids(kind).await?.len() < MOST;
        let Some(record) = kind.record(id).filter(|_| room) else {
            return Ok(ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES).into());
        };
        self.store.write(control::put(&record, Condition::Absent, body, vec![kind.tag()])).await.map(|_| created)
    }

    /// Replaces a subscription, or with no body ends it.
    pub(super) async fn change(&self, kind: Kind, id: &str, body: Option<&Body>) -> Result<Response, Error> {
        let not_found = || Ok(ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND).into());
        let Some(record) = kind.record(id) else { return not_found() };
        let Some(found) = self.store.get(&record).await? else { return not_found() };
        let condition = Condition::Is(found.version);
        let write = match body {
            Some(body) => control::put(&record, condition, body, vec![kind.tag()]),
            None => control::delete(&record, condition),
        };
        self.store.write(write).await.map(|_| Response::no_content())
    }

    pub async fn reload(&self) -> Result<(), Error> {
        let _reloading = self.reloading.lock().await;
        let stored = self.all(Kind::AnyUe).await?;
        let parsed = stored.iter().filter_map(|(id, body)| AnyUeSubscription::parse(id, &body.bytes).ok());
        *self.any_ue.write() = parsed.collect();
        Ok(())
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            sleep(RELOAD).await;
            let _ = self.reload().await;
        }
    }

    /// A member that is out of the Set has no `identity` to name in its answer.
    pub(super) async fn subscribe_any_ue(
        &self,
        request: &Request,
        identity: Option<Arc<Identity>>,
    ) -> Result<Response, Error> {
        let id = self.new_id(Kind::AnyUe);
        let created = match AnyUeSubscription::parse(&id, &request.body.bytes) {
            Ok(subscription) => subscription.created(&*identity.ok_or(Error::Fenced)?),
            Err(refusal) => return Ok(refusal),
        };
        let response = self.create(Kind::AnyUe, &id, &request.body, created).await?;
        self.spread().await.map(|()| response)
    }

    pub(super) async fn unsubscribe_any_ue(&self, id: &str) -> Result<Response, Error> {
        let response = self.change(Kind::AnyUe, id, None).await?;
        self.spread().await.map(|()| response)
    }

    async fn spread(&self) -> Result<(), Error> {
        self.calls.tell_all(&cluster::Request::SubscriptionsChanged);
        self.reload().await
    }
}
