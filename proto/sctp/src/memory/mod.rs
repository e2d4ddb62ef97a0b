//! A simulated network on tokio's clock. It replays exactly from its seed.
//!
//! A host is an IP address. An association delivers all its messages in order, whatever their streams.

mod connection;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt, io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, sleep, sleep_until},
};

use crate::{Association, Listener, Settings, Transport, link::Link, transport::BACKLOG};
use connection::{Connection, Progress};

/// What the peers of a crashed host notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// An ABORT, behind what was already sent: the process died and its kernel lives.
    Abort,
    /// Nothing until [`Settings::silence_timeout`], or until a heartbeat finds the host restarted.
    Silence,
}

/// A message as it leaves its host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tapped {
    pub time: Instant,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub stream: u16,
    pub payload: Bytes,
}

type Tap = Arc<dyn Fn(&Tapped) + Send + Sync>;

/// What lies between the hosts.
struct Paths {
    rng: StdRng,
    latency: Duration,
    jitter: Duration,
    cut: BTreeSet<(IpAddr, IpAddr)>,
    isolated: BTreeSet<IpAddr>,
}

impl Paths {
    fn delay(&mut self) -> Duration {
        self.latency + self.rng.random_range(Duration::ZERO..=self.jitter)
    }

    fn is_open(&self, from: IpAddr, to: IpAddr) -> bool {
        !(self.cut.contains(&(from, to)) || self.isolated.contains(&from) || self.isolated.contains(&to))
    }
}

struct State {
    paths: Paths,
    listeners: BTreeMap<SocketAddr, mpsc::Sender<Association>>,
    /// Kept open so that a crashed host's `accept` hears nothing, like the rest of it.
    crashed_listeners: Vec<mpsc::Sender<Association>>,
    crashed: BTreeMap<IpAddr, Crash>,
    connections: BTreeMap<u64, Connection>,
    serial: u64,
    tap: Option<Tap>,
}

impl State {
    fn is_listening(&self, address: SocketAddr) -> bool {
        self.listeners.get(&address).is_some_and(|listener| !listener.is_closed())
    }

    fn free_port(&mut self, host: IpAddr) -> io::Result<SocketAddr> {
        const DYNAMIC: std::ops::RangeInclusive<u16> = 49152..=65535;
        for _ in DYNAMIC {
            let address = SocketAddr::new(host, self.paths.rng.random_range(DYNAMIC));
            if !self.is_listening(address) && !self.connections.values().any(|connection| connection.uses(address)) {
                return Ok(address);
            }
        }
        Err(io::ErrorKind::AddrNotAvailable.into())
    }
}

/// Clones are the same network.
#[derive(Clone)]
pub struct Network {
    state: Arc<Mutex<State>>,
    settings: Arc<Settings>,
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").finish_non_exhaustive()
    }
}

impl Network {
    /// A network with default settings and no latency.
    pub fn new(seed: u64) -> Self {
        Self::with_settings(seed, Settings::default())
    }

    pub fn with_settings(seed: u64, settings: Settings) -> Self {
        let state = State {
            paths: Paths {
                rng: StdRng::seed_from_u64(seed),
                latency: Duration::ZERO,
                jitter: Duration::ZERO,
                cut: BTreeSet::new(),
                isolated: BTreeSet::new(),
            },
            listeners: BTreeMap::new(),
            crashed_listeners: Vec::new(),
            crashed: BTreeMap::new(),
            connections: BTreeMap::new(),
            serial: 0,
            tap: None,
        };
        Self { state: Arc::new(Mutex::new(state)), settings: Arc::new(settings) }
    }

    pub fn transport(&self) -> Transport {
        Transport::in_memory(self.clone(), self.settings.clone())
    }

    /// From now on each message takes `latency` and up to `jitter` more, one way.
    pub fn set_latency(&self, latency: Duration, jitter: Duration) {
        self.change_paths(|paths| (paths.latency, paths.jitter) = (latency, jitter));
    }

    /// Shows `tap` each message as it leaves, as a rule from within the send call. It may inject faults.
    pub fn set_tap(&self, tap: impl Fn(&Tapped) + Send + Sync + 'static) {
        self.state.lock().tap = Some(Arc::new(tap));
    }

    /// Kills a host. What it has sent still arrives. Its handles neither send nor hear anything more, not even an
    /// error. The host is back once it listens or connects again.
    pub fn crash(&self, host: IpAddr, crash: Crash) {
        let state = &mut *self.state.lock();
        state.crashed.insert(host, crash);
        state.crashed_listeners.retain(|listener| !listener.is_closed());
        let listeners = state.listeners.extract_if(.., |address, _| address.ip() == host);
        state.crashed_listeners.extend(listeners.map(|(_, listener)| listener));
        for connection in state.connections.values_mut() {
            connection.crash(host, crash, &mut state.paths);
        }
    }

    /// Holds back what `from` sends to `to`. Associations between them time out unless it is healed in time.
    pub fn partition(&self, from: IpAddr, to: IpAddr) {
        self.change_paths(|paths| _ = paths.cut.insert((from, to)));
    }

