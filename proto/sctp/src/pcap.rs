//! Writes messages as a capture file in which Wireshark finds NGAP.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    net::{IpAddr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use bytes::BufMut;

use crate::{
    NGAP_PPID,
    packet::{self, Chunk, Header, IP_PROTOCOL, kind},
};

/// Each packet starts with its IPv4 or IPv6 header.
const LINKTYPE_RAW: u32 = 101;
/// Keeps a packet within IP's 16-bit length.
const MAX_FRAGMENT: usize = 65_000;

/// Wireshark hides a chunk whose TSN it has seen, so each direction counts as a real association would.
#[derive(Debug, Default)]
struct Direction {
    tsn: u32,
    stream_sequence: BTreeMap<u16, u16>,
}

#[derive(Debug)]
pub struct Writer<W> {
    output: W,
    directions: BTreeMap<(SocketAddr, SocketAddr), Direction>,
}

impl<W: Write> Writer<W> {
    /// Writes the file header.
    pub fn new(mut output: W) -> io::Result<Self> {
        let (magic, version_2_4, snap_length) = (0xa1b2_c3d4, 0x0002_0004, 1 << 18);
        output.write_all([magic, version_2_4, 0, 0, snap_length, LINKTYPE_RAW].map(u32::to_be_bytes).as_flattened())?;
        Ok(Self { output, directions: BTreeMap::new() })
    }

    /// Writes one message as DATA chunks. `time` counts from the Unix epoch, or from the start of a simulation.
    pub fn write(
        &mut self,
        time: Duration,
        source: SocketAddr,
        destination: SocketAddr,
        stream: u16,
        payload: &[u8],
    ) -> io::Result<()> {
        let header =
            Header { source_port: source.port(), destination_port: destination.port(), tag: tag(source, destination) };
        let direction = self.directions.entry((source, destination)).or_default();
        let sequence = direction.stream_sequence.entry(stream).or_default();
        let count = payload.len().div_ceil(MAX_FRAGMENT);
        for (index, fragment) in payload.chunks(MAX_FRAGMENT).enumerate() {
            direction.tsn = direction.tsn.wrapping_add(1);
            let mut data = Vec::with_capacity(12 + fragment.len());
            data.put_u32(direction.tsn);
            data.put_u16(stream);
            data.put_u16(*sequence);
            data.put_u32(NGAP_PPID);
            data.put_slice(fragment);
            let (beginning, ending) = (index == 0, index + 1 == count);
            let flags = u8::from(beginning) << 1 | u8::from(ending);
            let sctp = packet::single(header, Chunk { kind: kind::DATA, flags, value: &data });
            let ip = ip_header(source.ip(), destination.ip(), sctp.len() as u16);
            let length = (ip.len() + sctp.len()) as u32;
            let record = [time.as_secs() as u32, time.subsec_micros(), length, length].map(u32::to_be_bytes);
            self.output.write_all(&[record.as_flattened(), &ip, &sctp].concat())?;
        }
        *sequence = sequence.wrapping_add(1);
        Ok(())
    }

    /// Flushes and returns the output.
    pub fn finish(mut self) -> io::Result<W> {
        self.output.flush()?;
        Ok(self.output)
    }
}

/// Wireshark tells associations apart by ports and tags, not by addresses.
fn tag(source: SocketAddr, destination: SocketAddr) -> u32 {
    crc32c::crc32c(format!("{source} {destination}").as_bytes()).max(1)
}

fn ip_header(source: IpAddr, destination: IpAddr, payload_length: u16) -> Vec<u8> {
    const HOP_LIMIT: u8 = 64;
    let mut header = Vec::with_capacity(40);
    if let (IpAddr::V4(source), IpAddr::V4(destination)) = (source, destination) {
        let (source, destination) = (source.to_bits(), destination.to_bits());
        let mut words = [
            0x4500_0000 | (u32::from(payload_length) + 20),
            0x4000,
            u32::from_be_bytes([HOP_LIMIT, IP_PROTOCOL, 0, 0]),
            source,
            destination,
        ];
        // The ones' complement sum of 16-bit words is their sum modulo 0xffff.
        words[2] |= 0xfffe - ((words.iter().copied().map(u64::from).sum::<u64>() - 1) % 0xffff) as u32;
        words.into_iter().for_each(|word| header.put_u32(word));
    } else {
        header.put_u32(6 << 28);
        header.put_u16(payload_length);
        header.put_slice(&[IP_PROTOCOL, HOP_LIMIT]);
        header.put_slice(&as_v6(source).octets());
        header.put_slice(&as_v6(destination).octets());
    }
    header
}

fn as_v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
