//! One step of a scenario.

use std::{fmt, time::Duration};

use amfset_node::config::Error;
use serde::{Deserialize, Serialize};

use super::file::require;

const LONGEST: Duration = Duration::from_secs(30 * 86_400);

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    #[serde(rename = "do")]
    pub action: Action,
    pub node: Option<Choice>,
    pub during: Option<During>,
    /// A node's fault is undone after this long. Without it, the fault lasts until `recover`.
    #[serde(rename = "for", default, with = "humantime_serde")]
    pub duration: Option<Duration>,
    pub from: Option<Cut>,
    pub rate: Option<u32>,
    /// A shell command that strikes something else at the same moment.
    pub with: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Kill,
    Pause,
    Partition,
    FillDisk,
    /// Begins a drain, and does not wait for it.
    BeginDrain,
    Drain,
    /// Drain, SIGTERM and start, for each chosen node in turn.
    Restart,
    /// Undoes every fault, and waits until each node serves.
    Recover,
    RestartGnb,
    SmfDown,
    SmfSilent,
    NrfDown,
    Load,
    Wait,
    Random,
    /// A restart from the older release to the one under test.
    Upgrade,
    /// The way back.
    Downgrade,
    /// Restarts the front and the members of a stand-alone UDSF on the release under test.
    UpgradeRest,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "String")]
pub enum Choice {
    Any,
    Leader,
    Follower,
    /// The node of the last fault.
    Same,
    /// The failure backup of the node of the last fault.
    Successor,
    Majority,
    All,
    Named(String),
}

/// What is in flight when the fault strikes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum During {
    Releases,
    Registrations,
    /// Of the releases that the last fault interrupted.
    Takeover,
}

/// What a node is cut off from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cut {
    /// The other AMFs and the store.
    Peers,
    /// Or the front, if there is one.
    Gnbs,
    /// Its packets reach its peers, and theirs do not reach it.
    PeersInbound,
    PeersOutbound,
    All,
}

impl From<String> for Choice {
    fn from(text: String) -> Self {
        match text.as_str() {
            "any" => Self::Any,
            "leader" => Self::Leader,
            "follower" => Self::Follower,
            "same" => Self::Same,
            "successor" => Self::Successor,
            "majority" => Self::Majority,
            "all" => Self::All,
            _ => Self::Named(text),
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl Action {
    pub(super) fn strikes_a_node(self) -> bool {
        use Action::*;
        matches!(self, Kill | Pause | Partition | FillDisk | BeginDrain | Drain | Restart | Upgrade | Downgrade)
    }

    pub(super) fn changes_release(self) -> bool {
        matches!(self, Self::Upgrade | Self::Downgrade | Self::UpgradeRest)
    }

    /// The keys that it needs, and those that it may have.
    fn keys(self) -> (&'static [&'static str], &'static [&'static str]) {
        match self {
            Self::Kill | Self::Pause | Self::FillDisk | Self::Drain => (&[], &["node", "during", "for", "with"]),
            Self::Partition => (&["from"], &["node", "during", "for", "with"]),
            Self::BeginDrain | Self::Restart | Self::Upgrade | Self::Downgrade => (&[], &["node", "during"]),
            Self::Recover | Self::RestartGnb | Self::UpgradeRest => (&[], &[]),
            Self::SmfDown | Self::SmfSilent | Self::NrfDown | Self::Wait | Self::Random => (&["for"], &[]),
            Self::Load => (&["rate"], &[]),
        }
    }
}

impl Step {
    pub fn new(action: Action) -> Self {
        Self { action, node: None, during: None, duration: None, from: None, rate: None, with: None }
    }

    pub(super) fn kills_several(&self) -> bool {
        self.action == Action::Kill && matches!(self.node, Some(Choice::All | Choice::Majority | Choice::Successor))
    }

    pub(super) fn check(&self, nodes: &[String]) -> Result<(), Error> {
        let (needed, optional) = self.action.keys();
        for (key, given) in [
            ("node", self.node.is_some()),
            ("during", self.during.is_some()),
            ("for", self.duration.is_some()),
            ("from", self.from.is_some()),
            ("rate", self.rate.is_some()),
            ("with", self.with.is_some()),
        ] {
            require(given || !needed.contains(&key), format!("it needs `{key}`"))?;
            require(!given || needed.contains(&key) || optional.contains(&key), format!("it takes no `{key}`"))?;
        }
        let restarts = matches!(self.action, Action::Restart | Action::Upgrade | Action::Downgrade);
        let is_repeated = restarts && self.during.is_some_and(|it| it != During::Releases);
        require(!is_repeated, "it can only be `during` releases")?;
        require(self.duration.is_none_or(|duration| duration <= LONGEST), "`for` must be at most 30 days")?;
        match &self.node {
            Some(Choice::Named(name)) if !nodes.contains(name) => Err(Error(format!(
                "`node` is `{name}`: expected any, leader, follower, same, successor, majority, all, {}",
                nodes.join(", ")
            ))),
            _ => Ok(()),
        }
    }
}
