//! The stand-ins on a real socket, with an eye on what reaches them.

use std::{sync::Arc, time::Duration};

use amfset_peers::peers::{Peers, PeersConfig};
use amfset_sbi::{ClientOptions, Handler, HttpClient, Limits, async_trait};
use amfset_sbi_model::{NfInstanceId, NfType, Request, Response};
use anyhow::ensure;
use tokio::net::TcpListener;
use tokio_util::sync::{CancellationToken, DropGuard};

const REGISTRATION_PATIENCE: Duration = Duration::from_secs(30);

/// Sees each request as it arrives, before any fault holds it up.
pub type Watch = Arc<dyn Fn(&Request) + Send + Sync>;

/// They serve until this is dropped.
pub struct StandIns {
    pub peers: Peers,
    _stop: DropGuard,
}

struct Watched(Peers, Option<Watch>);

impl StandIns {
    /// Returns once the NRF has their profiles.
    pub async fn start(config: PeersConfig, listener: TcpListener, watch: Option<Watch>) -> anyhow::Result<Self> {
        let options = ClientOptions::for_nf(NfType::Smf, &NfInstanceId::from_name(config.root.authority()));
        let (peers, stop) = (Peers::new(config, Arc::new(HttpClient::new(options))), CancellationToken::new());
        let handler = Arc::new(Watched(peers.clone(), watch));
        tokio::spawn(amfset_sbi::serve(listener, handler, Limits::default(), None, stop.clone()));
        let started = Self { peers, _stop: stop.drop_guard() };
        ensure!(started.peers.registered(REGISTRATION_PATIENCE).await, "the stand-ins cannot register with the NRF");
        Ok(started)
    }
}

#[async_trait]
impl Handler for Watched {
    async fn handle(&self, request: Request) -> Response {
        self.1.iter().for_each(|watch| watch(&request));
        self.0.handle(request).await
    }
}
