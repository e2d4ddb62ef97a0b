//! The client's side of the handshake (RFC 9260 5.1): COOKIE-WAIT and COOKIE-ECHOED.

use std::{io, time::Duration};

use super::{
    Reply,
    init::{self, Agreement, Init},
    path::{Path, Transmit},
};
use crate::{
    Association, Settings,
    packet::{Chunk, Packet, REFLECTED, kind},
};

pub(super) struct Dial {
    pub path: Path,
    /// Its receiver going away, which `connect` bounds, ends the attempt.
    pub reply: Reply<Association>,
    pub next_attempt: Duration,
    rto: Duration,
    ours: Init,
    /// From the INIT ACK, with its cookie.
    theirs: Option<(Init, Vec<u8>)>,
}

impl Dial {
    pub fn new(path: Path, ours: Init, reply: Reply<Association>) -> Self {
        Self { path, reply, next_attempt: Duration::ZERO, rto: Duration::ZERO, ours, theirs: None }
    }

    /// The verification tag of the packets that it sends.
    pub fn sending_tag(&self) -> u32 {
        self.theirs.as_ref().map_or(0, |(theirs, _)| theirs.tag)
    }

    pub fn poll(&mut self, now: Duration, settings: &Settings, out: &mut Vec<Transmit>) {
        if now >= self.next_attempt {
            self.rto = (self.rto * 2).max(settings.rto_min).min(settings.rto_max);
            self.next_attempt = now + self.rto;
            out.push(match &self.theirs {
                None => self.path.single(0, Chunk::new(kind::INIT, &self.ours.to_bytes())),
                Some((theirs, cookie)) => self.path.single(theirs.tag, Chunk::new(kind::COOKIE_ECHO, cookie)),
            });
        }
    }

    /// The outcome, once there is one.
    pub fn receive(&mut self, packet: &Packet<'_>) -> Option<io::Result<Agreement>> {
        let Chunk { kind, flags, mut value } = packet.first;
        let theirs = self.theirs.as_ref().map(|(theirs, _)| *theirs);
        let reflected = kind == kind::ABORT && flags & REFLECTED != 0;
        if packet.header.tag != if reflected { theirs?.tag } else { self.ours.tag } {
            return None;
        }
        match (kind, theirs) {
            (kind::ABORT, _) => Some(Err(io::ErrorKind::ConnectionRefused.into())),
            (kind::COOKIE_ACK, Some(theirs)) => Some(Ok(Agreement { ours: self.ours, theirs })),
            (kind::INIT_ACK, None) => {
                let theirs = Init::read(&mut value).filter(Init::is_valid);
                self.theirs = theirs.zip(init::state_cookie(value).map(<[u8]>::to_vec));
                (self.next_attempt, self.rto) = (Duration::ZERO, Duration::ZERO);
                self.theirs.is_none().then(|| Err(io::Error::new(io::ErrorKind::InvalidData, "invalid INIT ACK")))
            }
            _ => None,
        }
    }
}
