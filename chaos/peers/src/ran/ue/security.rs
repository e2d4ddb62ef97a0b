//! The UE's side of authentication (TS 33.501 6.1.3), Security Mode (6.7.2) and NAS protection (TS 24.501 4.4).

use std::net::SocketAddr;

use amfset_nas::{
    AuthenticationFailure, AuthenticationRequest, AuthenticationResponse, Cause, ControlPlaneServiceRequest, Key, Ksi,
    Message, MobileIdentity, Pdu, Protected, RegistrationRequest, SecurityContext, SecurityHeader, SecurityModeCommand,
    SecurityModeComplete, SecurityModeReject, ServiceRequest, Side, keys, milenage::Milenage,
};
use bytes::Bytes;

use crate::{
    peers::eap,
    ran::{Direction, Event, UeId, state::State},
};

const IMEISV: &str = "4370816125816151";
/// The octets of a Control Plane Service Request before its optional IEs.
const CLEARTEXT_LENGTH: usize = 4;

pub(super) struct Challenge {
    rand: [u8; 16],
    ksi: Ksi,
    kamf: Key,
    response: AuthenticationResponse,
}

fn fingerprint(security: &SecurityContext) -> u64 {
    security.kamf().0.first_chunk().copied().map_or(0, u64::from_be_bytes)
}

impl State {
    /// 4.4.6: the cleartext IEs, and under a security context the whole message in a ciphered container.
    pub(super) fn seal_initial(&mut self, ue: UeId, message: &Message, plain: &Bytes) -> Option<Bytes> {
        let (access, security) = (self.station(ue).access, self.usim(ue).security.as_ref());
        let count = security.map_or(0, |security| security.counts(access).uplink);
        let contain = |octets: &[u8]| security.map(|security| security.cipher_container(access, count, octets));
        let outer: Message = match message {
            Message::RegistrationRequest(it) => RegistrationRequest {
                security_capability: it.security_capability.clone(),
                container: contain(plain),
                ..RegistrationRequest::new(it.registration_type, it.ksi, it.identity.clone())
            }
            .into(),
            Message::ServiceRequest(it) => {
                ServiceRequest { container: contain(plain), ..ServiceRequest::new(it.ksi, it.service_type, it.s_tmsi) }
                    .into()
            }
            Message::ControlPlaneServiceRequest(it) => ControlPlaneServiceRequest {
                container: contain(plain.get(CLEARTEXT_LENGTH..)?),
                ..ControlPlaneServiceRequest::new(it.service_type, it.ksi)
            }
            .into(),
            other => other.clone(),
        };
        self.station_mut(ue).key_count = count;
        self.protect(ue, SecurityHeader::Integrity, &outer)
    }

    fn protect(&mut self, ue: UeId, header: SecurityHeader, message: &Message) -> Option<Bytes> {
        let (access, plain) = (self.station(ue).access, message.encode().ok()?);
        match &mut self.usim_mut(ue).security {
            Some(security) => security.protect(access, header, &plain).ok(),
            None => Some(plain),
        }
    }

    pub(super) fn send_nas(&mut self, ue: UeId, message: &Message) {
        let header = match message {
            Message::SecurityModeComplete(_) => SecurityHeader::CipheredNewContext,
            _ if self.station(ue).secured => SecurityHeader::Ciphered,
            _ => SecurityHeader::Integrity,
        };
        if let Some(id) = self.station(ue).connection
            && let Some(pdu) = self.protect(ue, header, message)
        {
            self.emit(Event::Nas { ue, direction: Direction::Uplink, message });
            self.relay_uplink(id, pdu);
        }
    }

