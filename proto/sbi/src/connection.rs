//! A client's HTTP/2 connection. It uses `h2` directly, as hyper would add a queue and a task to every call.

use std::{
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use amfset_sbi_model::Response;
use bytes::Bytes;
use h2::{Ping, PingPong, Reason, RecvStream, client::SendRequest};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::{sleep, timeout},
};

use crate::{
    Error,
    gathered::Gathered,
    wire::{self, BodyError},
};

/// A connection that is in use and silent for twice this long is given up.
const PING_PERIOD: Duration = Duration::from_secs(5);
const STREAM_WINDOW: u32 = 2 << 20;
const CONNECTION_WINDOW: u32 = 5 << 20;
const HEADER_OCTETS: u32 = 16 << 10;
/// Until the peer has said how many it takes (RFC 9113 6.5.2).
const FIRST_STREAMS: usize = 100;

/// It ends with its socket, or with the last clone.
#[derive(Clone)]
pub(crate) struct Connection {
    sender: SendRequest<Bytes>,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// A call has begun since the last ping.
    used: AtomicBool,
    closed: AtomicBool,
}

impl Connection {
    pub async fn open(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> io::Result<Self> {
        let mut builder = h2::client::Builder::new();
        builder.enable_push(false).max_header_list_size(HEADER_OCTETS).initial_max_send_streams(FIRST_STREAMS);
        builder.initial_window_size(STREAM_WINDOW).initial_connection_window_size(CONNECTION_WINDOW);
        let (sender, mut connection) = builder.handshake(Gathered(stream)).await.map_err(io::Error::other)?;
        let (pings, state) = (connection.ping_pong(), Arc::new(State::default()));
        let shared = state.clone();
        // Boxed, so that a profile can tell it from gRPC's connections. Its error reaches the calls.
        let drive: Pin<Box<dyn Future<Output = ()> + Send>> = Box::pin(async move {
            tokio::select! {
                biased;
                _ = connection => {}
                Some(()) = silence(pings, &shared.used) => {}
            }
            shared.closed.store(true, Relaxed);
        });
        tokio::spawn(drive);
        Ok(Self { sender, state })
    }

    pub fn is_closed(&self) -> bool {
        self.state.closed.load(Relaxed)
    }

    /// `limit` is for the body of the answer.
    pub async fn exchange(mut self, request: http::Request<Bytes>, limit: usize) -> Result<Response, Error> {
        self.state.used.store(true, Relaxed);
        let (mut head, body) = request.into_parts();
        if !body.is_empty() {
            head.headers.try_insert(http::header::CONTENT_LENGTH, body.len().into()).map_err(unsendable)?;
        }
        self.sender = self.sender.ready().await.map_err(|error| Error::Unreachable(error.to_string()))?;
        let sent = self.sender.send_request(http::Request::from_parts(head, ()), body.is_empty());
        let (answer, mut stream) = sent.map_err(|error| Error::Unreachable(error.to_string()))?;
        if !body.is_empty() {
            // If the stream has ended already, the answer says why.
            let _ = stream.send_data(body, true);
        }
        let (head, body) = answer.await.map_err(classify)?.into_parts();
        let body = read(body, limit).await.map_err(|error| Error::Broken(error.to_string()))?;
        let (headers, body) = wire::contents(&head.headers, body);
        Ok(Response { status: head.status.as_u16(), headers, body })
    }
}

/// Ends when a ping goes unanswered.
async fn silence(pings: Option<PingPong>, used: &AtomicBool) -> Option<()> {
    let mut pings = pings?;
    loop {
        sleep(PING_PERIOD).await;
        if used.swap(false, Relaxed) && timeout(PING_PERIOD, pings.ping(Ping::opaque())).await.is_err() {
            return Some(());
        }
    }
}

/// The body is copied, because a slice of it that a context keeps would keep h2's whole buffer.
async fn read(mut stream: RecvStream, limit: usize) -> Result<Bytes, BodyError> {
    let mut body = Vec::new();
    while let Some(chunk) = stream.data().await {
        let chunk = match chunk {
            Ok(chunk) => chunk,
            // RFC 9113 8.1: the answer is complete, and the rest of the request is not wanted.
            Err(error) if error.is_reset() && error.reason() == Some(Reason::NO_ERROR) => break,
            Err(error) => return Err(BodyError::Cut(error.to_string())),
        };
        if body.len() + chunk.len() > limit {
            return Err(BodyError::TooLarge(limit));
        }
        body.extend_from_slice(&chunk);
        let _ = stream.flow_control().release_capacity(chunk.len());
    }
    Ok(body.into())
}

pub(crate) fn unsendable(error: impl ToString) -> Error {
    Error::Unsendable(error.to_string())
}

/// RFC 9113 8.7: a refused stream, and one above a GOAWAY's last, was not processed.
fn classify(error: h2::Error) -> Error {
    let graceful = error.is_go_away() && error.reason() == Some(Reason::NO_ERROR);
    let refused = error.is_remote() && (graceful || error.reason() == Some(Reason::REFUSED_STREAM));
    if refused { Error::Unreachable(error.to_string()) } else { Error::Broken(error.to_string()) }
}
