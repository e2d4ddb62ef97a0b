//! What this layer asks of other members, and its answers to them. See [`amfset_set::calls`].

use std::sync::Arc;

use amfset_set::{Name, calls::Reply};
use amfset_types::{GlobalRanNodeId, stored_enum};
use amfset_udsf::Error;

use crate::{Downlink, Interfaces, Registry, Relay};

#[derive(Debug, Clone, PartialEq)]
pub enum Request {
    /// Send this on an association of yours.
    Relay { from: Name, downlink: Downlink },
    /// Read this node's record again.
    RanChanged(GlobalRanNodeId),
}

stored_enum!(Request { 2: Relay { 1: from, 2: downlink }, 3: RanChanged(node) });

pub struct Responder {
    pub(crate) registry: Arc<Registry>,
    pub(crate) interfaces: Arc<Interfaces>,
    pub(crate) relay: Arc<Relay>,
}

impl Responder {
    pub async fn answer(&self, request: Request) -> Result<Reply, Error> {
        match request {
            Request::Relay { from, downlink } => {
                let sent = self.relay.send(from, &downlink, || self.interfaces.transmit(&downlink));
                Ok(if sent { Reply::Done } else { Reply::Refused("the link is not here".into()) })
            }
            Request::RanChanged(node) => self.registry.refresh(node).await.map(|()| Reply::Done),
        }
    }
}
