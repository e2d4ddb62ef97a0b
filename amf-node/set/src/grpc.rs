//! [`Peers`] and [`Service`] over tonic.

use std::{collections::HashMap, io, sync::Arc};

use amfset_cluster::{
    Transport,
    member::{
        Frame, WatchRequest,
        member_client::MemberClient,
        member_server::{Member, MemberServer},
    },
};
use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, stream::BoxStream};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming, transport::Channel};

use crate::{Error, Peers, Service};

/// Calls under way on one stream. A further one fails, and its sender tries again.
const MOST_CALLS: usize = 1 << 16;

pub struct GrpcPeers {
    transport: Transport,
    streams: Mutex<HashMap<String, Arc<Exchange>>>,
}

struct Exchange {
    frames: mpsc::Sender<Frame>,
    calls: Mutex<Calls>,
}

#[derive(Default)]
struct Calls {
    last: u64,
    waiting: HashMap<u64, oneshot::Sender<Bytes>>,
    ended: Option<Error>,
}

impl GrpcPeers {
    pub fn new(transport: Transport) -> Self {
        Self { transport, streams: Mutex::default() }
    }

    fn client(&self, to: &str) -> Result<MemberClient<Channel>, Error> {
        self.transport.channel(to).map(MemberClient::new).map_err(|error| Error::Failed(error.to_string()))
    }

    fn exchange(&self, to: &str) -> Result<Arc<Exchange>, Error> {
        let mut streams = self.streams.lock();
        if let Some(open) = streams.get(to).filter(|exchange| exchange.calls.lock().ended.is_none()) {
            return Ok(open.clone());
        }
        streams.retain(|_, exchange| exchange.calls.lock().ended.is_none());
        let (client, (frames, outgoing)) = (self.client(to)?, mpsc::channel(MOST_CALLS));
        let exchange = Arc::new(Exchange { frames, calls: Mutex::default() });
        tokio::spawn(exchange.clone().run(client, outgoing));
        streams.insert(to.to_owned(), exchange.clone());
        Ok(exchange)
    }
}

impl Exchange {
    async fn run(self: Arc<Self>, mut client: MemberClient<Channel>, outgoing: mpsc::Receiver<Frame>) {
        let read = async {
            let mut answers = client.exchange(ReceiverStream::new(outgoing)).await?.into_inner();
            while let Some(Frame { call, payload }) = answers.message().await? {
                self.calls.lock().waiting.remove(&call).map(|caller| caller.send(payload));
            }
            Ok(())
        };
        let ended = read.await.map_or_else(classify, |()| Error::Failed("the stream has ended".into()));
        *self.calls.lock() = Calls { ended: Some(ended), ..Calls::default() };
    }

    fn failure(&self) -> Error {
        self.calls.lock().ended.clone().unwrap_or_else(|| Error::Failed("too many calls are under way".into()))
    }
}

fn classify(status: Status) -> Error {
    let mut causes = std::iter::successors(std::error::Error::source(&status), |error| error.source());
    let refused = causes.any(|e| e.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::ConnectionRefused));
    if refused { Error::Refused } else { Error::Failed(status.message().into()) }
}

/// Forgets a call whose caller has stopped waiting.
struct Call<'a>(&'a Exchange, u64);

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.0.calls.lock().waiting.remove(&self.1);
    }
}

#[async_trait]
impl Peers for GrpcPeers {
    async fn call(&self, to: &str, payload: Bytes) -> Result<Bytes, Error> {
        let (exchange, (caller, answer)) = (self.exchange(to)?, oneshot::channel());
        let call = {
            let mut calls = exchange.calls.lock();
            calls.last += 1;
            let number = calls.last;
            if calls.ended.is_none() && calls.waiting.len() < MOST_CALLS {
                calls.waiting.insert(number, caller);
                Some(Call(&exchange, number))
            } else {
                None
            }
        };
        let Some(call) = call else { return Err(exchange.failure()) };
        exchange.frames.try_send(Frame { call: call.1, payload }).map_err(|_| exchange.failure())?;
        answer.await.map_err(|_| exchange.failure())
    }

    /// On a connection of its own, so that heartbeats do not queue behind calls.
    async fn watch(&self, to: &str) -> Result<mpsc::Receiver<Bytes>, Error> {
        let mut frames = self.client(to)?.watch(WatchRequest {}).await.map_err(classify)?.into_inner();
        let (sender, beats) = mpsc::channel(1);
        tokio::spawn(async move {
            let pass_on = async {
                while let Ok(Some(frame)) = frames.message().await
                    && sender.send(frame.payload).await.is_ok()
                {}
            };
            tokio::select! {
                () = pass_on => {}
                () = sender.closed() => {}
            }
        });
        Ok(beats)
    }
}

pub struct Server(Arc<dyn Service>);

pub fn server(service: Arc<dyn Service>) -> MemberServer<Server> {
    MemberServer::new(Server(service))
}

type Frames = BoxStream<'static, Result<Frame, Status>>;

#[async_trait]
impl Member for Server {
    type ExchangeStream = Frames;
    type WatchStream = Frames;

    async fn exchange(&self, request: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        let service = self.0.clone();
        let answer = move |frame: Result<Frame, Status>| {
            let service = service.clone();
            async move {
                let Frame { call, payload } = frame?;
                let payload = service.call(payload).await.ok_or_else(|| Status::unavailable("the node has ended"))?;
                Ok(Frame { call, payload })
            }
        };
        Ok(Response::new(request.into_inner().map(answer).buffer_unordered(MOST_CALLS).boxed()))
    }

    async fn watch(&self, _: Request<WatchRequest>) -> Result<Response<Frames>, Status> {
        let beats = ReceiverStream::new(self.0.watch());
        Ok(Response::new(beats.map(|payload| Ok(Frame { call: 0, payload })).boxed()))
    }
}
