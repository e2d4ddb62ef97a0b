//! Session management messages (TS 24.501 8.3), as far as a test UE and a stand-in SMF need them. An AMF relays them unread.

use std::net::Ipv4Addr;

use amfset_types::{PduSessionId, Snssai};
use bytes::Bytes;
use oxirush_nas::nas_5gs as wire;

use crate::{
    DecodeError, Dnn, EncodeError,
    codec::{self, Ie, messages},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub session: PduSessionId,
    /// The procedure transaction identity; 0 when the network starts a procedure.
    pub transaction: u8,
    pub body: Body,
}

impl Message {
    pub fn new(session: PduSessionId, transaction: u8, body: impl Into<Body>) -> Self {
        Self { session, transaction, body: body.into() }
    }

    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let &[_, session, transaction, message_type, ..] = octets else { return Err(DecodeError::TooShort) };
        match wire::Nas5gsMessage::decode(octets).map_err(|error| DecodeError::from_wire(error, message_type))? {
            wire::Nas5gsMessage::Gsm(_, body) => {
                Ok(Self::new(PduSessionId(session), transaction, Body::from_wire(&body, message_type)?))
            }
            _ => Err(DecodeError::BadHeader),
        }
    }

    pub fn encode(&self) -> Result<Bytes, EncodeError> {
        codec::encode(wire::Nas5gsMessage::new_5gsm(self.body.to_wire(), self.session.0, self.transaction))
    }
}

/// 9.11.4.11.
pub const SESSION_TYPE_IPV4: u8 = 1;
/// 9.11.4.2.
pub const CAUSE_REGULAR_DEACTIVATION: u8 = 36;

impl EstablishmentRequest {
    /// An IPv4 session in SSC mode 1.
    pub fn ipv4() -> Self {
        Self { session_type: Some(SESSION_TYPE_IPV4), ssc_mode: Some(1), ..Self::new([0xff, 0xff]) }
    }
}

impl EstablishmentAccept {
    /// An IPv4 session in SSC mode 1, with one rule that sends everything to QoS flow 1, and 1 Gbit/s each way.
    pub fn ipv4(address: Ipv4Addr) -> Self {
        let default_rule = Bytes::from_static(&[1, 0, 6, 0x31, 0x31, 1, 1, 0xff, 1]);
        Self { address: Some(address), ..Self::new(SESSION_TYPE_IPV4, 1, default_rule, [0x0b, 0, 1, 0x0b, 0, 1]) }
    }
}

/// 9.11.4.10.
impl Ie for Ipv4Addr {
    fn read(octets: &[u8]) -> Option<Self> {
        let &[SESSION_TYPE_IPV4, a, b, c, d] = octets else { return None };
        Some(Self::new(a, b, c, d))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(SESSION_TYPE_IPV4);
        out.extend(self.octets());
    }
}

messages! {
    Body = Nas5gsmMessage;

    /// 8.3.1.
    EstablishmentRequest = PduSessionEstablishmentRequest(NasPduSessionEstablishmentRequest) {
        integrity_protection_rate: [u8; 2] = integrity_protection_maximum_data_rate,
    } optional {
        session_type: u8 = pdu_session_type,
        ssc_mode: u8 = ssc_mode,
    }

    /// 8.3.2.
    EstablishmentAccept = PduSessionEstablishmentAccept(NasPduSessionEstablishmentAccept) {
        session_type: u8 = selected_pdu_session_type,
        ssc_mode: u8 = selected_ssc_mode,
        qos_rules: Bytes = authorized_qos_rules,
        ambr: [u8; 6] = session_ambr,
    } optional {
        address: Ipv4Addr = pdu_address,
        snssai: Snssai = s_nssai,
        dnn: Dnn = dnn,
        control_plane_only: bool = control_plane_only_indication,
    }

    /// 8.3.3.
    EstablishmentReject = PduSessionEstablishmentReject(NasPduSessionEstablishmentReject) {
        cause: u8 = fgsm_cause,
    } optional {}

    /// 8.3.7.
    ModificationRequest = PduSessionModificationRequest(NasPduSessionModificationRequest) {} optional {
        cause: u8 = fgsm_cause,
    }

    /// 8.3.9.
    ModificationCommand = PduSessionModificationCommand(NasPduSessionModificationCommand) {} optional {
        ambr: [u8; 6] = session_ambr,
        qos_rules: Bytes = authorized_qos_rules,
    }

    /// 8.3.10.
    ModificationComplete = PduSessionModificationComplete(NasPduSessionModificationComplete) {} optional {}

    /// 8.3.12.
    ReleaseRequest = PduSessionReleaseRequest(NasPduSessionReleaseRequest) {} optional {
        cause: u8 = fgsm_cause,
    }

    /// 8.3.14.
    ReleaseCommand = PduSessionReleaseCommand(NasPduSessionReleaseCommand) {
        cause: u8 = fgsm_cause,
    } optional {}

    /// 8.3.15.
    ReleaseComplete = PduSessionReleaseComplete(NasPduSessionReleaseComplete) {} optional {}
}
