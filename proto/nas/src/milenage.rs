//! AKA with MILENAGE (TS 33.102 6.3, TS 35.206), for a test USIM and a stand-in home network. An AMF has no use for it.

use oxirush_security::{
    Autn, Ck, Ik, Rand,
    milenage::{self as aka, Amf, Auts, K, Opc, Sqn},
};

use crate::{Key, keys};

/// One subscriber's secrets.
#[derive(Debug, Clone)]
pub struct Milenage {
    k: Key<16>,
    opc: Key<16>,
}

/// What both sides make of one challenge.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Vector {
    pub rand: [u8; 16],
    pub autn: [u8; 16],
    pub sqn: u64,
    pub res: Vec<u8>,
    pub ck: Key<16>,
    pub ik: Key<16>,
}

impl Vector {
    fn new(rand: &[u8; 16], autn: &Autn, sqn: &Sqn, res: &[u8], ck: &Ck, ik: &Ik) -> Self {
        let (ck, ik) = (Key(*ck.as_octets()), Key(*ik.as_octets()));
        Self { rand: *rand, autn: *autn.as_octets(), sqn: sqn.get(), res: res.to_vec(), ck, ik }
    }

    pub fn res_star(&self, serving_network: &str) -> [u8; 16] {
        keys::res_star(&self.ck, &self.ik, serving_network, &self.rand, &self.res)
    }

    pub fn kausf(&self, serving_network: &str) -> Key {
        keys::kausf(&self.ck, &self.ik, serving_network, &self.autn)
    }

    pub fn kseaf(&self, serving_network: &str) -> Key {
        keys::kseaf(&self.kausf(serving_network), serving_network)
    }
}

fn sqn(value: u64) -> Sqn {
    let [_, _, low @ ..] = value.to_be_bytes();
    Sqn::new(&low)
}

impl Milenage {
    pub fn new(k: [u8; 16], opc: [u8; 16]) -> Self {
        Self { k: Key(k), opc: Key(opc) }
    }

    fn kernel(&self) -> aka::Milenage {
        aka::Milenage::new(&K::new(&self.k.0), &Opc::new(&self.opc.0))
    }

    /// The home network's challenge. Only the low 48 bits of `sequence` count.
    pub fn vector(&self, rand: &[u8; 16], sequence: u64, amf: [u8; 2]) -> Vector {
        let sqn = sqn(sequence);
        let made = self.kernel().authentication_vector(&Rand::new(rand), &sqn, &Amf::new(&amf));
        Vector::new(rand, made.autn(), &sqn, made.xres().as_octets(), made.ck(), made.ik())
    }

    /// The USIM's answer; `None` on a MAC failure. The caller judges whether `sqn` is fresh.
    pub fn check(&self, rand: &[u8; 16], autn: &[u8; 16]) -> Option<Vector> {
        let autn = Autn::new(autn);
        let usim = self.kernel().check_autn(&Rand::new(rand), &autn).ok()?;
        Some(Vector::new(rand, &autn, usim.sqn(), usim.res().as_octets(), usim.ck(), usim.ik()))
    }

    /// The USIM's token after a synchronisation failure.
    pub fn auts(&self, rand: &[u8; 16], highest_accepted: u64) -> [u8; 14] {
        *self.kernel().auts(&Rand::new(rand), &sqn(highest_accepted)).as_octets()
    }

    /// The USIM's sequence number, if the token is genuine.
    pub fn resynchronise(&self, rand: &[u8; 16], auts: &[u8; 14]) -> Option<u64> {
        self.kernel().verify_auts(&Rand::new(rand), &Auts::new(auts)).ok().map(|sqn| sqn.get())
    }
}
