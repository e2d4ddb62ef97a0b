//! EAP-AKA' (RFC 9048, TS 33.501 6.1.3.1): the server's side, and the peer's for a test UE.

use amfset_nas::{Key, milenage::Vector};
use amfset_types::Supi;
use ring::hmac;

const REQUEST: u8 = 1;
const RESPONSE: u8 = 2;
const AKA_PRIME: u8 = 50;
const CHALLENGE: u8 = 1;
const AUTHENTICATION_REJECT: u8 = 2;
const SYNCHRONIZATION_FAILURE: u8 = 4;
const AT_RAND: u8 = 1;
const AT_AUTN: u8 = 2;
const AT_RES: u8 = 3;
const AT_AUTS: u8 = 4;
const AT_MAC: u8 = 11;
const AT_KDF_INPUT: u8 = 23;
const AT_KDF: u8 = 24;

fn hmac(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    parts.iter().for_each(|part| context.update(part));
    let tag = context.sign();
    std::array::from_fn(|index| tag.as_ref()[index])
}

/// The keys of one challenge.
pub struct Keys {
    k_aut: [u8; 32],
    pub kausf: Key,
}

impl Keys {
    pub fn new(vector: &Vector, network: &str, supi: &Supi) -> Self {
        Self::for_identity(vector, network, supi.value())
    }

    fn for_identity(vector: &Vector, network: &str, identity: &str) -> Self {
        // CK' and IK' (TS 33.501 A.3), then PRF' (RFC 9048 3.3 and 3.4).
        let length = (network.len() as u16).to_be_bytes();
        let input = [&[0x20], network.as_bytes(), &length, &vector.autn[..6], &[0, 6]];
        let mut key = hmac(&[vector.ck.0, vector.ik.0].concat(), &input);
        key.rotate_left(16);
        let mut master = Vec::new();
        for round in 1..=6 {
            let previous = &master[master.len().saturating_sub(32)..];
            master.extend(hmac(&key, &[previous, b"EAP-AKA'", identity.as_bytes(), &[round]]));
        }
        let at = |offset: usize| std::array::from_fn(|index| master[offset + index]);
        Self { k_aut: at(16), kausf: Key(at(144)) }
    }

    /// Ends a packet with AT_MAC.
    fn seal(&self, code: u8, id: u8, attributes: &[(u8, &[&[u8]])]) -> Vec<u8> {
        let mut packet = write(code, id, CHALLENGE, &[attributes, &[(AT_MAC, &[&[0; 18]])]].concat());
        let mac = hmac(&self.k_aut, &[&packet]);
        packet.splice(packet.len() - 16.., mac.into_iter().take(16));
        packet
    }

    pub fn verify(&self, packet: &Packet<'_>) -> bool {
        let check = || {
            let (at, value) = packet.find(AT_MAC)?;
            let (before, after) = (packet.octets.get(..at + 2)?, packet.octets.get(at + 18..)?);
            Some(hmac(&self.k_aut, &[before, &[0; 16], after]).get(..16) == value.get(2..))
        };
        check() == Some(true)
    }

    pub(super) fn challenge(&self, id: u8, vector: &Vector, network: &str) -> Vec<u8> {
        let length = (network.len() as u16).to_be_bytes();
        let attributes: [(u8, &[&[u8]]); 4] = [
            (AT_RAND, &[&[0, 0], &vector.rand]),
            (AT_AUTN, &[&[0, 0], &vector.autn]),
            (AT_KDF, &[&[0, 1]]),
            (AT_KDF_INPUT, &[&length, network.as_bytes()]),
        ];
        self.seal(REQUEST, id, &attributes)
    }

    /// The peer's answer to a genuine challenge.
    pub fn response(&self, id: u8, vector: &Vector) -> Vec<u8> {
        self.seal(RESPONSE, id, &[(AT_RES, &[&(8 * vector.res.len() as u16).to_be_bytes(), &vector.res])])
    }
}

/// The peer's answer to a challenge whose sequence number is not fresh.
pub fn synchronization_failure(id: u8, auts: &[u8; 14]) -> Vec<u8> {
    write(RESPONSE, id, SYNCHRONIZATION_FAILURE, &[(AT_AUTS, &[auts]), (AT_KDF, &[&[0, 1]])])
}

/// The peer's answer to a challenge that is not genuine.
pub fn reject(id: u8) -> Vec<u8> {
    write(RESPONSE, id, AUTHENTICATION_REJECT, &[])
}

/// EAP-Success or EAP-Failure.
pub(super) fn result(id: u8, success: bool) -> [u8; 4] {
    [if success { 3 } else { 4 }, id, 0, 4]
}

fn write(code: u8, id: u8, subtype: u8, attributes: &[(u8, &[&[u8]])]) -> Vec<u8> {
    let mut body = vec![AKA_PRIME, subtype, 0, 0];
    for (kind, parts) in attributes {
        let value = parts.concat();
        body.extend([*kind, (value.len() + 2).div_ceil(4) as u8].into_iter().chain(value));
        body.resize(body.len().next_multiple_of(4), 0);
    }
    [&[code, id][..], &(body.len() as u16 + 4).to_be_bytes(), &body].concat()
}

/// An EAP-AKA' request or response.
pub struct Packet<'a> {
    pub id: u8,
    octets: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(octets: &'a [u8]) -> Option<Self> {
        let &[REQUEST | RESPONSE, id, high, low, AKA_PRIME, ..] = octets else { return None };
        (usize::from(u16::from_be_bytes([high, low])) == octets.len()).then_some(Self { id, octets })
    }

    /// An attribute's value, and where it starts.
    fn find(&self, kind: u8) -> Option<(usize, &'a [u8])> {
        let mut at = 8;
        loop {
            let &[found, words @ 1..=255, ..] = self.octets.get(at..)? else { return None };
            let end = at + 4 * usize::from(words);
            if found == kind {
                return Some((at + 2, self.octets.get(at + 2..end)?));
            }
            at = end;
        }
    }

    /// A challenge's RAND and AUTN.
    pub fn rand_and_autn(&self) -> Option<([u8; 16], [u8; 16])> {
        let value = |kind| self.find(kind)?.1.get(2..)?.try_into().ok();
        value(AT_RAND).zip(value(AT_AUTN))
    }

    pub(super) fn res(&self) -> Option<&'a [u8]> {
        let (bits, res) = self.find(AT_RES)?.1.split_first_chunk()?;
        res.get(..usize::from(u16::from_be_bytes(*bits) / 8))
    }

    pub(super) fn auts(&self) -> Option<[u8; 14]> {
        self.find(AT_AUTS)?.1.try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_match_rfc_5448_case_1() {
        let vector = Vector {
            rand: [0; 16],
            autn: 0xbb52e91c_747ac3ab_2a5c23d1_5ee351d5_u128.to_be_bytes(),
            sqn: 0,
            res: Vec::new(),
            ck: Key(0x5349fbe0_98649f94_8f5d2e97_3a81c00f_u128.to_be_bytes()),
            ik: Key(0x9744871a_d32bf9bb_d1dd5ce5_4e3e2e5a_u128.to_be_bytes()),
        };
        let keys = Keys::for_identity(&vector, "WLAN", "0555444333222111");
        assert_eq!(hex::encode(keys.k_aut), "0842ea722ff6835bfa2032499fc3ec23c2f0e388b4f07543ffc677f1696d71ea");
        assert_eq!(hex::encode(keys.kausf.0), "f861703cd775590e16c7679ea3874ada866311de290764d760cf76df647ea01c");
    }
}
