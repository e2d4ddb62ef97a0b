//! HTTP/2 with prior knowledge or TLS, and HTTP/1.1 for tools.

use std::{
    convert::Infallible,
    io,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use amfset_sbi_model::{
    Method::{Delete, Get, Patch, Post, Put},
    ProblemDetails, Request, Response, cause, header,
};
use bytes::Bytes;
use http_body_util::Full;
use hyper::{body::Incoming, service::service_fn};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto,
};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{
    Handler, ServerTls,
    gathered::Gathered,
    wire::{self, BodyError},
};

const MAX_HEADER_OCTETS: u32 = 32 * 1024;
const PING_PERIOD: Duration = Duration::from_secs(20);
/// How long requests under way may take once the server is told to stop.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// A larger body gets 413.
    pub body_octets: usize,
    /// A further connection is closed at once.
    pub connections: usize,
    pub streams_per_connection: u32,
    /// Requests under way on all connections. A further one gets 503.
    pub requests: u32,
    /// For the TLS handshake, for a connection's first request, and for each request's headers and body.
    #[serde(with = "humantime_serde")]
    pub read_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_octets: 1 << 20,
            connections: 512,
            streams_per_connection: 1024,
            requests: 8192,
            read_timeout: Duration::from_secs(10),
        }
    }
}

impl Limits {
    /// Names the first limit that would refuse everything.
    pub fn validate(&self) -> Result<(), &'static str> {
        let rules = [
            ((1024..=1 << 30).contains(&self.body_octets), "body_octets must be from 1024 to 1073741824"),
            (self.connections > 0, "connections must be at least 1"),
            (self.streams_per_connection > 0, "streams_per_connection must be at least 1"),
            (self.requests > 0, "requests must be at least 1"),
            ((10..=3_600_000).contains(&self.read_timeout.as_millis()), "read_timeout must be from 10ms to 1h"),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err(rule))
    }
}

/// Serves until `stop`, and then lets requests under way finish for a short while.
pub async fn serve(
    listener: TcpListener,
    handler: Arc<dyn Handler>,
    limits: Limits,
    tls: Option<ServerTls>,
    stop: CancellationToken,
) {
    let requests = Arc::new(Semaphore::new(limits.requests as usize));
    let server = Arc::new(Server { handler, limits, tls, requests, stop, ended: CancellationToken::new() });
    let _end_requests = server.ended.clone().drop_guard();
    let mut connections = JoinSet::new();
    while let Some(accepted) = server.stop.run_until_cancelled(listener.accept()).await {
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((_, peer)) if connections.len() >= limits.connections => {
                tracing::warn!(%peer, limit = limits.connections, "HTTP connection refused: too many are open");
            }
            Ok((stream, peer)) => {
                let connection = server.clone().accept(stream);
                connections.spawn(async move {
                    if let Err(error) = connection.await {
                        tracing::debug!(%peer, %error, "HTTP connection ended");
                    }
                });
            }
            Err(error) => {
                // Out of descriptors, most likely, which retrying at once would not cure.
                tracing::warn!(%error, "HTTP connection not accepted");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    timeout(GRACE, async { while connections.join_next().await.is_some() {} }).await.ok();
}

struct Server {
    handler: Arc<dyn Handler>,
    limits: Limits,
    tls: Option<ServerTls>,
    requests: Arc<Semaphore>,
    stop: CancellationToken,
    ended: CancellationToken,
}

impl Server {
    async fn accept(self: Arc<Self>, stream: TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        match self.tls.clone() {
            Some(tls) => {
                let stream = timeout(self.limits.read_timeout, tls.0.accept(stream)).await?;
                self.converse(stream.inspect_err(|error| tracing::warn!(%error, "TLS client refused"))?).await
            }
            None => self.converse(stream).await,
        }
    }

    async fn converse(self: Arc<Self>, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> io::Result<()> {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(self.limits.read_timeout);
        builder.http1().max_buf_size(MAX_HEADER_OCTETS as usize);
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(PING_PERIOD);
        builder.http2().max_header_list_size(MAX_HEADER_OCTETS);
        builder.http2().max_concurrent_streams(self.limits.streams_per_connection);
        // A client that gives up on all its calls at once is not an attack.
        builder.http2().max_pending_accept_reset_streams(self.limits.streams_per_connection as usize);

        let used = AtomicBool::new(false);
        let service = service_fn(|request| {
            used.store(true, Ordering::Relaxed);
            let server = self.clone();
            async move { Ok::<_, Infallible>(encode(server.answer(request).await)) }
        });
        let mut connection = pin!(builder.serve_connection(TokioIo::new(Gathered(stream)), service));
        let unused = async {
            sleep(self.limits.read_timeout).await;
            if used.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            biased;
            ended = connection.as_mut() => return ended.map_err(io::Error::other),
            () = unused => return Err(io::ErrorKind::TimedOut.into()),
            () = self.stop.cancelled() => connection.as_mut().graceful_shutdown(),
        }
        connection.await.map_err(io::Error::other)
    }

    async fn answer(self: Arc<Self>, request: http::Request<Incoming>) -> Response {
        let Ok(permit) = self.requests.clone().try_acquire_owned() else {
            return Response::from(ProblemDetails::congestion()).with_header(header::RETRY_AFTER, "1");
        };
        let request = match self.decode(request).await {
            Ok(request) => request,
            // Not 501, which a client's mistake would add to the server's errors.
            Err(problem) if problem.status == 405 => {
                return Response::method_not_allowed(&[Get, Post, Put, Patch, Delete]);
            }
            Err(problem) => {
                tracing::warn!(%problem, "HTTP request refused");
                return problem.into();
            }
        };
        // hyper drops this future when the client resets the stream; a handler must not be cut off halfway.
        let handled = tokio::spawn(async move {
            let _permit = permit;
            self.ended.run_until_cancelled(self.handler.handle(request)).await
        });
        handled.await.ok().flatten().unwrap_or_else(|| ProblemDetails::new(500, cause::SYSTEM_FAILURE).into())
    }

    async fn decode(&self, request: http::Request<Incoming>) -> Result<Request, ProblemDetails> {
        let (head, body) = request.into_parts();
        let method = head.method.as_str().parse().map_err(|error| ProblemDetails::status(405).with_detail(error))?;
        let read = timeout(self.limits.read_timeout, wire::read(&head.headers, body, self.limits.body_octets)).await;
        let (headers, body) = read.map_err(|_| ProblemDetails::status(408))?.map_err(|error| match error {
            BodyError::TooLarge(_) => ProblemDetails::status(413).with_detail(error),
            BodyError::Cut(_) => ProblemDetails::malformed(error),
        })?;
        let path = head.uri.path_and_query().map_or("/", |path| path.as_str()).to_owned();
        Ok(Request { method, path, headers, body })
    }
}

fn encode(response: Response) -> http::Response<Full<Bytes>> {
    let mut encoded = http::Response::new(Full::default());
    let mut write = || -> Result<(), http::Error> {
        *encoded.status_mut() = response.status.try_into()?;
        *encoded.body_mut() = wire::write(&response.headers, &response.body, encoded.headers_mut())?.into();
        Ok(())
    };
    if let Err(error) = write() {
        tracing::error!(%error, "an answer cannot be written as HTTP");
        encoded = http::Response::new(Full::default());
        *encoded.status_mut() = http::StatusCode::INTERNAL_SERVER_ERROR;
    }
    encoded
}
