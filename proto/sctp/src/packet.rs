//! The outer layers of an SCTP packet (RFC 9260 3): the common header, the checksum and chunk boundaries.

use bytes::BufMut;

pub(crate) const IP_PROTOCOL: u8 = 132;

/// Chunk types.
pub(crate) mod kind {
    pub const DATA: u8 = 0;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub source_port: u16,
    pub destination_port: u16,
    /// The verification tag.
    pub tag: u32,
}

/// A packet of one chunk.
pub(crate) fn single(header: Header, kind: u8, flags: u8, value: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    packet.put_u16(header.source_port);
    packet.put_u16(header.destination_port);
    packet.put_u32(header.tag);
    packet.put_u32(0);
    packet.put_slice(&[kind, flags]);
    packet.put_u16(value.len() as u16 + 4);
    packet.put_slice(value);
    packet.resize(packet.len().next_multiple_of(4), 0);
    let checksum = crc32c::crc32c(&packet);
    packet[8..12].copy_from_slice(&checksum.to_le_bytes());
    packet
}
