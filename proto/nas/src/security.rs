//! Integrity protection, ciphering and replay protection (TS 24.501 4.4, TS 33.501 6.4).

use amfset_types::{AccessType, stored_enum, stored_struct};
use bytes::Bytes;
use oxirush_security::{
    CipheringAlgorithm, Direction, IntegrityAlgorithm, NasCount, constant_time_eq,
    nas_5gs::{KNasEnc, KNasInt, NasConnection, nas_cipher, nas_mac},
};

use crate::{Algorithms, Ciphering, DecodeError, Integrity, Key, Ksi, gmm::DISCRIMINATOR, keys};

const COUNT_LIMIT: u32 = 1 << 24;

/// 9.3.1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SecurityHeader {
    Integrity = 1,
    Ciphered = 2,
    /// Only for Security Mode Command.
    IntegrityNewContext = 3,
    /// Only for Security Mode Complete.
    CipheredNewContext = 4,
}

impl SecurityHeader {
    pub fn is_ciphered(self) -> bool {
        matches!(self, Self::Ciphered | Self::CipheredNewContext)
    }
}

/// A NAS-PDU as it travels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pdu {
    Plain(Bytes),
    Protected(Protected),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Protected {
    pub header: SecurityHeader,
    pub mac: [u8; 4],
    pub sequence: u8,
    pub payload: Bytes,
}

impl Pdu {
    pub fn parse(octets: &Bytes) -> Result<Self, DecodeError> {
        let &[discriminator, header, _, ..] = &octets[..] else { return Err(DecodeError::TooShort) };
        let header = match (discriminator, header & 0xf) {
            (DISCRIMINATOR, 0) => return Ok(Self::Plain(octets.clone())),
            (DISCRIMINATOR, 1) => SecurityHeader::Integrity,
            (DISCRIMINATOR, 2) => SecurityHeader::Ciphered,
            (DISCRIMINATOR, 3) => SecurityHeader::IntegrityNewContext,
            (DISCRIMINATOR, 4) => SecurityHeader::CipheredNewContext,
            _ => return Err(DecodeError::BadHeader),
        };
        let &[_, _, a, b, c, d, sequence, _, ..] = &octets[..] else { return Err(DecodeError::TooShort) };
        Ok(Self::Protected(Protected { header, mac: [a, b, c, d], sequence, payload: octets.slice(7..) }))
    }

    /// What would be the plain message if it were not ciphered. Nothing vouches for it.
    pub fn unverified(&self) -> &Bytes {
        match self {
            Self::Plain(plain) => plain,
            Self::Protected(protected) => &protected.payload,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Verified {
    pub count: u32,
    pub plain: Bytes,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the message is forged, damaged or a replay")]
pub struct IntegrityError;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("every NAS COUNT of these keys is used")]
pub struct CountExhausted;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Network,
    Ue,
}

/// The NAS COUNTs of one access: in each direction, the lowest that is still unused.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub uplink: u32,
    pub downlink: u32,
}

/// A 5G NAS security context, which both accesses share.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecurityContext {
    side: Side,
    ksi: Ksi,
    kamf: Key,
    algorithms: Algorithms,
    ciphering_key: Key<16>,
    integrity_key: Key<16>,
    three_gpp: Counts,
    non_3gpp: Counts,
}

impl SecurityContext {
    pub fn new(side: Side, ksi: Ksi, kamf: Key, algorithms: Algorithms) -> Self {
        let (ciphering_key, integrity_key) = keys::nas_keys(&kamf, algorithms);
        let (three_gpp, non_3gpp) = Default::default();
        Self { side, ksi, kamf, algorithms, ciphering_key, integrity_key, three_gpp, non_3gpp }
    }

    pub fn ksi(&self) -> Ksi {
        self.ksi
    }

    pub fn kamf(&self) -> &Key {
        &self.kamf
    }

    pub fn algorithms(&self) -> Algorithms {
        self.algorithms
    }

    pub fn counts(&self, access: AccessType) -> Counts {
        match access {
            AccessType::ThreeGpp => self.three_gpp,
            AccessType::Non3Gpp => self.non_3gpp,
        }
    }

    /// For a context that was used elsewhere before.
    pub fn counts_mut(&mut self, access: AccessType) -> &mut Counts {
        match access {
            AccessType::ThreeGpp => &mut self.three_gpp,
            AccessType::Non3Gpp => &mut self.non_3gpp,
        }
    }

