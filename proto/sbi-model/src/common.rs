//! Data types that several services share (TS 29.571).

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use amfset_types::{Guami, Plmn, RanNodeKind, Tai, serde_as_text};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{DateTime, ParseError};

/// Octets as hex digits. Most are secret, so `Debug` hides them.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent, bound = "[u8; N]: hex::FromHex<Error = hex::FromHexError>")]
pub struct Hex<const N: usize>(#[serde(with = "hex")] pub [u8; N]);

impl<const N: usize> fmt::Debug for Hex<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hex(..)")
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Base64(pub Bytes);

impl fmt::Display for Base64 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl FromStr for Base64 {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        BASE64_STANDARD.decode(text).map(|octets| Self(octets.into())).map_err(|_| ParseError::new(text, "base64"))
    }
}

/// In bit/s.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BitRate(pub u64);

/// In the largest unit that is exact, because some peers read the number into 32 bits.
impl fmt::Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            rate if rate.is_multiple_of(1_000_000) => write!(f, "{} Mbps", rate / 1_000_000),
            rate if rate.is_multiple_of(1000) => write!(f, "{} Kbps", rate / 1000),
            rate => write!(f, "{rate} bps"),
        }
    }
}

impl FromStr for BitRate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let (number, unit) = text.split_once(' ')?;
            let power = ["bps", "Kbps", "Mbps", "Gbps", "Tbps"].iter().position(|known| *known == unit)?;
            let rate = number.parse::<f64>().ok()? * 1000_f64.powi(power as i32);
            (rate.is_finite() && rate >= 0.0).then_some(Self(rate.round() as u64))
        };
        parse().ok_or_else(|| ParseError::new(text, "a bit rate such as 100 Mbps"))
    }
}

serde_as_text!(Base64, BitRate);

enumerations! {
    RatType { Nr, Eutra, Nbiot, Virtual, Wireline, #[serde(rename = "TRUSTED_N3GA")] TrustedN3ga, TrustedWlan }
}

amfset_types::stored_enum!(RatType {
    1: Nr,
    2: Eutra,
    3: Nbiot,
    4: Virtual,
    5: Wireline,
    6: TrustedN3ga,
    7: TrustedWlan,
    8: Other
});

objects! {
    #[derive(Copy)]
    struct Ambr {
        uplink: BitRate,
        downlink: BitRate,
    }

    #[derive(Copy)]
    struct NgApCause {
        group: u8,
        value: u8,
    }

    struct BackupAmfInfo {
        backup_amf: String,
    } optional {
        guami_list: Vec<Guami>,
    }

    struct UserLocation {} optional {
        eutra_location: EutraLocation,
        nr_location: NrLocation,
        n3ga_location: N3gaLocation,
    }

    struct NrLocation {
        tai: Tai,
        ncgi: Ncgi,
    } optional {
        /// In minutes.
        age_of_location_information: u16,
        ue_location_timestamp: DateTime,
    }

    struct EutraLocation {
        tai: Tai,
        ecgi: Ecgi,
    } optional {
        /// In minutes.
        age_of_location_information: u16,
        ue_location_timestamp: DateTime,
    }

    struct N3gaLocation {} optional {
        n3gpp_tai: Tai,
        #[serde(rename = "n3IwfId")]
        n3iwf_id: String,
        ue_ipv4_addr: Ipv4Addr,
        ue_ipv6_addr: Ipv6Addr,
        port_number: u16,
        tnap_id: AccessPointId,
        twap_id: AccessPointId,
        hfc_node_id: HfcNodeId,
        gli: Base64,
        gci: String,
    }

    struct AccessPointId {} optional {
        ss_id: String,
    }

    struct HfcNodeId {
        #[serde(rename = "hfcNId")]
        id: String,
    }

    struct Ncgi {
        plmn_id: Plmn,
        /// Nine hex digits.
        nr_cell_id: String,
    }

    struct Ecgi {
        plmn_id: Plmn,
        /// Seven hex digits.
        eutra_cell_id: String,
    }

    /// Of an NG-RAN node.
    struct GlobalRanNodeId {
        plmn_id: Plmn,
    } optional {
        g_nb_id: GNbId,
        nge_nb_id: String,
    }

    struct GNbId {
        bit_length: u8,
        #[serde(rename = "gNBValue")]
        value: String,
    }
}

impl From<amfset_types::GlobalRanNodeId> for GlobalRanNodeId {
    fn from(node: amfset_types::GlobalRanNodeId) -> Self {
        let digits = format!("{:01$x}", node.id, usize::from(node.bits.div_ceil(4)));
        let ng_enb = |kind| Self { nge_nb_id: Some(format!("{kind}MacroNGeNB-{digits}")), ..Self::new(node.plmn) };
        match (node.kind, node.bits) {
            (RanNodeKind::NgEnb, 18) => ng_enb("S"),
            (RanNodeKind::NgEnb, 21) => ng_enb("L"),
            (RanNodeKind::NgEnb, _) => ng_enb(""),
            _ => Self { g_nb_id: Some(GNbId::new(node.bits, digits)), ..Self::new(node.plmn) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_rates_read_in_any_unit() {
        assert_eq!("1000000 Kbps".parse(), Ok(BitRate(1_000_000_000)));
        assert_eq!("1.5 Gbps".parse::<BitRate>().unwrap().to_string(), "1500 Mbps");
        for bad in ["1", "-1 bps", "NaN bps", "1 kbps"] {
            assert!(bad.parse::<BitRate>().is_err(), "{bad}");
        }
    }
}
