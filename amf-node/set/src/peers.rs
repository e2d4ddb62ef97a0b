//! The transport between members, which gRPC or a simulation supplies.

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::mpsc;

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
