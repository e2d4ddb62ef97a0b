//! UE-associated logical NG-connections: their IDs (TS 38.413 10.6) and their bindings (TS 23.502 4.2.7.2).

use std::net::{Ipv4Addr, SocketAddr};

use amfset_nas::SessionSet;
use amfset_ngap::{
    Cause, ConnectionIds, ErrorIndication, InitialUeMessage, Message, NasNonDeliveryIndication, RrcEstablishmentCause,
    UeSecurityCapabilities, UplinkNasTransport, transfer::GtpTunnel,
};
use amfset_types::{AmfUeNgapId, Guami, PduSessionId, RanUeNgapId, STmsi};
use bytes::Bytes;

use super::{
    Hint,
    handover::Handover,
    intercept::Packet,
    node::{Tnla, TnlaId},
    release::Releasing,
};
use crate::ran::{
    ConnectionId, Ending, Event, Failure, GnbId, UeId,
    procedure::Running,
    state::{State, Timer},
};

/// How many ended connections a node remembers, so that late messages can still be put down to their UE.
const REMEMBERED: usize = 4096;

pub(in crate::ran) struct Connection {
    pub id: ConnectionId,
    pub ue: UeId,
    pub gnb: GnbId,
    pub ran_id: RanUeNgapId,
    pub amf_id: Option<AmfUeNgapId>,
    /// The ID before a UE Context Modification, which messages that were on their way still have.
    pub(super) former_amf_id: Option<AmfUeNgapId>,
    /// Where it was last bound. [`State::binding`] says whether it still is.
    pub(super) tnla: Option<TnlaId>,
    pub(super) amf: SocketAddr,
    pub(super) stream: u16,
    pub(super) guami: Option<Guami>,
    /// Known once the context is set up.
    pub(super) capabilities: Option<UeSecurityCapabilities>,
    /// Those with a tunnel.
    pub(super) sessions: SessionSet,
    pub(super) releasing: Option<Releasing>,
    pub(super) handover: Option<Handover>,
    /// A release or a handover that somebody waits for.
    pub(super) running: Option<Running>,
}

#[derive(Debug, Clone)]
pub struct ConnectionView {
    pub id: ConnectionId,
    pub gnb: GnbId,
    pub ran_id: RanUeNgapId,
    pub amf_id: Option<AmfUeNgapId>,
    /// The association that it is bound to.
    pub amf: Option<SocketAddr>,
    pub guami: Option<Guami>,
    pub tunnels: Vec<(PduSessionId, GtpTunnel)>,
    pub releasing: bool,
}

impl Connection {
    pub(super) fn ids(&self) -> ConnectionIds {
        ConnectionIds { amf: self.amf_id, ran: Some(self.ran_id) }
    }

    pub fn is_busy(&self) -> bool {
        self.running.is_some() || self.releasing.is_some() || self.handover.is_some()
    }
}

impl State {
    pub fn connection_view(&self, id: ConnectionId) -> Option<ConnectionView> {
        let it = self.connections.get(&id)?;
        Some(ConnectionView {
            id,
            gnb: it.gnb,
            ran_id: it.ran_id,
            amf_id: it.amf_id,
            amf: self.binding(it).map(|_| it.amf),
            guami: it.guami,
            tunnels: it.sessions.iter().map(|session| (session, self.tunnel(it, session))).collect(),
            releasing: it.releasing.is_some(),
        })
    }

    pub(super) fn tunnel(&self, connection: &Connection, session: PduSessionId) -> GtpTunnel {
        GtpTunnel::new(self.node(connection.gnb).config.local, connection.id.teid(session))
    }

    pub(super) fn connections_at(&self, gnb: GnbId, wanted: impl Fn(&Connection) -> bool) -> Vec<ConnectionId> {
        self.connections.values().filter(|it| it.gnb == gnb && wanted(it)).map(|it| it.id).collect()
    }

    pub(super) fn find(&self, gnb: GnbId, ids: ConnectionIds) -> Option<ConnectionId> {
        let node = self.node(gnb);
        ids.ran.map_or_else(|| node.by_amf_id.get(&ids.amf?), |ran| node.by_ran_id.get(&ran)).copied()
    }

