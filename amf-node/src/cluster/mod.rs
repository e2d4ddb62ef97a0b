//! Calls and heartbeats between the members of a Set.

pub mod grpc;
mod handled;
mod message;

pub(crate) mod remote_store;
mod service;

use std::sync::Arc;

use amfset_types::stored::Message;
use async_trait::async_trait;
use bytes::Bytes;
pub(crate) use handled::Handled;
pub(crate) use message::{Envelope, Forwarded, Reply, Request};
pub use remote_store::RemoteStore;
pub(crate) use service::Endpoint;
use tokio::{sync::mpsc, time::timeout};

use crate::{amf::Amf, set::Member};

/// In silences. It only ends a call on a path that is broken while both members stay in the Set.
const CALL_PATIENCE: u32 = 6;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The host answers, and nothing listens: the process is gone.
    #[error("connection refused")]
    Refused,
    #[error("{0}")]
    Failed(String),
}

/// The way to the other members, by their cluster addresses. The caller bounds each wait.
#[async_trait]
pub trait Peers: Send + Sync + 'static {
    async fn call(&self, to: &str, request: Bytes) -> Result<Bytes, Error>;

    /// A member's heartbeats. The channel closes when the connection does.
    async fn watch(&self, to: &str) -> Result<mpsc::Receiver<Bytes>, Error>;
}

/// The other end of [`Peers`].
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// `None` if the node has ended.
    async fn call(&self, request: Bytes) -> Option<Bytes>;

    fn watch(&self) -> mpsc::Receiver<Bytes>;
}

/// `None` if the member gave no answer before the Set gave it up. The request may have been carried out.
pub(crate) async fn call(amf: &Amf, member: &Member, request: &Request) -> Option<Reply> {
    let envelope = Envelope { revision: amf.set.view().revision, request: request.clone() };
    let answer = amf.peers.call(&member.cluster, envelope.encode().into());
    tokio::select! {
        biased;
        answer = timeout(amf.config.cluster.silence * CALL_PATIENCE, answer) => Reply::decode(&answer.ok()?.ok()?).ok(),
        _ = amf.set.until(|view| view.holder(member.joined).is_none()) => None,
    }
}

/// Passes news on to the other members, who would find out later anyway.
pub(crate) fn tell_all(amf: &Arc<Amf>, request: &Request) {
    for member in amf.set.view().present().filter(|member| !amf.set.is_me(member)) {
        let (teller, member, request) = (amf.clone(), member.clone(), request.clone());
        amf.tasks.spawn(async move { call(&teller, &member, &request).await });
    }
}
