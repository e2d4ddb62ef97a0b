//! A node on real sockets and its configured store.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use amfset_cluster::Transport;
use amfset_sbi::{Client, ClientOptions, ClientTls, Handler, HttpClient, Limits, ServerTls, ViaScp};
use amfset_udsf::{Host, Opened};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tracing::error;

use crate::{
    Clock, Error, Node, Ports, Probe, Tasks,
    cluster::{RemoteStore, grpc},
    config::Config,
};

pub async fn start(config: Config, probe: Option<Arc<dyn Probe>>) -> Result<Node, Error> {
    start_with(config, probe, |admin| admin).await
}

/// `admin` may put more routes in front of the node's.
pub async fn start_with(
    config: Config,
    probe: Option<Arc<dyn Probe>>,
    admin: impl FnOnce(Arc<dyn Handler>) -> Arc<dyn Handler>,
) -> Result<Node, Error> {
    config.validate()?;
    // Bound before the store is opened, so that a second process of this name gets no further.
    let cluster_listener = bind("the cluster", config.cluster_listen()).await?;
    let admin_listener = bind("the admin API", config.admin_listen()).await?;
    let sbi_listener = if config.front.is_none() { Some(bind("the SBI", config.sbi_listen()).await?) } else { None };
    let sbi_tls = config.sbi.tls.as_ref().filter(|_| config.serves_tls()).map(ServerTls::load).transpose()?;
    let sbi_limits = config.sbi.limits;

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
        sbi: sbi_client(&config)?,
        peers,
        clock: Clock::default(),
        seed: rand::random(),
        tasks: Tasks::new(),
        probe,
    };
    let node = Node::start(config, ports).await?;

    let routes = routes.add_service(grpc::server(node.peer_service()));
    tokio::spawn(async move {
        if let Err(error) = transport.serve(cluster_listener, routes).await {
            error!("the cluster listener has stopped: {error}");
        }
    });
    let forever = CancellationToken::new;
    tokio::spawn(amfset_sbi::serve(admin_listener, admin(node.admin()), Limits::default(), None, forever()));
    if let Some(listener) = sbi_listener {
        tokio::spawn(amfset_sbi::serve(listener, node.sbi(), sbi_limits, sbi_tls, forever()));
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
        // Every commit waits for it, so it does not go through an SCP.
        sbi: Some(direct_client(config, source.map(|_| config.sbi_listen().ip()))?),
        encryption: config.encryption.clone(),
    })
}

fn direct_client(config: &Config, source: Option<IpAddr>) -> Result<Arc<dyn Client>, Error> {
    Ok(Arc::new(HttpClient::new(ClientOptions {
        // TS 29.500 5.2.2.2.
        user_agent: format!("AMF-{}", config.instance_id()),
        local_address: source.filter(|address| !address.is_unspecified()),
        tls: config.sbi.tls.as_ref().filter(|tls| tls.ca.is_some()).map(ClientTls::load).transpose()?,
        ..ClientOptions::default()
    })))
}

fn sbi_client(config: &Config) -> Result<Arc<dyn Client>, Error> {
    let direct = direct_client(config, Some(config.sbi_listen().ip()))?;
    Ok(match &config.sbi.scp {
        Some(scp) => Arc::new(ViaScp::new(direct, scp.clone())),
        None => direct,
    })
}