    pub fn heal(&self, from: IpAddr, to: IpAddr) {
        self.change_paths(|paths| _ = paths.cut.remove(&(from, to)));
    }

    /// Partitions a host from all others, both ways.
    pub fn isolate(&self, host: IpAddr) {
        self.change_paths(|paths| _ = paths.isolated.insert(host));
    }

    /// Undoes [`Self::isolate`].
    pub fn rejoin(&self, host: IpAddr) {
        self.change_paths(|paths| _ = paths.isolated.remove(&host));
    }

    fn change_paths(&self, change: impl FnOnce(&mut Paths)) {
        let mut state = self.state.lock();
        change(&mut state.paths);
        state.connections.values().for_each(Connection::wake);
    }

    fn restart(&self, state: &mut State, host: IpAddr) {
        if state.crashed.remove(&host).is_some() {
            let next_heartbeat = Instant::now() + self.settings.heartbeat;
            state.connections.values_mut().for_each(|connection| connection.restart(host, next_heartbeat));
        }
    }

    pub(crate) fn listen(&self, address: SocketAddr) -> io::Result<Listener> {
        let mut state = self.state.lock();
        let address = if address.port() == 0 { state.free_port(address.ip())? } else { address };
        if state.is_listening(address) {
            return Err(io::ErrorKind::AddrInUse.into());
        }
        self.restart(&mut state, address.ip());
        let (accept, accepted) = mpsc::channel(BACKLOG);
        let replaced = state.listeners.insert(address, accept);
        // It may hold the last of an association, whose drop takes the lock.
        drop(state);
        drop(replaced);
        Ok(Listener::new(address, accepted))
    }

    pub(crate) async fn connect(&self, local: IpAddr, remote: SocketAddr) -> io::Result<Association> {
        let handshake = {
            let mut state = self.state.lock();
            self.restart(&mut state, local);
            (0..4).map(|_| state.paths.delay()).sum::<Duration>()
        };
        if !handshake.is_zero() {
            sleep(handshake).await;
        }
        while !self.answers(local, remote.ip()) {
            sleep(self.settings.rto_min).await;
        }
        self.establish(local, remote)
    }

    fn answers(&self, local: IpAddr, remote: IpAddr) -> bool {
        let state = self.state.lock();
        let alive = !state.crashed.contains_key(&local) && state.crashed.get(&remote) != Some(&Crash::Silence);
        alive && state.paths.is_open(local, remote) && state.paths.is_open(remote, local)
    }

    fn establish(&self, local: IpAddr, remote: SocketAddr) -> io::Result<Association> {
        let mut state = self.state.lock();
        let local = state.free_port(local)?;
        let associations = state.connections.values().filter(|connection| connection.uses(remote)).count();
        let listener = state.listeners.get(&remote).filter(|_| associations < self.settings.max_associations);
        let place = listener.and_then(|listener| listener.clone().try_reserve_owned().ok());
        let place = place.ok_or(io::ErrorKind::ConnectionRefused)?;

        state.serial += 1;
        let id = state.serial;
        let (client, server) = (self.link(id), self.link(id));
        let changed = Arc::new(Notify::new());
        let connection = Connection::new([(local, client.clone()), (remote, server.clone())], changed.clone());
        state.connections.insert(id, connection);
        drop(state);
        tokio::spawn(self.clone().drive(id, changed));
        place.send(Association::new(server, remote, local));
        Ok(Association::new(client, local, remote))
    }

    /// Messages leave within the send call, so that a crash at any instant has an exact meaning.
    fn link(&self, id: u64) -> Arc<Link> {
        let state = Arc::downgrade(&self.state);
        Link::new(self.settings.streams, &self.settings, move || {
            if let Some(state) = state.upgrade()
                && let Some(changed) = transmit(&state, id)
            {
                changed.notify_one();
            }
        })
    }

    async fn drive(self, id: u64, changed: Arc<Notify>) {
        loop {
            let progress = {
                let state = &mut *self.state.lock();
                let Some(connection) = state.connections.get_mut(&id) else { return };
                connection.advance(&state.paths, self.settings.silence_timeout())
            };
            match progress {
                Progress::Delivered => _ = transmit(&self.state, id),
                Progress::Idle => changed.notified().await,
                Progress::WaitUntil(time) => tokio::select! {
                    biased;
                    () = changed.notified() => {}
                    () = sleep_until(time) => {}
                },
                Progress::Ended => _ = self.state.lock().connections.remove(&id),
            }
        }
    }
}

/// Puts a connection's queued messages on their way, and returns what wakes its task.
fn transmit(state: &Mutex<State>, id: u64) -> Option<Arc<Notify>> {
    let mut sent = Vec::new();
    let (changed, tap) = {
        let state = &mut *state.lock();
        let connection = state.connections.get_mut(&id)?;
        connection.transmit(&mut state.paths, &mut sent);
        (connection.changed(), state.tap.clone())
    };
    if let Some(tap) = tap {
        sent.iter().for_each(&*tap);
    }
    Some(changed)
}
