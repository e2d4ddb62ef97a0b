//! A node's AMFs and associations, and the messages that cross them.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use amfset_ngap::{AmfConfigurationUpdateAcknowledge, ConnectionIds, Message, OverloadStart, ServedGuami, TnlaUsage};
use amfset_sctp::{SendError, Sender};
use amfset_types::{AmfUeNgapId, Guami, RanUeNgapId};
use bytes::Bytes;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::intercept::{Packet, Trap};
use crate::ran::{ConnectionId, Direction, Ending, Event, GnbConfig, GnbId, Ran, UeId, driver, state::State};

/// Messages that may wait for an AMF that does not read. Any more are lost.
const MAX_BACKLOG: usize = 1 << 20;

pub(in crate::ran) struct Node {
    pub config: GnbConfig,
    pub(super) amfs: Vec<Amf>,
    pub(super) tnlas: BTreeMap<TnlaId, Tnla>,
    /// From AMF Status Indication.
    pub(super) backups: BTreeMap<Guami, String>,
    pub(super) by_ran_id: HashMap<RanUeNgapId, ConnectionId>,
    pub(super) by_amf_id: HashMap<AmfUeNgapId, ConnectionId>,
    /// The latest connections that have ended, oldest first.
    pub(super) ended: VecDeque<(RanUeNgapId, UeId)>,
    pub(super) last_ran_id: u32,
    /// NG has been set up since the node started, so it may have UEs to retain.
    pub(super) has_served: bool,
    /// Connections that were reset while no AMF could be told.
    pub(super) unsent_resets: Vec<ConnectionIds>,
    pub(super) associations_lost: u32,
    pub(super) traps: Vec<Trap>,
}

#[derive(Default)]
pub(super) struct Amf {
    pub name: String,
    pub guamis: Vec<ServedGuami>,
    /// Those of its GUAMIs that an AMF Status Indication has named.
    pub unavailable: Vec<Guami>,
    pub capacity: u8,
    pub overload: Option<OverloadStart>,
    /// The answer to its AMF Configuration Update, and the new associations that it waits for.
    pub adding: Option<(AmfConfigurationUpdateAcknowledge, Vec<TnlaId>)>,
}

impl Amf {
    pub fn is_out_of_service(&self) -> bool {
        !self.unavailable.is_empty() && self.guamis.iter().all(|served| self.unavailable.contains(&served.guami))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::ran) struct TnlaId {
    pub gnb: GnbId,
    number: u64,
}

pub(super) struct Tnla {
    pub amf: usize,
    pub address: SocketAddr,
    pub weight: u8,
    pub usage: TnlaUsage,
    /// By AMF Configuration Update, so that it ends with the NG interface.
    pub added: bool,
    pub link: Option<Link>,
    pub bound: BTreeSet<ConnectionId>,
    life: CancellationToken,
}

impl Tnla {
    pub fn is_ready(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.ready)
    }
}

/// One SCTP association.
pub(in crate::ran) struct Link {
    pub number: u64,
    pub streams: u16,
    /// Its NG Setup or RAN Configuration Update has been answered.
    pub ready: bool,
    /// Its NG Setup Request had UE Retention Information.
    pub asked_to_retain: bool,
    pub backlog: VecDeque<(u16, Bytes)>,
    /// The connections of each NG Reset that is not acknowledged yet.
    pub resets: VecDeque<Vec<ConnectionIds>>,
    local: SocketAddr,
    sender: Sender,
    congested: Arc<Notify>,
}

impl Link {
    pub fn send(&mut self, stream: u16, pdu: Bytes) -> bool {
        let queued =
            if self.backlog.is_empty() { self.sender.try_send(stream, pdu.clone()) } else { Err(SendError::Full) };
        if queued == Err(SendError::Full) && self.backlog.len() < MAX_BACKLOG {
            self.backlog.push_back((stream, pdu));
            self.congested.notify_one();
            return true;
        }
        queued.is_ok()
    }

    pub fn abort(&self) {
        self.sender.abort();
    }
}

impl Node {
    pub(super) fn tnlas_of(&self, amf: usize) -> impl Iterator<Item = (TnlaId, &Tnla)> + Clone {
        self.tnlas.iter().filter(move |(_, tnla)| tnla.amf == amf).map(|(id, tnla)| (*id, tnla))
    }

