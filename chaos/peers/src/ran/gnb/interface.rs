//! Interface management (TS 38.413 8.7) and paging (8.5).

use std::net::SocketAddr;

use amfset_ngap::{
    AmfConfigurationUpdate, AmfConfigurationUpdateAcknowledge, AmfConfigurationUpdateFailure, AmfStatusIndication,
    Cause, ConnectionIds, Message, NgReset, NgResetAcknowledge, NgSetupRequest, NgSetupResponse, Paging, PagingDrx,
    RanConfigurationUpdate, ResetType, TnlAddress, TnlaFailed, TnlaUsage,
};
use amfset_sctp::NGAP_PORT;

use super::{
    intercept::Packet,
    node::{Amf, Tnla, TnlaId},
};
use crate::ran::{
    ConnectionId, Ending, Event, GnbId,
    state::{State, Timer},
};

fn socket_address(address: TnlAddress) -> SocketAddr {
    (address.ip, address.port.unwrap_or(NGAP_PORT)).into()
}

impl State {
    /// The first message on an association: NG Setup, unless it joins an interface that is up.
    pub(super) fn introduce(&mut self, id: TnlaId) {
        let (node, Some(&Tnla { amf, .. })) = (self.node(id.gnb), self.tnla(id)) else { return };
        let config = &node.config;
        let message = if node.is_set_up(amf) {
            RanConfigurationUpdate { node: Some(config.node), ..Default::default() }.into()
        } else {
            let name = Some(format!("test-{}", config.node.id));
            let ues_retained = config.duties.retain_ues && node.has_served;
            let request = NgSetupRequest::new(config.node, config.tas.clone(), PagingDrx::V128);
            if let Some(Tnla { link: Some(link), .. }) = self.node_mut(id.gnb).tnlas.get_mut(&id) {
                link.asked_to_retain = ues_retained;
            }
            NgSetupRequest { name, ues_retained, ..request }.into()
        };
        self.transmit(id, 0, None, message);
    }

    pub(super) fn for_node(&mut self, Packet { tnla, message, .. }: Packet) {
        let (gnb, Some(&Tnla { amf, .. })) = (tnla.gnb, self.tnla(tnla)) else { return };
        let (duties, ready) = (self.node(gnb).config.duties, self.tnla(tnla).is_some_and(Tnla::is_ready));
        match message {
            Message::NgSetupResponse(response) => self.set_up(tnla, amf, response),
            Message::RanConfigurationUpdateAcknowledge(_) if !ready => {
                self.link_up(tnla);
                self.tnla_added(tnla, true);
            }
            Message::NgSetupFailure(_) | Message::RanConfigurationUpdateFailure(_) if !ready => {
                self.link(tnla).into_iter().for_each(|link| link.abort());
            }
            Message::AmfConfigurationUpdate(update) => self.reconfigure(tnla, amf, update),
            Message::AmfStatusIndication(indication) => self.status_indicated(gnb, &indication),
            Message::OverloadStart(start) if duties.overload => self.node_mut(gnb).amfs[amf].overload = Some(start),
            Message::OverloadStop(_) => self.node_mut(gnb).amfs[amf].overload = None,
            Message::NgReset(reset) if duties.reset => self.reset_by_amf(tnla, amf, reset),
            Message::NgResetAcknowledge(_) => drop(self.link(tnla).map(|link| link.resets.pop_front())),
            Message::Paging(paging) => self.page(gnb, &paging),
            _ => {}
        }
    }

    fn link_up(&mut self, id: TnlaId) {
        let Some(Tnla { address: amf, link: Some(link), .. }) = self.node_mut(id.gnb).tnlas.get_mut(&id) else {
            return;
        };
        link.ready = true;
        let event = Event::AssociationUp { gnb: id.gnb, amf: *amf, association: link.number };
        self.emit(event);
    }

    /// 8.7.1.2.
    fn set_up(&mut self, tnla: TnlaId, amf: usize, response: NgSetupResponse) {
        let NgSetupResponse { amf_name: name, served_guamis: guamis, relative_capacity: capacity, .. } = response;
        let node = self.node_mut(tnla.gnb);
        node.amfs[amf] = Amf { name, guamis, capacity, ..Amf::default() };
        node.has_served = true;
        self.disarm(Timer::Unbind(tnla.gnb, amf));
        self.link_up(tnla);
        let unsent = std::mem::take(&mut self.node_mut(tnla.gnb).unsent_resets);
        if response.ues_retained {
            self.send_reset(tnla.gnb, unsent);
        } else if self.tnla(tnla).and_then(|it| it.link.as_ref()).is_some_and(|link| link.asked_to_retain) {
            // A node that did not ask had no connections then, and has opened these through another AMF since.
            let unbound = self.connections_at(tnla.gnb, |connection| self.binding(connection).is_none());
            unbound.into_iter().for_each(|id| self.close(id, Ending::ResetByAmf));
        }
    }

