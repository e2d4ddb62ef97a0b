//! Where packets go.

use std::net::SocketAddr;

use crate::packet::{self, Chunk, Header};

/// The two transport addresses of an association, with SCTP ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Path {
    pub local: SocketAddr,
    pub peer: SocketAddr,
    /// The peer's encapsulation port (RFC 6951); 0 on raw IP.
    pub udp_port: u16,
}

/// A packet on its way out.
#[derive(Debug)]
pub(super) struct Transmit {
    pub path: Path,
    pub packet: Vec<u8>,
}

impl Path {
    /// There is no path MTU discovery, so off the host a packet fits IPv6's minimum MTU even inside UDP.
    pub fn mtu(&self) -> usize {
        if self.peer.ip().is_loopback() { 8192 } else { 1232 }
    }

    pub fn header(&self, tag: u32) -> Header {
        Header { source_port: self.local.port(), destination_port: self.peer.port(), tag }
    }

    pub fn single(&self, tag: u32, chunk: Chunk<'_>) -> Transmit {
        Transmit { path: *self, packet: packet::single(self.header(tag), chunk) }
    }
}
