//! An established association: its window, heartbeats (RFC 9260 8) and end (9).

use std::{
    collections::VecDeque,
    ops::ControlFlow::{self, Break, Continue},
    sync::Arc,
    time::Duration,
};

use super::{
    init::Agreement,
    path::{Path, Transmit},
    transfer::Transfer,
};
use crate::{
    Closed, Message, Settings,
    link::{Intent, Link, RECEIVE_WINDOW},
    packet::{self, Chunk, Packet, cause, kind, tlv},
};

/// Unread or held data is refused only here: the peer counts payload alone, and has more in flight.
const OVERRUN: usize = 2 * RECEIVE_WINDOW;
/// Bytes taken from the application's queue at a time.
const SEND_BUDGET: usize = 16 * 1024;
const DATA_HEADER: usize = 12;
const HEARTBEAT_INFO: u16 = 1;
/// Of an unknown chunk, in the ERROR that reports it.
const MAX_QUOTE: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Also SHUTDOWN-PENDING: the application's queue knows that it is closed.
    Established,
    ShutdownReceived,
    ShutdownSent(Retry),
    ShutdownAckSent(Retry),
}

/// T2-shutdown and T5-shutdown-guard.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Retry {
    next: Duration,
    give_up: Duration,
}

/// `Break` carries why the association is over.
pub(super) type Life = ControlFlow<Closed>;

/// The transmission control block.
pub(super) struct Tcb {
    pub path: Path,
    pub agreement: Agreement,
    pub tie_tag: u64,
    pub link: Arc<Link>,
    settings: Arc<Settings>,
    state: State,
    transfer: Transfer,
    unsent: VecDeque<Message>,
    /// Control chunks for the next packet.
    control: Vec<u8>,
    last_heard: Duration,
    next_heartbeat: Duration,
    /// When one message may next go into a closed window (6.1 A).
    next_probe: Duration,
    announced_window: usize,
}

impl Tcb {
    pub fn new(
        path: Path,
        agreement: Agreement,
        tie_tag: u64,
        link: Arc<Link>,
        settings: Arc<Settings>,
        now: Duration,
    ) -> Self {
        Self {
            path,
            agreement,
            tie_tag,
            link,
            state: State::Established,
            transfer: Transfer::new(&agreement, path.mtu(), &settings, now),
            unsent: VecDeque::new(),
            control: Vec::new(),
            last_heard: now,
            next_heartbeat: now + settings.heartbeat,
            next_probe: now,
            announced_window: RECEIVE_WINDOW,
            settings,
        }
    }

    /// Queues an answer. A peer that asks for more than a packet of them at once gets no more.
    pub fn answer(&mut self, kind: u8, value: &[u8]) {
        if self.control.len() + value.len() < self.path.mtu() {
            Chunk::new(kind, value).append_to(&mut self.control);
        }
    }

    fn abort(&self, reason: Closed, cause: &[u8], out: &mut Vec<Transmit>) -> Life {
        out.push(self.path.single(self.agreement.theirs.tag, Chunk::new(kind::ABORT, cause)));
        Break(reason)
    }

    pub fn is_awaiting_shutdown_complete(&self) -> bool {
        matches!(self.state, State::ShutdownAckSent(_))
    }

