//! NGAP (TS 38.413) as plain structs, for both ends of N2.
//!
//! A message's `new` takes its mandatory IEs, and struct update syntax adds the others:
//!
//! ```text
//! let request = UeContextReleaseRequest { sessions, ..UeContextReleaseRequest::new(amf_id, ran_id, cause) };
//! let pdu = Message::from(request).encode()?;
//! ```
//!
//! An absent list is empty, and an absent IE with only one value is `false`. A message without its
//! mandatory IE of criticality `ignore` is still good (10.3.5), so such an IE is an `Option` too, or
//! has a neutral value. That includes the two UE NGAP IDs of every response.
//!
//! Decoded octet strings share the buffer of their PDU.

#[macro_use]
mod per;

mod error;
mod ie;
mod message;
mod pdu;
pub mod transfer;

pub use error::{DecodeError, EncodeError, Fault};
pub use ie::*;
pub use message::*;
pub use pdu::{Decoded, Header};
