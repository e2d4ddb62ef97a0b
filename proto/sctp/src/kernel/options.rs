//! The socket options and notifications of RFC 6458, in the layout of `linux/sctp.h`.

use std::{io, net::SocketAddr, time::Duration};

use libc::{IPPROTO_SCTP, c_int};
use socket2::Socket;

use crate::{
    NGAP_PPID, Settings,
    link::RECEIVE_WINDOW,
    settings::SACK_DELAY,
    sys::{self, Control},
};

const SCTP_SOCKOPT_BINDX_ADD: c_int = 100;
const SPP_HB_ENABLE: u32 = 1;
const SPP_SACKDELAY_ENABLE: u32 = 1 << 5;
const SCTP_ASSOC_CHANGE: u16 = 0x8001;
const SCTP_COMM_LOST: u16 = 1;
const SCTP_RESTART: u16 = 2;
const SCTP_SHUTDOWN_COMP: u16 = 3;
/// A one-to-one socket ignores the association identifier that most options begin with.
const ANY_ASSOCIATION: &[u8] = &[0; 4];

fn milliseconds(duration: Duration) -> [u8; 4] {
    (duration.as_millis() as u32).to_ne_bytes()
}

/// Accepted sockets inherit all of it.
pub(super) fn apply(socket: &Socket, settings: &Settings) -> io::Result<()> {
    let set = |name: c_int, fields: &[&[u8]]| sys::set_option(socket, IPPROTO_SCTP, name, &fields.concat());
    let (streams, retries) = (settings.streams.to_ne_bytes(), settings.retries.to_ne_bytes());
    let (rto_min, rto_max) = (milliseconds(settings.rto_min), milliseconds(settings.rto_max));
    // `connect` has its own time limit, so the number of INITs sets none.
    let (init_attempts, init_timeout) = (u16::MAX, u16::try_from(settings.rto_max.as_millis()).unwrap_or(u16::MAX));
    let (every_address, unchanged) = ([0; size_of::<libc::sockaddr_storage>()], [0; 4]);

    set(libc::SCTP_INITMSG, &[&streams, &streams, &init_attempts.to_ne_bytes(), &init_timeout.to_ne_bytes()])?;
    set(libc::SCTP_RTOINFO, &[ANY_ASSOCIATION, &rto_min, &rto_max, &rto_min])?;
    set(libc::SCTP_ASSOCINFO, &[ANY_ASSOCIATION, &retries, &[0; 14]])?;
    let (heartbeat, sack_delay) = (milliseconds(settings.heartbeat), milliseconds(SACK_DELAY));
    let flags = (SPP_HB_ENABLE | SPP_SACKDELAY_ENABLE).to_ne_bytes();
    set(
        libc::SCTP_PEER_ADDR_PARAMS,
        &[ANY_ASSOCIATION, &every_address, &heartbeat, &retries, &unchanged, &sack_delay, &flags, &[0; 2]],
    )?;
    set(libc::SCTP_NODELAY, &[&1_i32.to_ne_bytes()])?;
    let (data_io_event, association_event) = (1, 1);
    set(libc::SCTP_EVENTS, &[&[data_io_event, association_event]])?;
    sys::set_buffer_sizes(socket, RECEIVE_WINDOW)
}

/// `sctp_bindx` (RFC 6458 9.1), with a `sockaddr_in` or a `sockaddr_in6`.
pub(super) fn add_address(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    let (family, port) = (|family: c_int| (family as libc::sa_family_t).to_ne_bytes(), address.port().to_be_bytes());
    let packed = match address {
        SocketAddr::V4(v4) => [&family(libc::AF_INET)[..], &port, &v4.ip().octets(), &[0; 8]].concat(),
        SocketAddr::V6(v6) => [&family(libc::AF_INET6)[..], &port, &[0; 4], &v6.ip().octets(), &[0; 4]].concat(),
    };
    let added = sys::set_option(socket, IPPROTO_SCTP, SCTP_SOCKOPT_BINDX_ADD, &packed);
    added.map_err(|error| io::Error::new(error.kind(), format!("and on {}: {error}", address.ip())))
}

fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().copied().map(u16::from_ne_bytes)
}

/// `sstat_outstrms`, unless the association has already ended.
pub(super) fn outbound_streams(socket: &Socket) -> Option<u16> {
    u16_at(&sys::get_option::<176>(socket, IPPROTO_SCTP, libc::SCTP_STATUS).ok()?, 18)
}

/// What `struct sctp_assoc_change` tells.
pub(super) enum Change {
    Ended,
    Restarted { outbound_streams: u16 },
}

pub(super) fn change(notification: &[u8]) -> Option<Change> {
    match (u16_at(notification, 0)?, u16_at(notification, 8)?) {
        (SCTP_ASSOC_CHANGE, SCTP_COMM_LOST | SCTP_SHUTDOWN_COMP) => Some(Change::Ended),
        (SCTP_ASSOC_CHANGE, SCTP_RESTART) => Some(Change::Restarted { outbound_streams: u16_at(notification, 12)? }),
        _ => None,
    }
}

/// `struct sctp_sndinfo`. The kernel puts the PPID on the wire as it gets it.
pub(super) fn send_info(stream: u16) -> Control {
    let fields = [&stream.to_ne_bytes()[..], &[0; 2], &NGAP_PPID.to_be_bytes(), &[0; 4], ANY_ASSOCIATION];
    Control::new(IPPROTO_SCTP, libc::SCTP_SNDINFO, &fields)
}

/// `sinfo_stream`.
pub(super) fn stream(control: &Control) -> Option<u16> {
    control.field(IPPROTO_SCTP, libc::SCTP_SNDRCV, 0).map(u16::from_ne_bytes)
}
