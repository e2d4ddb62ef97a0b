//! Sending to a RAN node, on an association of this process or through the member or front that has one.

use std::{collections::HashMap, sync::Arc};

use amfset_core::{LinkId, Ran};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, stored_struct};
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tracing::debug;

use super::{interfaces::NON_UE_STREAM, registry};
use crate::{
    amf::Amf,
    cluster::{self, Reply, Request},
    set::Name,
    ue::route,
};

/// In silences: long enough for the Set to give up a holder that hangs.
const PATIENCE: u32 = 3;
/// Connections that a front remembers for certain. It keeps up to twice as many.
const REMEMBERED: usize = 1 << 19;

#[derive(Debug, Clone)]
pub struct Downlink {
    pub link: LinkId,
    pub stream: u16,
    /// The connection, and the message's serial number in it.
    pub place: Option<(AmfUeNgapId, u64)>,
    pub pdu: Bytes,
}

stored_struct!(Downlink { 1: link, 2: stream, 3: place, 4: pdu });

/// Returns when an association has the message, or none will.
pub async fn send(amf: &Arc<Amf>, downlink: Downlink) {
    if !transmit(amf, &downlink) {
        Box::pin(find_a_way(amf, downlink)).await;
    }
}

async fn find_a_way(amf: &Arc<Amf>, mut downlink: Downlink) {
    let deadline = Instant::now() + amf.config.cluster.silence * PATIENCE;
    let node = downlink.link.node;
    while Instant::now() < deadline {
        if transmit(amf, &downlink) {
            return;
        }
        let view = amf.set.view();
        match amf.ran.holder(&view, downlink.link) {
            Some(holder) if amf.set.is_me(holder) => {}
            Some(holder) => {
                let relay = Request::Relay { from: amf.config.name.clone(), downlink: downlink.clone() };
                if let Some(Reply::Done) = cluster::call(amf, holder, &relay).await {
                    return;
                }
            }
            None if amf.ran.get(node).is_none_or(|known| known.last_link < downlink.link.number) => {
                let refreshed = registry::refresh(amf, &registry::record_id(node)).await;
                if refreshed.is_ok() && amf.ran.holder(&view, downlink.link).is_some() {
                    continue;
                }
            }
            None => {
                let Some(link) = amf.ran.seen_by(&view, amf.set.me(&view)).resolve(downlink.link) else { return };
                if std::mem::replace(&mut downlink.link, link) != link {
                    continue;
                }
            }
        }
        sleep(route::RETRY).await;
    }
    debug!(%node, "no association takes a message, and it is left to its guard timer");
}

/// Sends what concerns no connection, once for the whole Set.
pub async fn send_to_node(amf: &Arc<Amf>, node: GlobalRanNodeId, pdu: Bytes) {
    let view = amf.set.view();
    let link = amf.ran.seen_by(&view, amf.set.me(&view)).link_to(node);
    if let Some(link) = link {
        send(amf, Downlink { link, stream: NON_UE_STREAM, place: None, pdu }).await;
    }
}

fn transmit(amf: &Amf, downlink: &Downlink) -> bool {
    amf.n2.find(downlink.link).is_some_and(|association| association.transmit(downlink.stream, downlink.pdu.clone()))
}

/// Sends another member's message. False if the link is not here.
pub fn relay(amf: &Amf, from: Name, downlink: &Downlink) -> bool {
    let Some((connection, serial)) = downlink.place.filter(|_| amf.config.front.is_some()) else {
        return transmit(amf, downlink);
    };
    let mut generations = amf.relayed.0.lock();
    let last = generations.iter().find_map(|generation| generation.get(&connection)).map(|(serial, _)| *serial);
    // A successor repeats the outbox, and the RAN node must not notice.
    if last.is_none_or(|last| serial > last) && !transmit(amf, downlink) {
        return false;
    }
    let [young, old] = &mut *generations;
    if young.len() >= REMEMBERED {
        *old = std::mem::take(young);
    }
    young.insert(connection, (serial.max(last.unwrap_or_default()), from));
    true
}

/// A front's memory of each connection: the last message it sent, and the member that it came from.
#[derive(Default)]
pub struct Relayed(Mutex<[HashMap<AmfUeNgapId, (u64, Name)>; 2]>);

impl Relayed {
    pub fn owner(&self, connection: AmfUeNgapId) -> Option<Name> {
        self.0.lock().iter().find_map(|generation| generation.get(&connection)).map(|(_, owner)| owner.clone())
    }

    pub fn forget(&self, connection: AmfUeNgapId) {
        for generation in &mut *self.0.lock() {
            generation.remove(&connection);
        }
    }
}
