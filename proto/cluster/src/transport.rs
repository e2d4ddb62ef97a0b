//! Channels and servers with the settings that all cluster traffic shares.

use std::{
    fs, io,
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tonic::{
    service::Routes,
    transport::{
        Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server, ServerTlsConfig, server::TcpIncoming,
    },
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Keep-alive only clears away dead connections. Each service detects failures sooner by itself.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(2);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(4);
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
const FRAME_SIZE: u32 = 256 << 10;
const STREAMS_PER_CONNECTION: u32 = 4096;

/// Mutual TLS, from PEM files. A certificate must name the host or address that its peers dial.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsConfig {
    pub ca: PathBuf,
    #[serde(rename = "certificate", alias = "cert")]
    pub cert: PathBuf,
    pub key: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {0}: {1}")]
    File(PathBuf, io::Error),
    #[error("`{0}` is not a host and port")]
    Address(String),
    #[error("cluster transport: {}", with_cause(.0))]
    Transport(#[from] tonic::transport::Error),
}

/// tonic's own text is only "transport error".
fn with_cause(error: &dyn std::error::Error) -> String {
    error.source().unwrap_or(error).to_string()
}

/// How this process reaches its peers and is reached by them. The default has no TLS.
#[derive(Clone, Default)]
pub struct Transport {
    source: Option<IpAddr>,
    tls: Option<(Certificate, Identity)>,
}

impl Transport {
    /// Connections leave from `source`, so that a firewall can tell the members on one host apart.
    pub fn new(source: Option<IpAddr>, tls: Option<&TlsConfig>) -> Result<Self, Error> {
        let read = |path: &Path| fs::read(path).map_err(|error| Error::File(path.to_owned(), error));
        let tls = match tls {
            Some(tls) => {
                Some((Certificate::from_pem(read(&tls.ca)?), Identity::from_pem(read(&tls.cert)?, read(&tls.key)?)))
            }
            None => None,
        };
        let transport = Self { source: source.filter(|source| !source.is_unspecified()), tls };
        // A bad key is reported now and not at the first connection.
        transport.server()?;
        Ok(transport)
    }

    /// A channel to `host:port` that connects at its first call, and again after a failure.
    pub fn channel(&self, address: &str) -> Result<Channel, Error> {
        let invalid = || Error::Address(address.to_owned());
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .map_err(|_| invalid())?
            .tcp_nodelay(true)
            .local_address(self.source)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
            .keep_alive_timeout(KEEP_ALIVE_TIMEOUT)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(FRAME_SIZE);
        let (Some(host), Some(_)) = (endpoint.uri().host(), endpoint.uri().port()) else { return Err(invalid()) };
        if let Some((ca, identity)) = self.tls.clone() {
            let name = host.trim_matches(['[', ']']);
            let tls = ClientTlsConfig::new().ca_certificate(ca).identity(identity).domain_name(name);
            endpoint = endpoint.tls_config(tls.timeout(KEEP_ALIVE_TIMEOUT))?;
        }
        Ok(endpoint.connect_lazy())
    }

    /// Serves until the future is dropped. With TLS, only clients with a certificate from the CA.
    pub async fn serve(&self, listener: TcpListener, routes: Routes) -> Result<(), Error> {
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        Ok(self.server()?.add_routes(routes).serve_with_incoming(incoming).await?)
    }

    fn server(&self) -> Result<Server, Error> {
        let server = Server::builder()
            .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
            .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(FRAME_SIZE)
            .max_concurrent_streams(STREAMS_PER_CONNECTION);
        let Some((ca, identity)) = self.tls.clone() else { return Ok(server) };
        Ok(server
            .tls_config(ServerTlsConfig::new().identity(identity).client_ca_root(ca).timeout(KEEP_ALIVE_TIMEOUT))?)
    }
}