    /// 8.7.3.2.
    fn reconfigure(&mut self, tnla: TnlaId, amf: usize, update: AmfConfigurationUpdate) {
        let gnb = tnla.gnb;
        let AmfConfigurationUpdate { tnlas_to_add, tnlas_to_remove, tnlas_to_update, served_guamis, .. } = update;
        let keeps_tnlas = tnlas_to_add.is_empty() && tnlas_to_remove.is_empty() && tnlas_to_update.is_empty();
        if !keeps_tnlas && !self.node(gnb).config.duties.tnla_update {
            let failure = AmfConfigurationUpdateFailure::new(Cause::TRANSPORT_UNSPECIFIED);
            return self.transmit(tnla, 0, None, failure.into());
        }
        let known = &mut self.node_mut(gnb).amfs[amf];
        known.capacity = update.relative_capacity.unwrap_or(known.capacity);
        update.amf_name.into_iter().for_each(|name| known.name = name);
        if !served_guamis.is_empty() {
            (known.guamis, known.unavailable) = (served_guamis, Vec::new());
            self.disarm(Timer::Unbind(gnb, amf));
            self.announce_availability(gnb, amf, true);
        }
        let (mut acknowledge, mut awaited) = (AmfConfigurationUpdateAcknowledge::default(), Vec::new());
        for item in &tnlas_to_add {
            let address = socket_address(item.address);
            let id = self.node(gnb).tnla_at(address).unwrap_or_else(|| self.dial(gnb, amf, address, true));
            self.weigh(id, item.usage, Some(item.weight));
            if self.tnla(id).is_some_and(Tnla::is_ready) {
                acknowledge.tnlas_set_up.push(item.address);
            } else {
                awaited.push(id);
            }
        }
        for item in &tnlas_to_update {
            if let Some(id) = self.node(gnb).tnla_at(socket_address(item.address)) {
                self.weigh(id, item.usage, item.weight);
            }
        }
        self.node_mut(gnb).amfs[amf].adding = Some((acknowledge, awaited));
        self.acknowledge_update(gnb, amf);
        for item in &tnlas_to_remove {
            self.node(gnb).tnla_at(socket_address(item.address)).into_iter().for_each(|id| self.hang_up(id));
        }
    }

    fn weigh(&mut self, id: TnlaId, usage: Option<TnlaUsage>, weight: Option<u8>) {
        if let Some(tnla) = self.node_mut(id.gnb).tnlas.get_mut(&id) {
            (tnla.usage, tnla.weight) = (usage.unwrap_or(tnla.usage), weight.unwrap_or(tnla.weight));
        }
    }

    /// An attempt at an association has ended, which an AMF Configuration Update may be waiting for.
    pub(super) fn tnla_added(&mut self, id: TnlaId, is_up: bool) {
        let Some(&Tnla { amf, address, .. }) = self.tnla(id) else { return };
        let Some((acknowledge, awaited)) = &mut self.node_mut(id.gnb).amfs[amf].adding else { return };
        if awaited.extract_if(.., |other| *other == id).count() == 0 {
            return;
        }
        let address = if address.port() == NGAP_PORT { address.ip().into() } else { address.into() };
        if is_up {
            acknowledge.tnlas_set_up.push(address);
        } else {
            acknowledge.tnlas_failed.push(TnlaFailed::new(address, Cause::TRANSPORT_RESOURCE_UNAVAILABLE));
        }
        self.acknowledge_update(id.gnb, amf);
    }

    fn acknowledge_update(&mut self, gnb: GnbId, amf: usize) {
        let node = self.node_mut(gnb);
        let complete = node.amfs[amf].adding.take_if(|(_, awaited)| awaited.is_empty());
        if let Some(((acknowledge, _), tnla)) = complete.zip(node.management_tnla(amf)) {
            self.transmit(tnla, 0, None, acknowledge.into());
        }
    }

