//! A node on real sockets and its configured store.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use amfset_cluster::Transport;
use amfset_sbi::{Handler, Limits};
use amfset_udsf::{EncryptedStore, Host, MemoryStore, Opened};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tracing::error;

use crate::{
    Clock, Error, Node, Ports, Probe, Tasks, address,
    cluster::{RemoteStore, grpc},
    config::Config,
    credentials::{self, Credentials},
    trace_export::Exporter,
};

pub async fn start(config: Config, probe: Option<Arc<dyn Probe>>) -> Result<Node, Error> {
    start_with(config, probe, |admin| admin).await
}

/// `admin` may put more routes in front of the node's.
pub async fn start_with(
    mut config: Config,
    probe: Option<Arc<dyn Probe>>,
    admin: impl FnOnce(Arc<dyn Handler>) -> Arc<dyn Handler>,
) -> Result<Node, Error> {
    config.validate()?;
    config.check_exposure()?;
    address::resolve(&mut config).await?;
    let Credentials { admin_keys, admin_tls, sbi_keys, sbi_tls } = Credentials::load(&config)?;
    let exporter = Exporter::new(&config)?;
    // Bound before the store is opened, so that a second process of this name gets no further.
    let cluster_listener = bind("the cluster", config.cluster_listen()).await?;
    let admin_listener = bind("the admin API", config.admin_listen()).await?;
    let sbi_listener = if config.front.is_none() { Some(bind("the SBI", config.sbi_listen()).await?) } else { None };

    let host = store_host(&config, Some(config.cluster_listen().ip()))?;
    let transport = host.transport.clone();
    let peers = Arc::new(grpc::GrpcPeers::new(transport.clone()));
    let Opened { store, routes } = match &config.store {
        Some(store) => amfset_udsf::open(store, host).await?,
        None => {
            let members = config.front.iter().flat_map(|front| front.members.clone()).collect();
            Opened { store: Arc::new(RemoteStore::new(peers.clone(), members)), routes: Default::default() }
        }
    };
    let sctp = config.n2.sctp.iter().map(|backend| amfset_sctp::Transport::new(*backend, config.n2.transport.clone()));
    let ports = Ports {
        store,
        sctp: sctp.collect::<Result<_, _>>()?,
        sbi: credentials::sbi_client(&config)?,
        peers,
        clock: Clock::default(),
        seed: rand::random(),
        tasks: Tasks::new(),
        probe,
    };
    let (node, spans) = Node::start_with_spans(&config, ports).await?;
    if let Some((exporter, spans)) = exporter.zip(spans) {
        exporter.start(spans);
    }

    let routes = routes.add_service(grpc::server(node.peer_service()));
    tokio::spawn(async move {
        if let Err(error) = transport.serve(cluster_listener, routes).await {
            error!("the cluster listener has stopped: {error}");
        }
    });
    let forever = CancellationToken::new;
    let admin = admin_keys.guard(admin(node.admin()));
    tokio::spawn(amfset_sbi::serve(admin_listener, admin, Limits::default(), admin_tls, forever()));
    if let Some(listener) = sbi_listener {
        let sbi = credentials::guard_sbi(&config, sbi_keys, node.sbi());
        tokio::spawn(amfset_sbi::serve(listener, sbi, config.sbi.limits, sbi_tls, forever()));
    }
    Ok(node)
}

async fn bind(what: &str, address: SocketAddr) -> io::Result<TcpListener> {
    let named =
        |error: io::Error| io::Error::new(error.kind(), format!("cannot listen for {what} on {address}: {error}"));
    TcpListener::bind(address).await.map_err(named)
}

/// What the store takes from a node's configuration. A tool on another machine has no `source` address.
pub fn store_host(config: &Config, source: Option<IpAddr>) -> Result<Host, Error> {
    Ok(Host {
        transport: Transport::new(source, config.cluster.tls.as_ref())?,
        sbi: Some(credentials::nudsf_client(config, source.map(|_| config.sbi_listen().ip()))?),
        encryption: config.encryption.clone(),
    })
}

/// Whether the certificates, keys and tokens that the configuration names can be used. It opens no socket and no store.
pub fn check_files(config: &Config) -> Result<(), Error> {
    Credentials::load(config)?;
    Exporter::new(config)?;
    let mut keys = store_host(config, None)?.encryption.into_iter();
    Ok(keys.try_for_each(|keys| EncryptedStore::new(Arc::new(MemoryStore::new()), &keys).map(drop))?)
}
