//! What a UE remembers, and its comings and goings on the radio.

use std::{net::SocketAddr, sync::Arc};

use amfset_nas::{RegistrationAccept, RegistrationKind, SecurityContext, ServiceType, SessionSet};
use amfset_types::{AccessType, Guti, STmsi, Supi};
use bytes::Bytes;

use super::{
    request::{Active, Request},
    security::Challenge,
};
use crate::ran::{
    ConnectionId, Event, Failure, GnbId, UeConfig, UeId,
    state::{State, Timer},
};

/// What both accesses share.
pub(in crate::ran) struct Usim {
    pub supi: Supi,
    pub config: Arc<UeConfig>,
    /// The one that hears pages.
    pub(super) first_station: UeId,
    pub(super) sqn: u64,
    pub(super) guti: Option<Guti>,
    pub(super) security: Option<SecurityContext>,
    /// The last one, until Security Mode takes its key into use.
    pub(super) challenge: Option<Box<Challenge>>,
    pub(super) authentications: u32,
}

/// A UE on one access.
pub(in crate::ran) struct Station {
    pub gnb: GnbId,
    pub preferred: Option<SocketAddr>,
    pub connection: Option<ConnectionId>,
    /// Every context that a node has for it.
    pub contexts: Vec<ConnectionId>,
    pub(super) usim: usize,
    pub(super) access: AccessType,
    pub(super) registered: bool,
    /// The network has asked for a new registration.
    pub(super) register_again: bool,
    pub(super) accept: Option<Arc<RegistrationAccept>>,
    pub(super) sessions: SessionSet,
    /// The secure exchange of NAS messages is established on its connection (TS 24.501 4.4.2.5).
    pub(super) secured: bool,
    /// The first uplink COUNT that the access key may be derived from.
    pub(super) key_count: u32,
    pub(super) active: Option<Box<Active>>,
    pub(super) last_transaction: u8,
    /// The last initial message that was accepted.
    pub(super) spent: Option<(Bytes, STmsi)>,
    pub(super) pagings: u32,
}

impl State {
    pub fn station(&self, ue: UeId) -> &Station {
        &self.ues[ue.0 as usize]
    }

    pub fn station_mut(&mut self, ue: UeId) -> &mut Station {
        &mut self.ues[ue.0 as usize]
    }

    pub fn usim(&self, ue: UeId) -> &Usim {
        &self.usims[self.station(ue).usim]
    }

    pub fn usim_mut(&mut self, ue: UeId) -> &mut Usim {
        &mut self.usims[self.ues[ue.0 as usize].usim]
    }

    pub fn config(&self, ue: UeId) -> &UeConfig {
        &self.usim(ue).config
    }

    pub fn add_ue(&mut self, supi: Supi, gnb: GnbId, config: Arc<UeConfig>) -> UeId {
        let first_station = UeId(self.ues.len() as u32);
        let (sqn, guti, security, challenge, authentications) = Default::default();
        self.usims.push(Usim { supi, config, first_station, sqn, guti, security, challenge, authentications });
        self.add_station(self.usims.len() - 1, gnb)
    }

    pub(super) fn add_station(&mut self, usim: usize, gnb: GnbId) -> UeId {
        let ue = UeId(self.ues.len() as u32);
        self.ues.push(Station {
            gnb,
            preferred: None,
            connection: None,
            contexts: Vec::new(),
            usim,
            access: self.node(gnb).config.node.access_type(),
            registered: false,
            register_again: false,
            accept: None,
            sessions: SessionSet::default(),
            secured: false,
            key_count: 0,
            active: None,
            last_transaction: 0,
            spent: None,
            pagings: 0,
        });
        self.emit(Event::Added { ue, supi: &self.usim(ue).supi.clone() });
        ue
    }

    pub(super) fn set_guti(&mut self, ue: UeId, new: Option<Guti>) {
        let usim = self.usim_mut(ue);
        let (listener, old) = (usim.first_station, std::mem::replace(&mut usim.guti, new));
        if old != new {
            old.and_then(|old| self.by_s_tmsi.remove(&old.s_tmsi()));
            self.by_s_tmsi.extend(new.map(|new| (new.s_tmsi(), listener)));
            self.emit(Event::Guti { ue: listener, old, new });
        }
    }

    /// Enters 5GMM-DEREGISTERED.
    pub(super) fn deregistered(&mut self, ue: UeId) {
        let station = self.station_mut(ue);
        (station.registered, station.sessions, station.spent) = Default::default();
        self.disarm(Timer::Periodic(ue));
    }

    /// By RRC setup or by handover.
    pub fn move_to(&mut self, ue: UeId, id: ConnectionId) {
        let Some(gnb) = self.connections.get(&id).map(|connection| connection.gnb) else { return };
        let station = self.station_mut(ue);
        (station.connection, station.gnb) = (Some(id), gnb);
        self.disarm(Timer::Periodic(ue));
        self.emit(Event::Camped { ue, connection: Some(id) });
    }

    /// Enters 5GMM-IDLE, if it was on this connection.
    pub fn disconnected(&mut self, ue: UeId, id: ConnectionId, why: Failure) {
        let periodic = self.config(ue).periodic;
        let station = self.station_mut(ue);
        if station.connection.take_if(|current| *current == id).is_none() {
            return;
        }
        station.secured = false;
        let register_again = std::mem::take(&mut station.register_again);
        let t3512 = station.accept.as_ref().filter(|_| station.registered && periodic).and_then(|accept| accept.t3512);
        if let Some(period) = t3512.and_then(|t3512| t3512.duration()) {
            self.arm(Timer::Periodic(ue), period);
        }
        self.emit(Event::Camped { ue, connection: None });
        self.interrupted(ue, why);
        if register_again {
            self.start_later(ue, Request::Registration(RegistrationKind::Initial));
        }
    }

    pub fn t3512_expired(&mut self, ue: UeId) {
        self.start(ue, Request::Registration(RegistrationKind::Periodic));
    }

    pub fn paged(&mut self, ue: UeId, gnb: GnbId) {
        let station = self.station_mut(ue);
        if station.gnb != gnb || station.connection.is_some() {
            return;
        }
        station.pagings += 1;
        self.emit(Event::Paged { ue, gnb });
        if self.config(ue).answers_paging {
            self.start(ue, Request::Service(ServiceType::MOBILE_TERMINATED));
        }
    }
}
