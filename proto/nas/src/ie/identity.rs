//! The 5GS mobile identity (9.11.3.4).

use amfset_types::{AmfId, Guami, Guti, Plmn, STmsi, Tmsi};

use super::code_ie;
use crate::{Suci, codec::Ie};

code_ie! {
    /// 9.11.3.3.
    IdentityType & 7 {
        SUCI = 1,
        GUTI = 2,
        IMEI = 3,
        S_TMSI = 4,
        IMEISV = 5,
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MobileIdentity {
    /// No identity, or a MAC address or EUI-64.
    None,
    Suci(Suci),
    Guti(Guti),
    STmsi(STmsi),
    Imei(String),
    Imeisv(String),
}

impl MobileIdentity {
    pub fn s_tmsi(&self) -> Option<STmsi> {
        match self {
            Self::Guti(guti) => Some(guti.s_tmsi()),
            Self::STmsi(s_tmsi) => Some(*s_tmsi),
            _ => None,
        }
    }
}

impl Ie for MobileIdentity {
    fn read(octets: &[u8]) -> Option<Self> {
        match IdentityType::read(octets)? {
            IdentityType::SUCI => Suci::from_octets(octets).map(Self::Suci),
            IdentityType::GUTI => Guti::read(octets).map(Self::Guti),
            IdentityType::S_TMSI => STmsi::read(octets).map(Self::STmsi),
            IdentityType::IMEI => read_digits(octets, 15).map(Self::Imei),
            IdentityType::IMEISV => read_digits(octets, 16).map(Self::Imeisv),
            _ => Some(Self::None),
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::None => out.push(0),
            Self::Suci(suci) => out.extend_from_slice(suci.octets()),
            Self::Guti(guti) => guti.write(out),
            Self::STmsi(s_tmsi) => s_tmsi.write(out),
            Self::Imei(digits) => write_digits(IdentityType::IMEI, digits, out),
            Self::Imeisv(digits) => write_digits(IdentityType::IMEISV, digits, out),
        }
    }
}

fn read_digits(octets: &[u8], count: usize) -> Option<String> {
    let nibbles = octets.iter().flat_map(|octet| [octet & 0xf, octet >> 4]).skip(1).take(count);
    nibbles.map(|nibble| char::from_digit(nibble.into(), 10)).collect::<Option<String>>().filter(|d| d.len() == count)
}

fn write_digits(kind: IdentityType, digits: &str, out: &mut Vec<u8>) {
    let odd = (digits.len() % 2) as u8;
    let nibbles: Vec<u8> =
        [odd << 3 | kind.0].into_iter().chain(digits.bytes().map(|d| d & 0xf)).chain([0xf]).collect();
    out.extend(nibbles.as_chunks().0.iter().map(|[low, high]| high << 4 | low));
}

impl Ie for Guti {
    fn read(octets: &[u8]) -> Option<Self> {
        let &[kind, p0, p1, p2, a0, a1, a2, t0, t1, t2, t3] = octets.first_chunk()?;
        let guami = Guami { plmn: Plmn([p0, p1, p2]), amf_id: AmfId::from_bits(u32::from_be_bytes([0, a0, a1, a2])) };
        (kind & 7 == IdentityType::GUTI.0).then_some(Self { guami, tmsi: Tmsi(u32::from_be_bytes([t0, t1, t2, t3])) })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let [_, amf_id @ ..] = self.guami.amf_id.bits().to_be_bytes();
        out.push(0xf0 | IdentityType::GUTI.0);
        out.extend(self.guami.plmn.0.into_iter().chain(amf_id).chain(self.tmsi.0.to_be_bytes()));
    }
}

impl Ie for STmsi {
    fn read(octets: &[u8]) -> Option<Self> {
        let &[kind, a1, a2, t0, t1, t2, t3] = octets.first_chunk()?;
        let AmfId { set, pointer, .. } = AmfId::from_bits(u32::from_be_bytes([0, 0, a1, a2]));
        let tmsi = Tmsi(u32::from_be_bytes([t0, t1, t2, t3]));
        (kind & 7 == IdentityType::S_TMSI.0).then_some(Self { set, pointer, tmsi })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let [_, _, amf @ ..] = AmfId { region: 0, set: self.set, pointer: self.pointer }.bits().to_be_bytes();
        out.push(0xf0 | IdentityType::S_TMSI.0);
        out.extend(amf.into_iter().chain(self.tmsi.0.to_be_bytes()));
    }
}
