//! A node: an AMF or an N2 front, on whatever ports it is given.

use std::{sync::Arc, time::Duration};

use amfset_edge::{Interfaces, Load};
use amfset_sbi::Handler;
use amfset_set::{Membership, Service, View, Watched};
use tokio::time::{sleep, timeout};

use crate::{Error, Ports, config::Config, drain::Removal, trace_export::Spans, wiring};

const POLL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Node {
    pub(crate) set: Arc<Membership>,
    /// Set once the node has all that it needs to take signalling.
    pub(crate) started: Arc<Watched<bool>>,
    pub(crate) removal: Arc<dyn Removal>,
    pub(crate) interfaces: Arc<Interfaces>,
    pub(crate) load: Arc<Load>,
    pub(crate) sbi: Arc<dyn Handler>,
    pub(crate) admin: Arc<dyn Handler>,
    pub(crate) peer_service: Arc<dyn Service>,
}

impl Node {
    /// Listens on N2, and joins the Set in the background.
    pub async fn start(config: Config, ports: Ports) -> Result<Self, Error> {
        Ok(Self::start_with_spans(&config, ports).await?.0)
    }

    /// Also returns the spans of the node's traces, if it makes any.
    pub(crate) async fn start_with_spans(config: &Config, ports: Ports) -> Result<(Self, Option<Spans>), Error> {
        config.validate()?;
        match config.front {
            None => wiring::amf::start(config, ports).await,
            Some(_) => Ok((wiring::front::start(config, ports).await?, None)),
        }
    }

    /// Returns once the node takes signalling.
    pub async fn ready(&self) {
        self.started.until(|started| *started).await;
    }

    pub fn sbi(&self) -> Arc<dyn Handler> {
        self.sbi.clone()
    }

    pub fn admin(&self) -> Arc<dyn Handler> {
        self.admin.clone()
    }

    pub fn peer_service(&self) -> Arc<dyn Service> {
        self.peer_service.clone()
    }

    /// This node's view of the Set, as soon as the condition holds for it.
    pub async fn view_when(&self, holds: impl FnMut(&View) -> bool) -> Arc<View> {
        self.set.until(holds).await
    }

    /// Drains the node, if the Set can spare it, and closes its associations.
    pub async fn stop(&self) {
        self.removal.before_stop().await;
        self.interfaces.close();
        let closed = async {
            while self.interfaces.count() > 0 || self.load.backlog() > 0 {
                sleep(POLL).await;
            }
        };
        let _ = timeout(self.set.timing().silence, closed).await;
    }
}
