//! The network between the nodes.

use std::{collections::BTreeMap, future::pending, net::SocketAddr, sync::Arc, time::Duration};

use amfset_node::cluster::{Error, Peers, Service};
use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::sleep};

use super::weather::{Mishap, Weather};

/// How long TCP keeps a message for a partition to heal. It can thus arrive after its sender gave up.
const RETRANSMISSION: Duration = Duration::from_secs(15);

pub(super) type Services = Arc<Mutex<BTreeMap<u8, Arc<dyn Service>>>>;

/// The network as one node has it.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub node: u8,
    pub services: Services,
    pub weather: Arc<Weather>,
}

pub(super) fn node_at(address: &str) -> Option<u8> {
    super::number(address.parse::<SocketAddr>().ok()?.ip())
}

fn broken() -> Error {
    Error::Failed("the connection broke".into())
}

impl Endpoint {
    async fn reach(&self, to: u8) -> Result<Arc<dyn Service>, Error> {
        if !self.weather.cross(self.node, to, RETRANSMISSION).await {
            return Err(broken());
        }
        let service = self.services.lock().get(&to).cloned();
        if service.is_none() {
            self.hear(to).await?;
        }
        service.ok_or(Error::Refused)
    }

    async fn hear(&self, from: u8) -> Result<(), Error> {
        self.weather.cross(from, self.node, RETRANSMISSION).await.then_some(()).ok_or_else(broken)
    }

    async fn exchange(self, to: u8, request: Bytes, mishap: Option<Mishap>) -> Result<Bytes, Error> {
        match mishap {
            Some(Mishap::Lost) => return Err(broken()),
            Some(Mishap::Late(delay) | Mishap::Straggles(delay)) => sleep(delay).await,
            _ => {}
        }
        let answer = self.reach(to).await?.call(request).await;
        self.hear(to).await?;
        answer.filter(|_| mishap != Some(Mishap::AnswerLost)).ok_or_else(broken)
    }
}

#[async_trait]
impl Peers for Endpoint {
    async fn call(&self, to: &str, request: Bytes) -> Result<Bytes, Error> {
        let Some(to) = node_at(to) else { return pending().await };
        let mishap = self.weather.mishap(to);
        let answer = tokio::spawn(self.clone().exchange(to, request, mishap));
        if let Some(Mishap::Straggles(_)) = mishap {
            return Err(broken());
        }
        answer.await.unwrap_or_else(|_| Err(broken()))
    }

    async fn watch(&self, to: &str) -> Result<mpsc::Receiver<Bytes>, Error> {
        let Some(to) = node_at(to) else { return pending().await };
        let mut beats = self.reach(to).await?.watch();
        let (Self { node, weather, .. }, (relay, relayed)) = (self.clone(), mpsc::channel(1));
        tokio::spawn(async move {
            loop {
                let beat = beats.recv().await;
                weather.reachable(to, node).await;
                let Some(beat) = beat else { return };
                if relay.send(beat).await.is_err() {
                    return;
                }
            }
        });
        Ok(relayed)
    }
}
