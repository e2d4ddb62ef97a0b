//! One simulated association: what is on its way in each direction, and when it ends.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use tokio::{sync::Notify, time::Instant};

use super::{Crash, Paths, Tapped};
use crate::{
    Closed, Message,
    link::{Intent, Link, RECEIVE_WINDOW, cost},
};

enum Chunk {
    Data(Message),
    End(Closed),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// SHUTDOWN is sent; the peer's last messages still arrive.
    Closing,
    Aborted,
    /// Crashed without a word.
    Silent,
}

struct End {
    address: SocketAddr,
    link: Arc<Link>,
    phase: Phase,
    /// False once its host has crashed or it has been told of the end.
    listening: bool,
    /// What it has sent, with the time of arrival.
    in_flight: VecDeque<(Instant, Chunk)>,
    in_flight_cost: usize,
}

impl End {
    fn transmit(&mut self, destination: SocketAddr, paths: &mut Paths, sent: &mut Vec<Tapped>) {
        let (time, source) = (Instant::now(), self.address);
        let budget = if self.phase == Phase::Open { RECEIVE_WINDOW.saturating_sub(self.in_flight_cost) } else { 0 };
        let intent = self.link.take(budget, |message| {
            sent.push(Tapped { time, source, destination, stream: message.stream, payload: message.payload.clone() });
            self.in_flight_cost += cost(&message);
            self.in_flight.push_back((time + paths.delay(), Chunk::Data(message)));
        });
        match (self.phase, intent) {
            (Phase::Open, Intent::Close) => {
                self.phase = Phase::Closing;
                self.in_flight.push_back((time + paths.delay(), Chunk::End(Closed::Shutdown)));
            }
            (Phase::Open | Phase::Closing, Intent::Abort) => self.abort(time + paths.delay()),
            _ => {}
        }
    }

    fn abort(&mut self, arrival: Instant) {
        (self.phase, self.listening) = (Phase::Aborted, false);
        self.in_flight.push_back((arrival, Chunk::End(Closed::Aborted)));
    }

    /// Hands `peer` the next chunk if it is due.
    fn deliver_to(&mut self, peer: &mut End, now: Instant) -> bool {
        // A full window holds back data, but not the news that its sender is gone.
        let has_room = !peer.listening || self.phase == Phase::Aborted || peer.link.room() > 0;
        let Some((_, chunk)) = self.in_flight.pop_front_if(|(arrival, _)| *arrival <= now && has_room) else {
            return false;
        };
        match chunk {
            Chunk::Data(message) => {
                self.in_flight_cost -= cost(&message);
                if peer.listening {
                    peer.link.deliver([message]);
                }
            }
            Chunk::End(reason) => peer.finish(reason),
        }
        true
    }

    fn finish(&mut self, reason: Closed) {
        if std::mem::take(&mut self.listening) {
            self.link.finish(reason);
        }
    }
}

pub(super) enum Progress {
    Delivered,
    WaitUntil(Instant),
    Idle,
    Ended,
}

pub(super) struct Connection {
    ends: [End; 2],
    /// Since when heartbeats have gone unanswered.
    silent_since: Option<Instant>,
    changed: Arc<Notify>,
}

impl Connection {
    pub fn new(ends: [(SocketAddr, Arc<Link>); 2], changed: Arc<Notify>) -> Self {
        let ends = ends.map(|(address, link)| End {
            address,
            link,
            phase: Phase::Open,
            listening: true,
            in_flight: VecDeque::new(),
            in_flight_cost: 0,
        });
        Self { ends, silent_since: None, changed }
    }

    pub fn uses(&self, address: SocketAddr) -> bool {
        self.ends.iter().any(|end| end.address == address)
    }

    pub fn changed(&self) -> Arc<Notify> {
        self.changed.clone()
    }

    pub fn wake(&self) {
        self.changed.notify_one();
    }

    pub fn transmit(&mut self, paths: &mut Paths, sent: &mut Vec<Tapped>) {
        let [a, b] = &mut self.ends;
        a.transmit(b.address, paths, sent);
        b.transmit(a.address, paths, sent);
    }

    pub fn crash(&mut self, host: IpAddr, crash: Crash, paths: &mut Paths) {
        for end in self.ends.iter_mut().filter(|end| end.address.ip() == host && end.phase != Phase::Aborted) {
            match crash {
                Crash::Abort => end.abort(Instant::now() + paths.delay()),
                Crash::Silence => (end.phase, end.listening) = (Phase::Silent, false),
            }
            self.changed.notify_one();
        }
    }

    /// A restarted host answers the next heartbeat of an association that it does not know with ABORT.
    pub fn restart(&mut self, host: IpAddr, next_heartbeat: Instant) {
        for end in self.ends.iter_mut().filter(|end| end.address.ip() == host && end.phase == Phase::Silent) {
            end.abort(next_heartbeat);
            self.changed.notify_one();
        }
    }

    pub fn advance(&mut self, paths: &Paths, silence_timeout: Duration) -> Progress {
        let now = Instant::now();
        let [a, b] = &mut self.ends;
        let (a_to_b, b_to_a) =
            (paths.is_open(a.address.ip(), b.address.ip()), paths.is_open(b.address.ip(), a.address.ip()));
        if (a_to_b && a.deliver_to(b, now)) | (b_to_a && b.deliver_to(a, now)) {
            return Progress::Delivered;
        }
        let answering = a_to_b && b_to_a && a.phase != Phase::Silent && b.phase != Phase::Silent;
        self.silent_since = if answering { None } else { self.silent_since.or(Some(now)) };
        let timeout = self.silent_since.map(|since| since + silence_timeout);
        if timeout.is_some_and(|timeout| timeout <= now) {
            a.finish(Closed::TimedOut);
            b.finish(Closed::TimedOut);
        }
        if !a.listening && !b.listening {
            return Progress::Ended;
        }
        let arrivals = [a, b].map(|end| end.in_flight.front().map(|(arrival, _)| *arrival));
        let next = arrivals.into_iter().chain([timeout]).flatten().filter(|time| *time > now).min();
        next.map_or(Progress::Idle, Progress::WaitUntil)
    }
}