    pub(super) fn ue_named_in(&self, gnb: GnbId, message: &Message) -> Option<UeId> {
        let ids = message.connection_ids();
        match (message, self.find(gnb, ids)) {
            (Message::Paging(paging), _) => self.by_s_tmsi.get(&paging.s_tmsi?).copied(),
            (_, Some(id)) => self.connections.get(&id).map(|connection| connection.ue),
            (Message::HandoverRequest(request), None) => self.named_in(&request.source_to_target).map(|it| it.ue),
            (_, None) => {
                let ran_id = ids.ran?;
                self.node(gnb).ended.iter().rev().find(|(ended, _)| *ended == ran_id).map(|(_, ue)| *ue)
            }
        }
    }

    /// A context with no AMF and no UE on it yet.
    pub(super) fn create(&mut self, ue: UeId, gnb: GnbId, inherited: Option<AmfUeNgapId>) -> ConnectionId {
        let (id, node) = (ConnectionId(self.number()), self.node_mut(gnb));
        let reusable = node.ended.back().map(|(ran_id, _)| *ran_id).filter(|_| node.config.reuse_ids);
        let ran_id = reusable.filter(|ran_id| !node.by_ran_id.contains_key(ran_id)).unwrap_or_else(|| {
            node.last_ran_id = node.last_ran_id.wrapping_add(1);
            RanUeNgapId(node.last_ran_id)
        });
        node.by_ran_id.insert(ran_id, id);
        node.by_amf_id.extend(inherited.map(|amf_id| (amf_id, id)));
        let connection = Connection {
            id,
            ue,
            gnb,
            ran_id,
            amf_id: inherited,
            former_amf_id: None,
            tnla: None,
            amf: (Ipv4Addr::UNSPECIFIED, 0).into(),
            stream: 0,
            guami: None,
            capabilities: None,
            sessions: SessionSet::default(),
            releasing: None,
            handover: None,
            running: None,
        };
        self.connections.insert(id, connection);
        self.station_mut(ue).contexts.push(id);
        self.emit(Event::Opened { ue, gnb, connection: id, inherited });
        id
    }

    /// RRC setup. The UE's first message follows by [`Self::send_initial`].
    pub fn open(
        &mut self,
        ue: UeId,
        hint: Option<Hint>,
        cause: RrcEstablishmentCause,
    ) -> Result<ConnectionId, Failure> {
        let (gnb, preferred) = (self.station(ue).gnb, self.station(ue).preferred);
        let tnla = self.admit(gnb, hint, preferred, cause)?;
        let id = self.create(ue, gnb, None);
        self.bind(id, tnla);
        Ok(id)
    }

    pub fn send_initial(&mut self, id: ConnectionId, pdu: Bytes, s_tmsi: Option<STmsi>, cause: RrcEstablishmentCause) {
        let Some(connection) = self.connections.get(&id) else { return };
        let message = InitialUeMessage::new(connection.ran_id, pdu, self.node(connection.gnb).location(), cause);
        let ue_context_requested = !self.config(connection.ue).control_plane_ciot;
        self.send(id, InitialUeMessage { s_tmsi, ue_context_requested, ..message });
    }

    pub fn relay_uplink(&mut self, id: ConnectionId, pdu: Bytes) {
        let Some(connection) = self.connections.get(&id) else { return };
        let location = self.node(connection.gnb).location();
        self.reply(id, |amf, ran| UplinkNasTransport::new(amf, ran, pdu, location));
    }

    /// Sends the message that `build` makes of the ID pair, if there is one yet.
    pub(super) fn reply<M: Into<Message>>(
        &mut self,
        id: ConnectionId,
        build: impl FnOnce(AmfUeNgapId, RanUeNgapId) -> M,
    ) {
        if let Some(&Connection { amf_id: Some(amf), ran_id, .. }) = self.connections.get(&id) {
            self.send(id, build(amf, ran_id));
        }
    }

    /// A connection without a binding gets a new one (TS 23.502 4.2.7.2.3). With no AMF at all, the message is lost.
    pub fn send(&mut self, id: ConnectionId, message: impl Into<Message>) {
        if let Some(&Connection { gnb, guami, .. }) = self.connections.get(&id).filter(|it| self.binding(it).is_none())
            && let Some(tnla) = self.select(gnb, guami.map(Hint::from))
        {
            self.bind(id, tnla);
        }
        if let Some(connection @ &Connection { stream, ue, .. }) = self.connections.get(&id)
            && let Some(tnla) = self.binding(connection)
        {
            self.transmit(tnla, stream, Some(ue), message.into());
        }
    }

