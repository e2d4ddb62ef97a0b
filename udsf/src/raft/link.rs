//! One long-lived stream to each other member, which all calls to it share.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use amfset_cluster::{
    Transport,
    store::{Frame, store_client::StoreClient},
};
use futures::{Stream, StreamExt, TryFutureExt};
use parking_lot::Mutex;
use tokio::{
    sync::{broadcast, mpsc, oneshot},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, metadata::MetadataValue, transport::Channel};

use super::{
    Member,
    message::{Answer, Failure, Greeting, LONGEST_MESSAGE, Request},
    recovery::era,
    sim::{self, Contents},
};
use crate::{Error, codec::take, frames::FORMAT};

pub const CLUSTER_KEY: &str = "amfset-cluster-bin";
pub const ERA_KEY: &str = "amfset-era";
pub const FORMAT_KEY: &str = "amfset-format";
/// Frames that wait for a peer that does not read.
const QUEUE: usize = 32;

pub struct Links {
    cluster: String,
    carrier: Carrier,
    /// The configured members, in order. There is at least one.
    pub seeds: Vec<Member>,
    /// Of this process's member; zero if it has taken part in no cluster.
    pub term: AtomicU64,
    links: Mutex<BTreeMap<Member, Arc<Link>>>,
    /// The names of members that may be gone.
    suspects: broadcast::Sender<String>,
}

pub enum Carrier {
    Grpc(Transport),
    Simulated(Arc<dyn sim::Network>),
}

pub struct Link {
    client: StoreClient<Channel>,
    exchange: Mutex<Option<Exchange>>,
}

#[derive(Clone)]
struct Exchange {
    frames: mpsc::Sender<Frame>,
    calls: Arc<Mutex<Calls>>,
}

#[derive(Default)]
struct Calls {
    last_id: u64,
    waiting: BTreeMap<u64, oneshot::Sender<Answer>>,
    /// Why the stream has ended.
    end: Option<Error>,
}

/// Forgets a call whose caller has given up.
struct Waiting(Arc<Mutex<Calls>>, u64);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.lock().waiting.remove(&self.1);
    }
}

impl Links {
    pub fn new(cluster: &str, seeds: &[Member], carrier: Carrier) -> Result<Arc<Self>, Error> {
        if seeds.is_empty() {
            return Err(Error::Refused("`members` is empty".into()));
        }
        let (cluster, mut seeds, suspects) = (cluster.to_owned(), seeds.to_vec(), broadcast::Sender::new(16));
        seeds.sort();
        let links = Self { cluster, carrier, seeds, term: 0.into(), links: Mutex::default(), suspects };
        if let Carrier::Grpc(transport) = &links.carrier {
            links.seeds.iter().try_for_each(|member| links.link(transport, member).map(drop))?;
        }
        Ok(Arc::new(links))
    }

    pub fn suspect(&self, name: &str) {
        let _ = self.suspects.send(name.to_owned());
    }

    pub fn suspicions(&self) -> broadcast::Receiver<String> {
        self.suspects.subscribe()
    }

    /// Waits for as long as the connection lasts: the caller sets the bound.
    pub async fn call(&self, member: &Member, request: &Request) -> Answer {
        let Exchange { frames, calls } = match &self.carrier {
            Carrier::Grpc(transport) => self.exchange(transport, member).map_err(Failure::Store)?,
            Carrier::Simulated(network) => {
                return simulate(network, member, Contents::Request(request.to_body())).await;
            }
        };
        let (reply, answer) = oneshot::channel();
        let waiting = {
            let mut locked = calls.lock();
            if let Some(end) = &locked.end {
                return Err(Failure::Store(end.clone()));
            }
            locked.last_id += 1;
            let id = locked.last_id;
            locked.waiting.insert(id, reply);
            Waiting(calls.clone(), id)
        };
        // If the stream has ended, the answer says why.
        let _ = frames.send(Frame { id: waiting.1, body: request.to_body() }).await;
        answer.await.map_err(|_| Failure::unavailable("this process is stopping"))?
    }

