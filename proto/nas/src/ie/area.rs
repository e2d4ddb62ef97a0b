//! Tracking areas and slices.

use amfset_types::{Plmn, Sd, Snssai, Tac, Tai};

use crate::codec::Ie;

fn take_three(octets: &mut &[u8]) -> Option<[u8; 3]> {
    octets.split_off(..3)?.try_into().ok()
}

fn take_u24(octets: &mut &[u8]) -> Option<u32> {
    take_three(octets).map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
}

fn put_u24(value: u32, out: &mut Vec<u8>) {
    out.extend_from_slice(&value.to_be_bytes()[1..]);
}

/// 9.11.3.8.
impl Ie for Tai {
    fn read(mut octets: &[u8]) -> Option<Self> {
        Some(Self { plmn: Plmn(take_three(&mut octets)?), tac: Tac(take_u24(&mut octets)?) })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.plmn.0);
        put_u24(self.tac.0, out);
    }
}

/// 9.11.3.9. It holds 16 at most.
impl Ie for Vec<Tai> {
    fn read(mut octets: &[u8]) -> Option<Self> {
        let mut list = Self::new();
        while let Some(header) = octets.split_off_first() {
            let kind = header >> 5 & 3;
            let mut tai = Tai::read(octets.split_off(..6)?)?;
            list.push(tai);
            for _ in 0..(header & 0x1f).min(15) {
                match kind {
                    0 => tai.tac = Tac(take_u24(&mut octets)?),
                    1 => tai.tac = Tac((tai.tac.0 + 1) & 0xff_ffff),
                    2 => tai = Tai::read(octets.split_off(..6)?)?,
                    _ => return None,
                }
                list.push(tai);
            }
        }
        list.truncate(16);
        Some(list)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for run in self[..self.len().min(16)].chunk_by(|a, b| a.plmn == b.plmn) {
            let [first, rest @ ..] = run else { continue };
            out.push(rest.len() as u8);
            first.write(out);
            rest.iter().for_each(|tai| put_u24(tai.tac.0, out));
        }
    }
}

/// 9.11.2.8. A mapped HPLMN slice is skipped.
impl Ie for Snssai {
    fn read(mut octets: &[u8]) -> Option<Self> {
        let sst = *octets.split_off_first()?;
        match octets.len() {
            0 | 1 => Some(Self { sst, sd: None }),
            3 | 4 | 7 => Some(Self { sst, sd: Some(Sd(take_u24(&mut octets)?)) }),
            _ => None,
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(self.sst);
        if let Some(sd) = self.sd {
            put_u24(sd.0, out);
        }
    }
}

fn length(slice: Snssai) -> u8 {
    if slice.sd.is_some() { 4 } else { 1 }
}

/// 9.11.3.37.
impl Ie for Vec<Snssai> {
    fn read(mut octets: &[u8]) -> Option<Self> {
        let mut list = Self::new();
        while let Some(&length) = octets.split_off_first() {
            list.push(Snssai::read(octets.split_off(..usize::from(length))?)?);
        }
        Some(list)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for slice in self {
            out.push(length(*slice));
            slice.write(out);
        }
    }
}

/// 9.11.3.46.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RejectedSnssai {
    pub snssai: Snssai,
    /// Not available in this registration area, as against the whole PLMN.
    pub in_area_only: bool,
}

impl Ie for Vec<RejectedSnssai> {
    fn read(mut octets: &[u8]) -> Option<Self> {
        let mut list = Self::new();
        while let Some(&header) = octets.split_off_first() {
            let snssai = Snssai::read(octets.split_off(..usize::from(header >> 4))?)?;
            list.push(RejectedSnssai { snssai, in_area_only: header & 0xf == 1 });
        }
        Some(list)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for rejected in self {
            out.push(length(rejected.snssai) << 4 | u8::from(rejected.in_area_only));
            rejected.snssai.write(out);
        }
    }
}
