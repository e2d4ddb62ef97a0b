//! The procedures that a UE starts, with their guard timers and retries (TS 24.501 5.5, 5.6.1 and 6.4).

use amfset_nas::{
    ControlPlaneServiceRequest, ControlPlaneServiceType, DeregistrationRequestFromUe, DeregistrationType, Dnn,
    GprsTimer3, Ksi, Message, Mico, MmCapability, MobileIdentity, PayloadType, RegistrationKind, RegistrationRequest,
    RegistrationType, RequestType, ServiceRequest, ServiceType, SessionSet, Suci, UlNasTransport, gsm,
};
use amfset_ngap::{Cause, RrcEstablishmentCause};
use amfset_types::{PduSessionId, STmsi};
use bytes::Bytes;

use crate::ran::{
    Direction, Event, Failure, Pending, Procedure, UeId,
    procedure::Running,
    state::{State, Timer},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Request {
    Registration(RegistrationKind),
    Deregistration { switch_off: bool },
    Service(ServiceType),
    Session(PduSessionId, SessionRequest),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SessionRequest {
    Establish,
    Modify,
    Release,
    Data { release_assistance: Option<u8> },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Until the next attempt.
    Pausing,
    /// For the answer to a mobility management request.
    Waiting,
    /// For the SMF's answer.
    InSession,
}

pub(super) struct Active {
    pub request: Request,
    pub phase: Phase,
    pub transaction: u8,
    /// The whole request, for Security Mode Complete.
    pub plain: Option<Bytes>,
    /// The message that opened the connection, as it was sent.
    pub initial: Option<(Bytes, STmsi)>,
    running: Running,
}

impl Request {
    fn procedure(self) -> Procedure {
        match self {
            Self::Registration(RegistrationKind::Initial | RegistrationKind::Emergency) => Procedure::Registration,
            Self::Registration(_) => Procedure::RegistrationUpdate,
            Self::Deregistration { .. } => Procedure::Deregistration,
            Self::Service(_) => Procedure::ServiceRequest,
            Self::Session(_, SessionRequest::Establish) => Procedure::SessionEstablishment,
            Self::Session(_, SessionRequest::Modify) => Procedure::SessionModification,
            Self::Session(_, SessionRequest::Release) => Procedure::SessionRelease,
            Self::Session(_, SessionRequest::Data { .. }) => Procedure::DataTransfer,
        }
    }

    fn establishment_cause(self) -> RrcEstablishmentCause {
        match self {
            Self::Service(ServiceType::MOBILE_TERMINATED) => RrcEstablishmentCause::MtAccess,
            Self::Service(ServiceType::DATA) => RrcEstablishmentCause::MoData,
            _ => RrcEstablishmentCause::MoSignalling,
        }
    }
}

impl State {
    pub(super) fn start(&mut self, ue: UeId, request: Request) -> Pending {
        self.prepare(ue, request).inspect(|_| self.attempt(ue)).unwrap_or_else(Pending::failed)
    }

    /// From a moment at which the UE's node is in the middle of something.
    pub(super) fn start_later(&mut self, ue: UeId, request: Request) {
        if self.prepare(ue, request).is_ok() {
            self.arm(Timer::Nas(ue), self.config(ue).timers.after_release);
        }
    }

    fn prepare(&mut self, ue: UeId, request: Request) -> Result<Pending, Failure> {
        let (procedure, station) = (request.procedure(), self.station(ue));
        let fits = match request {
            _ if station.active.is_some() => return Err(Failure::Busy),
            _ if procedure == Procedure::Registration => true,
            Request::Session(id, SessionRequest::Establish) => station.registered && SessionSet::can_hold(id),
            Request::Session(id, _) => station.sessions.contains(id),
            _ => station.registered,
        };
        if !fits {
            return Err(Failure::WrongState);
        }
        let (running, pending) = self.begin(ue, procedure);
        match request {
            Request::Session(id, SessionRequest::Establish) => self.end_session(ue, id, true),
            _ if procedure == Procedure::Registration => self.deregistered(ue),
            _ => {}
        }
        let station = self.station_mut(ue);
        station.last_transaction = station.last_transaction % 254 + 1;
        let (phase, transaction) = (Phase::Pausing, station.last_transaction);
        station.active = Some(Box::new(Active { request, phase, transaction, plain: None, initial: None, running }));
        Ok(pending)
    }

    pub fn finish(&mut self, ue: UeId, result: Result<(), Failure>) {
        let Some(active) = self.station_mut(ue).active.take() else { return };
        self.disarm(Timer::Nas(ue));
        // 5.5.2.2.6: with or without an answer.
        if matches!(active.request, Request::Deregistration { .. }) {
            self.deregistered(ue);
        }
        self.conclude(ue, active.running, result);
    }

    fn attempt(&mut self, ue: UeId) {
        let (timers, station) = (self.config(ue).timers, self.station_mut(ue));
        let Some(active) = &mut station.active else { return };
        active.running.attempts = active.running.attempts.saturating_add(1);
        active.phase = Phase::Waiting;
        let request = active.request;
        let (message, guard) = match request {
            Request::Session(..) if station.secured => return self.send_session_request(ue),
            Request::Registration(kind) => (Some(self.registration_request(ue, kind).into()), timers.t3510),
            Request::Deregistration { switch_off } => (Some(self.deregistration_request(ue, switch_off)), timers.t3521),
            Request::Service(kind) => (self.service_request(ue, kind), timers.t3517),
            Request::Session(..) => (self.service_request(ue, ServiceType::SIGNALLING), timers.t3517),
        };
        let Some(message) = message else { return self.finish(ue, Err(Failure::WrongState)) };
        self.arm(Timer::Nas(ue), guard);
        match self.send_request(ue, &message, request.establishment_cause()) {
            Ok(()) if request == (Request::Deregistration { switch_off: true }) => {
                // When it is switched on again, it opens a new connection.
                self.station_mut(ue).secured = false;
                self.finish(ue, Ok(()));
            }
            Ok(()) => {}
            Err(failure) => self.interrupted(ue, failure),
        }
    }

    fn send_request(&mut self, ue: UeId, message: &Message, cause: RrcEstablishmentCause) -> Result<(), Failure> {
        let plain = message.encode().map_err(|_| Failure::WrongState)?;
        self.station_mut(ue).active.iter_mut().for_each(|active| active.plain = Some(plain.clone()));
        if self.station(ue).secured {
            self.send_nas(ue, message);
            return Ok(());
        }
        // A connection that never became secure is of no use for another request.
        self.leave(ue);
        let s_tmsi = self.usim(ue).guti.map(|guti| guti.s_tmsi());
        let id = self.open(ue, s_tmsi.map(Into::into), cause)?;
        self.move_to(ue, id);
        let pdu = self.seal_initial(ue, message, &plain).ok_or(Failure::WrongState)?;
        self.station_mut(ue).active.iter_mut().for_each(|active| active.initial = Some(pdu.clone()).zip(s_tmsi));
        self.emit(Event::Nas { ue, direction: Direction::Uplink, message });
        self.send_initial(id, pdu, s_tmsi, cause);
        Ok(())
    }

    /// The UE drops its connection locally, and its node notices.
    fn leave(&mut self, ue: UeId) {
        let Some(id) = self.station(ue).connection else { return };
        let active = self.station_mut(ue).active.take();
        self.disconnected(ue, id, Failure::ConnectionLost);
        self.station_mut(ue).active = active.or(self.station_mut(ue).active.take());
        self.give_up(id, Cause::RADIO_CONNECTION_WITH_UE_LOST);
    }

    /// The attempt has failed. Another follows, if any is left.
    pub(super) fn interrupted(&mut self, ue: UeId, why: Failure) {
        let (timers, most) = (self.config(ue).timers, self.config(ue).attempts);
        let Some(active) = self.station_mut(ue).active.as_mut().filter(|it| it.phase != Phase::Pausing) else { return };
        if active.running.attempts >= most {
            return self.finish(ue, Err(why));
        }
        active.phase = Phase::Pausing;
        let pause = match (why, active.request) {
            (Failure::TimedOut, Request::Registration(_)) => timers.t3511,
            (Failure::NoAmf | Failure::Barred, _) => timers.barred,
            _ => timers.after_release,
        };
        self.arm(Timer::Nas(ue), pause);
    }

    pub fn nas_timer_expired(&mut self, ue: UeId) {
        match self.station(ue).active.as_ref().map(|active| active.phase) {
            Some(Phase::Pausing) => self.attempt(ue),
            Some(Phase::Waiting) => {
                self.leave(ue);
                self.interrupted(ue, Failure::TimedOut);
            }
            Some(Phase::InSession) => self.interrupted(ue, Failure::TimedOut),
            None => {}
        }
    }

    fn ksi(&self, ue: UeId) -> Ksi {
        self.usim(ue).security.as_ref().map_or(Ksi::NO_KEY, |security| security.ksi())
    }

    pub(super) fn suci(&self, ue: UeId) -> MobileIdentity {
        let config = self.config(ue);
        let suci = Suci::conceal(&self.usim(ue).supi, config.home, config.conceal.as_ref());
        suci.map_or(MobileIdentity::None, MobileIdentity::Suci)
    }

    fn identity(&self, ue: UeId) -> MobileIdentity {
        self.usim(ue).guti.map_or_else(|| self.suci(ue), MobileIdentity::Guti)
    }

    fn registration_request(&self, ue: UeId, kind: RegistrationKind) -> RegistrationRequest {
        let (config, station) = (self.config(ue), self.station(ue));
        let capability = MmCapability {
            s1_mode: false,
            control_plane_ciot: config.control_plane_ciot,
            service_gap_control: config.service_gap,
        };
        let registration_type = RegistrationType { kind, follow_on: config.follow_on };
        RegistrationRequest {
            capability: Some(capability),
            security_capability: Some(config.capability.clone()),
            requested_nssai: Some(config.requested_nssai.clone()).filter(|nssai| !nssai.is_empty()),
            session_status: station.registered.then_some(station.sessions),
            mico: config.mico.then(Mico::default),
            extended_drx: config.edrx,
            t3324: config.active_time.map(GprsTimer3::at_least),
            ..RegistrationRequest::new(registration_type, self.ksi(ue), self.identity(ue))
        }
    }

    fn deregistration_request(&self, ue: UeId, switch_off: bool) -> Message {
        let accesses = self.station(ue).access.into();
        let kind = DeregistrationType { switch_off, reregistration_required: false, accesses };
        DeregistrationRequestFromUe::new(kind, self.ksi(ue), self.identity(ue)).into()
    }

    fn service_request(&self, ue: UeId, kind: ServiceType) -> Option<Message> {
        let (station, ksi) = (self.station(ue), self.ksi(ue));
        let session_status = Some(station.sessions);
        if station.accept.as_ref()?.features.is_some_and(|features| features.control_plane_ciot) {
            let kind = match kind {
                ServiceType::MOBILE_TERMINATED => ControlPlaneServiceType::MOBILE_TERMINATING,
                _ => ControlPlaneServiceType::MOBILE_ORIGINATING,
            };
            return Some(
                ControlPlaneServiceRequest { session_status, ..ControlPlaneServiceRequest::new(kind, ksi) }.into(),
            );
        }
        let uplink_data_status = session_status.filter(|sessions| kind == ServiceType::DATA && !sessions.is_empty());
        let kind =
            if kind == ServiceType::DATA && uplink_data_status.is_none() { ServiceType::SIGNALLING } else { kind };
        let request = ServiceRequest::new(ksi, kind, self.usim(ue).guti?.s_tmsi());
        Some(ServiceRequest { uplink_data_status, session_status, ..request }.into())
    }

    /// On a connection that is secure.
    pub(super) fn send_session_request(&mut self, ue: UeId) {
        let (config, sessions) = (self.usim(ue).config.clone(), self.station(ue).sessions);
        let Some(active) = self.station_mut(ue).active.as_mut() else { return };
        let (Request::Session(id, request), transaction) = (active.request, active.transaction) else { return };
        active.phase = Phase::InSession;
        let transport = match request {
            SessionRequest::Establish => UlNasTransport {
                request_type: Some(RequestType::INITIAL),
                snssai: config.snssai,
                dnn: config.dnn.clone().map(Dnn),
                ..session_transport(id, transaction, gsm::EstablishmentRequest::ipv4())
            },
            // The session has ended while the UE was getting a connection.
            SessionRequest::Release if !sessions.contains(id) => return self.finish(ue, Ok(())),
            _ if !sessions.contains(id) => return self.finish(ue, Err(Failure::WrongState)),
            SessionRequest::Modify => session_transport(id, transaction, gsm::ModificationRequest::new()),
            SessionRequest::Release => session_transport(id, transaction, gsm::ReleaseRequest::new()),
            SessionRequest::Data { release_assistance } => {
                let data = UlNasTransport::new(PayloadType::CIOT_USER_DATA, Bytes::from_static(b"uplink"));
                self.send_nas(ue, &UlNasTransport { session: Some(id), release_assistance, ..data }.into());
                return self.finish(ue, Ok(()));
            }
        };
        self.arm(Timer::Nas(ue), config.timers.t3580);
        self.send_nas(ue, &transport.into());
    }

    pub(super) fn send_raw(&mut self, ue: UeId, pdu: Bytes) {
        const CAUSE: RrcEstablishmentCause = RrcEstablishmentCause::MoSignalling;
        if let Some(id) = self.station(ue).connection {
            self.relay_uplink(id, pdu);
        } else if let Ok(id) = self.open(ue, None, CAUSE) {
            self.move_to(ue, id);
            self.send_initial(id, pdu, None, CAUSE);
        }
    }

    pub(super) fn replay(&mut self, ue: UeId) {
        const CAUSE: RrcEstablishmentCause = RrcEstablishmentCause::MoData;
        if let Some((pdu, s_tmsi)) = self.station(ue).spent.clone()
            && let Ok(id) = self.open(ue, Some(s_tmsi.into()), CAUSE)
        {
            self.send_initial(id, pdu, Some(s_tmsi), CAUSE);
        }
    }
}

pub(super) fn session_transport(id: PduSessionId, transaction: u8, body: impl Into<gsm::Body>) -> UlNasTransport {
    let payload = gsm::Message::new(id, transaction, body).encode().unwrap_or_default();
    UlNasTransport { session: Some(id), ..UlNasTransport::new(PayloadType::N1_SM, payload) }
}
