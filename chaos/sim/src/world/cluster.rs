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

/// Carries a request there and its answer back. `serve` is asked when it arrives, and has nothing if no process listens.
pub(super) async fn call<F: Future<Output = Option<Bytes>> + Send>(
    weather: Arc<Weather>,
    from: u8,
    to: u8,
    serve: impl FnOnce() -> Option<F> + Send + 'static,
) -> Result<Bytes, Error> {
    let mishap = weather.mishap(to);
    let exchange = tokio::spawn(async move {
        match mishap {
            Some(Mishap::Lost) => return Err(broken()),
            Some(Mishap::Late(delay) | Mishap::Straggles(delay)) => sleep(delay).await,
            _ => {}
        }
        let answer = reach(&weather, from, to, serve).await?.await;
        cross(&weather, to, from).await?;
        answer.filter(|_| mishap != Some(Mishap::AnswerLost)).ok_or_else(broken)
    });
    if let Some(Mishap::Straggles(_)) = mishap {
        return Err(broken());
    }
    exchange.await.unwrap_or_else(|_| Err(broken()))
}

async fn reach<T>(weather: &Weather, from: u8, to: u8, listener: impl FnOnce() -> Option<T>) -> Result<T, Error> {
    cross(weather, from, to).await?;
    match listener() {
        Some(listener) => Ok(listener),
        None => cross(weather, to, from).await.and(Err(Error::Refused)),
    }
}

async fn cross(weather: &Weather, from: u8, to: u8) -> Result<(), Error> {
    weather.cross(from, to, RETRANSMISSION).await.then_some(()).ok_or_else(broken)
}

#[async_trait]
impl Peers for Endpoint {
    async fn call(&self, to: &str, request: Bytes) -> Result<Bytes, Error> {
        let Some(to) = node_at(to) else { return pending().await };
        let services = self.services.clone();
        let serve = move || services.lock().get(&to).cloned().map(|service| async move { service.call(request).await });
        call(self.weather.clone(), self.node, to, serve).await
    }

    async fn watch(&self, to: &str) -> Result<mpsc::Receiver<Bytes>, Error> {
        let Some(to) = node_at(to) else { return pending().await };
        let mut beats = reach(&self.weather, self.node, to, || self.services.lock().get(&to).cloned()).await?.watch();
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
