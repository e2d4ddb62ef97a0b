//! INIT and INIT ACK (RFC 9260 3.3.2, 3.3.3). No extension is offered: NGAP needs none.

use bytes::{Buf, BufMut};
use rand::Rng;

use crate::{
    link::RECEIVE_WINDOW,
    packet::{Tlvs, put_tlv, tlv},
};

const STATE_COOKIE: u16 = 7;
const UNRECOGNIZED_PARAMETER: u16 = 8;
/// Addresses, of which only the packet's source is used, and the others of the base protocol.
const KNOWN_PARAMETERS: [u16; 6] = [5, 6, STATE_COOKIE, UNRECOGNIZED_PARAMETER, 9, 12];
/// Keeps an INIT ACK small, whatever the INIT.
const MAX_REPORT: usize = 128;

/// What one side announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Init {
    pub tag: u32,
    pub window: u32,
    pub outbound_streams: u16,
    pub inbound_streams: u16,
    pub tsn: u32,
}

impl Init {
    pub fn offer(streams: u16, rng: &mut impl Rng) -> Self {
        Self {
            tag: rng.random_range(1..=u32::MAX),
            window: RECEIVE_WINDOW as u32,
            outbound_streams: streams,
            inbound_streams: streams,
            tsn: rng.random(),
        }
    }

    /// Leaves the parameters in `bytes`.
    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            tag: bytes.try_get_u32().ok()?,
            window: bytes.try_get_u32().ok()?,
            outbound_streams: bytes.try_get_u16().ok()?,
            inbound_streams: bytes.try_get_u16().ok()?,
            tsn: bytes.try_get_u32().ok()?,
        })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_u32(self.tag);
        bytes.put_u32(self.window);
        bytes.put_u16(self.outbound_streams);
        bytes.put_u16(self.inbound_streams);
        bytes.put_u32(self.tsn);
        bytes
    }

    pub fn is_valid(&self) -> bool {
        self.tag != 0 && self.window >= 1500 && self.outbound_streams != 0 && self.inbound_streams != 0
    }

    /// The value of the INIT ACK that answers an INIT with `parameters`.
    pub fn to_ack(self, cookie: &[u8], parameters: &[u8]) -> Vec<u8> {
        let mut value = self.to_bytes();
        put_tlv(&mut value, STATE_COOKIE, cookie);
        let limit = value.len() + MAX_REPORT;
        // The two high bits of an unknown type say whether to go on and whether to report it (3.2.1).
        for (kind, unknown) in Tlvs(parameters).filter(|(kind, _)| !KNOWN_PARAMETERS.contains(kind)) {
            if kind & 0x4000 != 0 && value.len() + unknown.len() < limit {
                put_tlv(&mut value, UNRECOGNIZED_PARAMETER, &tlv(kind, unknown));
            }
            if kind & 0x8000 == 0 {
                break;
            }
        }
        value
    }
}

/// The State Cookie among the parameters of an INIT ACK.
pub(super) fn state_cookie(parameters: &[u8]) -> Option<&[u8]> {
    Tlvs(parameters).find(|(kind, _)| *kind == STATE_COOKIE).map(|(_, cookie)| cookie)
}

/// The outcome of a handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Agreement {
    pub ours: Init,
    pub theirs: Init,
}

impl Agreement {
    pub fn outbound_streams(&self) -> u16 {
        self.ours.outbound_streams.min(self.theirs.inbound_streams)
    }

    pub fn inbound_streams(&self) -> u16 {
        self.ours.inbound_streams.min(self.theirs.outbound_streams)
    }
}
