//! The demultiplexer of one socket: verification tags (RFC 9260 8.5), the server's side of the handshake (5) and
//! packets of no association (8.4).

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    ops::ControlFlow::{Break, Continue},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use rand::{Rng, rngs::StdRng};
use tokio::{
    runtime::Handle,
    sync::{Notify, mpsc},
};

use super::{
    Reply,
    association::Tcb,
    cookie::{Cookie, Secret},
    dial::Dial,
    init::{Agreement, Init},
    path::{Path, Transmit},
};
use crate::{
    Association, Closed, Settings,
    link::Link,
    packet::{Chunk, Header, Packet, REFLECTED, cause, kind, tlv},
};

/// The associations whose applications have asked for attention, by tag.
#[derive(Default)]
pub(super) struct Wakeups {
    tags: Mutex<Vec<u32>>,
    pub notify: Notify,
}

impl Wakeups {
    /// The endpoint's thread is woken behind the application's tasks that are ready to run. Their messages then share
    /// one switch of threads and few packets.
    fn add(self: &Arc<Self>, tag: u32) {
        let mut tags = self.tags.lock();
        tags.push(tag);
        let is_first = tags.len() == 1;
        drop(tags);
        if is_first {
            let wake = WakeOnDrop(self.clone());
            if let Ok(runtime) = Handle::try_current() {
                runtime.spawn(async move { drop(wake) });
            }
        }
    }
}

/// So that it also wakes if the runtime is stopping, or there is none.
struct WakeOnDrop(Arc<Wakeups>);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.notify.notify_one();
    }
}

struct Entry {
    tcb: Tcb,
    /// Its place in `timers`.
    timer: Duration,
}

pub(super) struct Endpoint {
    settings: Arc<Settings>,
    rng: StdRng,
    secret: Secret,
    /// By SCTP port.
    listeners: BTreeMap<u16, mpsc::Sender<Association>>,
    dial: Option<Dial>,
    /// By our verification tag.
    associations: BTreeMap<u32, Entry>,
    /// By peer and local address.
    tags: BTreeMap<(SocketAddr, SocketAddr), u32>,
    timers: BTreeSet<(Duration, u32)>,
    due: Vec<u32>,
    wakeups: Arc<Wakeups>,
    out: Vec<Transmit>,
    /// Their applications hear of it only once the last packet has left, as they may exit at the news.
    shut_down: Vec<Arc<Link>>,
}

impl Endpoint {
    pub fn new(settings: Arc<Settings>, mut rng: StdRng) -> Self {
        Self {
            settings,
            secret: Secret::new(&mut rng),
            rng,
            listeners: BTreeMap::new(),
            dial: None,
            associations: BTreeMap::new(),
            tags: BTreeMap::new(),
            timers: BTreeSet::new(),
            due: Vec::new(),
            wakeups: Arc::default(),
            out: Vec::new(),
            shut_down: Vec::new(),
        }
    }

    pub fn wakeups(&self) -> Arc<Wakeups> {
        self.wakeups.clone()
    }

    /// Returns the port, which is a free one if `port` is 0.
    pub fn listen(&mut self, port: u16, accept: mpsc::Sender<Association>) -> io::Result<u16> {
        let mut ports = if port == 0 { 49152..=u16::MAX } else { port..=port };
        let port = ports.find(|port| self.listener(*port).is_none()).ok_or(io::ErrorKind::AddrInUse)?;
        self.listeners.insert(port, accept);
        Ok(port)
    }

    fn listener(&self, port: u16) -> Option<&mpsc::Sender<Association>> {
        self.listeners.get(&port).filter(|accept| !accept.is_closed())
    }

    pub fn connect(&mut self, path: Path, reply: Reply<Association>) {
        self.dial = Some(Dial::new(path, Init::offer(self.settings.streams, &mut self.rng), reply));
    }

    /// Whether nothing needs the socket any more.
    pub fn is_finished(&self) -> bool {
        self.listeners.is_empty() && self.dial.is_none() && self.associations.is_empty()
    }

    /// When to call [`Self::poll`] at the latest.
    pub fn deadline(&self) -> Option<Duration> {
        let timer = self.timers.first().map(|(time, _)| *time);
        timer.into_iter().chain(self.dial.as_ref().map(|dial| dial.next_attempt)).min()
    }

    /// Does what has become due, and has `send` send the packets.
    pub fn poll(&mut self, now: Duration, send: impl FnOnce(Vec<Transmit>)) {
        self.listeners.retain(|_, accept| !accept.is_closed());
        self.dial.take_if(|dial| dial.reply.is_closed());
        if let Some(dial) = &mut self.dial {
            dial.poll(now, &self.settings, &mut self.out);
        }
        let mut due = std::mem::take(&mut self.due);
        due.append(&mut self.wakeups.tags.lock());
        due.extend(self.timers.range(..=(now, u32::MAX)).map(|(_, tag)| *tag));
        due.sort_unstable();
        due.dedup();
        for tag in due {
            let Some(entry) = self.associations.get_mut(&tag) else { continue };
            match entry.tcb.poll(now, &mut self.out) {
                Break(reason) => self.remove(tag, reason),
                Continue(()) => {
                    self.timers.remove(&(entry.timer, tag));
                    entry.timer = entry.tcb.deadline();
                    self.timers.insert((entry.timer, tag));
                }
            }
        }
        send(std::mem::take(&mut self.out));
        self.shut_down.drain(..).for_each(|link| link.finish(Closed::Shutdown));
    }

