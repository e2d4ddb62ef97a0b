//! The raw IP or UDP socket under an endpoint.

use std::{
    io::{self, IoSlice},
    net::{IpAddr, SocketAddr, UdpSocket},
};

use libc::{IPPROTO_IP, IPPROTO_IPV6};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};
use tokio::io::{
    Interest,
    unix::{AsyncFd, AsyncFdReadyGuard},
};

use super::path::{Path, Transmit};
use crate::sys::{self, Control, Outgoing, Received};

/// Rides out a few seconds in which the process does not run.
const BUFFER_SIZE: usize = 8 << 20;
const INTEREST: Interest = Interest::READABLE.add(Interest::ERROR);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Carrier {
    Raw,
    Udp,
}

fn raw(domain: Domain) -> io::Result<Socket> {
    Socket::new(domain, Type::RAW, Some(Protocol::SCTP))
}

/// Fails if the process may not use raw IP.
pub(crate) fn probe_raw() -> io::Result<()> {
    raw(Domain::IPV4).map(drop)
}

fn udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

/// The address from which the host would send to `remote`.
pub(super) fn source_for(unspecified: IpAddr, remote: SocketAddr) -> io::Result<IpAddr> {
    let socket = UdpSocket::bind((unspecified, 0))?;
    socket.connect(remote)?;
    Ok(socket.local_addr()?.ip())
}

fn instruction(code: u32, jump_if_false: u8, constant: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, jump_if_false, constant)
}

fn drop_all() -> SockFilter {
    instruction(libc::BPF_RET, 0, 0)
}

/// Every raw socket gets every SCTP packet of its address. Those for another port are another process's.
fn port_filter(local: SocketAddr) -> [SockFilter; 5] {
    use libc::{BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET};
    // Only IPv4 shows its header.
    let header_length = if local.is_ipv4() { BPF_B | BPF_MSH } else { BPF_IMM };
    [
        instruction(BPF_LDX | header_length, 0, 0),
        instruction(BPF_LD | BPF_H | BPF_IND, 0, 2),
        instruction(BPF_JMP | BPF_JEQ, 1, local.port().into()),
        instruction(BPF_RET, 0, u32::MAX),
        drop_all(),
    ]
}

fn raw_with_filter(mut local: SocketAddr, filter: &[SockFilter]) -> io::Result<Socket> {
    let socket = raw(Domain::for_address(local))?;
    socket.attach_filter(filter)?;
    local.set_port(0);
    socket.bind(&local.into())?;
    Ok(socket)
}

pub(super) struct PacketSocket {
    socket: AsyncFd<Socket>,
    carrier: Carrier,
    /// With the UDP port, or on raw IP the SCTP port.
    local: SocketAddr,
    /// Raw IP has no ports, so the UDP port of the same number stands for it among the host's processes. And Linux
    /// answers "protocol unreachable" while its only raw socket is full, so a second one stays empty.
    _placeholders: Option<[Socket; 2]>,
}

impl PacketSocket {
    pub fn bind(carrier: Carrier, address: SocketAddr) -> io::Result<Self> {
        let udp = udp(address)?;
        let local = udp.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let (socket, placeholders) = match carrier {
            Carrier::Udp => (udp, None),
            Carrier::Raw => {
                udp.attach_filter(&[drop_all()])?;
                (raw_with_filter(local, &port_filter(local))?, Some([udp, raw_with_filter(local, &[drop_all()])?]))
            }
        };
        socket.set_nonblocking(true)?;
        sys::set_buffer_sizes(&socket, BUFFER_SIZE)?;
        let (level, options) = match local {
            SocketAddr::V4(_) => (IPPROTO_IP, [libc::IP_PKTINFO, libc::IP_RECVERR]),
            SocketAddr::V6(_) => (IPPROTO_IPV6, [libc::IPV6_RECVPKTINFO, libc::IPV6_RECVERR]),
        };
        options.into_iter().try_for_each(|name| sys::set_option(&socket, level, name, &1_i32.to_ne_bytes()))?;
        if carrier == Carrier::Raw {
            // A raw socket receives from its creation on, before its filter and its address apply.
            while sys::receive(&socket, 0, |_| {}).is_ok_and(|count| count == sys::BATCH) {}
        }
        Ok(Self { socket: sys::register(socket, INTEREST)?, carrier, local, _placeholders: placeholders })
    }