    pub(super) fn tnla_at(&self, address: SocketAddr) -> Option<TnlaId> {
        self.tnlas.iter().find(|(_, tnla)| tnla.address == address).map(|(id, _)| *id)
    }

    pub(super) fn is_set_up(&self, amf: usize) -> bool {
        self.tnlas_of(amf).any(|(_, tnla)| tnla.is_ready())
    }

    pub(super) fn is_available(&self, amf: usize) -> bool {
        self.is_set_up(amf) && !(self.config.duties.status_indication && self.amfs[amf].is_out_of_service())
    }

    /// The association for what concerns no UE (TS 38.412 clause 7).
    pub(super) fn management_tnla(&self, amf: usize) -> Option<TnlaId> {
        let ready = self.tnlas_of(amf).filter(|(_, tnla)| tnla.is_ready());
        ready.min_by_key(|(_, tnla)| tnla.usage == TnlaUsage::Ue).map(|(id, _)| id)
    }

    pub(super) fn management_tnlas(&self) -> Vec<TnlaId> {
        (0..self.amfs.len()).filter_map(|amf| self.management_tnla(amf)).collect()
    }
}

impl State {
    pub fn node(&self, gnb: GnbId) -> &Node {
        &self.gnbs[gnb.0 as usize]
    }

    pub fn node_mut(&mut self, gnb: GnbId) -> &mut Node {
        &mut self.gnbs[gnb.0 as usize]
    }

    pub(super) fn tnla(&self, id: TnlaId) -> Option<&Tnla> {
        self.node(id.gnb).tnlas.get(&id)
    }

    pub fn link(&mut self, id: TnlaId) -> Option<&mut Link> {
        self.node_mut(id.gnb).tnlas.get_mut(&id)?.link.as_mut()
    }

    pub fn add_gnb(&mut self, config: GnbConfig) -> GnbId {
        let id = GnbId(self.gnbs.len() as u32);
        let (tnlas, backups, by_ran_id, by_amf_id, ended, last_ran_id, has_served, associations_lost, traps) =
            Default::default();
        let amfs = config.amfs.iter().map(|_| Amf::default()).collect();
        self.gnbs.push(Node {
            config,
            amfs,
            tnlas,
            backups,
            by_ran_id,
            by_amf_id,
            ended,
            last_ran_id,
            has_served,
            unsent_resets: Vec::new(),
            associations_lost,
            traps,
        });
        self.boot(id);
        id
    }

    pub(super) fn boot(&mut self, gnb: GnbId) {
        for (amf, address) in self.node(gnb).config.amfs.clone().into_iter().enumerate() {
            self.dial(gnb, amf, address, false);
        }
    }

    pub fn shut_down(&mut self, gnb: GnbId) {
        self.connections_at(gnb, |_| true).into_iter().for_each(|id| self.close(id, Ending::Reset));
        for id in self.node(gnb).tnlas.keys().copied().collect::<Vec<_>>() {
            if let Some(link) = self.link(id) {
                link.resets.clear();
                link.abort();
            }
            self.hang_up(id);
        }
        self.node_mut(gnb).has_served = false;
    }

    pub(super) fn dial(&mut self, gnb: GnbId, amf: usize, address: SocketAddr, added: bool) -> TnlaId {
        let id = TnlaId { gnb, number: self.number() };
        if let Some(ran) = self.shared.upgrade().map(Ran) {
            let (life, node) = (ran.0.stopped.child_token(), self.node_mut(gnb));
            tokio::spawn(life.clone().run_until_cancelled_owned(driver::associate(
                ran,
                id,
                node.config.local,
                address,
            )));
            let (weight, usage, bound) = (u8::MAX, TnlaUsage::Both, BTreeSet::new());
            node.tnlas.insert(id, Tnla { amf, address, weight, usage, added, link: None, bound, life });
        }
        id
    }

    /// Ends an association for good.
    pub(super) fn hang_up(&mut self, id: TnlaId) {
        self.link_lost(id);
        if let Some(tnla) = self.node_mut(id.gnb).tnlas.remove(&id) {
            tnla.life.cancel();
        }
    }