    /// A NAS-PDU that reaches the UE.
    pub fn receive(&mut self, ue: UeId, pdu: &Bytes, amf: SocketAddr) {
        let plain = match Pdu::parse(pdu) {
            Ok(Pdu::Protected(protected)) => self.verify(ue, &protected, pdu, amf, true),
            Ok(Pdu::Plain(plain)) => Some(plain).filter(|plain| {
                !self.station(ue).secured && Message::decode(plain).is_ok_and(|message| may_be_plain(&message))
            }),
            Err(error) => return self.complain(error),
        };
        match plain.map(|plain| Message::decode(&plain)) {
            Some(Ok(message)) => {
                self.emit(Event::Nas { ue, direction: Direction::Downlink, message: &message });
                self.handle(ue, message);
            }
            Some(Err(error)) => self.complain(error),
            None => {}
        }
    }

    /// A NAS-PDU that does not reach the UE. Its COUNT is spent all the same.
    pub fn overhear(&mut self, ue: UeId, pdu: &Bytes, amf: SocketAddr) {
        if let Ok(Pdu::Protected(protected)) = Pdu::parse(pdu) {
            self.verify(ue, &protected, pdu, amf, false);
        }
    }

    /// The plain message, if it is genuine and no replay. With `accept`, its keys and COUNT become the current ones.
    fn verify(&mut self, ue: UeId, message: &Protected, pdu: &Bytes, amf: SocketAddr, accept: bool) -> Option<Bytes> {
        let (access, new) = (self.station(ue).access, self.commanded_context(ue, message));
        let (is_new, mut security) = (new.is_some(), new.or_else(|| self.usim(ue).security.clone())?);
        let next = security.counts(access).downlink;
        let verified = security.unprotect(access, message).or_else(|_| {
            security.counts_mut(access).downlink = next.saturating_sub(256);
            security.unprotect(access, message)
        });
        let verified = verified.ok()?;
        self.emit(Event::Protected { ue, keys: fingerprint(&security), count: verified.count, pdu, amf });
        if !accept || verified.count < next {
            return None;
        }
        let usim = self.usim_mut(ue);
        usim.security = Some(security);
        if is_new {
            usim.challenge = None;
            self.station_mut(ue).key_count = 0;
        }
        self.station_mut(ue).secured = true;
        Some(verified.plain)
    }

    /// What a Security Mode Command makes of the last challenge.
    fn commanded_context(&self, ue: UeId, message: &Protected) -> Option<SecurityContext> {
        let challenge =
            self.usim(ue).challenge.as_ref().filter(|_| message.header == SecurityHeader::IntegrityNewContext)?;
        let Ok(Message::SecurityModeCommand(command)) = Message::decode(&message.payload) else { return None };
        (command.ksi == challenge.ksi)
            .then(|| SecurityContext::new(Side::Ue, command.ksi, challenge.kamf.clone(), command.algorithms))
    }

    /// 5.4.2.3.
    pub(super) fn security_mode(&mut self, ue: UeId, command: &SecurityModeCommand) {
        if command.replayed_capability != self.config(ue).capability {
            self.complain("Security Mode Command replays other capabilities than the UE's");
            return self.send_nas(ue, &SecurityModeReject::new(Cause::SECURITY_CAPABILITIES_MISMATCH).into());
        }
        let imeisv = (command.imeisv_request == Some(true)).then(|| MobileIdentity::Imeisv(IMEISV.into()));
        let container = self.station(ue).active.as_ref().and_then(|active| active.plain.clone());
        self.send_nas(ue, &SecurityModeComplete { imeisv, container }.into());
    }

    /// Whether the key comes from the COUNT of a message on this connection (TS 33.501 6.8.1.2).
    pub fn has_access_key(&self, ue: UeId, key: &[u8; 32]) -> bool {
        let station = self.station(ue);
        self.usim(ue).security.as_ref().is_some_and(|security| {
            let mut counts = (station.key_count..security.counts(station.access).uplink).take(16);
            counts.any(|count| keys::access_key(security.kamf(), count, station.access).0 == *key)
        })
    }

