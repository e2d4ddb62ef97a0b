//! An N2 front: it holds the RAN nodes' associations, and passes each message to the AMF that owns the UE.

use std::sync::Arc;

use amfset_edge::Relay;
use amfset_set::DrainOptions;
use async_trait::async_trait;

use super::{Layers, Role};
use crate::{
    Error, Node, Ports,
    config::Config,
    drain::{DrainPlan, Removal},
};

pub async fn start(config: &Config, ports: Ports) -> Result<Node, Error> {
    let role = Role { at_start: Vec::new(), once_joined: Vec::new(), removal: Arc::new(NoDrain) };
    Layers::new(config, ports, Relay::dropping_repeats()).start(role).await
}

struct NoDrain;

#[async_trait]
impl Removal for NoDrain {
    async fn begin(&self, _: DrainOptions, _: bool) -> Result<DrainPlan, String> {
        Err("it is a front, whose associations cannot be moved".into())
    }

    fn left(&self) -> u64 {
        0
    }

    async fn before_stop(&self) {}
}
