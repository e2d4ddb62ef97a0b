//! The identifiers of TS 23.003 and the stored form of data.
//!
//! An identifier that also travels on the SBI serialises as TS 29.571 defines it.

mod amf;
mod area;
mod ran;
pub mod stored;
mod time;
mod ue;

pub use amf::{AmfId, Guami, Guti, STmsi, Tmsi};
pub use area::{Plmn, Sd, Snssai, Tac, Tai};
pub use ran::{AccessType, AmfUeNgapId, GlobalRanNodeId, LinkId, RanNodeKind, RanUeNgapId};
pub use time::Timestamp;
pub use ue::{PduSessionId, Supi};

/// Text or octets that are not the identifier they should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{value:?} is not {expected}")]
pub struct InvalidId {
    value: String,
    expected: &'static str,
}

impl InvalidId {
    fn new(value: &str, expected: &'static str) -> Self {
        Self { value: value.chars().take(80).collect(), expected }
    }
}

/// Reads exactly six hex digits, the SBI's form of a 24-bit identifier.
fn parse_u24(text: &str, expected: &'static str) -> Result<u32, InvalidId> {
    let well_formed = text.len() == 6 && text.bytes().all(|b| b.is_ascii_hexdigit());
    u32::from_str_radix(text, 16).ok().filter(|_| well_formed).ok_or_else(|| InvalidId::new(text, expected))
}

/// Serialises a type as the string of its `Display` and `FromStr`.
#[macro_export]
macro_rules! serde_as_text {
    ($($type:ty),*) => {$(
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}
