//! The HTTP/2 client: one connection for each peer, made when it is needed.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, Request, Response, Scheme};
use async_trait::async_trait;
use bytes::Bytes;
use http::{HeaderValue, header::USER_AGENT};
use parking_lot::Mutex;
use tokio::{
    net::{TcpSocket, TcpStream, lookup_host},
    sync::Semaphore,
    time::{Instant, timeout_at},
};

use crate::{
    Client, ClientTls, Error,
    client::follow_redirects,
    connection::{Connection, unsendable},
    wire,
};

/// Peers name their own callback URIs, so their number needs a bound.
const MAX_PEERS: usize = 1024;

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

struct Peer {
    calls: Semaphore,
    link: tokio::sync::Mutex<Link>,
}

enum Link {
    Unopened,
    Open { connection: Connection, since: Instant },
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
    async fn connection(
        &self,
        peer: &Peer,
        to: &ApiRoot,
        refused: Option<Instant>,
    ) -> Result<(Connection, Instant), Error> {
        let asked = Instant::now();
        let mut link = peer.link.lock().await;
        match &*link {
            Link::Open { connection, since } if !connection.is_closed() && Some(*since) != refused => {
                return Ok((connection.clone(), *since));
            }
            // The calls that queued behind one attempt share its failure.
            Link::Failed { reason, at } if *at > asked => return Err(Error::Unreachable(reason.clone())),
            _ => {}
        }
        let connected = Box::pin(self.connect(to)).await.map_err(|error| format!("{to}: {error}"));
        let now = Instant::now();
        *link = match connected.clone() {
            Ok(connection) => Link::Open { connection, since: now },
            Err(reason) => Link::Failed { reason, at: now },
        };
        Ok((connected.map_err(Error::Unreachable)?, now))
    }

    async fn connect(&self, to: &ApiRoot) -> io::Result<Connection> {
        match (to.scheme(), &self.options.tls) {
            (Scheme::Http, _) => Connection::open(self.dial(to).await?).await,
            (Scheme::Https, Some(tls)) => {
                let name = to.host().to_owned().try_into().map_err(io::Error::other)?;
                Connection::open(tls.0.connect(name, self.dial(to).await?).await?).await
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

    fn encode(&self, to: &ApiRoot, request: &Request) -> Result<http::Request<Bytes>, http::Error> {
        let builder = http::Request::builder().method(request.method.as_str()).uri(to.uri(&request.path));
        let (mut head, ()) = builder.body(())?.into_parts();
        let body = wire::write(&request.headers, &request.body, &mut head.headers)?;
        if let Some(agent) = &self.user_agent {
            head.headers.try_insert(USER_AGENT, agent.clone())?;
        }
        Ok(http::Request::from_parts(head, body))
    }

    async fn exchange(&self, connection: Connection, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        connection.exchange(self.encode(to, request).map_err(unsendable)?, self.options.response_octets).await
    }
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
            let connection = timeout_at(deadline, self.connection(&peer, to, refused)).await;
            let (connection, since) =
                connection.map_err(|_| Error::Unreachable(format!("{to}: no connection in time")))??;
            match timeout_at(deadline, self.exchange(connection, to, request)).await.map_err(|_| Error::Timeout)? {
                Err(Error::Unreachable(_)) if refused.is_none() => refused = Some(since),
                outcome => return outcome,
            }
        }
    }
}
