//! What mobility management says about PDU sessions.

use amfset_types::{PduSessionId, stored_newtype};

use super::{Cause, code_ie, octet_ie};
use crate::codec::Ie;

octet_ie!(PduSessionId, Self, |id| id.0);

code_ie! {
    /// 9.11.3.40.
    PayloadType & 0xf {
        N1_SM = 1,
        SMS = 2,
        LPP = 3,
        UE_POLICY = 5,
        CIOT_USER_DATA = 8,
    }
}

code_ie! {
    /// 9.11.3.47.
    RequestType & 7 {
        INITIAL = 1,
        EXISTING_SESSION = 2,
        INITIAL_EMERGENCY = 3,
        EXISTING_EMERGENCY_SESSION = 4,
        MODIFICATION = 5,
    }
}

/// A set of the PDU session identities 1 to 15, as in 9.11.3.44 and its like.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SessionSet(u16);

impl SessionSet {
    /// Whether NAS can name this session.
    pub fn can_hold(id: PduSessionId) -> bool {
        Self::bit(id) != 0
    }

    fn bit(id: PduSessionId) -> u16 {
        1_u16.checked_shl(id.0.into()).unwrap_or_default() & !1
    }

    pub fn contains(self, id: PduSessionId) -> bool {
        self.0 & Self::bit(id) != 0
    }

    pub fn insert(&mut self, id: PduSessionId) {
        self.0 |= Self::bit(id);
    }

    pub fn remove(&mut self, id: PduSessionId) {
        self.0 &= !Self::bit(id);
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = PduSessionId> + use<> {
        (1..=15).map(PduSessionId).filter(move |id| self.contains(*id))
    }
}

impl FromIterator<PduSessionId> for SessionSet {
    fn from_iter<I: IntoIterator<Item = PduSessionId>>(ids: I) -> Self {
        Self(ids.into_iter().fold(0, |bits, id| bits | Self::bit(id)))
    }
}

impl Ie for SessionSet {
    fn read(octets: &[u8]) -> Option<Self> {
        octets.first_chunk().map(|bits| Self(u16::from_le_bytes(*bits) & !1))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.0.to_le_bytes());
    }
}

stored_newtype!(SessionSet);

/// 9.11.3.43.
impl Ie for Vec<(PduSessionId, Cause)> {
    fn read(octets: &[u8]) -> Option<Self> {
        Some(octets.as_chunks().0.iter().map(|&[id, cause]| (PduSessionId(id), Cause(cause))).collect())
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.iter().flat_map(|(id, cause)| [id.0, cause.0]));
    }
}

/// 9.11.2.1B, with dots between its labels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Dnn(pub String);

impl Ie for Dnn {
    fn read(mut octets: &[u8]) -> Option<Self> {
        let mut labels = Vec::new();
        while let Some(&length) = octets.split_off_first() {
            labels.push(str::from_utf8(octets.split_off(..usize::from(length))?).ok()?);
        }
        let name = labels.join(".");
        (!name.is_empty() && name.bytes().all(|b| b.is_ascii_graphic())).then_some(Self(name))
    }

    fn write(&self, out: &mut Vec<u8>) {
        for label in self.0.split('.') {
            out.push(label.len() as u8);
            out.extend_from_slice(label.as_bytes());
        }
    }
}
