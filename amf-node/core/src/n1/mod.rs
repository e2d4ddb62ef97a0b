//! NAS messages: their protection (TS 24.501 4.4), their retransmission, and which procedure takes them.

mod downlink;
mod initial;
mod procedure;
mod uplink;

pub(crate) use downlink::*;
pub use initial::initial_identity;
pub(crate) use initial::{carry_out, initial, take_over};
pub(crate) use procedure::*;
pub(crate) use uplink::receive;