    pub(super) fn identify(&mut self, id: ConnectionId, amf_id: AmfUeNgapId) {
        let Some(connection) = self.connections.get_mut(&id).filter(|it| it.amf_id != Some(amf_id)) else { return };
        let (ue, by_amf_id) = (connection.ue, &mut self.gnbs[connection.gnb.0 as usize].by_amf_id);
        connection.former_amf_id = connection.amf_id.replace(amf_id);
        connection.former_amf_id.and_then(|former| by_amf_id.remove(&former));
        by_amf_id.insert(amf_id, id);
        self.emit(Event::Identified { ue, connection: id, amf_id });
    }

    /// Drops the context.
    pub fn close(&mut self, id: ConnectionId, ending: Ending) {
        self.unbind(id);
        let Some(Connection { ue, gnb, ran_id, amf_id, amf, running, .. }) = self.connections.remove(&id) else {
            return;
        };
        let node = self.node_mut(gnb);
        node.by_ran_id.remove(&ran_id);
        if let Some(amf_id) = amf_id.filter(|amf_id| node.by_amf_id.get(amf_id) == Some(&id)) {
            node.by_amf_id.remove(&amf_id);
        }
        if node.ended.len() == REMEMBERED {
            node.ended.pop_front();
        }
        node.ended.push_back((ran_id, ue));
        self.disarm(Timer::Connection(id));
        self.station_mut(ue).contexts.retain(|other| *other != id);
        self.emit(Event::Closed { ue, connection: id, amf, ending });
        running.into_iter().for_each(|running| self.conclude(ue, running, Err(Failure::ConnectionLost)));
        self.disconnected(ue, id, Failure::ConnectionLost);
    }

    pub(super) fn for_connection(&mut self, Packet { tnla, stream, ue, message, .. }: Packet) {
        let (gnb, ids) = (tnla.gnb, message.connection_ids());
        let Some(&Tnla { amf, address, .. }) = self.tnla(tnla) else { return };
        if let Message::HandoverRequest(request) = &message {
            return self.handover_requested(tnla, stream, request);
        }
        let found = self.find(gnb, ids).and_then(|id| self.connections.get(&id));
        let fits = |it: &&Connection| it.amf_id.is_none() || [None, it.amf_id, it.former_amf_id].contains(&ids.amf);
        let Some(&Connection { id, amf_id, .. }) = found.filter(fits) else {
            let cause = found.map_or(Cause::UNKNOWN_LOCAL_UE_NGAP_ID, |_| Cause::INCONSISTENT_REMOTE_UE_NGAP_ID);
            if let Some(ue) = ue {
                let misnamed = ids.amf.filter(|_| found.is_some() && !self.node(gnb).config.reuse_ids);
                self.emit(misnamed.map_or(Event::Stray { ue }, |amf_id| Event::Misidentified { ue, amf_id }));
                nas_pdus(&message).for_each(|pdu| self.overhear(ue, pdu, address));
            }
            if !matches!(message, Message::ErrorIndication(_)) {
                self.transmit(tnla, stream, ue, ErrorIndication::about(ids, cause).into());
            }
            return;
        };
        if let Message::ErrorIndication(error) = &message {
            return self.error_indicated(id, error.cause);
        }
        if let (None, Some(amf_id)) = (amf_id, ids.amf) {
            self.identify(id, amf_id);
        }
        if self.node(gnb).config.duties.rebinding && self.node(gnb).is_available(amf) {
            self.bind(id, tnla);
        }
        self.dispatch(id, address, message);
    }