    /// Takes a packet that came to `local` from `source`, whose port is that of UDP.
    pub fn receive(&mut self, local: IpAddr, source: SocketAddr, bytes: &[u8], now: Duration) {
        let Some(packet) = Packet::parse(bytes) else { return };
        let Header { source_port, destination_port, tag } = packet.header;
        let mut path = Path { local: SocketAddr::new(local, destination_port), peer: source, udp_port: source.port() };
        path.peer.set_port(source_port);
        if source_port == 0 || destination_port == 0 || !is_unicast(local) || !is_unicast(source.ip()) {
            return;
        }
        if packet.contains(kind::INIT) || tag == 0 {
            // An INIT comes alone, and only an INIT has no tag (8.5.1 A).
            if packet.first.kind == kind::INIT && tag == 0 && packet.chunks().count() == 1 {
                self.on_init(path, packet.first.value, now);
            }
        } else if packet.first.kind == kind::COOKIE_ECHO {
            self.on_cookie_echo(path, &packet, now);
        } else if let Some(&ours) = self.tags.get(&(path.peer, path.local)) {
            self.deliver(ours, path, &packet, now);
        } else if self.dial.as_ref().is_some_and(|dial| (dial.path.peer, dial.path.local) == (path.peer, path.local)) {
            self.on_dial_answer(path, &packet, now);
        } else {
            self.on_out_of_the_blue(path, &packet);
        }
    }

    /// Takes the start of a packet of ours for which ICMP says that `destination` has no such endpoint (10).
    pub fn unreachable(&mut self, destination: IpAddr, quoted: &[u8]) {
        let Some(header) = Header::parse(quoted) else { return };
        let peer = SocketAddr::new(destination, header.destination_port);
        let sent = |path: &Path, tag| path.peer == peer && path.header(tag) == header;
        if let Some(dial) = self.dial.take_if(|dial| sent(&dial.path, dial.sending_tag())) {
            _ = dial.reply.send(Err(io::ErrorKind::ConnectionRefused.into()));
        }
        let lowest = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        let found = (self.tags.range((peer, lowest)..).take_while(|((other, _), _)| *other == peer))
            .filter_map(|(_, tag)| self.associations.get(tag))
            .find(|Entry { tcb, .. }| sent(&tcb.path, tcb.agreement.theirs.tag));
        if let Some(entry) = found {
            self.remove(entry.tcb.agreement.ours.tag, Closed::Unreachable);
        }
    }

    fn deliver(&mut self, ours: u32, path: Path, packet: &Packet<'_>, now: Duration) {
        let Some(Entry { tcb, .. }) = self.associations.get_mut(&ours) else { return };
        let last_word = packet.chunks().find(|chunk| matches!(chunk.kind, kind::ABORT | kind::SHUTDOWN_COMPLETE));
        let life = match last_word.filter(|chunk| chunk.flags & REFLECTED != 0) {
            // With the peer's own tag, nothing else in the packet counts (8.5.1 B and C).
            Some(_) if packet.header.tag != tcb.agreement.theirs.tag => return,
            Some(chunk) if chunk.kind == kind::ABORT => Break(Closed::Aborted),
            Some(_) if tcb.is_awaiting_shutdown_complete() => Break(Closed::Shutdown),
            None if packet.header.tag == ours => {
                // RFC 6951 5.4: a NAT may have changed it.
                tcb.path.udp_port = path.udp_port;
                tcb.receive(packet, now, &mut self.out)
            }
            _ => return,
        };
        match life {
            Break(reason) => self.remove(ours, reason),
            Continue(()) => self.due.push(ours),
        }
    }

    fn existing(&self, path: &Path) -> Option<&Tcb> {
        Some(&self.associations.get(self.tags.get(&(path.peer, path.local))?)?.tcb)
    }

    /// The listener's queue, if a new association on `path` is welcome; otherwise the cause for the ABORT.
    fn admit(&self, path: &Path) -> Result<mpsc::OwnedPermit<Association>, Vec<u8>> {
        let accept = self.listener(path.local.port()).ok_or_else(Vec::new)?;
        let has_room = self.associations.len() < self.settings.max_associations || self.existing(path).is_some();
        accept.clone().try_reserve_owned().ok().filter(|_| has_room).ok_or_else(|| tlv(cause::OUT_OF_RESOURCE, &[]))
    }

