//! Answering the other members: each request goes to the layer that declared it.

use std::sync::Arc;

use amfset_edge::Load;
use amfset_set::{
    Detector, Epoch, Membership, Service, Tasks, Workload,
    calls::{Envelope, Reply},
    remote_store,
};
use amfset_types::stored::{self, Message};
use amfset_udsf::{Error, Store};
use amfset_ues::Current;
use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::mpsc;

use super::{DrainReply, Request};
use crate::{
    drain::Removal,
    sbi::{Isolation, Subscriptions},
};

pub struct Server {
    pub endpoint: Arc<Endpoint>,
    pub detector: Arc<Detector>,
    pub tasks: Tasks,
}

pub struct Endpoint {
    pub set: Arc<Membership>,
    pub store: Arc<dyn Store>,
    pub ues: amfset_ues::Responder,
    pub edge: amfset_edge::Responder,
    pub load: Arc<Load>,
    pub current: Arc<Current>,
    pub subscriptions: Arc<Subscriptions>,
    pub isolation: Arc<Isolation>,
    pub removal: Arc<dyn Removal>,
}

#[derive(Debug, PartialEq)]
pub(super) enum AnyRequest {
    Ues(amfset_ues::Request),
    Edge(amfset_edge::Request),
    Store(remote_store::Request),
    Node(Request),
}

pub(super) fn decode(bytes: &[u8]) -> Result<(Epoch, AnyRequest), stored::Error> {
    let envelope = Envelope::decode(bytes)?;
    let request = if let Some(request) = envelope.request()? {
        AnyRequest::Ues(request)
    } else if let Some(request) = envelope.request()? {
        AnyRequest::Edge(request)
    } else if let Some(request) = envelope.request()? {
        AnyRequest::Store(request)
    } else {
        AnyRequest::Node(envelope.request()?.ok_or(stored::Error::UnknownVariant("request"))?)
    };
    Ok((envelope.revision, request))
}

#[async_trait]
impl Service for Server {
    async fn call(&self, request: Bytes) -> Option<Bytes> {
        let endpoint = self.endpoint.clone();
        let answer = async move {
            match decode(&request) {
                Ok((revision, request)) => {
                    endpoint.answer(revision, request).await.unwrap_or_else(|error| Reply::StoreError(error).encode())
                }
                Err(error) => Reply::Refused(error.to_string()).encode(),
            }
        };
        self.tasks.run(answer).await.map(Bytes::from)
    }

    fn watch(&self) -> mpsc::Receiver<Bytes> {
        let Endpoint { removal, load, current, .. } = &*self.endpoint;
        let (removal, load, current) = (removal.clone(), load.clone(), current.clone());
        self.detector.heartbeats(move || Workload {
            to_move: removal.left(),
            congested: load.is_congested(),
            connected: current.connected(),
        })
    }
}

impl Endpoint {
    async fn answer(&self, revision: Epoch, request: AnyRequest) -> Result<Vec<u8>, Error> {
        Ok(match request {
            AnyRequest::Ues(request) => {
                let _work = self.load.begin();
                self.ues.answer(revision, request).await?.encode()
            }
            AnyRequest::Edge(request) => self.edge.answer(request).await?.encode(),
            AnyRequest::Store(request) => request.answer(&*self.store).await?.encode(),
            AnyRequest::Node(Request::SubscriptionsChanged) => {
                self.subscriptions.reload().await?;
                Reply::Done.encode()
            }
            AnyRequest::Node(Request::ReachesCore) => match self.isolation.reaches_core().await {
                true => Reply::Done.encode(),
                false => Reply::Refused("the core does not answer".into()).encode(),
            },
            // An order that was held up must not undo a restart or an `undrain` that has come since.
            AnyRequest::Node(Request::Drain { .. }) if self.set.refresh().await?.revision != revision => {
                DrainReply::Outdated.encode()
            }
            AnyRequest::Node(Request::Drain { options, dry_run }) => {
                DrainReply::from(self.removal.begin(options, dry_run).await).encode()
            }
        })
    }
}
