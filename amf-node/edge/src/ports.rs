//! What this layer needs from the rest of a member.

use amfset_ngap::{ConnectionIds, Message};
use amfset_set::{Name, RateLimit};
use amfset_types::{GlobalRanNodeId, LinkId};
use amfset_udsf::Error;
use async_trait::async_trait;
use prometheus_client::metrics::counter::Counter;

/// A UE-associated message from a RAN node.
#[derive(Debug, Clone)]
pub struct Uplink {
    pub link: LinkId,
    pub stream: u16,
    /// Counts the messages of its association.
    pub serial: u64,
    pub message: Message,
}

/// What became of an [`Uplink`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// It is committed, or there is nothing more to do about it.
    Done,
    /// The store has no connection with its ID.
    UnknownConnection,
    /// Its two IDs are not those of one connection.
    WrongConnection,
    /// No member has taken it yet. It may have been committed all the same.
    Retry,
}

/// The UEs of the whole Set, whichever member owns each.
#[async_trait]
pub trait Ues: Send + Sync + 'static {
    /// Takes an Initial UE Message. False if no connection could be opened for it.
    async fn open(&self, uplink: &Uplink) -> bool;

    /// Takes a message of an open connection. `owner` is the member that last sent on it, if that is known.
    async fn deliver(&self, uplink: &Uplink, owner: Option<Name>) -> Delivery;

    /// Releases a connection that a partial NG Reset has named.
    async fn reset(&self, node: GlobalRanNodeId, ids: ConnectionIds) -> Result<(), Error>;

    /// Gives a turn to the connections that are still bound to a lost or doubted link, and says how many it found.
    async fn wake(&self, link: LinkId, rate: &RateLimit) -> Result<usize, Error>;
}

pub struct Counters {
    /// NGAP messages that could not be decoded.
    pub bad_messages: Counter,
    /// Connections that were refused for overload.
    pub refused: Counter,
}
