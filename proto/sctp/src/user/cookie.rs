//! The State Cookie (RFC 9260 5.1.3). It holds all of a half-open association, so an INIT costs no memory.

use std::time::Duration;

use bytes::{Buf, BufMut};
use rand::Rng;
use ring::hmac;

use super::{
    init::{Agreement, Init},
    path::Path,
};

/// Valid.Cookie.Life.
const LIFE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cookie {
    pub agreement: Agreement,
    /// The Tie-Tag of the association that the addresses had at the time, or 0 (5.2.2).
    pub tie_tag: u64,
    pub issued: Duration,
}

impl Cookie {
    /// By how much it has outlived its life, if it has.
    pub fn staleness(&self, now: Duration) -> Option<Duration> {
        now.checked_sub(self.issued + LIFE)
    }
}

pub(super) struct Secret(hmac::Key);

impl Secret {
    pub fn new(rng: &mut impl Rng) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, &rng.random::<[u8; 32]>()))
    }

    pub fn seal(&self, cookie: &Cookie, path: &Path) -> Vec<u8> {
        let mut bytes = [cookie.agreement.ours.to_bytes(), cookie.agreement.theirs.to_bytes()].concat();
        bytes.put_u64(cookie.tie_tag);
        bytes.put_u64(cookie.issued.as_millis() as u64);
        bytes.put_slice(hmac::sign(&self.0, &bound_to(path, &bytes)).as_ref());
        bytes
    }

    /// The cookie, if this secret sealed it for these addresses.
    pub fn open(&self, sealed: &[u8], path: &Path) -> Option<Cookie> {
        let (mut bytes, mac) = sealed.split_last_chunk::<32>()?;
        hmac::verify(&self.0, &bound_to(path, bytes), mac).ok()?;
        Some(Cookie {
            agreement: Agreement { ours: Init::read(&mut bytes)?, theirs: Init::read(&mut bytes)? },
            tie_tag: bytes.try_get_u64().ok()?,
            issued: Duration::from_millis(bytes.try_get_u64().ok()?),
        })
    }
}

fn bound_to(path: &Path, contents: &[u8]) -> Vec<u8> {
    [format!("{} {} ", path.local, path.peer).as_bytes(), contents].concat()
}
