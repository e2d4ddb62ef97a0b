//! The network of a simulation: in memory, on tokio's clock, and the same from the same seed.

use std::{collections::BTreeMap, future::pending, sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use futures::StreamExt;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{
    sync::{mpsc, oneshot},
    time::sleep,
};
use tokio_stream::wrappers::ReceiverStream;

use super::{BackupStore, Lane, Network};
use crate::Error;

/// Calls that wait for a paused member.
const QUEUE: usize = 4096;
/// One way, in milliseconds. Calls overtake each other.
const LATENCY: u64 = 2;
/// The same for a message that a bad network holds up.
const LONG_LATENCY: u64 = 1500;

type Reaches = dyn Fn(&str, &str) -> bool + Send + Sync;

pub struct SimNetwork {
    reaches: Box<Reaches>,
    state: Mutex<State>,
}

struct State {
    listeners: BTreeMap<String, mpsc::Sender<Delivery>>,
    random: StdRng,
    trouble: f64,
}

struct Delivery {
    latency: Duration,
    request: Bytes,
    reply: oneshot::Sender<Bytes>,
}

struct Endpoint {
    network: Arc<SimNetwork>,
    address: String,
}

impl SimNetwork {
    /// `reaches` says whether a message gets from one address to another at the moment.
    pub fn new(seed: u64, reaches: impl Fn(&str, &str) -> bool + Send + Sync + 'static) -> Arc<Self> {
        let state = State { listeners: BTreeMap::new(), random: StdRng::seed_from_u64(seed), trouble: 0.0 };
        Arc::new(Self { reaches: Box::new(reaches), state: Mutex::new(state) })
    }

    /// This share of the requests comes very late, and this share of the calls breaks before its answer.
    pub fn set_trouble(&self, share: f64) {
        self.state.lock().trouble = share;
    }

    /// The network as the member at this address has it.
    pub fn endpoint(self: &Arc<Self>, address: &str) -> Arc<dyn Network> {
        Arc::new(Endpoint { network: self.clone(), address: address.to_owned() })
    }

    /// Answers the calls to this address for as long as the future is polled.
    pub fn serve(&self, address: &str, store: &BackupStore) -> impl Future<Output = ()> + Send + use<> {
        let ((listener, deliveries), member) = (mpsc::channel(QUEUE), store.member.clone());
        self.state.lock().listeners.insert(address.to_owned(), listener);
        ReceiverStream::new(deliveries).for_each_concurrent(None, move |Delivery { latency, request, reply }| {
            let member = member.clone();
            async move {
                sleep(latency).await;
                let _ = reply.send(member.answer(request).await);
            }
        })
    }
}

impl State {
    fn troubled(&mut self) -> bool {
        self.random.random::<f64>() < self.trouble
    }

    fn latency(&mut self, most: u64) -> Duration {
        Duration::from_millis(self.random.random_range(0..=most))
    }
}

#[async_trait]
impl Network for Endpoint {
    async fn call(&self, address: &str, _: Lane, request: Bytes) -> Result<Bytes, Error> {
        let SimNetwork { reaches, state } = &*self.network;
        let broken = || Error::Unavailable(format!("no connection to the member at {address}"));
        if !reaches(&self.address, address) {
            return pending().await;
        }
        let (reply, answer) = oneshot::channel();
        let (breaks, way_back) = {
            let mut state = state.lock();
            let most = if state.troubled() { LONG_LATENCY } else { LATENCY };
            let delivery = Delivery { latency: state.latency(most), request, reply };
            state.listeners.get(address).and_then(|listener| listener.try_send(delivery).ok()).ok_or_else(broken)?;
            (state.troubled(), state.latency(LATENCY))
        };
        let answer = if breaks { None } else { answer.await.ok() };
        sleep(way_back).await;
        if !reaches(address, &self.address) {
            return pending().await;
        }
        answer.ok_or_else(broken)
    }
}