    /// Whether it is time for new keys (4.4.3.5).
    pub fn is_nearly_exhausted(&self) -> bool {
        [self.three_gpp, self.non_3gpp].iter().any(|counts| counts.uplink.max(counts.downlink) >= COUNT_LIMIT - 4096)
    }

    /// Protects a plain message under the next COUNT.
    pub fn protect(
        &mut self,
        access: AccessType,
        header: SecurityHeader,
        plain: &[u8],
    ) -> Result<Bytes, CountExhausted> {
        let direction = if self.side == Side::Network { Direction::Downlink } else { Direction::Uplink };
        let count = NasCount::new(*self.count(access, direction)).map_err(|_| CountExhausted)?;
        *self.count(access, direction) += 1;
        let mut pdu = [&[DISCRIMINATOR, header as u8, 0, 0, 0, 0, count.sequence_number()], plain].concat();
        if header.is_ciphered() {
            self.cipher(access, direction, count, &mut pdu[7..]);
        }
        let mac = self.mac(access, direction, count, &pdu[6..]);
        pdu[2..6].copy_from_slice(&mac);
        Ok(pdu.into())
    }

    /// Accepts a message once. The COUNT is taken to be the lowest unused one with its sequence number (4.4.3.1), so a
    /// replay fails like a forgery. A failure changes nothing.
    pub fn unprotect(&mut self, access: AccessType, message: &Protected) -> Result<Verified, IntegrityError> {
        let direction = if self.side == Side::Network { Direction::Uplink } else { Direction::Downlink };
        let next = *self.count(access, direction);
        let skipped = message.sequence.wrapping_sub(next as u8);
        let count = NasCount::new(next.saturating_add(skipped.into())).map_err(|_| IntegrityError)?;
        let mut signed = [&[message.sequence], &message.payload[..]].concat();
        if !constant_time_eq(&self.mac(access, direction, count, &signed), &message.mac) {
            return Err(IntegrityError);
        }
        *self.count(access, direction) = count.get() + 1;
        if message.header.is_ciphered() {
            self.cipher(access, direction, count, &mut signed[1..]);
        }
        Ok(Verified { count: count.get(), plain: Bytes::from(signed).slice(1..) })
    }

    /// Ciphers or deciphers the container of an initial message that has this uplink COUNT (4.4.6).
    pub fn cipher_container(&self, access: AccessType, count: u32, container: &[u8]) -> Bytes {
        let mut octets = container.to_vec();
        self.cipher(access, Direction::Uplink, NasCount::from_parts((count >> 8) as u16, count as u8), &mut octets);
        octets.into()
    }

    fn count(&mut self, access: AccessType, direction: Direction) -> &mut u32 {
        let counts = self.counts_mut(access);
        if direction == Direction::Uplink { &mut counts.uplink } else { &mut counts.downlink }
    }

    fn cipher(&self, access: AccessType, direction: Direction, count: NasCount, octets: &mut [u8]) {
        let algorithm = match self.algorithms.ciphering {
            Ciphering::Nea0 => return,
            Ciphering::Nea1 => CipheringAlgorithm::NEA1,
            Ciphering::Nea2 => CipheringAlgorithm::NEA2,
            Ciphering::Nea3 => CipheringAlgorithm::NEA3,
        };
        nas_cipher(&KNasEnc::new(&self.ciphering_key.0), count, connection(access), direction, octets, algorithm);
    }

    fn mac(&self, access: AccessType, direction: Direction, count: NasCount, octets: &[u8]) -> [u8; 4] {
        let algorithm = match self.algorithms.integrity {
            Integrity::Nia1 => IntegrityAlgorithm::NIA1,
            Integrity::Nia2 => IntegrityAlgorithm::NIA2,
            Integrity::Nia3 => IntegrityAlgorithm::NIA3,
        };
        nas_mac(&KNasInt::new(&self.integrity_key.0), count, connection(access), direction, octets, algorithm)
            .to_be_bytes()
    }
}

fn connection(access: AccessType) -> NasConnection {
    match access {
        AccessType::ThreeGpp => NasConnection::ThreeGpp,
        AccessType::Non3Gpp => NasConnection::Non3Gpp,
    }
}

stored_enum!(Side { 1: Network, 2: Ue });
stored_struct!(Counts { 1: uplink, 2: downlink });
stored_struct!(SecurityContext {
    1: side,
    2: ksi,
    3: kamf,
    4: algorithms,
    5: ciphering_key,
    6: integrity_key,
    7: three_gpp,
    8: non_3gpp
});
