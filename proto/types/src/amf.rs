//! Identifiers of an AMF, and those that it gives to a UE (TS 23.003 2.10).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{InvalidId, Plmn, parse_u24, serde_as_text, stored_newtype, stored_struct};

/// AMF Region ID (8 bits), AMF Set ID (10 bits) and AMF Pointer (6 bits).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AmfId {
    pub region: u8,
    pub set: u16,
    pub pointer: u8,
}

impl AmfId {
    pub const MAX_SET: u16 = 0x3ff;
    pub const MAX_POINTER: u8 = 0x3f;

    pub fn from_bits(bits: u32) -> Self {
        Self {
            region: (bits >> 16) as u8,
            set: (bits >> 6) as u16 & Self::MAX_SET,
            pointer: bits as u8 & Self::MAX_POINTER,
        }
    }

    /// The MME Group ID and MME Code of the mapped GUMMEI (TS 23.003 2.10.2.1).
    pub fn mapped_mme(self) -> (u16, u8) {
        ((self.bits() >> 8) as u16, self.bits() as u8)
    }

    pub fn bits(self) -> u32 {
        u32::from(self.region) << 16
            | u32::from(self.set & Self::MAX_SET) << 6
            | u32::from(self.pointer & Self::MAX_POINTER)
    }
}

impl fmt::Display for AmfId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06x}", self.bits())
    }
}

impl FromStr for AmfId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        parse_u24(text, "an AMF ID of six hex digits").map(Self::from_bits)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Guami {
    #[serde(rename = "plmnId")]
    pub plmn: Plmn,
    #[serde(rename = "amfId")]
    pub amf_id: AmfId,
}

impl fmt::Display for Guami {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.plmn, self.amf_id)
    }
}

/// A 5G-TMSI.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tmsi(pub u32);

/// A 5G-S-TMSI.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct STmsi {
    pub set: u16,
    pub pointer: u8,
    pub tmsi: Tmsi,
}

impl fmt::Display for STmsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let amf = AmfId { region: 0, set: self.set, pointer: self.pointer };
        write!(f, "{:04x}{:08x}", amf.bits(), self.tmsi.0)
    }
}

/// A 5G-GUTI. Its text is the UE context ID of TS 29.518 6.1.3.2.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Guti {
    pub guami: Guami,
    pub tmsi: Tmsi,
}

impl Guti {
    pub fn s_tmsi(self) -> STmsi {
        STmsi { set: self.guami.amf_id.set, pointer: self.guami.amf_id.pointer, tmsi: self.tmsi }
    }
}

impl fmt::Display for Guti {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Guami { plmn, amf_id } = self.guami;
        write!(f, "5g-guti-{}{}{amf_id}{:08x}", plmn.mcc(), plmn.mnc(), self.tmsi.0)
    }
}

impl FromStr for Guti {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let parse = || {
            let digits = text.strip_prefix("5g-guti-").filter(|d| d.bytes().all(|b| b.is_ascii_hexdigit()))?;
            let (plmn, rest) = digits.split_at_checked(digits.len().checked_sub(14)?)?;
            let (mcc, mnc) = plmn.split_at_checked(3)?;
            let (amf_id, tmsi) = rest.split_at_checked(6)?;
            let guami = Guami { plmn: Plmn::new(mcc, mnc).ok()?, amf_id: amf_id.parse().ok()? };
            Some(Self { guami, tmsi: Tmsi(u32::from_str_radix(tmsi, 16).ok()?) })
        };
        parse().ok_or_else(|| InvalidId::new(text, "a 5G-GUTI such as 5g-guti-00101020041c0000001"))
    }
}

serde_as_text!(AmfId, Guti);
stored_newtype!(Tmsi);
stored_struct!(AmfId { 1: region, 2: set, 3: pointer });
stored_struct!(Guami { 1: plmn, 2: amf_id });
stored_struct!(STmsi { 1: set, 2: pointer, 3: tmsi });
stored_struct!(Guti { 1: guami, 2: tmsi });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guti_text_round_trips() {
        let guti: Guti = "5g-guti-00101020041c0000001".parse().unwrap();
        assert_eq!(guti.guami.amf_id, AmfId { region: 2, set: 1, pointer: 1 });
        assert_eq!(guti.to_string(), "5g-guti-00101020041c0000001");
        assert_eq!(guti.s_tmsi().to_string(), "0041c0000001");
        for bad in ["5g-guti-", "5g-guti-00101020041c00000é", "imsi-001010000000001"] {
            assert!(bad.parse::<Guti>().is_err(), "{bad}");
        }
    }
}
