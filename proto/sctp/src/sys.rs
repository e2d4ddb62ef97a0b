//! The Linux socket calls that `socket2` lacks: any option, and many messages in one call.
#![allow(unsafe_code)]

use std::{
    array,
    cell::RefCell,
    io::{self, IoSlice, IoSliceMut},
    mem,
    net::SocketAddr,
    os::fd::AsRawFd,
    ptr,
};

use libc::c_int;
use socket2::{SockAddr, SockAddrStorage, Socket};
use tokio::io::{Interest, unix::AsyncFd};

/// Messages in one system call.
pub(crate) const BATCH: usize = 32;
/// Holds any IP packet.
const SLOT: usize = 1 << 16;
const CONTROL_SPACE: usize = 128;
const WORD: usize = size_of::<usize>();
/// `struct cmsghdr`: a length of one word, the level and the type.
const CONTROL_HEADER: usize = WORD + 8;

thread_local! {
    /// One for all of a thread's sockets, so that an idle association costs no buffer.
    static RECEIVE_BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * SLOT]);
}

fn checked(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

pub(crate) fn register(socket: Socket, interest: Interest) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: a `Socket` owns its descriptor and keeps it open until it is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(socket, interest) }?)
}

pub(crate) fn set_option(socket: &Socket, level: c_int, name: c_int, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads no more than the given length of `value`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), value.len() as _) })
        .map(drop)
}

pub(crate) fn get_option<const N: usize>(socket: &Socket, level: c_int, name: c_int) -> io::Result<[u8; N]> {
    let (mut value, mut length) = ([0; N], N as libc::socklen_t);
    // SAFETY: the kernel writes no more than `length` bytes to `value`.
    checked(unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, value.as_mut_ptr().cast(), &mut length) })?;
    Ok(value)
}

/// Goes past `net.core.rmem_max` and `wmem_max` where the process may, and up to them otherwise.
pub(crate) fn set_buffer_sizes(socket: &Socket, size: usize) -> io::Result<()> {
    let force = |name| set_option(socket, libc::SOL_SOCKET, name, &(size as c_int).to_ne_bytes());
    force(libc::SO_RCVBUFFORCE).or_else(|_| socket.set_recv_buffer_size(size))?;
    force(libc::SO_SNDBUFFORCE).or_else(|_| socket.set_send_buffer_size(size))
}

/// Ancillary data.
#[derive(Clone, Copy)]
pub(crate) struct Control {
    bytes: [u8; CONTROL_SPACE],
    length: usize,
}

impl Control {
    /// One control message, whose fields are at most a few words.
    pub fn new(level: c_int, kind: c_int, fields: &[&[u8]]) -> Self {
        let length = CONTROL_HEADER + fields.iter().map(|field| field.len()).sum::<usize>();
        let header = [&length.to_ne_bytes()[..], &level.to_ne_bytes(), &kind.to_ne_bytes()];
        let mut bytes = [0; CONTROL_SPACE];
        bytes.iter_mut().zip(header.iter().chain(fields).copied().flatten()).for_each(|(to, from)| *to = *from);
        Self { bytes, length: length.next_multiple_of(WORD).min(CONTROL_SPACE) }
    }

    /// `N` bytes at `offset` in the control message of that level and type.
    pub fn field<const N: usize>(&self, level: c_int, kind: c_int, offset: usize) -> Option<[u8; N]> {
        let mut rest = self.bytes.get(..self.length)?;
        loop {
            let length = usize::from_ne_bytes(*rest.first_chunk()?);
            let (identity, value) = rest.get(WORD..length)?.split_first_chunk::<8>()?;
            if identity == [level.to_ne_bytes(), kind.to_ne_bytes()].as_flattened() {
                return value.get(offset..)?.first_chunk().copied();
            }
            rest = rest.get(length.next_multiple_of(WORD)..)?;
        }
    }
}

pub(crate) struct Received<'a> {
    pub address: Option<SocketAddr>,
    pub data: &'a [u8],
    pub control: &'a Control,
    pub flags: c_int,
}

pub(crate) struct Outgoing<'a> {
    pub address: Option<SockAddr>,
    pub data: IoSlice<'a>,
    pub control: Control,
}

fn empty_headers() -> [libc::mmsghdr; BATCH] {
    // SAFETY: all zeroes are a valid `mmsghdr`: null pointers with zero lengths.
    unsafe { mem::zeroed() }
}

/// Shows `each` up to [`BATCH`] waiting messages, and returns how many. `each` must not receive.
pub(crate) fn receive(socket: &Socket, flags: c_int, mut each: impl FnMut(Received<'_>)) -> io::Result<usize> {
    RECEIVE_BUFFER.with_borrow_mut(|buffer| {
        let mut slots = buffer.chunks_mut(SLOT);
        let mut places: [_; BATCH] = array::from_fn(|_| {
            let data = IoSliceMut::new(slots.next().unwrap_or_default());
            (SockAddrStorage::zeroed(), data, Control { bytes: [0; CONTROL_SPACE], length: 0 })
        });
        let mut headers = empty_headers();
        for (libc::mmsghdr { msg_hdr: header, .. }, (address, data, control)) in headers.iter_mut().zip(&mut places) {
            (header.msg_namelen, header.msg_name) = (address.size_of(), ptr::from_mut(address).cast());
            (header.msg_iovlen, header.msg_iov) = (1, ptr::from_mut(data).cast());
            (header.msg_controllen, header.msg_control) = (CONTROL_SPACE as _, control.bytes.as_mut_ptr().cast());
        }
        // SAFETY: each header points into `places`, which outlives the call, with the true lengths.
        // `IoSliceMut` is an `iovec` and `SockAddrStorage` a `sockaddr_storage`.
        let count = checked(unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), BATCH as _, flags as _, ptr::null_mut())
        })?;
        for (header, (address, data, mut control)) in headers.iter().zip(places).take(count) {
            control.length = header.msg_hdr.msg_controllen as _;
            // SAFETY: the kernel wrote an address of that length, or left the family unspecified.
            let address = unsafe { SockAddr::new(address, header.msg_hdr.msg_namelen) }.as_socket();
            let data = data.get(..header.msg_len as usize).unwrap_or_default();
            each(Received { address, data, control: &control, flags: header.msg_hdr.msg_flags });
        }
        Ok(count)
    })
}

/// Sends the first messages, up to [`BATCH`], and returns how many. An error is about the very first.
pub(crate) fn send(socket: &Socket, messages: &[Outgoing<'_>]) -> io::Result<usize> {
    let mut headers = empty_headers();
    for (libc::mmsghdr { msg_hdr: header, .. }, message) in headers.iter_mut().zip(messages) {
        if let Some(address) = &message.address {
            (header.msg_namelen, header.msg_name) = (address.len(), address.as_ptr().cast_mut().cast());
        }
        (header.msg_iovlen, header.msg_iov) = (1, ptr::from_ref(&message.data).cast_mut().cast());
        header.msg_controllen = message.control.length as _;
        header.msg_control = message.control.bytes.as_ptr().cast_mut().cast();
    }
    let count = messages.len().min(BATCH);
    // SAFETY: the first `count` headers point into `messages` with the true lengths, and the kernel only reads
    // through them. `IoSlice` is an `iovec`.
    checked(unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count as _, libc::MSG_NOSIGNAL as _) })
}
