//! Permanent identifiers of a subscriber and its sessions.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    InvalidId, serde_as_text,
    stored::{self, Stored, Value},
    stored_newtype,
};

/// A SUPI in the text of TS 29.571: `imsi-` and digits, or `nai-`, `gci-` or `gli-` and a name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Supi(Arc<str>);

impl Supi {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part after the type, which is what KAMF is derived from (TS 33.501 A.7).
    pub fn value(&self) -> &str {
        self.0.split_once('-').map_or("", |(_, value)| value)
    }
}

impl fmt::Display for Supi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for Supi {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        // A SUPI becomes a path segment and a record's name, so it has no URI delimiter.
        let plain = |b: u8| b.is_ascii_alphanumeric() || b"@.-_+=!~".contains(&b);
        let valid = match text.split_once('-') {
            Some(("imsi", digits)) => (5..=15).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit()),
            Some(("nai" | "gci" | "gli", name)) => (1..=200).contains(&name.len()) && name.bytes().all(plain),
            _ => false,
        };
        valid.then(|| Self(text.into())).ok_or_else(|| InvalidId::new(text, "a SUPI such as imsi-001010000000001"))
    }
}

impl Stored for Supi {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        stored::write_bytes(field, self.0.as_bytes(), out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, stored::Error> {
        String::read(values)?.parse().map_err(|_| stored::Error::Invalid("SUPI"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PduSessionId(pub u8);

impl fmt::Display for PduSessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(Supi);
stored_newtype!(PduSessionId);
