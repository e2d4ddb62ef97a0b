//! A node: an AMF or an N2 front, on whatever ports it is given.

use std::{sync::Arc, time::Duration};

use amfset_sbi::Handler;
use amfset_types::Timestamp;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use crate::{
    Error, Ports, admin,
    amf::Amf,
    cluster::{self, Service},
    config::Config,
    n2, overload, sbi,
    set::{self, State, View, drain},
    traces::Tracer,
    ue,
};

/// How long a stopping node waits for its drain. Kubernetes and systemd kill after 30 and 90 seconds.
const STOP_PATIENCE: Duration = Duration::from_secs(25);
const POLL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Node(Arc<Amf>);

impl Node {
    /// Listens on N2, and joins the Set in the background.
    pub async fn start(config: Config, ports: Ports) -> Result<Self, Error> {
        config.validate()?;
        let amf = Amf::new(config, ports);
        let tasks = &amf.tasks;
        n2::listener::listen(&amf, amf.config.n2_listen(), tasks).await?;
        tasks.spawn(amf.clone().play_role());
        tasks.spawn(set::presence::run(amf.clone()));
        tasks.spawn(set::detector::run(amf.clone()));
        tasks.spawn(ue::identifiers::run(amf.clone()));
        tasks.spawn(warm_up(amf.clone()));
        Ok(Self(amf))
    }

    /// Returns once the node takes signalling.
    pub async fn ready(&self) {
        self.0.started().await;
    }

    pub fn sbi(&self) -> Arc<dyn Handler> {
        Arc::new(sbi::server::Server(self.0.clone()))
    }

    pub fn admin(&self) -> Arc<dyn Handler> {
        Arc::new(admin::Server(self.0.clone()))
    }

    pub(crate) fn tracer(&self) -> Option<&Tracer> {
        self.0.tracer.as_ref()
    }

    pub fn peer_service(&self) -> Arc<dyn Service> {
        Arc::new(cluster::Endpoint(self.0.clone()))
    }

    /// This node's view of the Set, as soon as the condition holds for it.
    pub async fn view_when(&self, holds: impl FnMut(&View) -> bool) -> Arc<View> {
        self.0.set.until(holds).await
    }

    /// Drains the node, if the Set can spare it, and closes its associations.
    pub async fn stop(&self) {
        let amf = &self.0;
        if amf.config.front.is_none() {
            match timeout(STOP_PATIENCE, self.drain()).await {
                Ok(Ok(())) => info!("drained"),
                Ok(Err(reason)) => warn!("stopping without a drain: {reason}"),
                Err(_) => warn!("stopping before the drain has ended"),
            }
        }
        let associations: Vec<_> = amf.n2.by_node.lock().values().flat_map(|it| it.associations.clone()).collect();
        associations.iter().for_each(|association| association.sender.close());
        let closed = async {
            while !amf.n2.by_node.lock().is_empty() || amf.load.backlog() > 0 {
                sleep(POLL).await;
            }
        };
        let _ = timeout(amf.config.cluster.silence, closed).await;
    }

    async fn drain(&self) -> Result<(), String> {
        let amf = &self.0;
        drain::begin(amf, amf.config.drain, false).await?;
        let state = |view: &View| amf.set.me(view).map(|me| me.state.clone());
        let view = amf.set.until(|view| !matches!(state(view), Some(State::Draining { .. }))).await;
        (state(&view) == Some(State::Drained)).then_some(()).ok_or_else(|| "it was called off".into())
    }
}

/// Loads what a step needs at hand, and then lets signalling in.
async fn warm_up(amf: Arc<Amf>) {
    // A front has nothing to offer a RAN node before an AMF has joined.
    amf.set.until(|view| amf.set.me(view).is_some() && view.members.values().any(|m| m.amf.is_some())).await;
    let caught_up = amf.clock.now();
    while n2::upkeep::catch_up(&amf, Timestamp(0)).await.is_err() || sbi::subscriptions::reload(&amf).await.is_err() {
        sleep(POLL).await;
    }
    let tasks = &amf.tasks;
    tasks.spawn(n2::upkeep::run(amf.clone(), caught_up));
    tasks.spawn(n2::announce::run(amf.clone()));
    tasks.spawn(n2::listener::run(amf.clone()));
    tasks.spawn(overload::run(amf.clone()));
    if amf.config.front.is_none() {
        tasks.spawn(set::takeover::run(amf.clone()));
        tasks.spawn(drain::run(amf.clone()));
        tasks.spawn(ue::sweep::run(amf.clone()));
        tasks.spawn(sbi::nrf::run(amf.clone()));
        tasks.spawn(sbi::proxy::run(amf.clone()));
        tasks.spawn(sbi::subscriptions::run(amf.clone()));
    }
    amf.identifiers.stocked().await;
    // Until each member is heard or given up, an NG Setup cannot tell whether the Set has kept in touch with its node.
    while !amf.detector.hears_all(&amf.set.view(), &amf.config.name) {
        sleep(POLL).await;
    }
    amf.has_started.set(true);
}
