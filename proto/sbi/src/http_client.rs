//! The HTTP/2 client: one connection for each peer, made when it is needed.

use std::{
    collections::BTreeMap,
    error::Error as _,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, Request, Response, Scheme};
use async_trait::async_trait;
use bytes::Bytes;
use http::{HeaderValue, header::USER_AGENT};
use http_body_util::Full;
use hyper::client::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpSocket, TcpStream, lookup_host},
    sync::Semaphore,
    time::{Instant, timeout_at},
};

use crate::{Client, ClientTls, Error, client::follow_redirects, wire};

/// Peers name their own callback URIs, so their number needs a bound.
const MAX_PEERS: usize = 1024;
/// A connection with calls under way that is silent for twice this long is given up.
const PING_PERIOD: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct ClientOptions {
    pub user_agent: String,
    /// The source address, for peers of the same family.
    pub local_address: Option<IpAddr>,
    /// For a whole call, with queueing and connecting.
    pub timeout: Duration,
    /// Further calls wait. The bound is for each peer, so that a slow one holds up no other.
    pub calls_per_peer: u32,
    pub response_octets: usize,
    /// For `https` peers.
    pub tls: Option<ClientTls>,
}

impl Default for ClientOptions {
    fn default() -> Self {
        Self {
            user_agent: "amfset".into(),
            local_address: None,
            timeout: Duration::from_secs(5),
            calls_per_peer: 512,
            response_octets: 16 << 20,
            tls: None,
        }
    }
}

impl ClientOptions {
    /// With the User-Agent of TS 29.500 5.2.2.2, which an SCP depends on.
    pub fn for_nf(nf_type: NfType, instance: &NfInstanceId) -> Self {
        Self { user_agent: format!("{nf_type}-{instance}"), ..Self::default() }
    }
}

pub struct HttpClient {
    options: ClientOptions,
    user_agent: Option<HeaderValue>,
    peers: Mutex<BTreeMap<ApiRoot, Arc<Peer>>>,
}

type Sender = http2::SendRequest<Full<Bytes>>;

struct Peer {
    calls: Semaphore,
    link: tokio::sync::Mutex<Link>,
}

enum Link {
    Unopened,
    Open { sender: Sender, since: Instant },
    Failed { reason: String, at: Instant },
}

impl HttpClient {
    pub fn new(options: ClientOptions) -> Self {
        Self { user_agent: options.user_agent.parse().ok(), options, peers: Mutex::default() }
    }

    fn peer(&self, root: &ApiRoot) -> Result<Arc<Peer>, Error> {
        let mut peers = self.peers.lock();
        if let Some(peer) = peers.get(root) {
            return Ok(peer.clone());
        }
        if peers.len() >= MAX_PEERS {
            peers.retain(|_, peer| Arc::strong_count(peer) > 1);
        }
        if peers.len() >= MAX_PEERS {
            return Err(Error::Busy);
        }
        let peer = Peer { calls: Semaphore::new(self.options.calls_per_peer as usize), link: Link::Unopened.into() };
        Ok(peers.entry(root.clone()).or_insert(Arc::new(peer)).clone())
    }

    /// The peer's connection, if it is open and newer than the one that `refused` a request.
    async fn sender(&self, peer: &Peer, to: &ApiRoot, refused: Option<Instant>) -> Result<(Sender, Instant), Error> {
        let asked = Instant::now();
        let mut link = peer.link.lock().await;
        match &*link {
            Link::Open { sender, since } if !sender.is_closed() && Some(*since) != refused => {
                return Ok((sender.clone(), *since));
            }
            // The calls that queued behind one attempt share its failure.
            Link::Failed { reason, at } if *at > asked => return Err(Error::Unreachable(reason.clone())),
            _ => {}
        }
        let connected = Box::pin(self.connect(to)).await.map_err(|error| format!("{to}: {error}"));
        let now = Instant::now();
        *link = match connected.clone() {
            Ok(sender) => Link::Open { sender, since: now },
            Err(reason) => Link::Failed { reason, at: now },
        };
        Ok((connected.map_err(Error::Unreachable)?, now))
    }