    fn on_init(&mut self, path: Path, mut parameters: &[u8], now: Duration) {
        let Some(theirs) = Init::read(&mut parameters).filter(|init| init.tag != 0) else { return };
        let refusal = if theirs.is_valid() {
            self.admit(&path).err()
        } else {
            Some(tlv(cause::INVALID_MANDATORY_PARAMETER, &[]))
        };
        if let Some(cause) = refusal {
            return self.out.push(path.single(theirs.tag, Chunk::new(kind::ABORT, &cause)));
        }
        let ours = Init::offer(self.settings.streams, &mut self.rng);
        let tie_tag = self.existing(&path).map_or(0, |tcb| tcb.tie_tag);
        let cookie = self.secret.seal(&Cookie { agreement: Agreement { ours, theirs }, tie_tag, issued: now }, &path);
        self.out.push(path.single(theirs.tag, Chunk::new(kind::INIT_ACK, &ours.to_ack(&cookie, parameters))));
    }

    fn on_cookie_echo(&mut self, path: Path, packet: &Packet<'_>, now: Duration) {
        let cookie = self.secret.open(packet.first.value, &path);
        let Some(cookie) = cookie.filter(|cookie| cookie.agreement.ours.tag == packet.header.tag) else { return };
        let Agreement { ours, theirs } = cookie.agreement;
        let existing = self.existing(&path).map(|tcb| (tcb.agreement, tcb.tie_tag));
        // The same cookie again means that the COOKIE ACK was lost (5.2.4 D).
        if existing.is_none_or(|(agreement, _)| agreement != cookie.agreement) {
            if let Some(staleness) = cookie.staleness(now) {
                let microseconds = u32::try_from(staleness.as_micros()).unwrap_or(u32::MAX);
                let stale = tlv(cause::STALE_COOKIE, &microseconds.to_be_bytes());
                return self.out.push(path.single(theirs.tag, Chunk::new(kind::ERROR, &stale)));
            }
            // Only a handshake begun during the present association may replace it (5.2.4 A).
            let is_restart =
                |(old, tie_tag): (Agreement, u64)| tie_tag == cookie.tie_tag && old.theirs.tag != theirs.tag;
            if !existing.is_none_or(is_restart) || self.associations.contains_key(&ours.tag) {
                return;
            }
            let turn = match self.admit(&path) {
                Ok(turn) => turn,
                Err(cause) => return self.out.push(path.single(theirs.tag, Chunk::new(kind::ABORT, &cause))),
            };
            if let Some((old, _)) = existing {
                self.remove(old.ours.tag, Closed::Restarted);
            }
            turn.send(self.establish(path, cookie.agreement, now));
        }
        self.out.push(path.single(theirs.tag, Chunk::new(kind::COOKIE_ACK, &[])));
        self.deliver(ours.tag, path, packet, now);
    }

    fn on_dial_answer(&mut self, path: Path, packet: &Packet<'_>, now: Duration) {
        let Some(outcome) = self.dial.as_mut().and_then(|dial| dial.receive(packet)) else { return };
        let Some(dial) = self.dial.take() else { return };
        // If nobody waits any more, dropping the association shuts it down.
        _ = dial.reply.send(outcome.map(|agreement| {
            let association = self.establish(path, agreement, now);
            self.deliver(agreement.ours.tag, path, packet, now);
            association
        }));
    }

    fn on_out_of_the_blue(&mut self, path: Path, packet: &Packet<'_>) {
        let tag = packet.header.tag;
        // A multi-homed peer's other address. An ABORT would end its association.
        let known = self.associations.get(&tag).is_some_and(|entry| entry.tcb.path.peer.port() == path.peer.port());
        let unanswered = [kind::ABORT, kind::SHUTDOWN_COMPLETE, kind::COOKIE_ACK, kind::ERROR];
        if !known && !packet.chunks().any(|chunk| unanswered.contains(&chunk.kind)) {
            let kind = if packet.contains(kind::SHUTDOWN_ACK) { kind::SHUTDOWN_COMPLETE } else { kind::ABORT };
            self.out.push(path.single(tag, Chunk { kind, flags: REFLECTED, value: &[] }));
        }
    }

    fn establish(&mut self, path: Path, agreement: Agreement, now: Duration) -> Association {
        let (tag, wakeups) = (agreement.ours.tag, self.wakeups.clone());
        let link = Link::new(agreement.outbound_streams(), &self.settings, move || wakeups.add(tag));
        let tie_tag = self.rng.random_range(1..=u64::MAX);
        let tcb = Tcb::new(path, agreement, tie_tag, link.clone(), self.settings.clone(), now);
        self.associations.insert(tag, Entry { tcb, timer: now });
        self.tags.insert((path.peer, path.local), tag);
        self.timers.insert((now, tag));
        Association::new(link, path.local, path.peer)
    }

    fn remove(&mut self, tag: u32, reason: Closed) {
        if let Some(Entry { tcb, timer }) = self.associations.remove(&tag) {
            self.tags.remove(&(tcb.path.peer, tcb.path.local));
            self.timers.remove(&(timer, tag));
            // After SHUTDOWN ACK both sides have everything, however the association then ends.
            if reason == Closed::Shutdown || tcb.is_awaiting_shutdown_complete() {
                self.shut_down.push(tcb.link);
            } else {
                tcb.link.finish(reason);
            }
        }
    }
}

fn is_unicast(address: IpAddr) -> bool {
    !(address.is_multicast() || address.is_unspecified() || address == Ipv4Addr::BROADCAST)
}
