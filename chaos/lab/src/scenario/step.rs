//! One step of a scenario.

use std::{fmt, ops::RangeInclusive, time::Duration};

use amfset_node::config::Error;
use serde::{Deserialize, Serialize};

use super::file::require;

const LONGEST: Duration = Duration::from_secs(30 * 86_400);
const DELAYS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(10);
const CLOCK_ERRORS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3653 * 86_400);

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
    /// Of the time, in which a slow node runs.
    pub percent: Option<u8>,
    /// What a slow disk adds to each sync.
    #[serde(default, with = "humantime_serde")]
    pub delay: Option<Duration>,
    /// How wrong a clock is.
    #[serde(default, with = "humantime_serde")]
    pub ahead: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub behind: Option<Duration>,
    /// What the SMF answers.
    pub status: Option<u16>,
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
    /// Ends one node's pause, and does not wait for it.
    Resume,
    /// Too little CPU.
    Slow,
    SlowDisk,
    /// A wrong wall clock.
    Clock,
    SmfErrors,
    /// Random faults in which nothing simply dies.
    Grey,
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

    pub(super) fn is_soak(self) -> bool {
        matches!(self, Self::Random | Self::Grey)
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
            Self::SmfDown | Self::SmfSilent | Self::NrfDown | Self::Wait | Self::Random | Self::Grey => (&["for"], &[]),
            Self::Resume => (&["node"], &[]),
            Self::Slow => (&[], &["node", "for", "percent"]),
            Self::SlowDisk => (&[], &["node", "for", "delay"]),
            Self::Clock => (&[], &["node", "for", "ahead", "behind"]),
            Self::SmfErrors => (&["for"], &["status"]),
            Self::Load => (&["rate"], &[]),
        }
    }
}

impl Step {
    pub fn new(action: Action) -> Self {
        Self {
            action,
            node: None,
            during: None,
            duration: None,
            from: None,
            rate: None,
            with: None,
            percent: None,
            delay: None,
            ahead: None,
            behind: None,
            status: None,
        }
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
            ("percent", self.percent.is_some()),
            ("delay", self.delay.is_some()),
            ("ahead", self.ahead.is_some()),
            ("behind", self.behind.is_some()),
            ("status", self.status.is_some()),
        ] {
            require(given || !needed.contains(&key), format!("it needs `{key}`"))?;
            require(!given || needed.contains(&key) || optional.contains(&key), format!("it takes no `{key}`"))?;
        }
        let restarts = matches!(self.action, Action::Restart | Action::Upgrade | Action::Downgrade);
        let is_repeated = restarts && self.during.is_some_and(|it| it != During::Releases);
        require(!is_repeated, "it can only be `during` releases")?;
        require(self.duration.is_none_or(|duration| duration <= LONGEST), "`for` must be at most 30 days")?;
        require(self.percent.is_none_or(|percent| (1..=99).contains(&percent)), "`percent` must be from 1 to 99")?;
        require(self.delay.is_none_or(|delay| DELAYS.contains(&delay)), "`delay` must be from 1ms to 10s")?;
        require(self.ahead.is_none() || self.behind.is_none(), "give `ahead` or `behind`, and not both")?;
        let is_wrong = self.ahead.or(self.behind).is_none_or(|by| CLOCK_ERRORS.contains(&by));
        require(is_wrong, "a clock must be wrong by 1ms to 10 years")?;
        require(self.status.is_none_or(|status| (400..600).contains(&status)), "`status` must be from 400 to 599")?;
        match &self.node {
            Some(Choice::Named(name)) if !nodes.contains(name) => Err(Error(format!(
                "`node` is `{name}`: expected any, leader, follower, same, successor, majority, all, {}",
                nodes.join(", ")
            ))),
            _ => Ok(()),
        }
    }
}
