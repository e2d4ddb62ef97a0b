//! The NRF as a process.

use std::{io, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use amfset_sbi::{ClientOptions, ClientTls, Clock, HttpClient, Limits, ServerTls, TlsConfig, TlsError, serve};
use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, Scheme};
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::{Nrf, tokens::Issuer};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub listen: SocketAddr,
    /// How others reach this NRF, if not at `listen`.
    pub api_root: Option<ApiRoot>,
    /// In whole seconds. An NF that is silent for twice as long is suspended.
    #[serde(with = "humantime_serde")]
    pub heartbeat: Duration,
    /// How long a consumer may cache a search result.
    #[serde(with = "humantime_serde")]
    pub validity: Duration,
    pub tls: Option<TlsConfig>,
    pub tokens: Option<TokenConfig>,
    pub limits: Limits,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 2, 200], 7777).into(),
            api_root: None,
            heartbeat: Duration::from_secs(5),
            validity: Duration::from_secs(30),
            tls: None,
            tokens: None,
            limits: Limits { body_octets: 64 * 1024, ..Limits::default() },
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenConfig {
    /// A P-256 key in PKCS #8 PEM.
    pub signing_key: PathBuf,
    #[serde(with = "humantime_serde")]
    pub lifetime: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("{}: {}", .0.display(), .1)]
    SigningKey(PathBuf, String),
}

impl Config {
    pub fn check(&self) -> Result<(), String> {
        let sane = Duration::from_secs(1)..=Duration::from_secs(86_400);
        let lifetime = self.tokens.as_ref().map(|tokens| ("tokens.lifetime", tokens.lifetime));
        let mut periods = [("heartbeat", self.heartbeat), ("validity", self.validity)].into_iter().chain(lifetime);
        match periods.find(|(_, period)| !sane.contains(period)) {
            Some((key, _)) => Err(format!("`{key}` must be from 1s to 24h")),
            None if self.listen.ip().is_unspecified() && self.api_root.is_none() => {
                Err("`listen` is a wildcard, so `api_root` must say where NFs reach this NRF".into())
            }
            None => self.limits.validate().map_err(|problem| format!("`limits`: {problem}")),
        }
    }

    /// Whether the certificates and keys that it names can be used.
    pub fn check_files(&self) -> Result<(), Error> {
        self.tls.as_ref().map(ServerTls::load).transpose()?;
        self.tokens
            .iter()
            .try_for_each(|tokens| Issuer::new(tokens, &ApiRoot::http(self.listen), Clock::default()).map(drop))
    }
}

/// Serves until `stop`.
pub async fn run(config: &Config, stop: CancellationToken) -> Result<(), Error> {
    let listener = TcpListener::bind(config.listen).await.map_err(|error| Error::Listen(config.listen, error))?;
    run_on(listener, config, stop).await
}

/// Like [`run`], on a socket that is already bound.
pub async fn run_on(listener: TcpListener, config: &Config, stop: CancellationToken) -> Result<(), Error> {
    let address = listener.local_addr().map_err(|error| Error::Listen(config.listen, error))?;
    let tls = config.tls.as_ref().map(ServerTls::load).transpose()?;
    let scheme = if tls.is_some() { Scheme::Https } else { Scheme::Http };
    let root = config.api_root.clone().unwrap_or_else(|| ApiRoot::new(scheme, address));
    let client = HttpClient::new(ClientOptions {
        tls: config.tls.as_ref().filter(|tls| tls.ca.is_some()).map(ClientTls::load).transpose()?,
        ..ClientOptions::for_nf(NfType::Nrf, &NfInstanceId::from_name(root.authority()))
    });
    let nrf = Nrf::new(root.clone(), config, Arc::new(client), Clock::default())?;
    tracing::info!(%root, "NRF serving");
    serve(listener, nrf, config.limits, tls, stop).await;
    Ok(())
}