    pub async fn hello(&self, member: &Member, patience: Duration) -> Result<Greeting, Error> {
        // The first may join an attempt to connect that began while the member was away, or had another address.
        let ask = || self.call(member, &Request::Hello);
        let answer = timeout(patience, ask().or_else(|_| ask())).await;
        let answer = answer.map_err(|_| Error::Unavailable(format!("{member} does not answer")))??;
        match take::<Greeting>(&mut &*answer)? {
            greeting if greeting.name == member.name => Ok(greeting),
            Greeting { name, .. } => Err(Error::Refused(format!("{member} calls itself {name}"))),
        }
    }

    pub async fn send_snapshot(&self, member: &Member, pieces: impl Stream<Item = Frame> + Send + 'static) -> Answer {
        let mut client = match &self.carrier {
            Carrier::Grpc(transport) => self.link(transport, member).map_err(Failure::Store)?.client.clone(),
            Carrier::Simulated(network) => {
                let pieces = pieces.map(|piece| piece.body).collect().await;
                return simulate(network, member, Contents::Snapshot(pieces)).await;
            }
        };
        let answer = client.install_snapshot(self.request(pieces)).await;
        take(&mut &*answer.map_err(|status| Failure::Store(explain(member, &status)))?.into_inner().body)?
    }

    fn link(&self, transport: &Transport, member: &Member) -> Result<Arc<Link>, Error> {
        let mut links = self.links.lock();
        if let Some(link) = links.get(member) {
            return Ok(link.clone());
        }
        let channel = transport.channel(&member.address).map_err(|error| Error::Refused(error.to_string()))?;
        let client = StoreClient::new(channel).max_decoding_message_size(LONGEST_MESSAGE);
        Ok(links.entry(member.clone()).or_insert(Arc::new(Link { client, exchange: Mutex::default() })).clone())
    }

    fn request<T>(&self, body: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(body);
        request.metadata_mut().insert_bin(CLUSTER_KEY, MetadataValue::from_bytes(self.cluster.as_bytes()));
        request.metadata_mut().insert(FORMAT_KEY, FORMAT.into());
        request.metadata_mut().insert(ERA_KEY, era(self.term.load(Relaxed)).into());
        request
    }

    /// The open stream, or a new one.
    fn exchange(&self, transport: &Transport, member: &Member) -> Result<Exchange, Error> {
        let link = self.link(transport, member)?;
        let mut slot = link.exchange.lock();
        if let Some(exchange) = slot.as_ref().filter(|exchange| exchange.calls.lock().end.is_none()) {
            return Ok(exchange.clone());
        }
        let (frames, outgoing) = mpsc::channel(QUEUE);
        let exchange = Exchange { frames, calls: Arc::default() };
        let (mut client, request) = (link.client.clone(), self.request(ReceiverStream::new(outgoing)));
        let (member, calls, suspects) = (member.clone(), exchange.calls.clone(), self.suspects.clone());
        tokio::spawn(async move {
            let status = match client.exchange(request).await {
                Ok(answers) => {
                    let status = deliver(answers.into_inner(), &calls).await;
                    let _ = suspects.send(member.name.clone());
                    status
                }
                Err(status) => status,
            };
            let (end, mut calls) = (explain(&member, &status), calls.lock());
            for reply in std::mem::take(&mut calls.waiting).into_values() {
                let _ = reply.send(Err(Failure::Store(end.clone())));
            }
            calls.end = Some(end);
        });
        Ok(slot.insert(exchange).clone())
    }
}

async fn simulate(network: &Arc<dyn sim::Network>, member: &Member, contents: Contents) -> Answer {
    take(&mut &*network.call(&member.address, sim::Message(contents)).await.map_err(Failure::Store)?)?
}

async fn deliver(mut answers: tonic::Streaming<Frame>, calls: &Mutex<Calls>) -> Status {
    loop {
        match answers.message().await {
            Ok(Some(frame)) => {
                if let Some(reply) = calls.lock().waiting.remove(&frame.id) {
                    let _ = reply.send(take(&mut &*frame.body).unwrap_or_else(|malformed| Err(malformed.into())));
                }
            }
            Ok(None) => return Status::unavailable("it has stopped"),
            Err(status) => return status,
        }
    }
}

fn explain(member: &Member, status: &Status) -> Error {
    let cause = std::iter::successors(std::error::Error::source(status), |error| error.source()).last();
    let reason = format!("{member}: {}", cause.map_or_else(|| status.message().to_owned(), ToString::to_string));
    if status.code() == Code::FailedPrecondition { Error::Refused(reason) } else { Error::Unavailable(reason) }
}
