//! Sending to a RAN node, on an association of this process or through the member or front that has one.

use std::{sync::Arc, time::Duration};

use amfset_set::{Calls, Member, Membership, View, calls::Reply};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, LinkId, stored_struct};
use bytes::Bytes;
use futures::{StreamExt, stream};
use tokio::time::{Instant, sleep};
use tracing::debug;

use crate::{
    Interfaces, Registry, Request,
    announce::status_indication,
    interfaces::{NON_UE_STREAM, encode},
};

/// In silences: long enough for the Set to give up a holder that hangs.
const PATIENCE: u32 = 3;
const RETRY: Duration = Duration::from_millis(10);
/// RAN nodes that are sent to side by side.
const WIDTH: usize = 64;

#[derive(Debug, Clone, PartialEq)]
pub struct Downlink {
    pub link: LinkId,
    pub stream: u16,
    /// The connection, and the message's serial number in it.
    pub place: Option<(AmfUeNgapId, u64)>,
    pub pdu: Bytes,
}

stored_struct!(Downlink { 1: link, 2: stream, 3: place, 4: pdu });

pub struct Downlinks {
    pub(crate) set: Arc<Membership>,
    pub(crate) calls: Calls,
    pub(crate) registry: Arc<Registry>,
    pub(crate) interfaces: Arc<Interfaces>,
}

impl Downlinks {
    /// Returns when an association has the message, or none will.
    pub async fn send(&self, downlink: Downlink) {
        if !self.interfaces.transmit(&downlink) {
            Box::pin(self.send_elsewhere(downlink)).await;
        }
    }

    /// Sends what concerns no connection to each node, once for the whole Set.
    pub async fn send_to_nodes(&self, nodes: &[GlobalRanNodeId], pdu: &Bytes) {
        let send = |node: GlobalRanNodeId| async move {
            let view = self.set.view();
            let link = self.registry.links(&view, self.set.me(&view)).link_to(node);
            if let Some(link) = link {
                self.send(Downlink { link, stream: NON_UE_STREAM, place: None, pdu: pdu.clone() }).await;
            }
        };
        stream::iter(nodes.to_vec()).for_each_concurrent(WIDTH, send).await;
    }

    /// Tells every RAN node of the Set that a member has failed, but not those behind a front, which need not know.
    pub async fn announce_failure(&self, view: &View, failed: &Member) {
        let Some(pdu) = status_indication(view, failed, false).and_then(encode) else { return };
        let is_front = |holder| view.holder(holder).is_some_and(|member| member.amf.is_none());
        let direct = self.registry.all().into_iter().filter(|node| !node.live.iter().any(|link| is_front(link.holder)));
        self.send_to_nodes(&direct.map(|node| node.id).collect::<Vec<_>>(), &pdu).await;
    }

    async fn send_elsewhere(&self, mut downlink: Downlink) {
        let Self { set, calls, registry, interfaces } = self;
        let deadline = Instant::now() + set.timing().silence * PATIENCE;
        let node = downlink.link.node;
        while Instant::now() < deadline {
            if interfaces.transmit(&downlink) {
                return;
            }
            let view = set.view();
            match registry.holder(&view, downlink.link) {
                Some(holder) if set.is_me(holder) => {}
                Some(holder) => {
                    let relay = Request::Relay { from: set.name().clone(), downlink: downlink.clone() };
                    if let Some(Reply::Done) = calls.call(holder, &relay).await {
                        return;
                    }
                }
                None if registry.get(node).is_none_or(|known| known.last_link < downlink.link.number) => {
                    if registry.refresh(node).await.is_ok() && registry.holder(&view, downlink.link).is_some() {
                        continue;
                    }
                }
                None => {
                    let Some(link) = registry.links(&view, set.me(&view)).resolve(downlink.link) else { return };
                    if std::mem::replace(&mut downlink.link, link) != link {
                        continue;
                    }
                }
            }
            sleep(RETRY).await;
        }
        debug!(%node, "no association takes a message, and it is left to its guard timer");
    }
}
