//! The outer layers of an SCTP packet (RFC 9260 3): the common header, the checksum and chunk boundaries.

use bytes::{Buf, BufMut};

pub(crate) const IP_PROTOCOL: u8 = 132;
pub(crate) const HEADER_LENGTH: usize = 12;
/// The T bit of ABORT and SHUTDOWN COMPLETE: the verification tag is the sender's own.
pub(crate) const REFLECTED: u8 = 1;

/// Chunk types (3.2).
pub(crate) mod kind {
    pub const DATA: u8 = 0;
    pub const INIT: u8 = 1;
    pub const INIT_ACK: u8 = 2;
    pub const SACK: u8 = 3;
    pub const HEARTBEAT: u8 = 4;
    pub const HEARTBEAT_ACK: u8 = 5;
    pub const ABORT: u8 = 6;
    pub const SHUTDOWN: u8 = 7;
    pub const SHUTDOWN_ACK: u8 = 8;
    pub const ERROR: u8 = 9;
    pub const COOKIE_ECHO: u8 = 10;
    pub const COOKIE_ACK: u8 = 11;
    pub const SHUTDOWN_COMPLETE: u8 = 14;
}

/// Error causes (3.3.10).
pub(crate) mod cause {
    pub const INVALID_STREAM: u16 = 1;
    pub const STALE_COOKIE: u16 = 3;
    pub const OUT_OF_RESOURCE: u16 = 4;
    pub const UNRECOGNIZED_CHUNK: u16 = 6;
    pub const INVALID_MANDATORY_PARAMETER: u16 = 7;
    pub const NO_USER_DATA: u16 = 9;
    pub const USER_INITIATED_ABORT: u16 = 12;
    pub const PROTOCOL_VIOLATION: u16 = 13;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub source_port: u16,
    pub destination_port: u16,
    /// The verification tag.
    pub tag: u32,
}

impl Header {
    /// Needs only the eight bytes that every ICMP error quotes.
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        Some(Self {
            source_port: bytes.try_get_u16().ok()?,
            destination_port: bytes.try_get_u16().ok()?,
            tag: bytes.try_get_u32().ok()?,
        })
    }

    /// The start of a packet, for [`seal`] to finish.
    pub fn begin(self) -> Vec<u8> {
        let mut packet = Vec::with_capacity(256);
        packet.put_u16(self.source_port);
        packet.put_u16(self.destination_port);
        packet.put_u32(self.tag);
        packet.put_u32(0);
        packet
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Chunk<'a> {
    pub kind: u8,
    pub flags: u8,
    pub value: &'a [u8],
}

impl<'a> Chunk<'a> {
    pub fn new(kind: u8, value: &'a [u8]) -> Self {
        Self { kind, flags: 0, value }
    }

    pub fn append_to(self, buffer: &mut Vec<u8>) {
        put_tlv(buffer, u16::from_be_bytes([self.kind, self.flags]), self.value);
    }

    /// The TSN that DATA, SACK and SHUTDOWN begin with.
    pub fn tsn(self) -> Option<u32> {
        self.value.first_chunk().copied().map(u32::from_be_bytes)
    }
}

/// A packet whose checksum and chunk lengths are right.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packet<'a> {
    pub header: Header,
    pub first: Chunk<'a>,
    body: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk::<8>()?;
        let (checksum, body) = rest.split_first_chunk::<4>()?;
        let expected = [&header[..], &[0; 4], body].into_iter().fold(0, crc32c::crc32c_append);
        let mut walk = Tlvs(body);
        walk.by_ref().for_each(drop);
        if expected != u32::from_le_bytes(*checksum) || !walk.0.is_empty() {
            return None;
        }
        Some(Self { header: Header::parse(header)?, first: chunks(body).next()?, body })
    }

    pub fn chunks(&self) -> impl Iterator<Item = Chunk<'a>> + use<'a> {
        chunks(self.body)
    }

    pub fn contains(&self, kind: u8) -> bool {
        self.chunks().any(|chunk| chunk.kind == kind)
    }
}

/// The type and value of chunks, parameters or error causes. Stops before one whose length is wrong.
pub(crate) struct Tlvs<'a>(pub &'a [u8]);

impl<'a> Iterator for Tlvs<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let mut header = self.0;
        let (kind, length) = (header.try_get_u16().ok()?, usize::from(header.try_get_u16().ok()?));
        let value = self.0.get(4..length)?;
        self.0 = self.0.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some((kind, value))
    }
}

pub(crate) fn chunks(body: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    Tlvs(body).map(|(kind, value)| {
        let [kind, flags] = kind.to_be_bytes();
        Chunk { kind, flags, value }
    })
}

/// Pads what came before, since the padding of a chunk's last parameter is not part of its length (3.2).
pub(crate) fn put_tlv(buffer: &mut Vec<u8>, kind: u16, value: &[u8]) {
    buffer.resize(buffer.len().next_multiple_of(4), 0);
    buffer.put_u16(kind);
    buffer.put_u16((value.len() + 4) as u16);
    buffer.put_slice(value);
}

pub(crate) fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut buffer = Vec::new();
    put_tlv(&mut buffer, kind, value);
    buffer
}

/// Pads the packet and fills in its CRC32c.
pub(crate) fn seal(mut packet: Vec<u8>) -> Vec<u8> {
    packet.resize(packet.len().next_multiple_of(4).max(HEADER_LENGTH), 0);
    packet[8..HEADER_LENGTH].fill(0);
    let checksum = crc32c::crc32c(&packet);
    packet[8..HEADER_LENGTH].copy_from_slice(&checksum.to_le_bytes());
    packet
}

/// A packet of one chunk.
pub(crate) fn single(header: Header, chunk: Chunk<'_>) -> Vec<u8> {
    let mut packet = header.begin();
    chunk.append_to(&mut packet);
    seal(packet)
}

/// Whether `tsn` comes after `other`, in serial number arithmetic (1.6).
pub(crate) fn is_after(tsn: u32, other: u32) -> bool {
    tsn.wrapping_sub(other).cast_signed() > 0
}

/// Fills packets of up to `mtu` bytes with `chunks`, in their order (6.10).
pub(crate) fn bundle<'a>(
    header: Header,
    mtu: usize,
    chunks: impl Iterator<Item = Chunk<'a>>,
    mut emit: impl FnMut(Vec<u8>),
) {
    let mut packet: Option<Vec<u8>> = None;
    let mut last_tsn = None;
    for chunk in chunks {
        let tsn = chunk.tsn().filter(|_| chunk.kind == kind::DATA);
        // TSNs must rise within a packet, so a retransmission starts a new one.
        let goes_back = tsn.zip(last_tsn).is_some_and(|(tsn, last)| !is_after(tsn, last));
        last_tsn = tsn;
        let overflows = |packet: &[u8]| packet.len().next_multiple_of(4) + 4 + chunk.value.len() > mtu;
        if let Some(full) = packet.take_if(|packet| goes_back || overflows(packet)) {
            emit(seal(full));
        }
        chunk.append_to(packet.get_or_insert_with(|| header.begin()));
    }
    packet.map(seal).into_iter().for_each(emit);
}
