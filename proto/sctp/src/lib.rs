//! SCTP for N2 (TS 38.412): one interface over the kernel's stack, a userspace stack and a simulated network.
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod association;
mod kernel;
mod link;
pub mod memory;
mod packet;
pub mod pcap;
mod settings;
mod sys;
mod transport;
mod user;

pub use association::{Association, Closed, Message, Receiver, SendError, Sender};
pub use settings::{Backend, Settings};
pub use transport::{Listener, Transport};
#[cfg(fuzzing)]
pub use user::tests::stranger::any_packets;

/// The port on which an AMF listens (TS 38.412 7).
pub const NGAP_PORT: u16 = 38412;

/// The payload protocol identifier of every message sent (TS 38.412 7).
pub const NGAP_PPID: u32 = 60;
