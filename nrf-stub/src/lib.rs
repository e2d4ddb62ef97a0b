//! A small NRF (TS 29.510): management, discovery, status notifications and access tokens, all in memory.

mod config;
mod discovery;
mod registry;
mod subscriptions;
mod tokens;

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use amfset_sbi::{Client, Clock, Handler, async_trait};
use amfset_sbi_model::{ApiRoot, Method, ProblemDetails, Request, Response};
pub use config::{Config, Error, TokenConfig, run, run_on};
use parking_lot::Mutex;
use registry::Registry;
use subscriptions::Subscriptions;
use tokens::Issuer;
use tokio_util::task::AbortOnDropHandle;

const SWEEP_PERIOD: Duration = Duration::from_millis(500);

type Answer = Result<Response, ProblemDetails>;

pub struct Nrf {
    registry: Mutex<Registry>,
    validity: Duration,
    issuer: Option<Issuer>,
    _sweeper: AbortOnDropHandle<()>,
}

impl Nrf {
    /// An NRF that is reached at `root` and sends its notifications through `client`.
    pub fn new(root: ApiRoot, config: &Config, client: Arc<dyn Client>, clock: Clock) -> Result<Arc<Self>, Error> {
        let issuer = config.tokens.as_ref().map(|tokens| Issuer::new(tokens, &root, clock)).transpose()?;
        let registry = Registry::new(root.clone(), config.heartbeat, Subscriptions::new(root, client, clock));
        Ok(Arc::new_cyclic(|nrf| Self {
            registry: Mutex::new(registry),
            validity: config.validity,
            issuer,
            _sweeper: AbortOnDropHandle::new(tokio::spawn(sweep(nrf.clone()))),
        }))
    }

    fn route(&self, request: &Request) -> Answer {
        use Method::{Delete, Get, Patch, Post, Put};
        let registry = &mut *self.registry.lock();
        let only = |allowed| Ok(Response::method_not_allowed(allowed));
        match (&request.segments()[..], request.method) {
            (["nnrf-nfm", "v1", "nf-instances"], Get) => registry.list(request),
            (["nnrf-nfm", "v1", "nf-instances", id], Put) => registry.register(id, request),
            (["nnrf-nfm", "v1", "nf-instances", id], Patch) => registry.update(id, request),
            (["nnrf-nfm", "v1", "nf-instances", id], Get) => registry.read(id),
            (["nnrf-nfm", "v1", "nf-instances", id], Delete) => registry.deregister(id),
            (["nnrf-nfm", "v1", "nf-instances", _], _) => only(&[Get, Put, Patch, Delete]),
            (["nnrf-nfm", "v1", "subscriptions"], Post) => registry.subscriptions.create(request),
            (["nnrf-nfm", "v1", "subscriptions", id], Patch) => registry.subscriptions.renew(id, request),
            (["nnrf-nfm", "v1", "subscriptions", id], Delete) => registry.subscriptions.remove(id),
            (["nnrf-nfm", "v1", "subscriptions", _], _) => only(&[Patch, Delete]),
            (["nnrf-disc", "v1", "nf-instances"], Get) => discovery::search(registry, request, self.validity),
            (["nnrf-nfm" | "nnrf-disc", "v1", "nf-instances"], _) => only(&[Get]),
            (["oauth2", "token"], Post) => {
                let issuer = self.issuer.as_ref().ok_or_else(ProblemDetails::no_such_path)?;
                issuer.issue(registry, request)
            }
            (["nnrf-nfm", "v1", "subscriptions"] | ["oauth2", "token"], _) => only(&[Post]),
            _ => Err(ProblemDetails::no_such_path()),
        }
    }
}

async fn sweep(nrf: Weak<Nrf>) {
    loop {
        tokio::time::sleep(SWEEP_PERIOD).await;
        if let Some(nrf) = nrf.upgrade() {
            nrf.registry.lock().sweep();
        }
    }
}

#[async_trait]
impl Handler for Nrf {
    async fn handle(&self, request: Request) -> Response {
        self.route(&request).unwrap_or_else(|problem| {
            tracing::warn!(method = %request.method, path = request.resource(), %problem, "NRF request refused");
            problem.into()
        })
    }
}
