//! Networks, tracking areas and slices.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{InvalidId, parse_u24, serde_as_text, stored_newtype, stored_struct};

/// A PLMN identity in the three octets of TS 24.008 10.5.1.3. MNC `01` and `001` differ.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "PlmnId", into = "PlmnId")]
pub struct Plmn(pub [u8; 3]);

impl Plmn {
    /// 001/01, which ITU-T E.212 keeps for test networks.
    pub const TEST: Self = Self([0x00, 0xf1, 0x10]);

    pub fn new(mcc: &str, mnc: &str) -> Result<Self, InvalidId> {
        let digits =
            |text: &str| -> Option<Vec<u8>> { text.bytes().map(|b| b.is_ascii_digit().then(|| b - b'0')).collect() };
        let Some(&[c1, c2, c3]) = digits(mcc).as_deref() else {
            return Err(InvalidId::new(mcc, "an MCC of three digits"));
        };
        let (n1, n2, n3) = match digits(mnc).as_deref() {
            Some(&[n1, n2]) => (n1, n2, 0xf),
            Some(&[n1, n2, n3]) => (n1, n2, n3),
            _ => return Err(InvalidId::new(mnc, "an MNC of two or three digits")),
        };
        Ok(Self([c2 << 4 | c1, n3 << 4 | c3, n2 << 4 | n1]))
    }

    pub fn mcc(self) -> String {
        self.mcc_digits().collect()
    }

    pub fn mnc(self) -> String {
        self.mnc_digits().collect()
    }

    fn mcc_digits(self) -> impl Iterator<Item = char> {
        let [a, b, _] = self.0;
        [a & 0xf, a >> 4, b & 0xf].into_iter().filter_map(digit)
    }

    fn mnc_digits(self) -> impl Iterator<Item = char> {
        let [_, b, c] = self.0;
        [c & 0xf, c >> 4].into_iter().chain(Some(b >> 4).filter(|third| *third != 0xf)).filter_map(digit)
    }

    /// `mnc001.mcc001`, as in domain names (TS 23.003 28.2).
    pub fn domain_labels(self) -> String {
        format!("mnc{:0>3}.mcc{}", self.mnc(), self.mcc())
    }

    /// TS 24.501 9.12.1.
    pub fn serving_network_name(self) -> String {
        format!("5G:{}.3gppnetwork.org", self.domain_labels())
    }
}

fn digit(nibble: u8) -> Option<char> {
    char::from_digit(nibble.into(), 16)
}

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.mcc_digits().chain(['-']).chain(self.mnc_digits()).try_for_each(|digit| fmt::Write::write_char(f, digit))
    }
}

impl fmt::Debug for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Plmn {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let (mcc, mnc) = text.split_once('-').ok_or_else(|| InvalidId::new(text, "a PLMN such as 001-01"))?;
        Self::new(mcc, mnc)
    }
}

#[derive(Serialize, Deserialize)]
struct PlmnId {
    mcc: String,
    mnc: String,
}

impl TryFrom<PlmnId> for Plmn {
    type Error = InvalidId;

    fn try_from(id: PlmnId) -> Result<Self, InvalidId> {
        Self::new(&id.mcc, &id.mnc)
    }
}

impl From<Plmn> for PlmnId {
    fn from(plmn: Plmn) -> Self {
        Self { mcc: plmn.mcc(), mnc: plmn.mnc() }
    }
}

/// A 5GS tracking area code of 24 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tac(pub u32);

impl fmt::Display for Tac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06x}", self.0)
    }
}

impl FromStr for Tac {
    type Err = InvalidId;

    /// TS 29.571 also allows the four digits of an EPS code.
    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let padding = if text.len() == 4 { "00" } else { "" };
        parse_u24(&format!("{padding}{text}"), "a TAC of four or six hex digits").map(Self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Tai {
    #[serde(rename = "plmnId")]
    pub plmn: Plmn,
    pub tac: Tac,
}

/// A slice differentiator of 24 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sd(pub u32);

impl fmt::Display for Sd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06x}", self.0)
    }
}

impl FromStr for Sd {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        parse_u24(text, "an SD of six hex digits").map(Self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Snssai {
    pub sst: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sd: Option<Sd>,
}

impl Snssai {
    /// Whether both name one slice: SD `ffffff` means no SD (TS 23.003 28.4.2).
    pub fn matches(self, other: Self) -> bool {
        let sd = |slice: Self| slice.sd.filter(|sd| sd.0 != 0xff_ffff);
        self.sst == other.sst && sd(self) == sd(other)
    }
}

serde_as_text!(Tac, Sd);
stored_newtype!(Plmn, Tac, Sd);
stored_struct!(Tai { 1: plmn, 2: tac });
stored_struct!(Snssai { 1: sst, 2: sd });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plmn_octets_follow_24_008() {
        assert_eq!(Plmn::new("001", "01"), Ok(Plmn::TEST));
        let three_digits = Plmn::new("310", "410").unwrap();
        assert_eq!(three_digits.0, [0x13, 0x00, 0x14]);
        assert_eq!(three_digits.to_string().parse(), Ok(three_digits));
        assert_ne!(Plmn::new("001", "001"), Ok(Plmn::TEST));
        assert_eq!(Plmn::TEST.serving_network_name(), "5G:mnc001.mcc001.3gppnetwork.org");
    }

    #[test]
    fn malformed_identifiers_are_refused() {
        assert!(Plmn::new("01", "01").is_err());
        assert!(Plmn::new("001", "1x").is_err());
        assert!("+00001".parse::<Tac>().is_err());
        assert_eq!("00Af".parse(), Ok(Tac(0xaf)));
    }
}
