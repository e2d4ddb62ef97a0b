//! 5GS NAS (TS 24.501) as plain structs, and its security (TS 33.501), for both the network and the UE.
//!
//! A message has the IEs that this project reads or writes; others are skipped when it is decoded.

mod codec;
mod gmm;
pub mod gsm;
mod ie;
pub mod keys;
pub mod milenage;
mod security;
mod suci;

pub use codec::{DecodeError, EncodeError};
pub use gmm::*;
pub use ie::*;
pub use keys::Key;
pub use security::{
    CountExhausted, Counts, IntegrityError, Pdu, Protected, SecurityContext, SecurityHeader, Side, Verified,
};
pub use suci::{HomeNetworkKey, Suci};