    /// Whether the NH is the link of this number in the chain that begins with such a key (TS 33.501 6.9.2.1.1).
    pub(super) fn has_next_hop(&self, ue: UeId, given: &amfset_ngap::SecurityContext) -> bool {
        let (station, Some(security)) = (self.station(ue), &self.usim(ue).security) else { return false };
        (station.key_count..security.counts(station.access).uplink).take(16).any(|count| {
            let first = keys::access_key(security.kamf(), count, station.access);
            let chain = std::iter::successors(Some(first), |last| Some(keys::next_hop(security.kamf(), last)));
            chain.skip(given.next_hop_chaining_count.into()).step_by(8).take(4).any(|key| key.0 == given.next_hop.0)
        })
    }

    /// 5.4.1.2 and 5.4.1.3.
    pub(super) fn authenticate(&mut self, ue: UeId, request: &AuthenticationRequest) {
        let packet = request.eap.as_deref().and_then(eap::Packet::parse);
        let Some((rand, autn)) = packet.as_ref().map_or(request.rand.zip(request.autn), eap::Packet::rand_and_autn)
        else {
            return self.complain("Authentication Request has no challenge");
        };
        let answer = self.answer_challenge(ue, request, packet.as_ref(), rand, autn);
        self.send_nas(ue, &answer);
    }

    fn answer_challenge(
        &mut self,
        ue: UeId,
        request: &AuthenticationRequest,
        packet: Option<&eap::Packet<'_>>,
        rand: [u8; 16],
        autn: [u8; 16],
    ) -> Message {
        let network = self.node(self.station(ue).gnb).tai().plmn.serving_network_name();
        let by_eap = |packet: Vec<u8>| AuthenticationResponse { res_star: None, eap: Some(packet.into()) };
        let not_genuine = || match packet {
            Some(packet) => by_eap(eap::reject(packet.id)).into(),
            None => AuthenticationFailure::new(Cause::MAC_FAILURE).into(),
        };
        let usim = self.usim_mut(ue);
        // 5.4.1.3.3: the same RAND gets the same answer, and the USIM is not asked.
        if let Some(last) = usim.challenge.as_ref().filter(|last| last.rand == rand) {
            return last.response.clone().into();
        }
        if usim.security.as_ref().is_some_and(|security| security.ksi() == request.ksi) {
            return AuthenticationFailure::new(Cause::KSI_ALREADY_IN_USE).into();
        }
        let milenage = Milenage::new(usim.config.k, usim.config.opc);
        let Some(vector) = milenage.check(&rand, &autn) else { return not_genuine() };
        let highest = usim.sqn.max(usim.config.sqn);
        if vector.sqn <= highest {
            let auts = milenage.auts(&rand, highest);
            return match packet {
                Some(packet) => by_eap(eap::synchronization_failure(packet.id, &auts)).into(),
                None => AuthenticationFailure { cause: Cause::SYNCH_FAILURE, auts: Some(auts) }.into(),
            };
        }
        let (kausf, response) = match packet.map(|packet| (packet, eap::Keys::new(&vector, &network, &usim.supi))) {
            Some((packet, keys)) if !keys.verify(packet) => return not_genuine(),
            Some((packet, keys)) => (keys.kausf.clone(), by_eap(keys.response(packet.id, &vector))),
            None => (
                vector.kausf(&network),
                AuthenticationResponse { res_star: Some(vector.res_star(&network)), eap: None },
            ),
        };
        let kamf = keys::kamf(&keys::kseaf(&kausf, &network), &usim.supi, &request.abba);
        (usim.sqn, usim.authentications) = (vector.sqn, usim.authentications + 1);
        usim.challenge = Some(Box::new(Challenge { rand, ksi: request.ksi, kamf, response: response.clone() }));
        response.into()
    }
}

/// 4.4.4.2.
fn may_be_plain(message: &Message) -> bool {
    use Message::*;
    matches!(
        message,
        IdentityRequest(_)
            | AuthenticationRequest(_)
            | AuthenticationResult(_)
            | AuthenticationReject(_)
            | RegistrationReject(_)
            | DeregistrationAcceptToUe(_)
            | ServiceReject(_)
    )
}
