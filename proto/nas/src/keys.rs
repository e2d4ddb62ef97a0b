//! The key hierarchy (TS 33.501 annex A).

use std::fmt;

use amfset_types::{AccessType, Supi, stored_newtype};
use oxirush_security::{Rand, kdf::kdf, nas_5gs};

use crate::Algorithms;

/// The only ABBA value that is defined (A.7.1).
pub const ABBA: [u8; 2] = [0, 0];

/// Secret octets, which `Debug` does not show.
#[derive(Clone, PartialEq, Eq)]
pub struct Key<const N: usize = 32>(pub [u8; N]);

impl<const N: usize> fmt::Debug for Key<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

stored_newtype!(Key<32>, Key<16>);

/// TS 33.220 B.2.
fn derive(key: &[u8], code: u8, parameters: &[&[u8]]) -> Key {
    let mut input = vec![code];
    for parameter in parameters {
        input.extend_from_slice(parameter);
        input.extend((parameter.len() as u16).to_be_bytes());
    }
    Key(*kdf(key, &input))
}

fn low_half(key: &Key) -> [u8; 16] {
    std::array::from_fn(|index| key.0[16 + index])
}

/// A.2.
pub fn kausf(ck: &Key<16>, ik: &Key<16>, serving_network: &str, autn: &[u8; 16]) -> Key {
    derive(&[ck.0, ik.0].concat(), 0x6a, &[serving_network.as_bytes(), &autn[..6]])
}

/// RES* or XRES* (A.4).
pub fn res_star(ck: &Key<16>, ik: &Key<16>, serving_network: &str, rand: &[u8; 16], res: &[u8]) -> [u8; 16] {
    low_half(&derive(&[ck.0, ik.0].concat(), 0x6b, &[serving_network.as_bytes(), rand, res]))
}

/// HRES* or HXRES* (A.5).
pub fn hres_star(rand: &[u8; 16], res_star: &[u8; 16]) -> [u8; 16] {
    *nas_5gs::compute_hres_star(&Rand::new(rand), &nas_5gs::ResStar::new(res_star)).as_octets()
}

/// A.6.
pub fn kseaf(kausf: &Key, serving_network: &str) -> Key {
    derive(&kausf.0, 0x6c, &[serving_network.as_bytes()])
}

/// A.7.
pub fn kamf(kseaf: &Key, supi: &Supi, abba: &[u8]) -> Key {
    derive(&kseaf.0, 0x6d, &[supi.value().as_bytes(), abba])
}

/// KNASenc and KNASint (A.8).
pub fn nas_keys(kamf: &Key, algorithms: Algorithms) -> (Key<16>, Key<16>) {
    let key = |kind: u8, algorithm: u8| Key(low_half(&derive(&kamf.0, 0x69, &[&[kind], &[algorithm]])));
    (key(1, algorithms.ciphering as u8), key(2, algorithms.integrity as u8))
}

/// KgNB, or for non-3GPP access KN3IWF, KTNGF, KTWIF or KWAGF (A.9).
pub fn access_key(kamf: &Key, uplink_count: u32, access: AccessType) -> Key {
    derive(&kamf.0, 0x6e, &[&uplink_count.to_be_bytes(), &[access_code(access)]])
}

/// The NH that follows KgNB or an earlier NH (A.10).
pub fn next_hop(kamf: &Key, previous: &Key) -> Key {
    derive(&kamf.0, 0x6f, &[&previous.0])
}

/// The access type distinguisher, which is also the NAS connection identifier.
pub(crate) fn access_code(access: AccessType) -> u8 {
    match access {
        AccessType::ThreeGpp => 1,
        AccessType::Non3Gpp => 2,
    }
}
