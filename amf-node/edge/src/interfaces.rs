//! The NG interfaces that end in this process, each with its associations.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use amfset_ngap::Message;
use amfset_sctp::{SendError, Sender};
use amfset_set::{Membership, SetClock};
use amfset_types::GlobalRanNodeId;
use amfset_udsf::Error;
use bytes::Bytes;
use parking_lot::Mutex;
use tracing::{error, warn};

use crate::{
    Downlink, RanNode, Registry,
    announce::Announced,
    ran_node::{InterfaceEvent, Moment},
};

/// TS 38.412 clause 7 keeps one stream for what concerns no UE.
pub const NON_UE_STREAM: u16 = 0;
/// The most that TS 38.413 lets an AMF add to one interface.
const MOST_ADDED: usize = 32;

pub struct Interfaces {
    set: Arc<Membership>,
    registry: Arc<Registry>,
    clock: SetClock,
    by_node: Mutex<BTreeMap<GlobalRanNodeId, Interface>>,
    /// Held while the associations and the `ran-` record are brought to agree.
    binding: tokio::sync::Mutex<()>,
}

struct Interface {
    /// The first carries what concerns no UE.
    associations: Vec<Arc<Association>>,
    /// `None` until NG Setup has been answered.
    announced: Option<Announced>,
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
    fn transmit(&self, stream: u16, pdu: Bytes) -> bool {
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
    pub(crate) fn new(set: Arc<Membership>, registry: Arc<Registry>, clock: SetClock) -> Self {
        Self { set, registry, clock, by_node: Mutex::default(), binding: Default::default() }
    }

    /// The RAN nodes that have an association here.
    pub fn count(&self) -> usize {
        self.by_node.lock().len()
    }

    /// Begins the shutdown of every association.
    pub fn close(&self) {
        let associations: Vec<_> = self.by_node.lock().values().flat_map(|it| it.associations.clone()).collect();
        associations.iter().for_each(|association| association.sender.close());
    }

    /// False if the link has no association here.
    pub(crate) fn transmit(&self, Downlink { link, stream, pdu, .. }: &Downlink) -> bool {
        let find = |interface: &Interface| interface.associations.iter().find(|it| it.link() == link.number).cloned();
        let association = self.by_node.lock().get(&link.node).and_then(find);
        association.is_some_and(|association| association.transmit(*stream, pdu.clone()))
    }

    pub(crate) fn associations(&self, node: GlobalRanNodeId) -> Vec<Arc<Association>> {
        self.by_node.lock().get(&node).map(|interface| interface.associations.clone()).unwrap_or_default()
    }

    /// Begins the node's interface anew. The newer association wins, and nobody waits for the older to answer.
    pub(crate) fn replace(&self, node: GlobalRanNodeId, association: Arc<Association>) {
        let replaced = self.by_node.lock().insert(node, Interface { associations: vec![association], announced: None });
        replaced.into_iter().flat_map(|old| old.associations).for_each(|old| old.sender.abort());
    }

    /// Adds an association to an interface. False if there is none, or it is full.
    pub(crate) fn attach(&self, node: GlobalRanNodeId, association: Arc<Association>) -> bool {
        let mut interfaces = self.by_node.lock();
        let interface = interfaces.get_mut(&node).filter(|found| found.associations.len() <= MOST_ADDED);
        interface.map(|interface| interface.associations.push(association)).is_some()
    }

    /// False if a newer association had already replaced it.
    pub(crate) fn detach(&self, node: GlobalRanNodeId, association: &Arc<Association>) -> bool {
        let mut interfaces = self.by_node.lock();
        let Some(interface) = interfaces.get_mut(&node) else { return false };
        let found = interface.associations.extract_if(.., |other| Arc::ptr_eq(other, association)).count() > 0;
        if interface.associations.is_empty() {
            interfaces.remove(&node);
        }
        found
    }

    pub(crate) fn set_announced(&self, node: GlobalRanNodeId, announced: Announced) {
        if let Some(interface) = self.by_node.lock().get_mut(&node) {
            interface.announced = Some(announced);
        }
    }

    /// Visits one node's interface, or all, once set up, with the association that carries what concerns no UE.
    pub(crate) fn with_announced(
        &self,
        only: Option<GlobalRanNodeId>,
        mut visit: impl FnMut(&Association, &mut Announced),
    ) {
        for (_, interface) in self.by_node.lock().iter_mut().filter(|(node, _)| only.is_none_or(|it| it == **node)) {
            if let (Some(association), Some(announced)) = (interface.associations.first(), &mut interface.announced) {
                visit(association, announced);
            }
        }
    }

    /// Writes the event to the node's record, and gives each association here a live link. `edit` sees the record first.
    pub(crate) async fn bind<R>(
        &self,
        node: GlobalRanNodeId,
        event: InterfaceEvent,
        mut edit: impl FnMut(&mut RanNode) -> R,
    ) -> Result<R, Error> {
        let _binding = self.binding.lock().await;
        let view = self.set.view();
        let holder = self.set.me(&view).ok_or(Error::Fenced)?.joined;
        let associations = self.associations(node);
        let links: Vec<_> = associations.iter().map(|association| (association.link(), association.local)).collect();
        let moment = || Moment { now: self.clock.now(), wall: self.clock.wall() };
        let update = |record: &mut RanNode| (edit(record), record.bind(&view, holder, &links, event, moment()));
        let (result, numbers) = self.registry.update(node, update).await?;
        for (association, number) in associations.iter().zip(numbers) {
            association.link.store(number, Ordering::Relaxed);
        }
        Ok(result)
    }
}
