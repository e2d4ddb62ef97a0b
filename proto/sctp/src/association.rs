//! The application's side of an association.

use std::{fmt, net::SocketAddr, sync::Arc};

use bytes::Bytes;

use crate::link::{Intent, Link};

/// One user message. Messages of one stream keep their order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub stream: u16,
    pub payload: Bytes,
}

/// Why an association ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Closed {
    #[error("shut down")]
    Shutdown,
    #[error("aborted by the peer")]
    Aborted,
    #[error("aborted locally")]
    AbortedLocally,
    #[error("the peer stopped answering")]
    TimedOut,
    /// The peer's host reported by ICMP that the endpoint is gone.
    #[error("the peer is unreachable")]
    Unreachable,
    /// The peer began a new association from the same address and port (RFC 9260 5.2.4).
    #[error("the peer restarted")]
    Restarted,
    #[error("the peer broke the protocol or a limit")]
    Violation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("the send queue is full")]
    Full,
    #[error("the association is closed")]
    Closed,
    #[error("the message is empty, too large or on a stream that the association does not have")]
    Invalid,
}

/// An established association. It shuts down gracefully once the receiver and every sender are dropped.
#[derive(Debug)]
pub struct Association {
    pub sender: Sender,
    pub receiver: Receiver,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    /// Streams `0..outbound_streams` can be sent on.
    pub outbound_streams: u16,
}

impl Association {
    pub(crate) fn new(link: Arc<Link>, local: SocketAddr, peer: SocketAddr) -> Self {
        let outbound_streams = link.outbound_streams();
        let handle = Arc::new(Handle(link));
        Self { sender: Sender(handle.clone()), receiver: Receiver(handle), peer, local, outbound_streams }
    }
}

/// Shared by all halves, so that the last one to go closes the association.
struct Handle(Arc<Link>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.request(Intent::Close);
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

#[derive(Clone, Debug)]
pub struct Sender(Arc<Handle>);

impl Sender {
    /// Queues a message without waiting.
    pub fn try_send(&self, stream: u16, payload: Bytes) -> Result<(), SendError> {
        self.0.0.try_send(Message { stream, payload })
    }

    /// Queues a message, waiting for room. If cancelled, the message was not queued.
    pub async fn send(&self, stream: u16, payload: Bytes) -> Result<(), SendError> {
        self.0.0.send(Message { stream, payload }).await
    }

    /// Delivers what is queued, then shuts the association down.
    pub fn close(&self) {
        self.0.0.request(Intent::Close);
    }

    /// Ends the association at once. Queued messages may be lost.
    pub fn abort(&self) {
        self.0.0.request(Intent::Abort);
    }
}

#[derive(Debug)]
pub struct Receiver(Arc<Handle>);

impl Receiver {
    /// The next message; after the last one, why the association ended. Cancel-safe.
    ///
    /// Unread messages close the receive window, which holds the peer back.
    pub async fn recv(&mut self) -> Result<Message, Closed> {
        self.0.0.recv().await
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.0.0.stop_reading();
    }
}
