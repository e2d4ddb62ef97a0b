//! A simulated network on tokio's clock, which replays exactly from its seed.
//!
//! A host is named by the authority of its API root. Each message takes a random latency, so calls
//! that are under way together may overtake each other, as they can inside a real server.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    sync::Arc,
    time::Duration,
};

use amfset_sbi_model::{ApiRoot, Request, Response};
use async_trait::async_trait;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, sleep_until, timeout_at},
};
use tokio_util::sync::CancellationToken;

use crate::{
    Client, Error, Handler,
    client::follow_redirects,
    tap::{Exchange, Tap},
};

/// How long a message waits for a partition to heal. It can thus arrive after its sender gave up.
const RETRANSMISSION: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub struct Network(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    healed: Notify,
}

struct State {
    random: StdRng,
    latency: RangeInclusive<Duration>,
    timeout: Duration,
    hosts: BTreeMap<String, Host>,
    /// Each pair in both orders.
    cut: BTreeSet<(String, String)>,
    taps: Vec<Tap>,
}

#[derive(Default)]
struct Host {
    handler: Option<Arc<dyn Handler>>,
    /// Ends with this life of the host.
    life: CancellationToken,
    isolated: bool,
    delay: Duration,
    answers_to_lose: u32,
    answer_loss: f64,
}

impl Host {
    /// The life of the process that listens, if one does.
    fn listener(&self) -> Option<CancellationToken> {
        self.handler.as_ref().map(|_| self.life.clone())
    }
}

impl State {
    fn host(&mut self, root: &ApiRoot) -> &mut Host {
        self.hosts.entry(root.authority().into()).or_default()
    }

    fn connected(&mut self, a: &ApiRoot, b: &ApiRoot) -> bool {
        let cut = self.cut.iter().any(|(x, y)| x == a.authority() && y == b.authority());
        a.authority() == b.authority() || !(cut || self.host(a).isolated || self.host(b).isolated)
    }

    fn loses_answer(&mut self, root: &ApiRoot) -> bool {
        let host = self.host(root);
        let (counted, chance) = (host.answers_to_lose > 0, host.answer_loss);
        host.answers_to_lose = host.answers_to_lose.saturating_sub(1);
        counted || (chance > 0.0 && self.random.random::<f64>() < chance)
    }
}

impl Network {
    /// With a latency of 1 to 3 ms each way, and a time-out of 5 s.
    pub fn new(seed: u64) -> Self {
        let state = State {
            random: StdRng::seed_from_u64(seed),
            latency: Duration::from_millis(1)..=Duration::from_millis(3),
            timeout: Duration::from_secs(5),
            hosts: BTreeMap::new(),
            cut: BTreeSet::new(),
            taps: Vec::new(),
        };
        Self(Arc::new(Shared { state: Mutex::new(state), healed: Notify::new() }))
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.0.state.lock());
        self.0.healed.notify_waiters();
    }

    pub fn set_latency(&self, least: Duration, most: Duration) {
        self.change(|state| state.latency = least..=most.max(least));
    }

    pub fn set_timeout(&self, timeout: Duration) {
        self.change(|state| state.timeout = timeout);
    }

    /// Shows `tap` every exchange, at the moment that its server answers.
    pub fn tap(&self, tap: Tap) {
        self.change(|state| state.taps.push(tap));
    }

    pub fn bind(&self, host: &ApiRoot, handler: Arc<dyn Handler>) {
        let _old = self.0.state.lock().host(host).handler.replace(handler);
    }

    /// A client on `host`. It works until that host crashes.
    pub fn client(&self, host: &ApiRoot) -> Arc<dyn Client> {
        let life = self.0.state.lock().host(host).life.clone();
        Arc::new(MemoryClient { network: self.clone(), host: host.clone(), life })
    }

    /// Breaks off what the host was answering, ends its clients and refuses calls until it is bound again.
    pub fn crash(&self, host: &ApiRoot) {
        let mut state = self.0.state.lock();
        let host = state.host(host);
        let (_handler, life) = (host.handler.take(), std::mem::take(&mut host.life));
        drop(state);
        life.cancel();
    }

    /// Holds back all between two hosts.
    pub fn partition(&self, a: &ApiRoot, b: &ApiRoot) {
        let pair = |a: &ApiRoot, b: &ApiRoot| (a.authority().to_owned(), b.authority().to_owned());
        self.change(|state| state.cut.extend([pair(a, b), pair(b, a)]));
    }

    /// Holds back all to and from a host, as if it hung or lost its cable.
    pub fn isolate(&self, host: &ApiRoot) {
        self.change(|state| state.host(host).isolated = true);
    }

    /// Adds to the latency of all to and from a host.
    pub fn delay(&self, host: &ApiRoot, delay: Duration) {
        self.change(|state| state.host(host).delay = delay);
    }

    /// The host handles its next `count` requests, but their callers time out.
    pub fn lose_next_answers(&self, host: &ApiRoot, count: u32) {
        self.change(|state| state.host(host).answers_to_lose = count);
    }

    /// Likewise for each request, with a chance from 0 to 1.
    pub fn lose_answers(&self, host: &ApiRoot, chance: f64) {
        self.change(|state| state.host(host).answer_loss = chance);
    }

    /// Ends a host's partitions, isolation, delay and loss.
    pub fn heal(&self, host: &ApiRoot) {
        self.change(|state| {
            state.cut.retain(|(a, b)| a != host.authority() && b != host.authority());
            let host = state.host(host);
            *host = Host { handler: host.handler.take(), life: host.life.clone(), ..Host::default() };
        });
    }

    /// Carries one message. `None` if a partition outlasts it, or its sender.
    async fn transit(&self, from: &ApiRoot, to: &ApiRoot, sender: &CancellationToken) -> Option<()> {
        let latency = {
            let state = &mut *self.0.state.lock();
            state.random.random_range(state.latency.clone()) + state.host(from).delay + state.host(to).delay
        };
        if !latency.is_zero() {
            sleep(latency).await;
        }
        let deadline = Instant::now() + RETRANSMISSION;
        loop {
            let healed = self.0.healed.notified();
            if self.0.state.lock().connected(from, to) {
                return Some(());
            }
            sender.run_until_cancelled(timeout_at(deadline, healed)).await?.ok()?;
        }
    }
}

