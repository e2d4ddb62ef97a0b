//! A member of the stand-alone UDSF, as a process.

use std::{
    fmt::Display,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use amfset_cluster::Transport;
use amfset_sbi::{
    ClientOptions, ClientTls, Clock, Handler, HttpClient, Limits, ServerTls, TlsConfig,
    nrf::Registration,
    oauth::{RequireToken, VerifyingKey},
};
use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, Scheme, Service, encode_segment, nrf::NfProfile};
use serde::{Deserialize, Serialize};
use tokio::{
    net::TcpListener,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use super::{Server, Storages};
use crate::{Error, RaftConfig, RaftStore, Store};

const LEAVE_PATIENCE: Duration = Duration::from_secs(2);
const QUORUM_PAUSE: Duration = Duration::from_millis(100);
/// Octets in the name of a realm or a storage, as it is in a URI.
const NAME_LENGTH: usize = 100;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UdsfConfig {
    /// For Nudsf.
    pub listen: SocketAddr,
    /// How NFs reach this member, if not at `listen`.
    pub api_root: Option<ApiRoot>,
    /// For the other members.
    pub cluster_listen: SocketAddr,
    pub nrf: Option<ApiRoot>,
    /// The NRF's public keys, in PEM. With any, each request needs an access token.
    #[serde(default)]
    pub token_keys: Vec<PathBuf>,
    /// Allows listeners off loopback that ask for no credentials.
    #[serde(default)]
    pub insecure: bool,
    pub storages: Storages,
    pub raft: RaftConfig,
    /// For Nudsf. With a `ca`, each client needs a certificate.
    pub tls: Option<TlsConfig>,
    pub cluster_tls: Option<amfset_cluster::TlsConfig>,
    #[serde(default)]
    pub limits: Limits,
}

fn refused(reason: impl Display) -> Error {
    Error::Refused(reason.to_string())
}

impl UdsfConfig {
    /// With no NRF and no credentials.
    pub fn new(listen: SocketAddr, cluster_listen: SocketAddr, storages: Storages, raft: RaftConfig) -> Self {
        let (api_root, nrf, token_keys, insecure, tls, cluster_tls, limits) = Default::default();
        Self { listen, api_root, cluster_listen, nrf, token_keys, insecure, storages, raft, tls, cluster_tls, limits }
    }

    pub fn check(&self) -> Result<(), Error> {
        self.raft.check()?;
        self.limits.validate().map_err(|problem| refused(format_args!("`limits`: {problem}")))?;
        let mut names = self.storages.keys().chain(self.storages.values().flatten());
        let guarded = self.tls.as_ref().is_some_and(|tls| tls.ca.is_some() || !self.token_keys.is_empty());
        let exposed = |address: SocketAddr| !address.ip().is_loopback() && !self.insecure;
        let problem = if self.storages.values().all(|storages| storages.is_empty()) {
            "`storages` is empty"
        } else if names.any(|name| !(1..=NAME_LENGTH).contains(&encode_segment(name).len())) {
            "the name of a realm or a storage has 1 to 100 characters"
        } else if self.listen.ip().is_unspecified() && self.api_root.is_none() {
            "`listen` is a wildcard, so `api_root` must say where NFs reach this member"
        } else if exposed(self.listen) && !guarded {
            "`listen` is not on loopback: give `tls` with a `ca` or with `token_keys`, or set `insecure = true`"
        } else if exposed(self.cluster_listen) && self.cluster_tls.is_none() {
            "`cluster_listen` is not on loopback: give `cluster_tls`, or set `insecure = true`"
        } else {
            return Ok(());
        };
        Err(refused(problem))
    }

    /// Whether the certificates and keys that it names can be used.
    pub fn check_files(&self) -> Result<(), Error> {
        self.tls.as_ref().map(ServerTls::load).transpose().map_err(refused)?;
        self.transport(None).and(self.keys()).map(drop)
    }

    fn keys(&self) -> Result<Vec<VerifyingKey>, Error> {
        self.token_keys.iter().map(|path| VerifyingKey::read(path).map_err(refused)).collect()
    }

    pub fn transport(&self, source: Option<IpAddr>) -> Result<Transport, Error> {
        Transport::new(source, self.cluster_tls.as_ref()).map_err(refused)
    }
}

/// Serves until `stop`, then leaves the NRF and hands on the lead. Calls `ready` once the members have a quorum.
pub async fn run(config: &UdsfConfig, stop: CancellationToken, ready: impl FnOnce()) -> Result<(), Error> {
    config.check()?;
    let bind =
        async |at| TcpListener::bind(at).await.map_err(|error| refused(format_args!("cannot listen on {at}: {error}")));
    let (listener, cluster_listener) = (bind(config.listen).await?, bind(config.cluster_listen).await?);
    let (transport, tls) = (
        config.transport(Some(config.cluster_listen.ip()))?,
        config.tls.as_ref().map(ServerTls::load).transpose().map_err(refused)?,
    );
    let keys = config.keys()?;
    let scheme = if tls.is_some() { Scheme::Https } else { Scheme::Http };
    let root = config.api_root.clone().unwrap_or_else(|| ApiRoot::new(scheme, config.listen));
    let instance = NfInstanceId::from_name(&format!("{}.{}", config.raft.name, config.raft.cluster));
    let client = Arc::new(HttpClient::new(ClientOptions {
        tls: config.tls.as_ref().filter(|tls| tls.ca.is_some()).map(ClientTls::load).transpose().map_err(refused)?,
        ..ClientOptions::for_nf(NfType::Udsf, &instance)
    }));

    let store = Arc::new(RaftStore::open(config.raft.clone(), transport.clone()).await?);
    let routes = store.routes();
    let _cluster = AbortOnDropHandle::new(tokio::spawn(async move { transport.serve(cluster_listener, routes).await }));
    let (storages, clock) = (config.storages.clone(), Clock::default());
    let mut handler: Arc<dyn Handler> =
        Server::new(&config.raft.name, root.clone(), storages, store.clone(), client.clone(), clock);
    if !keys.is_empty() {
        handler = Arc::new(RequireToken::new(handler, keys, NfType::Udsf, instance.clone(), clock));
    }
    let profile = NfProfile::new(instance, NfType::Udsf, &root, &[Service::NudsfDr, Service::NudsfTimer]);
    let enter = async {
        while store.get("").await.is_err() {
            sleep(QUORUM_PAUSE).await;
        }
        tracing::info!(%root, "UDSF serving");
        ready();
        config.nrf.clone().map(|nrf| Registration::start(client, nrf, profile))
    };
    let serve = amfset_sbi::serve(listener, handler, config.limits, tls, stop.clone());
    let ((), registration) = tokio::join!(serve, stop.run_until_cancelled(enter));

    if let Some(registration) = registration.flatten() {
        registration.deregister();
        registration.settle(LEAVE_PATIENCE).await;
    }
    // If no other member can lead, there is nobody to wait for.
    let _ = timeout(LEAVE_PATIENCE / 4, store.stand_aside(true)).await;
    Ok(())
}
