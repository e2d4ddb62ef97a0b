//! The NG interfaces that end in this process, each with its associations.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use amfset_core::LinkId;
use amfset_ngap::Message;
use amfset_sctp::{SendError, Sender};
use amfset_types::GlobalRanNodeId;
use amfset_udsf::Error;
use bytes::Bytes;
use parking_lot::Mutex;
use tracing::{error, warn};

use super::{
    announce::Told,
    ran_node::{Happened, RanNode},
    registry,
};
use crate::amf::Amf;

/// TS 38.412 clause 7 keeps one stream for what concerns no UE.
pub const NON_UE_STREAM: u16 = 0;

#[derive(Default)]
pub struct Interfaces {
    pub by_node: Mutex<BTreeMap<GlobalRanNodeId, Interface>>,
    /// Held while the associations and the `ran-` record are brought to agree.
    binding: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub struct Interface {
    /// The first carries what concerns no UE.
    pub associations: Vec<Arc<Association>>,
    /// `None` until NG Setup has been answered.
    pub told: Option<Told>,
}

pub struct Association {
    pub sender: Sender,
    pub streams: u16,
    pub local: SocketAddr,
    pub peer: SocketAddr,
    /// The number of its link, or zero.
    pub link: AtomicU64,
}

impl Association {
    pub fn link(&self) -> u64 {
        self.link.load(Ordering::Relaxed)
    }

    /// False if the association has ended.
    pub fn transmit(&self, stream: u16, pdu: Bytes) -> bool {
        // A UE that has come from another association may have a stream that this one lacks.
        let stream = if stream < self.streams { stream } else { self.streams.saturating_sub(1) };
        match self.sender.try_send(stream, pdu) {
            Ok(()) => true,
            Err(SendError::Closed) => false,
            Err(error) => {
                warn!(peer = %self.peer, "an NGAP message is dropped and left to its guard timer: {error}");
                true
            }
        }
    }

    pub fn send(&self, stream: u16, message: impl Into<Message>) {
        if let Some(pdu) = encode(message) {
            self.transmit(stream, pdu);
        }
    }
}

pub fn encode(message: impl Into<Message>) -> Option<Bytes> {
    message.into().encode().inspect_err(|error| error!("{error}")).ok()
}

impl Interfaces {
    pub fn find(&self, link: LinkId) -> Option<Arc<Association>> {
        let interfaces = self.by_node.lock();
        interfaces.get(&link.node)?.associations.iter().find(|found| found.link() == link.number).cloned()
    }

    pub fn associations(&self, node: GlobalRanNodeId) -> Vec<Arc<Association>> {
        self.by_node.lock().get(&node).map(|interface| interface.associations.clone()).unwrap_or_default()
    }

    pub fn with_told(&self, node: GlobalRanNodeId, change: impl FnOnce(&mut Told)) {
        self.by_node.lock().get_mut(&node).and_then(|interface| interface.told.as_mut()).map(change);
    }

    /// False if a newer association had already replaced it.
    pub fn detach(&self, node: GlobalRanNodeId, association: &Arc<Association>) -> bool {
        let mut interfaces = self.by_node.lock();
        let Some(interface) = interfaces.get_mut(&node) else { return false };
        let found = interface.associations.extract_if(.., |other| Arc::ptr_eq(other, association)).count() > 0;
        if interface.associations.is_empty() {
            interfaces.remove(&node);
        }
        found
    }
}

/// Writes what has happened to the node's record, and gives each association here a live link. `edit` sees the
/// record first.
pub async fn bind<R>(
    amf: &Arc<Amf>,
    node: GlobalRanNodeId,
    happened: Happened,
    mut edit: impl FnMut(&mut RanNode) -> R,
) -> Result<R, Error> {
    let _binding = amf.n2.binding.lock().await;
    let view = amf.set.view();
    let holder = amf.set.me(&view).ok_or(Error::Fenced)?.joined;
    let associations = amf.n2.associations(node);
    let links: Vec<_> = associations.iter().map(|association| (association.link(), association.local)).collect();
    let update = |record: &mut RanNode| (edit(record), record.bind(&view, holder, &links, happened, amf.clock.now()));
    let (result, numbers) = registry::update(amf, node, update).await?;
    for (association, number) in associations.iter().zip(numbers) {
        association.link.store(number, Ordering::Relaxed);
    }
    Ok(result)
}