#[derive(Clone)]
struct MemoryClient {
    network: Network,
    host: ApiRoot,
    life: CancellationToken,
}

impl MemoryClient {
    /// `None` is silence. The caller gives up at `deadline`.
    async fn exchange(self, to: ApiRoot, request: Request, deadline: Instant) -> Option<Result<Response, Error>> {
        let Self { network, host, life } = self;
        let listener = network.0.state.lock().host(&to).listener();
        network.transit(&host, &to, &life).await?;
        // A new process needs a new connection, which only a caller that still waits will make.
        if listener.is_none_or(|life| life.is_cancelled()) && Instant::now() > deadline {
            return None;
        }
        let (handler, server_life, taps) = {
            let mut state = network.0.state.lock();
            (state.host(&to).handler.clone(), state.host(&to).life.clone(), state.taps.clone())
        };
        let Some(handler) = handler else {
            return Some(Err(Error::Unreachable(format!("{to}: connection refused"))));
        };
        let seen = (!taps.is_empty()).then(|| request.clone());
        let response = tokio::select! {
            biased;
            () = server_life.cancelled() => return Some(Err(Error::Broken("connection reset".into()))),
            response = handler.handle(request) => response,
        };
        if let Some(request) = &seen {
            let exchange = Exchange { client: host.authority(), server: to.authority(), request, response: &response };
            taps.iter().for_each(|tap| tap(exchange));
        }
        if network.0.state.lock().loses_answer(&to) {
            return None;
        }
        network.transit(&to, &host, &server_life).await.map(|()| Ok(response))
    }
}

#[async_trait]
impl Client for MemoryClient {
    async fn call(&self, to: &ApiRoot, request: Request) -> Result<Response, Error> {
        follow_redirects(self, to, request).await
    }

    async fn call_without_redirects(&self, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        let deadline = Instant::now() + self.network.0.state.lock().timeout;
        if !self.life.is_cancelled() {
            // A request that has left goes on, whatever becomes of its caller.
            let exchange = tokio::spawn(self.clone().exchange(to.clone(), request.clone(), deadline));
            if let Ok(Ok(Some(outcome))) = timeout_at(deadline, exchange).await
                && !self.life.is_cancelled()
            {
                return outcome;
            }
        }
        sleep_until(deadline).await;
        Err(Error::Timeout)
    }
}