    /// Takes a packet whose verification tag is right.
    pub fn receive(&mut self, packet: &Packet<'_>, now: Duration, out: &mut Vec<Transmit>) -> Life {
        (self.last_heard, self.next_heartbeat) = (now, now + self.settings.heartbeat);
        self.transfer.advance(now);
        let mut data = Vec::new();
        for chunk in packet.chunks() {
            match chunk.kind {
                kind::DATA => {
                    self.check_data(chunk, out)?;
                    data.push(chunk);
                }
                kind::SACK => self.transfer.receive_sack(chunk),
                kind::HEARTBEAT => self.answer(kind::HEARTBEAT_ACK, chunk.value),
                kind::ABORT => return Break(Closed::Aborted),
                kind::SHUTDOWN => self.on_shutdown(chunk, now),
                kind::SHUTDOWN_ACK if matches!(self.state, State::ShutdownSent(_) | State::ShutdownAckSent(_)) => {
                    out.push(self.path.single(self.agreement.theirs.tag, Chunk::new(kind::SHUTDOWN_COMPLETE, &[])));
                    return Break(Closed::Shutdown);
                }
                kind::SHUTDOWN_COMPLETE if self.is_awaiting_shutdown_complete() => return Break(Closed::Shutdown),
                kind::ERROR => tracing::debug!(peer = %self.path.peer, causes = ?chunk.value, "SCTP ERROR received"),
                kind::INIT
                | kind::INIT_ACK
                | kind::COOKIE_ECHO
                | kind::COOKIE_ACK
                | kind::HEARTBEAT_ACK
                | kind::SHUTDOWN_ACK
                | kind::SHUTDOWN_COMPLETE => {}
                // The two high bits of an unknown type say whether to go on and whether to report it (3.2).
                unknown => {
                    if unknown & 0x40 != 0 {
                        let mut quote = Vec::new();
                        Chunk { value: chunk.value.get(..MAX_QUOTE).unwrap_or(chunk.value), ..chunk }
                            .append_to(&mut quote);
                        self.answer(kind::ERROR, &tlv(cause::UNRECOGNIZED_CHUNK, &quote));
                    }
                    if unknown & 0x80 == 0 {
                        break;
                    }
                }
            }
        }
        self.on_data(&data, out)
    }

    fn check_data(&mut self, chunk: Chunk<'_>, out: &mut Vec<Transmit>) -> Life {
        match chunk.value.split_first_chunk::<DATA_HEADER>() {
            None => return self.abort(Closed::Violation, &tlv(cause::PROTOCOL_VIOLATION, b"short DATA"), out),
            Some((&[a, b, c, d, ..], [])) => {
                return self.abort(Closed::Violation, &tlv(cause::NO_USER_DATA, &[a, b, c, d]), out);
            }
            // It is acknowledged and reported, and then dropped (6.5).
            Some((&[_, _, _, _, a, b, ..], _)) if u16::from_be_bytes([a, b]) >= self.agreement.inbound_streams() => {
                self.answer(kind::ERROR, &tlv(cause::INVALID_STREAM, &[a, b, 0, 0]));
            }
            Some(_) => {}
        }
        Continue(())
    }

