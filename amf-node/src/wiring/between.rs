//! `amfset-edge` and `amfset-ues` do not know each other. Each defines what it needs, and here the other supplies it.

use std::sync::Arc;

use amfset_core::Ran;
use amfset_edge::{self as edge, Downlink, Downlinks, Links, Registry};
use amfset_ngap::ConnectionIds;
use amfset_set::{Member, Name, RateLimit, View};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, LinkId, Snssai, Tai};
use amfset_udsf::Error;
use amfset_ues::{self as ues, Connections, Delivery};
use async_trait::async_trait;
use bytes::Bytes;

pub struct UesForEdge(pub Connections);

fn event(uplink: &edge::Uplink) -> amfset_core::Uplink {
    let edge::Uplink { link, stream, serial, message } = uplink.clone();
    amfset_core::Uplink { link, stream, serial: Some(serial), message }
}

#[async_trait]
impl edge::Ues for UesForEdge {
    async fn open(&self, uplink: &edge::Uplink) -> bool {
        self.0.open(event(uplink)).await == Delivery::Done
    }

    async fn deliver(&self, uplink: &edge::Uplink, owner: Option<Name>) -> edge::Delivery {
        match self.0.deliver(event(uplink), owner).await {
            Delivery::Retry => edge::Delivery::Retry,
            Delivery::Absent => edge::Delivery::UnknownConnection,
            Delivery::WrongConnection => edge::Delivery::WrongConnection,
            _ => edge::Delivery::Done,
        }
    }

    async fn reset(&self, node: GlobalRanNodeId, ids: ConnectionIds) -> Result<(), Error> {
        self.0.reset(node, ids).await
    }

    async fn wake(&self, link: LinkId, rate: &RateLimit) -> Result<usize, Error> {
        self.0.wake(link, rate).await
    }
}

pub struct EdgeForUes {
    pub registry: Arc<Registry>,
    pub downlinks: Arc<Downlinks>,
}

#[async_trait]
impl ues::N2 for EdgeForUes {
    async fn send(&self, link: LinkId, stream: u16, connection: AmfUeNgapId, serial: u64, pdu: Bytes) {
        self.downlinks.send(Downlink { link, stream, place: Some((connection, serial)), pdu }).await;
    }

    async fn page(&self, nodes: &[GlobalRanNodeId], pdu: &Bytes) {
        self.downlinks.send_to_nodes(nodes, pdu).await;
    }
}

impl ues::Topology for EdgeForUes {
    fn ran<'a>(&'a self, view: &'a View, me: Option<&'a Member>) -> Box<dyn Ran + 'a> {
        Box::new(RanForCore(self.registry.links(view, me)))
    }

    fn holder<'a>(&self, view: &'a View, link: LinkId) -> Option<&'a Member> {
        self.registry.holder(view, link)
    }

    fn reaches(&self, member: &Member, node: GlobalRanNodeId) -> bool {
        self.registry.get(node).is_some_and(|node| node.is_reached_by(member))
    }
}

struct RanForCore<'a>(Links<'a>);

impl Ran for RanForCore<'_> {
    fn resolve(&self, link: LinkId) -> Option<LinkId> {
        self.0.resolve(link)
    }

    fn link_to(&self, node: GlobalRanNodeId) -> Option<LinkId> {
        self.0.link_to(node)
    }

    fn is_doubted(&self, link: LinkId) -> bool {
        self.0.is_doubted(link)
    }

    fn hides_members(&self, link: LinkId) -> bool {
        self.0.is_held_by_front(link)
    }

    /// Every association has a stream 1 (TS 38.412 clause 7), and the one that is used here must stay.
    fn stream_for(&self, _: LinkId, _: AmfUeNgapId) -> u16 {
        1
    }

    fn nodes_serving(&self, tai: Tai) -> Vec<GlobalRanNodeId> {
        self.0.nodes_serving(tai)
    }

    fn slices(&self, node: GlobalRanNodeId, tai: Tai) -> Vec<Snssai> {
        self.0.slices(node, tai)
    }
}
