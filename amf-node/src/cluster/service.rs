//! Answering the other members.

use std::sync::Arc;

use amfset_core::{Event, Lookup, UeKey};
use amfset_types::stored::Message;
use amfset_udsf::{Filter, Query};
use async_trait::async_trait;
use bytes::Bytes;
use tokio::{sync::mpsc, time::sleep};

use super::{Envelope, Reply, Request, Service};
use crate::{
    amf::Amf,
    n2::{downlink, registry},
    sbi::subscriptions,
    set::{detector, drain},
    ue::{Verdict, record, route},
};

pub struct Endpoint(pub Arc<Amf>);

#[async_trait]
impl Service for Endpoint {
    async fn call(&self, request: Bytes) -> Option<Bytes> {
        let amf = self.0.clone();
        let answer = async move {
            let reply = match Envelope::decode(&request) {
                Ok(envelope) => answer(&amf, envelope).await.unwrap_or_else(Reply::StoreError),
                Err(error) => Reply::Refused(error.to_string()),
            };
            Bytes::from(reply.encode())
        };
        self.0.tasks.run(answer).await
    }

    fn watch(&self) -> mpsc::Receiver<Bytes> {
        let (amf, (sender, beats)) = (self.0.clone(), mpsc::channel(1));
        self.0.tasks.spawn(async move {
            while sender.send(detector::heartbeat(&amf).encode().into()).await.is_ok() {
                sleep(amf.config.cluster.heartbeat).await;
            }
        });
        beats
    }
}

/// Whether this is a late copy of an Initial UE Message that another member has committed. The connection may have
/// moved to its UE's context since, and must not be opened a second time.
async fn is_open_already(amf: &Amf, lookup: &Lookup, event: &Event) -> Result<bool, amfset_udsf::Error> {
    let (Lookup::Key(UeKey::Connection(id)), Event::Uplink(uplink)) = (lookup, event) else { return Ok(false) };
    let opens = matches!(uplink.message, amfset_ngap::Message::InitialUeMessage(_));
    Ok(opens && route::search(amf, record::ngap_id_tag(*id)).await?.iter().any(|key| matches!(key, UeKey::Supi(_))))
}

async fn answer(amf: &Arc<Amf>, Envelope { revision, request }: Envelope) -> Result<Reply, amfset_udsf::Error> {
    Ok(match request {
        Request::Deliver { lookup, event } => {
            let _work = amf.load.begin();
            amf.set.knowing(revision).await?;
            if amf.handled.contains(&event.0) || is_open_already(amf, &lookup, &event.0).await? {
                return Ok(Reply::Verdict(Verdict::Done));
            }
            let verdict = route::here(amf, &lookup, &event.0).await;
            if verdict == Verdict::Done {
                amf.handled.insert(&event.0);
            }
            Reply::Verdict(verdict)
        }
        Request::Relay { from, downlink } if downlink::relay(amf, from.clone(), &downlink) => Reply::Done,
        Request::Relay { .. } => Reply::Refused("the link is not here".into()),
        Request::RanChanged(node) => registry::refresh(amf, &registry::record_id(node)).await.map(|()| Reply::Done)?,
        Request::SubscriptionsChanged => subscriptions::reload(amf).await.map(|()| Reply::Done)?,
        // An order that was held up must not undo a restart or an `undrain` that has come since.
        Request::Drain { .. } if amf.set.refresh().await?.revision != revision => Reply::Outdated,
        Request::Drain { options, dry_run } => {
            drain::begin(amf, options, dry_run).await.map_or_else(Reply::Refused, Reply::Plan)
        }
        Request::Get(id) => Reply::Record(amf.store.get(&id).await?),
        Request::Write(write) => Reply::Written(amf.store.write(write).await?),
        Request::Search { operator, tag, after, limit } => {
            let query = Query { filter: Filter::Compare(operator, tag), after, limit: limit as usize };
            Reply::Found(amf.store.search(&query).await?)
        }
    })
}
