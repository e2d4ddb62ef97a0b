//! The subscription concealed identifier (TS 23.003 2.2B, TS 33.501 annex C).

use std::{fmt, str::FromStr};

use amfset_types::{Plmn, Supi};
use bytes::Bytes;
use oxirush_security::nas_5gs::{self as wire, HomeNetworkPrivateKey, Protection, RoutingIndicator};

use crate::Key;

/// Its text is the SBI's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Suci {
    octets: Bytes,
    text: String,
}

/// A home network's private key, for tests: an AMF never sees one.
#[derive(Debug, Clone)]
pub struct HomeNetworkKey {
    pub id: u8,
    /// ECIES profile B (secp256r1) rather than A (X25519).
    pub profile_b: bool,
    pub private: Key,
}

impl HomeNetworkKey {
    fn wire(&self) -> Option<HomeNetworkPrivateKey> {
        match self.profile_b {
            true => HomeNetworkPrivateKey::profile_b(&self.private.0).ok(),
            false => Some(HomeNetworkPrivateKey::profile_a(&self.private.0)),
        }
    }
}

impl Suci {
    /// Reads the value of a 5GS mobile identity.
    pub fn from_octets(octets: &[u8]) -> Option<Self> {
        let text = wire::Suci::from_nas_octets(octets).ok()?.to_string();
        Some(Self { octets: Bytes::copy_from_slice(octets), text })
    }

    pub fn octets(&self) -> &Bytes {
        &self.octets
    }

    /// Conceals an IMSI of `home`, by the null scheme if there is no key. ECIES draws its ephemeral key from the
    /// operating system, so only the null scheme repeats exactly.
    pub fn conceal(supi: &Supi, home: Plmn, key: Option<&HomeNetworkKey>) -> Option<Self> {
        let (mcc, mnc) = (home.mcc(), home.mnc());
        let msin = supi.as_str().strip_prefix("imsi-")?.strip_prefix(&mcc)?.strip_prefix(&mnc)?;
        let public = match key {
            Some(key) => Some((key.id, key.wire()?.public_key())),
            None => None,
        };
        let protection = public.as_ref().map_or(Protection::Null, |(id, key)| Protection::Ecies { key_id: *id, key });
        let plmn = oxirush_security::Plmn::new(&mcc, &mnc).ok()?;
        let suci = wire::Suci::conceal_imsi(plmn, msin, RoutingIndicator::default(), protection).ok()?;
        Self::from_octets(&suci.to_nas_octets().ok()?)
    }

    /// The home network's side. The null scheme needs no key.
    pub fn reveal(&self, key: Option<&HomeNetworkKey>) -> Option<Supi> {
        let key = key.and_then(HomeNetworkKey::wire);
        wire::Suci::from_nas_octets(&self.octets).ok()?.deconceal(key.as_ref()).ok()?.to_string().parse().ok()
    }
}

impl fmt::Display for Suci {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Packs decimal digits two to an octet, low half first, filled with ones to `length` octets.
fn bcd(digits: &str, length: usize) -> Option<Vec<u8>> {
    let mut nibbles = digits.chars().map(|digit| digit.to_digit(10).map(|n| n as u8)).collect::<Option<Vec<_>>>()?;
    (nibbles.len() <= 2 * length).then(|| {
        nibbles.resize(2 * length, 0xf);
        nibbles.as_chunks().0.iter().map(|[low, high]| high << 4 | low).collect()
    })
}

/// Reads the SUCI of an IMSI.
impl FromStr for Suci {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let ["suci", "0", mcc, mnc, routing, scheme, key_id, output] = text.split('-').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let scheme = u8::from_str_radix(scheme, 16).ok()?;
            let output = if scheme == 0 { bcd(output, output.len().div_ceil(2))? } else { hex::decode(output).ok()? };
            let home = Plmn::new(mcc, mnc).ok()?.0;
            Self::from_octets(&[&[1][..], &home, &bcd(routing, 2)?, &[scheme, key_id.parse().ok()?], &output].concat())
        };
        parse().ok_or("not the SUCI of an IMSI")
    }
}
