//! A member in a simulation: the production replica, log and elections, on a simulated host and network.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, stream};

use super::{
    RaftConfig, RaftStore,
    link::{Carrier, Links},
};
pub use crate::host::SimulatedHost;
use crate::{Error, codec::Encode, host};

/// The network as one member has it.
#[async_trait]
pub trait Network: Send + Sync {
    /// Brings the message to [`RaftStore::answer`] at this address, and its answer back.
    async fn call(&self, address: &str, message: Message) -> Result<Bytes, Error>;
}

pub struct Message(pub(super) Contents);

pub(super) enum Contents {
    Request(Bytes),
    Snapshot(Vec<Bytes>),
}

impl RaftStore {
    /// As [`open`](Self::open). It needs a runtime with one thread.
    pub async fn simulate(
        config: RaftConfig,
        host: Arc<dyn SimulatedHost>,
        network: Arc<dyn Network>,
    ) -> Result<Self, Error> {
        let links = Links::new(&config.cluster, &config.members, Carrier::Simulated(network))?;
        host::run_on(host, Self::start(config, links)).await
    }

    /// `host` is this member's. Nothing comes back if it is killed first.
    pub async fn answer(&self, host: Arc<dyn SimulatedHost>, Message(contents): Message) -> Option<Bytes> {
        let replica = self.replica.clone()?;
        let (reply, answer) = tokio::sync::oneshot::channel();
        host.spawn(Box::pin(host::run_on(host.clone(), async move {
            let answer = match contents {
                Contents::Request(body) => replica.handle_encoded(&body).await,
                Contents::Snapshot(pieces) => replica.install(stream::iter(pieces).map(Ok).boxed()).await,
            };
            let _ = reply.send(answer.encoded().into());
        })));
        answer.await.ok()
    }
}
