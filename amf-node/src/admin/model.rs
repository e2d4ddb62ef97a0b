//! What the admin API answers.

use amfset_core::UeSummary;
use amfset_types::{Guami, Tai};
use serde::{Deserialize, Serialize};

use crate::set::{FeatureLevel, Name, Phase, State, Tnla};

/// All that `GET /status` answers. What is optional is absent when a member of version 0.1.0 answers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetStatus {
    pub nodes: Vec<MemberStatus>,
    pub fronts: Vec<MemberStatus>,
    pub store: StoreStatus,
    /// The member whose view this is.
    pub seen_by: Name,
    /// The level that the whole Set has reached.
    pub feature_level: Option<FeatureLevel>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberStatus {
    #[serde(flatten)]
    pub node: NodeStatus,
    /// Of the release that it ran when it last joined.
    pub version: Option<String>,
    /// The highest that this release understands.
    pub feature_level: Option<FeatureLevel>,
}

/// The part of [`SetStatus`] that every release answers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub nodes: Vec<NodeStatus>,
    pub fronts: Vec<NodeStatus>,
    pub store: StoreStatus,
    /// The member whose view this is.
    pub seen_by: Name,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    pub name: Name,
    pub state: NodeState,
    pub pid: u32,
    /// The registered UEs that it serves, with those of a member that it stands in for.
    pub ues: u64,
    /// False once its process has ended.
    pub running: bool,
    /// Its heartbeats reach the member that answers.
    pub heard: bool,
    /// A successor is still taking up its unfinished work.
    pub taking_over: bool,
    pub drain: Option<DrainStatus>,
    pub amf_name: String,
    pub capacity: Option<u8>,
    pub guamis: Vec<GuamiStatus>,
    pub tnlas: Vec<Tnla>,
    pub ran_nodes: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    Serving,
    Draining,
    Drained,
    Failed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct DrainStatus {
    pub phase: Phase,
    pub ues_left: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct GuamiStatus {
    pub guami: Guami,
    pub failure_backup: Option<Name>,
    pub removal_backup: Option<Name>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreStatus {
    pub back_end: String,
    pub leader: Option<String>,
    /// If not, the rest is as last known, and no UEs are counted.
    pub available: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UeStatus {
    #[serde(flatten)]
    pub context: UeSummary,
    /// The member that serves it, or will when it is next needed.
    pub owner: Name,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RanNodeStatus {
    pub id: String,
    pub name: Option<String>,
    pub tais: Vec<Tai>,
    /// One entry for each association.
    pub reached_by: Vec<Name>,
}

impl Status {
    pub fn node(&self, name: &str) -> Option<&NodeStatus> {
        self.nodes.iter().find(|node| &*node.name == name)
    }

    /// The node, if another could now be taken out in its place, or else what it lacks.
    pub(super) fn ready(&self, name: &str) -> Result<NodeStatus, String> {
        let most = self.nodes.iter().map(|node| node.ran_nodes).max().unwrap_or(0);
        match self.node(name) {
            _ if !self.store.available => Err("the store does not answer".into()),
            None => Err("it has not joined the Set".into()),
            Some(node) if node.state != NodeState::Serving => Err(format!("it is {}", node.state.name())),
            Some(node) if !node.heard => Err("it is silent".into()),
            Some(node) if node.ran_nodes < most => Err(format!("it has {} of {most} RAN nodes", node.ran_nodes)),
            Some(node) => Ok(node.clone()),
        }
    }
}

impl NodeState {
    pub const ALL: [Self; 4] = [Self::Serving, Self::Draining, Self::Drained, Self::Failed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Serving => "serving",
            Self::Draining => "draining",
            Self::Drained => "drained",
            Self::Failed => "failed",
        }
    }
}

impl From<&State> for NodeState {
    fn from(state: &State) -> Self {
        match state {
            State::Serving => Self::Serving,
            State::Draining { .. } => Self::Draining,
            State::Drained | State::Stopped => Self::Drained,
            State::Failed => Self::Failed,
        }
    }
}
