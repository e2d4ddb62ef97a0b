//! The thread that runs every endpoint of a transport, since a `dcsctp` socket cannot move between threads.
//!
//! It also keeps heartbeats answered while the application's threads are busy.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    pin::pin,
    rc::{Rc, Weak},
    sync::Arc,
    time::Duration,
};

use rand::{SeedableRng, rngs::StdRng};
use tokio::{
    io::Ready,
    sync::mpsc,
    task::{LocalSet, spawn_local},
    time::{Instant, sleep_until},
};

use super::{
    Reply,
    endpoint::Endpoint,
    path::Path,
    socket::{self, Carrier, PacketSocket},
};
use crate::{Association, Settings};

#[derive(Debug)]
pub(super) enum Command {
    Listen { carrier: Carrier, address: SocketAddr, accept: mpsc::Sender<Association>, reply: Reply<SocketAddr> },
    Connect { carrier: Carrier, local: IpAddr, remote: SocketAddr, reply: Reply<Association> },
}

pub(super) fn spawn(settings: Arc<Settings>) -> io::Result<mpsc::Sender<Command>> {
    let (commands, mut inbox) = mpsc::channel(64);
    let (started, start) = std::sync::mpsc::sync_channel(1);
    std::thread::Builder::new().name("sctp".into()).spawn(move || {
        let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime,
            Err(error) => return drop(started.send(Err(error))),
        };
        _ = started.send(Ok(()));
        let tasks = LocalSet::new();
        tasks.spawn_local(async move {
            let mut worker = Worker { settings, listening: BTreeMap::new() };
            while let Some(command) = inbox.recv().await {
                worker.obey(command);
            }
        });
        runtime.block_on(tasks);
    })?;
    start.recv().map_err(io::Error::other)??;
    Ok(commands)
}

struct Worker {
    settings: Arc<Settings>,
    /// By the socket's address. The listeners of one IP address share its UDP port, and a new listener joins the
    /// associations that an earlier one left.
    listening: BTreeMap<(Carrier, SocketAddr), Weak<RefCell<Endpoint>>>,
}

impl Worker {
    fn obey(&mut self, command: Command) {
        match command {
            Command::Listen { carrier, address, accept, reply } => {
                _ = reply.send(self.listen(carrier, address, accept))
            }
            Command::Connect { carrier, local, remote, reply } => match self.open_towards(carrier, local, remote) {
                Ok((path, endpoint)) => endpoint.borrow_mut().connect(path, reply),
                Err(error) => _ = reply.send(Err(error)),
            },
        }
    }

    fn listen(
        &mut self,
        carrier: Carrier,
        mut address: SocketAddr,
        accept: mpsc::Sender<Association>,
    ) -> io::Result<SocketAddr> {
        self.listening.retain(|_, endpoint| endpoint.strong_count() > 0);
        let mut wanted = address;
        if carrier == Carrier::Udp {
            wanted.set_port(self.settings.udp_port);
        }
        let (bound, endpoint) = match self.listening.get(&(carrier, wanted)).and_then(Weak::upgrade) {
            Some(endpoint) => (wanted, endpoint),
            None => self.open(carrier, wanted).map_err(|error| match carrier {
                Carrier::Udp => io::Error::new(error.kind(), format!("UDP port {}: {error}", wanted.port())),
                Carrier::Raw => error,
            })?,
        };
        self.listening.insert((carrier, bound), Rc::downgrade(&endpoint));
        let mut endpoint = endpoint.borrow_mut();
        let port = if carrier == Carrier::Raw { bound.port() } else { address.port() };
        address.set_port(endpoint.listen(port, accept.clone())?);
        let wakeups = endpoint.wakeups();
        spawn_local(async move {
            accept.closed().await;
            wakeups.notify.notify_one();
        });
        Ok(address)
    }

    /// A client has a socket of its own, whose port is also its SCTP port.
    fn open_towards(
        &self,
        carrier: Carrier,
        local: IpAddr,
        peer: SocketAddr,
    ) -> io::Result<(Path, Rc<RefCell<Endpoint>>)> {
        let local = socket::source_for(local, peer)?;
        let (local, endpoint) = self.open(carrier, SocketAddr::new(local, 0))?;
        let udp_port = if carrier == Carrier::Udp { self.settings.udp_port } else { 0 };
        Ok((Path { local, peer, udp_port }, endpoint))
    }

    fn open(&self, carrier: Carrier, address: SocketAddr) -> io::Result<(SocketAddr, Rc<RefCell<Endpoint>>)> {
        let socket = PacketSocket::bind(carrier, address)?;
        let local = socket.local();
        let endpoint = Rc::new(RefCell::new(Endpoint::new(self.settings.clone(), StdRng::from_rng(&mut rand::rng()))));
        spawn_local(drive(socket, endpoint.clone()));
        Ok((local, endpoint))
    }
}

/// Time that leaves out the spans in which the thread should have run and did not. A process that was stopped or
/// starved has not been listening, so it must not hold its peers' silence against them.
struct Clock {
    now: Duration,
    read_at: Instant,
}

impl Clock {
    const MAX_LATENESS: Duration = Duration::from_millis(100);

    fn advance(&mut self, real: Instant, deadline: Option<Duration>) -> Duration {
        let latest = deadline.map_or(Duration::MAX, |deadline| deadline.max(self.now) + Self::MAX_LATENESS);
        (self.now, self.read_at) = ((self.now + (real - self.read_at)).min(latest), real);
        self.now
    }

    fn instant_of(&self, time: Duration) -> Instant {
        self.read_at + time.saturating_sub(self.now)
    }
}

async fn drive(socket: PacketSocket, endpoint: Rc<RefCell<Endpoint>>) {
    let wakeups = endpoint.borrow().wakeups();
    let mut clock = Clock { now: Duration::ZERO, read_at: Instant::now() };
    let mut timer = pin!(sleep_until(clock.read_at));
    while !endpoint.borrow().is_finished() {
        let deadline = endpoint.borrow().deadline();
        // Waking early is cheaper than moving the timer for every packet.
        if let Some(wanted) = deadline.map(|deadline| clock.instant_of(deadline))
            && (timer.is_elapsed() || wanted < timer.deadline())
        {
            timer.as_mut().reset(wanted);
        }
        tokio::task::coop::consume_budget().await;
        let ready = tokio::select! {
            biased;
            Ok(ready) = socket.ready() => Some(ready),
            () = wakeups.notify.notified() => None,
            () = &mut timer, if deadline.is_some() => None,
        };
        let now = clock.advance(Instant::now(), deadline);
        let mut endpoint = endpoint.borrow_mut();
        if let Some(mut ready) = ready {
            let has_errors = ready.ready().is_error();
            // Packets first: a peer's last messages come before the news that it is gone.
            if !socket.receive(|local, source, packet| endpoint.receive(local, source, packet, now)) {
                ready.clear_ready_matching(Ready::READABLE);
                if has_errors && !socket.receive_errors(|destination, quoted| endpoint.unreachable(destination, quoted))
                {
                    ready.clear_ready_matching(Ready::ERROR);
                }
            }
        }
        endpoint.poll(now, |transmits| socket.send(&transmits));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_leaves_out_a_stall() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let mut clock = Clock { now: Duration::ZERO, read_at: start };
        assert_eq!(clock.advance(start + second, Some(2 * second)), second);
        assert_eq!(clock.advance(start + 60 * second, Some(2 * second)), 2 * second + Clock::MAX_LATENESS);
        assert_eq!(clock.advance(start + 90 * second, None), 32 * second + Clock::MAX_LATENESS);
    }
}
