//! The points at which a test can stop a node.

use std::sync::Arc;

use amfset_core::UeKey;
use async_trait::async_trait;

/// Sees every commit and send of a UE, so that a test can stop the node at any of them.
#[async_trait]
pub trait Probe: Send + Sync + 'static {
    async fn at(&self, point: Point);
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Point {
    pub ue: UeKey,
    pub action: Action,
    pub moment: Moment,
    /// The events that are committed, or the message that is sent.
    pub what: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Commit,
    Send,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Before,
    /// For a request, when its answer has come and is not stepped yet.
    After,
}

/// A node's probe, if it has one.
#[derive(Clone)]
pub struct Probes(pub Option<Arc<dyn Probe>>);

impl Probes {
    pub(crate) async fn at(&self, ue: &UeKey, action: Action, moment: Moment, what: impl Fn() -> String) {
        if let Some(probe) = &self.0 {
            probe.at(Point { ue: ue.clone(), action, moment, what: what() }).await;
        }
    }
}
