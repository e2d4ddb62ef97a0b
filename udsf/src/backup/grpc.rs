//! The network of a deployment: one long-lived gRPC stream for each member and lane.

use std::{collections::BTreeMap, sync::Arc};

use amfset_cluster::{
    Transport,
    backup::{
        backup_client::BackupClient,
        backup_server::{Backup, BackupServer},
    },
    store::Frame,
};
use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming, service::Routes, transport::Channel};
use tracing::debug;

use super::{BackupStore, Lane, Network, member::Member};
use crate::Error;

/// Above any batch, any parcel and any result of a search.
const LONGEST_MESSAGE: usize = 16 << 20;
/// Calls that wait for a peer that does not read.
const QUEUE: usize = 256;
/// Calls in progress on one stream.
const CONCURRENT_CALLS: usize = 4096;

pub struct GrpcNetwork {
    transport: Transport,
    pipes: Mutex<BTreeMap<(String, Lane), Pipe>>,
}

/// One stream, on a connection of its own.
#[derive(Clone)]
struct Pipe {
    calls: mpsc::Sender<(Bytes, oneshot::Sender<Bytes>)>,
    broken: CancellationToken,
}

impl GrpcNetwork {
    pub fn new(transport: Transport) -> Self {
        Self { transport, pipes: Mutex::default() }
    }

    fn pipe(&self, address: &str, lane: Lane) -> Result<Pipe, Error> {
        let (mut pipes, key) = (self.pipes.lock(), (address.to_owned(), lane));
        pipes.retain(|_, pipe| !pipe.broken.is_cancelled());
        if let Some(pipe) = pipes.get(&key) {
            return Ok(pipe.clone());
        }
        let channel = self.transport.channel(address).map_err(|error| Error::Unavailable(error.to_string()))?;
        Ok(pipes.entry(key).or_insert(Pipe::open(channel, lane)).clone())
    }
}

impl Pipe {
    fn open(channel: Channel, lane: Lane) -> Self {
        let ((calls, queued), broken) = (mpsc::channel(QUEUE), CancellationToken::new());
        // The peer answers every call within a bound, or else the connection ends.
        let waiting = Arc::new(Mutex::new(BTreeMap::<u64, oneshot::Sender<Bytes>>::new()));
        let sent = waiting.clone();
        let frames = ReceiverStream::new(queued).enumerate().map(move |(id, (body, reply))| {
            sent.lock().insert(id as u64, reply);
            Frame { id: id as u64, body }
        });
        let frames = frames.take_until(broken.clone().cancelled_owned());
        let exchange = async move {
            let mut client = BackupClient::new(channel).max_decoding_message_size(LONGEST_MESSAGE);
            let mut answers = match lane {
                Lane::Replicate => client.replicate(frames).await?.into_inner(),
                Lane::Access => client.access(frames).await?.into_inner(),
            };
            while let Some(Frame { id, body }) = answers.message().await? {
                waiting.lock().remove(&id).map(|reply| reply.send(body));
            }
            Ok::<(), Status>(())
        };
        let breaks = broken.clone().drop_guard();
        tokio::spawn(async move {
            if let Err(status) = exchange.await {
                debug!(?lane, "a stream to another member has ended: {status}");
            }
            drop(breaks);
        });
        Self { calls, broken }
    }
}

#[async_trait]
impl Network for GrpcNetwork {
    async fn call(&self, address: &str, lane: Lane, request: Bytes) -> Result<Bytes, Error> {
        let (pipe, (reply, answer)) = (self.pipe(address, lane)?, oneshot::channel());
        let call = async {
            pipe.calls.send((request, reply)).await.ok()?;
            answer.await.ok()
        };
        let answer = pipe.broken.run_until_cancelled(call).await.flatten();
        answer.ok_or_else(|| Error::Unavailable(format!("no connection to the member at {address}")))
    }
}

struct Service {
    member: Arc<Member>,
    stop: CancellationToken,
}

type Frames = BoxStream<'static, Result<Frame, Status>>;

impl Service {
    fn exchange(&self, calls: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        let member = self.member.clone();
        let answers = calls.into_inner().map_ok(move |Frame { id, body }| {
            let member = member.clone();
            async move { Ok(Frame { id, body: member.answer(body).await }) }
        });
        let answers = answers.try_buffer_unordered(CONCURRENT_CALLS).take_until(self.stop.clone().cancelled_owned());
        Ok(Response::new(answers.boxed()))
    }
}

#[async_trait]
impl Backup for Service {
    type ReplicateStream = Frames;
    type AccessStream = Frames;

    async fn replicate(&self, calls: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        self.exchange(calls)
    }

    async fn access(&self, calls: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        self.exchange(calls)
    }
}

impl BackupStore {
    /// Adds the service that a [`GrpcNetwork`] calls.
    pub fn add_routes(&self, routes: Routes) -> Routes {
        let service = Service { member: self.member.clone(), stop: self.stop.clone() };
        routes.add_service(BackupServer::new(service).max_decoding_message_size(LONGEST_MESSAGE))
    }
}
