//! Key set identifiers, algorithms and a UE's support for them.

use amfset_types::{stored_enum, stored_newtype, stored_struct};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{code_ie, octet_ie};
use crate::codec::Ie;

code_ie! {
    /// The ngKSI (9.11.3.32). Bit 4 marks a context that was mapped from EPS.
    Ksi & 0xf {
        NO_KEY = 7,
    }
}

impl Ksi {
    /// The next identifier of a native context.
    pub fn next(self) -> Self {
        Self(if self.0 < 6 { self.0 + 1 } else { 0 })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Ciphering {
    Nea0,
    Nea1,
    Nea2,
    Nea3,
}

/// NIA0 is missing on purpose: it is only for unauthenticated emergency calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Integrity {
    Nia1 = 1,
    Nia2,
    Nia3,
}

/// 9.11.3.34.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Algorithms {
    pub ciphering: Ciphering,
    pub integrity: Integrity,
}

impl Ie for Algorithms {
    fn read(octets: &[u8]) -> Option<Self> {
        let octet = usize::from(*octets.first()?);
        let ciphering = *[Ciphering::Nea0, Ciphering::Nea1, Ciphering::Nea2, Ciphering::Nea3].get(octet >> 4)?;
        let integrity = *[Integrity::Nia1, Integrity::Nia2, Integrity::Nia3].get((octet & 0xf).checked_sub(1)?)?;
        Some(Self { ciphering, integrity })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push((self.ciphering as u8) << 4 | self.integrity as u8);
    }
}

/// 9.11.3.54, kept whole because Security Mode Command replays it. One octet each for 5G-EA, 5G-IA, EEA and EIA, with
/// algorithm 0 in the top bit.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SecurityCapability(pub Bytes);

impl SecurityCapability {
    /// Algorithms 0 to 3 of every kind.
    pub const ALL: Self = Self(Bytes::from_static(&[0xf0; 4]));

    /// The first of each preference that the UE supports.
    pub fn select(&self, ciphering: &[Ciphering], integrity: &[Integrity]) -> Option<Algorithms> {
        let [ea, ia, ..] = self.octets();
        Some(Algorithms {
            ciphering: *ciphering.iter().find(|algorithm| ea & 0x80 >> **algorithm as u8 != 0)?,
            integrity: *integrity.iter().find(|algorithm| ia & 0x80 >> **algorithm as u8 != 0)?,
        })
    }

    pub fn octets(&self) -> [u8; 4] {
        std::array::from_fn(|index| self.0.get(index).copied().unwrap_or_default())
    }
}

impl Ie for SecurityCapability {
    fn read(octets: &[u8]) -> Option<Self> {
        (2..=8).contains(&octets.len()).then(|| Self(Bytes::copy_from_slice(octets)))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }
}

/// 9.11.3.12.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct AdditionalSecurityInformation {
    pub horizontal_derivation: bool,
    pub retransmit_initial_message: bool,
}

octet_ie!(
    AdditionalSecurityInformation,
    |octet| Self { horizontal_derivation: octet & 1 != 0, retransmit_initial_message: octet & 2 != 0 },
    |ie| u8::from(ie.horizontal_derivation) | u8::from(ie.retransmit_initial_message) << 1
);

stored_enum!(Ciphering { 1: Nea0, 2: Nea1, 3: Nea2, 4: Nea3 });
stored_enum!(Integrity { 1: Nia1, 2: Nia2, 3: Nia3 });
stored_struct!(Algorithms { 1: ciphering, 2: integrity });
stored_newtype!(SecurityCapability);
