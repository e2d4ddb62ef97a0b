//! The crate from the outside.

mod conformance;
mod memory;
mod pcap;
mod sockets;
mod support;