    async fn connect(&self, to: &ApiRoot) -> io::Result<Sender> {
        match (to.scheme(), &self.options.tls) {
            (Scheme::Http, _) => handshake(self.dial(to).await?).await,
            (Scheme::Https, Some(tls)) => {
                let name = to.host().to_owned().try_into().map_err(io::Error::other)?;
                handshake(tls.0.connect(name, self.dial(to).await?).await?).await
            }
            (Scheme::Https, None) => Err(io::Error::other("no TLS credentials are configured")),
        }
    }

    async fn dial(&self, to: &ApiRoot) -> io::Result<TcpStream> {
        let mut failure = io::Error::other("the name has no address");
        for address in lookup_host((to.host(), to.port())).await? {
            match self.dial_address(address).await {
                Ok(stream) => return Ok(stream),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    async fn dial_address(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_nodelay(true)?;
        if let Some(local) = self.options.local_address.filter(|local| local.is_ipv4() == address.is_ipv4()) {
            socket.bind(SocketAddr::new(local, 0))?;
        }
        socket.connect(address).await
    }

    fn encode(&self, to: &ApiRoot, request: &Request) -> Result<http::Request<Full<Bytes>>, http::Error> {
        let builder = http::Request::builder().method(request.method.as_str()).uri(to.uri(&request.path));
        let (mut head, ()) = builder.body(())?.into_parts();
        let body = wire::write(&request.headers, &request.body, &mut head.headers)?;
        if let Some(agent) = &self.user_agent {
            head.headers.try_insert(USER_AGENT, agent.clone())?;
        }
        Ok(http::Request::from_parts(head, body))
    }

    async fn exchange(&self, mut sender: Sender, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        let request = self.encode(to, request).map_err(|error| Error::Unsendable(error.to_string()))?;
        let (head, body) = sender.try_send_request(request).await.map_err(classify)?.into_parts();
        let read = wire::read(&head.headers, body, self.options.response_octets).await;
        let (headers, body) = read.map_err(|error| Error::Broken(error.to_string()))?;
        Ok(Response { status: head.status.as_u16(), headers, body })
    }
}

async fn handshake(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> io::Result<Sender> {
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder.timer(TokioTimer::new()).keep_alive_interval(PING_PERIOD).keep_alive_timeout(PING_PERIOD);
    let (sender, connection) = builder.handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
    // It ends with the socket or with the last sender, and its error reaches the calls.
    tokio::spawn(connection);
    Ok(sender)
}

/// RFC 9113 8.7: a refused stream, and one above a GOAWAY's last, was not processed.
fn classify<T>(error: hyper::client::conn::TrySendError<T>) -> Error {
    let cause = error.error().source();
    let refused = cause.and_then(|cause| cause.downcast_ref::<h2::Error>()).is_some_and(|h2| {
        let graceful = h2.is_go_away() && h2.reason() == Some(h2::Reason::NO_ERROR);
        h2.is_remote() && (graceful || h2.reason() == Some(h2::Reason::REFUSED_STREAM))
    });
    let reason = cause.map_or_else(|| error.error().to_string(), ToString::to_string);
    if refused || error.message().is_some() { Error::Unreachable(reason) } else { Error::Broken(reason) }
}

#[async_trait]
impl Client for HttpClient {
    async fn call(&self, to: &ApiRoot, request: Request) -> Result<Response, Error> {
        follow_redirects(self, to, request).await
    }

    async fn call_without_redirects(&self, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        // Anything else would run on from the authority and change the host.
        if !request.path.starts_with('/') {
            return Err(Error::Unsendable("the path does not start with a slash".into()));
        }
        let deadline = Instant::now() + self.options.timeout;
        let peer = self.peer(to)?;
        let _permit = timeout_at(deadline, peer.calls.acquire()).await.map_err(|_| Error::Busy)?;
        let mut refused = None;
        loop {
            let sender = timeout_at(deadline, self.sender(&peer, to, refused)).await;
            let (sender, since) = sender.map_err(|_| Error::Unreachable(format!("{to}: no connection in time")))??;
            match timeout_at(deadline, self.exchange(sender, to, request)).await.map_err(|_| Error::Timeout)? {
                Err(Error::Unreachable(_)) if refused.is_none() => refused = Some(since),
                outcome => return outcome,
            }
        }
    }
}
