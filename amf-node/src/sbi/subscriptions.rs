//! Subscriptions that concern the whole Set. They are records, so they mean the same on every member.

use std::{sync::Arc, time::Duration};

use amfset_core::AnyUeSubscription;
use amfset_sbi_model::{Body, ProblemDetails, Request, Response, cause};
use amfset_udsf::{Condition, Error, Operator, Tag};
use futures::future::try_join_all;
use parking_lot::RwLock;
use tokio::{sync::Mutex, time::sleep};

use crate::{
    amf::Amf,
    cluster,
    control::{self, Pages},
};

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

    pub fn new_id(self, amf: &Amf) -> String {
        format!("{}-{:016x}", self.name(), u64::from_be_bytes(amf.random()))
    }

    async fn ids(self, amf: &Amf) -> Result<Vec<String>, Error> {
        let records = Pages::new(&*amf.store, Operator::Eq, self.tag()).next().await?.unwrap_or_default();
        Ok(records.iter().filter_map(|record| record.strip_prefix("subscription-")).map(String::from).collect())
    }

    /// Each ID with the body that was subscribed with.
    pub async fn all(self, amf: &Amf) -> Result<Vec<(String, Body)>, Error> {
        let read = async |id: String| {
            let read = control::read(&*amf.store, &format!("subscription-{id}")).await?;
            Ok::<_, Error>(read.map(|read| (id, read.value)))
        };
        Ok(try_join_all(self.ids(amf).await?.into_iter().map(read)).await?.into_iter().flatten().collect())
    }

    /// Answers `created`, unless there are too many.
    pub async fn create(self, amf: &Amf, id: &str, body: &Body, created: Response) -> Result<Response, Error> {
        let room = self.ids(amf).await?.len() < MOST;
        let Some(record) = self.record(id).filter(|_| room) else {
            return Ok(ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES).into());
        };
        amf.store.write(control::put(&record, Condition::Absent, body, vec![self.tag()])).await.map(|_| created)
    }

    /// Replaces a subscription, or with no body ends it.
    pub async fn change(self, amf: &Amf, id: &str, body: Option<&Body>) -> Result<Response, Error> {
        let not_found = || Ok(ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND).into());
        let Some(record) = self.record(id) else { return not_found() };
        let Some(found) = amf.store.get(&record).await? else { return not_found() };
        let condition = Condition::Is(found.version);
        let write = match body {
            Some(body) => control::put(&record, condition, body, vec![self.tag()]),
            None => control::delete(&record, condition),
        };
        amf.store.write(write).await.map(|_| Response::no_content())
    }
}

/// The event subscriptions for any UE, which every step needs at hand.
#[derive(Default)]
pub struct Subscriptions {
    any_ue: RwLock<Arc<[AnyUeSubscription]>>,
    reloading: Mutex<()>,
}

impl Subscriptions {
    pub fn any_ue(&self) -> Arc<[AnyUeSubscription]> {
        self.any_ue.read().clone()
    }
}

pub async fn reload(amf: &Amf) -> Result<(), Error> {
    let _reloading = amf.subscriptions.reloading.lock().await;
    let stored = Kind::AnyUe.all(amf).await?;
    let parsed = stored.iter().filter_map(|(id, body)| AnyUeSubscription::parse(id, &body.bytes).ok());
    *amf.subscriptions.any_ue.write() = parsed.collect();
    Ok(())
}

pub async fn run(amf: Arc<Amf>) {
    loop {
        sleep(RELOAD).await;
        let _ = reload(&amf).await;
    }
}

pub async fn subscribe_any_ue(amf: &Arc<Amf>, request: &Request) -> Result<Response, Error> {
    let id = Kind::AnyUe.new_id(amf);
    let created = match AnyUeSubscription::parse(&id, &request.body.bytes) {
        Ok(subscription) => subscription.created(&*amf.identity().ok_or(Error::Fenced)?),
        Err(refusal) => return Ok(refusal),
    };
    let response = Kind::AnyUe.create(amf, &id, &request.body, created).await?;
    spread(amf).await.map(|()| response)
}

pub async fn unsubscribe_any_ue(amf: &Arc<Amf>, id: &str) -> Result<Response, Error> {
    let response = Kind::AnyUe.change(amf, id, None).await?;
    spread(amf).await.map(|()| response)
}

async fn spread(amf: &Arc<Amf>) -> Result<(), Error> {
    cluster::tell_all(amf, &cluster::Request::SubscriptionsChanged);
    reload(amf).await
}