    pub fn associated(&mut self, id: TnlaId, sender: Sender, local: SocketAddr, streams: u16, congested: Arc<Notify>) {
        let (number, backlog, resets) = (self.number(), VecDeque::new(), VecDeque::new());
        let Some(tnla) = self.node_mut(id.gnb).tnlas.get_mut(&id) else { return };
        tnla.link = Some(Link {
            number,
            streams,
            ready: false,
            asked_to_retain: false,
            backlog,
            resets,
            local,
            sender,
            congested,
        });
        self.introduce(id);
    }

    /// An association was lost or could not be made. Says when to dial again.
    pub fn association_ended(&mut self, id: TnlaId) -> Option<Duration> {
        self.link_lost(id);
        self.tnla_added(id, false);
        let (node, &Tnla { amf, .. }) = (self.node(id.gnb), self.tnla(id)?);
        if !node.is_set_up(amf) {
            let added: Vec<_> = node.tnlas_of(amf).filter(|(_, tnla)| tnla.added).map(|(id, _)| id).collect();
            added.into_iter().for_each(|id| self.hang_up(id));
        }
        self.node(id.gnb).config.reconnect
    }

    /// TS 23.501 5.21.2.3: the loss releases the bindings, and not the UEs.
    fn link_lost(&mut self, id: TnlaId) {
        let (gnb, node) = (id.gnb, self.node_mut(id.gnb));
        let Some(tnla) = node.tnlas.get_mut(&id) else { return };
        let (amf, Some(link)) = (tnla.address, tnla.link.take().filter(|link| link.ready)) else { return };
        node.associations_lost += 1;
        let (retains, isolated) = (node.config.duties.retain_ues, node.management_tnlas().is_empty());
        self.emit(Event::AssociationLost { gnb, amf, association: link.number });
        if isolated {
            self.emit(Event::Isolated { gnb });
        }
        let unbound = self.unbind_all(id);
        if !retains {
            unbound.into_iter().for_each(|connection| self.close(connection, Ending::Dropped));
        }
        self.send_reset(gnb, link.resets.into_iter().flatten().collect());
    }

    pub(super) fn transmit(&mut self, tnla: TnlaId, stream: u16, ue: Option<UeId>, message: Message) {
        let pdu = match message.encode() {
            Ok(pdu) => pdu,
            Err(error) => return self.complain(error),
        };
        if let Some(packet) = self.sift(Direction::Uplink, Packet { tnla, stream, ue, pdu, message }) {
            self.put_on_wire(packet);
        }
    }

    pub(super) fn put_on_wire(&mut self, mut packet: Packet) {
        let Some(link) = self.link(packet.tnla) else { return };
        packet.stream = packet.stream.min(link.streams.saturating_sub(1));
        link.send(packet.stream, packet.pdu.clone());
        self.announce(Direction::Uplink, &packet);
    }

    pub fn received(&mut self, tnla: TnlaId, stream: u16, pdu: &Bytes) {
        let message = match Message::decode(pdu) {
            Ok(decoded) => decoded.message,
            Err(error) => {
                self.complain(&error);
                return error.answer().into_iter().for_each(|answer| self.transmit(tnla, stream, None, answer));
            }
        };
        // An Error Indication goes back on whatever stream its cause came on.
        if message.is_ue_associated() == (stream == 0) && !matches!(message, Message::ErrorIndication(_)) {
            self.complain(format_args!("{} came on stream {stream}", message.name()));
        }
        let ue = self.ue_named_in(tnla.gnb, &message);
        if let Some(packet) = self.sift(Direction::Downlink, Packet { tnla, stream, ue, pdu: pdu.clone(), message }) {
            self.process(packet);
        }
    }

    pub(super) fn process(&mut self, packet: Packet) {
        self.announce(Direction::Downlink, &packet);
        if packet.message.is_ue_associated() { self.for_connection(packet) } else { self.for_node(packet) }
    }

    fn announce(&mut self, direction: Direction, packet: &Packet) {
        let &Packet { tnla, stream, ue, ref pdu, ref message } = packet;
        let Some(&Tnla { address: amf, link: Some(Link { number: association, local, .. }), .. }) = self.tnla(tnla)
        else {
            return;
        };
        self.emit(Event::Ngap { gnb: tnla.gnb, ue, direction, local, amf, association, stream, pdu, message });
    }
}
