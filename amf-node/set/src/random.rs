//! A node's randomness, which all comes from one seed so that a simulation can replay it.

use parking_lot::Mutex;
use rand::{Rng, RngCore, SeedableRng, rngs::StdRng};

pub struct Random(Mutex<StdRng>);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Mutex::new(StdRng::seed_from_u64(seed)))
    }

    pub fn number(&self) -> u64 {
        self.0.lock().random()
    }

    pub fn octets<const N: usize>(&self) -> [u8; N] {
        let mut octets = [0; N];
        self.0.lock().fill_bytes(&mut octets);
        octets
    }
}