    fn on_data(&mut self, data: &[Chunk<'_>], out: &mut Vec<Transmit>) -> Life {
        if data.is_empty() {
            return Continue(());
        }
        if self.link.unread() >= OVERRUN {
            self.transfer.repeat_sack();
            return Continue(());
        }
        self.transfer.receive_data(data);
        let mut too_large = false;
        let messages = std::iter::from_fn(|| self.transfer.next_message())
            .take_while(|message| {
                too_large = message.payload.len() > self.settings.max_message_size;
                !too_large
            })
            .filter(|message| message.stream < self.agreement.inbound_streams());
        self.link.deliver(messages.collect::<Vec<_>>());
        if too_large || self.transfer.held() > OVERRUN {
            return self.abort(Closed::Violation, &tlv(cause::OUT_OF_RESOURCE, &[]), out);
        }
        Continue(())
    }

    fn on_shutdown(&mut self, chunk: Chunk<'_>, now: Duration) {
        let Some(tsn) = chunk.tsn() else { return };
        self.transfer.acknowledge(tsn);
        self.link.request(Intent::Close);
        self.state = match self.state {
            State::Established | State::ShutdownReceived => State::ShutdownReceived,
            State::ShutdownSent(retry) | State::ShutdownAckSent(retry) => {
                State::ShutdownAckSent(Retry { next: now, ..retry })
            }
        };
    }

    /// Does all that is due: timers, the application's messages and wishes, and the packets for them.
    pub fn poll(&mut self, now: Duration, out: &mut Vec<Transmit>) -> Life {
        if now >= self.last_heard + self.settings.silence_timeout() {
            return self.abort(Closed::TimedOut, &[], out);
        }
        if now >= self.next_heartbeat {
            self.next_heartbeat = now + self.settings.heartbeat;
            self.answer(kind::HEARTBEAT, &tlv(HEARTBEAT_INFO, &now.as_secs().to_be_bytes()));
        }
        self.transfer.advance(now);
        let intent = self.send_queued(now);
        if intent == Intent::Abort {
            return self.abort(Closed::AbortedLocally, &tlv(cause::USER_INITIATED_ABORT, &[]), out);
        }
        let acknowledged = self.send_sacks();
        self.shut_down(intent, acknowledged, now, out)?;

        let (path, data) = (self.path, self.transfer.take_data());
        let chunks = packet::chunks(&self.control).chain(packet::chunks(&data));
        let header = path.header(self.agreement.theirs.tag);
        packet::bundle(header, path.mtu(), chunks, |packet| out.push(Transmit { path, packet }));
        self.control.clear();
        Continue(())
    }

    /// Reports `Close` only once nothing is left to send.
    fn send_queued(&mut self, now: Duration) -> Intent {
        loop {
            let budget = if self.unsent.is_empty() { SEND_BUDGET } else { 0 };
            let intent = self.link.take(budget, |message| self.unsent.push_back(message));
            if self.unsent.is_empty() || intent == Intent::Abort {
                return intent;
            }
            while let Some(message) = self.unsent.pop_front() {
                if !(self.transfer.can_send() && (self.transfer.is_peer_window_open() || now >= self.next_probe)) {
                    self.unsent.push_front(message);
                    return Intent::Open;
                }
                self.next_probe = now + self.settings.rto_max;
                if let Err(error) = self.transfer.send(message) {
                    tracing::warn!(peer = %self.path.peer, %error, "cannot send on an SCTP association");
                    return Intent::Abort;
                }
            }
        }
    }

    fn send_sacks(&mut self) -> bool {
        let window = self.link.room().saturating_sub(self.transfer.held());
        if window >= self.announced_window + RECEIVE_WINDOW / 4 {
            self.transfer.repeat_sack();
        }
        let sent = self.transfer.take_sacks(window, &mut self.control);
        if sent {
            self.announced_window = window;
        }
        sent
    }

    fn shut_down(&mut self, intent: Intent, acknowledged: bool, now: Duration, out: &mut Vec<Transmit>) -> Life {
        let fresh = Retry { next: now, give_up: now + self.settings.silence_timeout() };
        let done = intent == Intent::Close && self.transfer.is_all_acknowledged();
        self.state = match self.state {
            State::Established if done => State::ShutdownSent(fresh),
            State::ShutdownReceived if done => State::ShutdownAckSent(fresh),
            // The peer's last DATA is answered by SHUTDOWN too (9.2).
            State::ShutdownSent(_) if acknowledged => State::ShutdownSent(fresh),
            state => state,
        };
        let tsn = self.transfer.cumulative_tsn().to_be_bytes();
        let (retry, chunk) = match &mut self.state {
            State::ShutdownSent(retry) => (retry, Chunk::new(kind::SHUTDOWN, &tsn)),
            State::ShutdownAckSent(retry) => (retry, Chunk::new(kind::SHUTDOWN_ACK, &[])),
            State::Established | State::ShutdownReceived => return Continue(()),
        };
        if now >= retry.give_up {
            return self.abort(Closed::TimedOut, &[], out);
        }
        if now >= retry.next {
            retry.next = now + self.settings.rto_max;
            chunk.append_to(&mut self.control);
        }
        Continue(())
    }

    /// When [`Self::poll`] next has something to do. A probe rides on the heartbeat.
    pub fn deadline(&self) -> Duration {
        let shutdown = match self.state {
            State::ShutdownSent(retry) | State::ShutdownAckSent(retry) => retry.next,
            State::Established | State::ShutdownReceived => Duration::MAX,
        };
        self.transfer.deadline().min(self.next_heartbeat).min(shutdown)
    }
}
