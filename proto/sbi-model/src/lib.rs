//! What travels on the service-based interface, as plain values with no I/O.

#[macro_use]
mod schema;

pub mod amf_status;
mod api_root;
mod body;
pub mod common;
pub mod header;
mod message;
pub mod multipart;
pub mod namf;
pub mod nausf;
mod nf;
pub mod npcf;
pub mod nrf;
pub mod nsmf;
pub mod nudm;
mod problem;
mod time;

pub use api_root::{ApiRoot, Scheme};
pub use body::{Binaries, Body, RefToBinaryData, media};
pub use message::{Method, Request, Response, decode_segment, encode_segment};
pub use nf::{NfInstanceId, NfType, Service};
pub use problem::{InvalidParam, ProblemDetails, cause};
pub use time::DateTime;

/// Text that is not what it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{value:?} is not {expected}")]
pub struct ParseError {
    value: String,
    expected: &'static str,
}

impl ParseError {
    fn new(value: &str, expected: &'static str) -> Self {
        Self { value: value.chars().take(80).collect(), expected }
    }
}

/// Serialises and stores a type as the string of its `Display` and `FromStr`.
macro_rules! as_text {
    ($type:ty) => {
        amfset_types::serde_as_text!($type);

        impl amfset_types::stored::Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                amfset_types::stored::write_text(field, self, out);
            }

            fn read(values: &[amfset_types::stored::Value<'_>]) -> Result<Self, amfset_types::stored::Error> {
                let text = str::from_utf8(amfset_types::stored::read_bytes(values)?).ok();
                text.and_then(|text| text.parse().ok()).ok_or(amfset_types::stored::Error::Invalid(stringify!($type)))
            }
        }
    };
}
use as_text;