    /// 8.7.6.2; TS 23.501 5.21.2.2.1 and 5.21.2.3.
    fn status_indicated(&mut self, gnb: GnbId, indication: &AmfStatusIndication) {
        let duties = self.node(gnb).config.duties;
        for item in &indication.unavailable_guamis {
            if let Some(name) = &item.backup_amf_name {
                self.node_mut(gnb).backups.insert(item.guami, name.clone());
            }
            for amf in 0..self.node(gnb).amfs.len() {
                let known = &mut self.node_mut(gnb).amfs[amf];
                // The backup may have claimed the GUAMI already.
                let is_backup = item.backup_amf_name.as_ref() == Some(&known.name);
                let serves = known.guamis.iter().any(|served| served.guami == item.guami);
                if is_backup || !serves || known.unavailable.contains(&item.guami) {
                    continue;
                }
                known.unavailable.push(item.guami);
                if !known.is_out_of_service() {
                    continue;
                }
                self.announce_availability(gnb, amf, false);
                match duties.timer_approach.filter(|_| item.timer_approach) {
                    _ if !duties.status_indication => {}
                    Some(period) => self.arm(Timer::Unbind(gnb, amf), period),
                    None => self.unbind_from(gnb, amf),
                }
            }
        }
    }

    fn announce_availability(&mut self, gnb: GnbId, amf: usize, available: bool) {
        let links = self.node(gnb).tnlas_of(amf).filter_map(|(_, tnla)| Some(tnla.link.as_ref()?.number));
        for association in links.collect::<Vec<_>>() {
            self.emit(Event::Availability { gnb, association, available });
        }
    }

    fn amf_of(&self, binding: Option<TnlaId>) -> Option<usize> {
        self.tnla(binding?).map(|tnla| tnla.amf)
    }

    /// 8.7.4.2.1.
    fn reset_by_amf(&mut self, tnla: TnlaId, amf: usize, reset: NgReset) {
        let (ended, connections) = match reset.reset_type {
            ResetType::All => (
                self.connections_at(tnla.gnb, |it| self.amf_of(self.binding(it)).is_none_or(|its| its == amf)),
                Vec::new(),
            ),
            ResetType::Part(listed) => (listed.iter().filter_map(|ids| self.find(tnla.gnb, *ids)).collect(), listed),
        };
        ended.into_iter().for_each(|id| self.close(id, Ending::ResetByAmf));
        self.transmit(tnla, 0, None, NgResetAcknowledge { connections, diagnostics: None }.into());
    }

    /// 8.7.4.2.2.
    pub(super) fn reset_all(&mut self, gnb: GnbId) {
        let listed = self.drop_for_reset(&self.connections_at(gnb, |_| true));
        for tnla in self.node(gnb).management_tnlas() {
            self.link(tnla).into_iter().for_each(|link| link.resets.push_back(listed.clone()));
            self.transmit(tnla, 0, None, NgReset::new(Cause::OM_INTERVENTION, ResetType::All).into());
        }
    }

    pub(super) fn reset_part(&mut self, gnb: GnbId, connections: &[ConnectionId]) {
        let listed = self.drop_for_reset(connections);
        self.send_reset(gnb, listed);
    }

    fn drop_for_reset(&mut self, connections: &[ConnectionId]) -> Vec<ConnectionIds> {
        let listed = connections.iter().filter_map(|id| Some(self.connections.get(id)?.ids())).collect();
        connections.iter().for_each(|id| self.close(*id, Ending::Reset));
        listed
    }

    /// Any AMF of the Set will do, and another gets it if that one is lost before it has answered.
    pub(super) fn send_reset(&mut self, gnb: GnbId, listed: Vec<ConnectionIds>) {
        if listed.is_empty() {
            return;
        }
        let Some(tnla) = self.select(gnb, None) else { return self.node_mut(gnb).unsent_resets.extend(listed) };
        for part in listed.chunks(1024) {
            self.link(tnla).into_iter().for_each(|link| link.resets.push_back(part.to_vec()));
            let reset = NgReset::new(Cause::RELEASE_DUE_TO_NGRAN_GENERATED_REASON, ResetType::Part(part.to_vec()));
            self.transmit(tnla, 0, None, reset.into());
        }
    }

    /// 8.5.1.2.
    fn page(&mut self, gnb: GnbId, paging: &Paging) {
        let listener = paging.s_tmsi.and_then(|s_tmsi| self.by_s_tmsi.get(&s_tmsi).copied());
        if let Some(ue) = listener.filter(|_| paging.tais.contains(&self.node(gnb).tai())) {
            self.paged(ue, gnb);
        }
    }
}