    pub fn local(&self) -> SocketAddr {
        self.local
    }

    pub async fn ready(&self) -> io::Result<AsyncFdReadyGuard<'_, Socket>> {
        self.socket.ready(INTEREST).await
    }

    /// Shows `each` the destination, source and SCTP part of a batch of packets. Returns whether more may wait.
    pub fn receive(&self, mut each: impl FnMut(IpAddr, SocketAddr, &[u8])) -> bool {
        may_have_more(sys::receive(self.socket.get_ref(), 0, |Received { address, data, control, .. }| {
            let (destination, start) = match (self.local, self.carrier, data.first()) {
                (SocketAddr::V6(_), ..) => {
                    (control.field::<16>(IPPROTO_IPV6, libc::IPV6_PKTINFO, 0).map(IpAddr::from), 0)
                }
                (_, Carrier::Raw, Some(first)) => (ipv4_destination(control), usize::from(first & 0xf) * 4),
                _ => (ipv4_destination(control), 0),
            };
            if let (Some(destination), Some(source), Some(packet)) = (destination, address, data.get(start..)) {
                each(destination, source, packet);
            }
        }))
    }

    /// Shows `each` the destination and start of sent packets that met ICMP port or protocol unreachable.
    /// Returns whether more may wait.
    pub fn receive_errors(&self, mut each: impl FnMut(IpAddr, &[u8])) -> bool {
        let (level, kind, no_endpoint) = match (self.local, self.carrier) {
            (SocketAddr::V4(_), Carrier::Udp) => (IPPROTO_IP, libc::IP_RECVERR, libc::ECONNREFUSED),
            (SocketAddr::V4(_), Carrier::Raw) => (IPPROTO_IP, libc::IP_RECVERR, libc::ENOPROTOOPT),
            (SocketAddr::V6(_), Carrier::Udp) => (IPPROTO_IPV6, libc::IPV6_RECVERR, libc::ECONNREFUSED),
            (SocketAddr::V6(_), Carrier::Raw) => (IPPROTO_IPV6, libc::IPV6_RECVERR, libc::EPROTO),
        };
        may_have_more(sys::receive(
            self.socket.get_ref(),
            libc::MSG_ERRQUEUE,
            |Received { address, data, control, .. }| {
                let errno = control.field(level, kind, 0).map(i32::from_ne_bytes);
                if let Some(destination) = address.filter(|_| errno == Some(no_endpoint)) {
                    each(destination.ip(), data);
                }
            },
        ))
    }

    /// A packet that cannot be sent is lost, as it might be further on, and SCTP repeats it.
    pub fn send(&self, transmits: &[Transmit]) {
        let messages: Vec<_> = transmits.iter().map(outgoing).collect();
        let mut rest = messages.as_slice();
        while !rest.is_empty() {
            // The first failure may only be the news of an ICMP error about another peer.
            let sent = sys::send(self.socket.get_ref(), rest).or_else(|_| sys::send(self.socket.get_ref(), rest));
            let done = sent.inspect_err(|error| tracing::debug!(%error, "SCTP packet not sent")).unwrap_or(1);
            rest = rest.get(done.max(1)..).unwrap_or_default();
        }
    }
}

/// Any error but `WouldBlock` is reported once, ahead of the packets that wait.
fn may_have_more(received: io::Result<usize>) -> bool {
    received.map_or_else(|error| error.kind() != io::ErrorKind::WouldBlock, |count| count == sys::BATCH)
}

/// `ipi_addr`.
fn ipv4_destination(control: &Control) -> Option<IpAddr> {
    control.field::<4>(IPPROTO_IP, libc::IP_PKTINFO, 8).map(IpAddr::from)
}

/// Names the source, which a socket on the wildcard address would otherwise choose by route.
fn outgoing(transmit: &Transmit) -> Outgoing<'_> {
    let Path { local, mut peer, udp_port } = transmit.path;
    peer.set_port(udp_port);
    let control = match local.ip() {
        IpAddr::V4(source) => Control::new(IPPROTO_IP, libc::IP_PKTINFO, &[&[0; 4], &source.octets(), &[0; 4]]),
        IpAddr::V6(source) => Control::new(IPPROTO_IPV6, libc::IPV6_PKTINFO, &[&source.octets(), &[0; 4]]),
    };
    Outgoing { address: Some(peer.into()), data: IoSlice::new(&transmit.packet), control }
}