    fn dispatch(&mut self, id: ConnectionId, amf: SocketAddr, message: Message) {
        let Some(connection) = self.connections.get(&id) else { return };
        let (ue, duties) = (connection.ue, self.node(connection.gnb).config.duties);
        match message {
            _ if matches!(connection.releasing, Some(Releasing::Commanded(_))) => {
                nas_pdus(&message).for_each(|pdu| self.overhear(ue, pdu, amf));
            }
            Message::DownlinkNasTransport(transport) => self.relay_downlink(id, amf, Some(&transport.nas_pdu)),
            Message::InitialContextSetupRequest(request) => self.set_up_context(id, amf, &request),
            Message::UeContextModificationRequest(request) => self.modify_context(id, &request),
            Message::UeContextReleaseCommand(command) => self.release_commanded(id, amf, command.cause),
            Message::PduSessionResourceSetupRequest(request) => self.set_up_resources(id, amf, &request),
            Message::PduSessionResourceModifyRequest(request) => self.modify_resources(id, amf, &request),
            Message::PduSessionResourceReleaseCommand(command) => self.release_resources(id, amf, &command),
            Message::UeTnlaBindingReleaseRequest(_) if duties.binding_release => self.unbind(id),
            Message::RerouteNasRequest(request) => self.reroute(id, request.amf_set_id, &request.ngap_message),
            other => self.handover_message(id, &other),
        }
    }

    /// 8.6.2 and 8.6.4.
    pub(super) fn relay_downlink(&mut self, id: ConnectionId, amf: SocketAddr, pdu: Option<&Bytes>) {
        let (Some(pdu), Some(connection)) = (pdu, self.connections.get(&id)) else { return };
        let ue = connection.ue;
        match self.out_of_reach(connection) {
            None => self.receive(ue, pdu, amf),
            Some(cause) => {
                self.overhear(ue, pdu, amf);
                self.reply(id, |amf, ran| NasNonDeliveryIndication::new(amf, ran, pdu.clone(), cause));
            }
        }
    }

    /// Why nothing can be sent to the UE on this connection.
    pub(super) fn out_of_reach(&self, connection: &Connection) -> Option<Cause> {
        let lost = || connection.handover.map_or(Cause::RADIO_CONNECTION_WITH_UE_LOST, Handover::cause);
        (self.station(connection.ue).connection != Some(connection.id)).then(lost)
    }

    fn error_indicated(&mut self, id: ConnectionId, cause: Option<Cause>) {
        let Some(&Connection { ue, amf_id, .. }) = self.connections.get(&id) else { return };
        match cause {
            Some(Cause::UNKNOWN_LOCAL_UE_NGAP_ID | Cause::INCONSISTENT_REMOTE_UE_NGAP_ID) => {}
            Some(Cause::CONTROL_PROCESSING_OVERLOAD) if amf_id.is_none() => self.disconnected(ue, id, Failure::Barred),
            _ => return,
        }
        self.close(id, Ending::Disowned);
    }

    /// 8.6.5.
    fn reroute(&mut self, id: ConnectionId, set: u16, initial: &Bytes) {
        let Some(&Connection { gnb, .. }) = self.connections.get(&id) else { return };
        let node = self.node(gnb);
        let in_set = |amf: &usize| node.amfs[*amf].guamis.iter().any(|served| served.guami.amf_id.set == set);
        let tnla = (0..node.amfs.len()).filter(in_set).find_map(|amf| node.management_tnla(amf));
        let (Some(tnla), Ok(Message::InitialUeMessage(initial))) =
            (tnla, Message::decode(initial).map(|it| it.message))
        else {
            return self.close(id, Ending::Disowned);
        };
        if let Some(former) = self.connections.get_mut(&id).and_then(|connection| connection.amf_id.take()) {
            self.node_mut(gnb).by_amf_id.remove(&former);
        }
        self.bind(id, tnla);
        self.send(id, InitialUeMessage { amf_set_id: Some(set), ..initial });
    }
}

fn nas_pdus(message: &Message) -> impl Iterator<Item = &Bytes> {
    let (own, setups, changes) = match message {
        Message::DownlinkNasTransport(it) => (Some(&it.nas_pdu), &[][..], &[][..]),
        Message::InitialContextSetupRequest(it) => (it.nas_pdu.as_ref(), &it.sessions[..], &[][..]),
        Message::PduSessionResourceSetupRequest(it) => (it.nas_pdu.as_ref(), &it.sessions[..], &[][..]),
        Message::PduSessionResourceModifyRequest(it) => (None, &[][..], &it.sessions[..]),
        Message::PduSessionResourceReleaseCommand(it) => (it.nas_pdu.as_ref(), &[][..], &[][..]),
        _ => (None, &[][..], &[][..]),
    };
    let of_sessions = setups.iter().map(|item| &item.nas_pdu).chain(changes.iter().map(|item| &item.nas_pdu));
    own.into_iter().chain(of_sessions.flatten())
}
