//! Notifications (TS 29.598 6.1.5). The instance that made a change tells of it, and in order for each callback.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_sbi_model::{ApiRoot, Body, Request, header, media, multipart::Part};
use serde_json::json;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{EVENT_QUEUE, Udsf, document::Storage};
use crate::nudsf::model::Record;

const ATTEMPTS: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// Changes that wait for one callback. A subscriber that is further behind misses some.
const BACKLOG: usize = 1024;
/// Changes gather for this long, as the subscriptions are read once for all of them.
const GATHER: Duration = Duration::from_millis(10);
const IDLE: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Created,
    Updated,
    Deleted,
}

impl Operation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Created => "CREATED",
            Self::Updated => "UPDATED",
            Self::Deleted => "DELETED",
        }
    }
}

pub struct Event {
    storage: Storage,
    id: String,
    operation: Operation,
    record: Record,
}

/// An event and the ID of a subscription to it.
type Notice = (Arc<Event>, String);

impl Udsf {
    pub async fn announce(&self, storage: &Storage, id: &str, operation: Operation, record: &Record) {
        let _ = self
            .events
            .send(Event { storage: storage.clone(), id: id.into(), operation, record: record.clone() })
            .await;
    }

    /// Posts to a callback, a few times if it fails. `kind` is for the header of TS 29.500 5.2.3.2.3.
    pub async fn call_back(&self, uri: &str, kind: &str, request: impl FnOnce(Request) -> Request) {
        let Ok((root, path)) = ApiRoot::split(uri) else { return };
        let request = request(Request::post(path).with_header(header::CALLBACK, kind));
        for attempt in 1..=ATTEMPTS {
            let (reason, lasting) = match self.client.call(&root, request.clone()).await {
                Ok(response) if response.is_success() => return,
                Ok(response) => (response.problem().to_string(), response.status < 500),
                Err(error) => (error.to_string(), false),
            };
            if lasting || attempt == ATTEMPTS {
                return tracing::warn!(%root, reason, "a notification was not delivered");
            }
            sleep(RETRY_PAUSE * attempt).await;
        }
    }
}

pub async fn run(udsf: Arc<Udsf>, mut queue: mpsc::Receiver<Event>) {
    let (mut events, mut couriers) = (Vec::new(), JoinSet::new());
    let mut backlogs: BTreeMap<String, mpsc::Sender<Notice>> = BTreeMap::new();
    while queue.recv_many(&mut events, EVENT_QUEUE).await > 0 {
        while couriers.try_join_next().is_some() {}
        backlogs.retain(|_, backlog| !backlog.is_closed());
        let (mut by_storage, mut dropped) = (BTreeMap::new(), 0);
        for event in events.drain(..).map(Arc::new) {
            if !by_storage.contains_key(&event.storage) {
                let found = udsf.subscriptions(&event.storage, usize::MAX).await;
                let found = found.inspect_err(|problem| tracing::warn!(%problem, "changes go unannounced"));
                by_storage.insert(event.storage.clone(), found.unwrap_or_default());
            }
            let subscriptions = by_storage.get(&event.storage).into_iter().flatten();
            for (id, subscription) in
                subscriptions.filter(|(_, it)| it.covers(&event.storage, &event.id, event.operation))
            {
                let backlog = backlogs.entry(subscription.callback_reference.clone()).or_insert_with_key(|uri| {
                    let (backlog, notices) = mpsc::channel(BACKLOG);
                    couriers.spawn(deliver(udsf.clone(), uri.clone(), notices));
                    backlog
                });
                dropped += usize::from(backlog.try_send((event.clone(), id.clone())).is_err());
            }
        }
        if dropped > 0 {
            tracing::warn!(dropped, "subscribers are too slow for their notifications");
        }
        sleep(GATHER).await;
    }
}

async fn deliver(udsf: Arc<Udsf>, uri: String, mut notices: mpsc::Receiver<Notice>) {
    while let Ok(Some((event, subscription))) = timeout(IDLE, notices.recv()).await {
        let description = json!({
            "recordRef": udsf.record_uri(&event.storage, &event.id),
            "operationType": event.operation.name(),
            "subscriptionId": subscription,
        });
        let body = event.record.body(Some(Part::new("descriptor", media::JSON, Body::json(&description).bytes)));
        udsf.call_back(&uri, "Nudsf_DataRepository_onDataChange", |request| request.with_body(body)).await;
    }
}
