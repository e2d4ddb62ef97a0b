//! What to measure, and on what.

use std::{net::SocketAddr, str::FromStr, time::Duration};

use amfset_lab::{
    lab::{Plan, Store},
    scenario::Namespace,
};
use amfset_node::config::Error;

/// Each has an address of its own, below those of the lab's NFs.
const MOST_GNBS: u8 = 40;
const MOST_UES: u32 = 10_000_000;
pub(super) const HIGHEST_RATE: u32 = 100_000;
/// Every latency is kept.
const LONGEST: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Settings {
    /// The lab to start. With a `target`, only its SCTP back end counts.
    pub plan: Plan,
    /// The N2 address of an AMF that is running already.
    pub target: Option<SocketAddr>,
    /// Processes whose CPU and memory count, beside those that the lab starts.
    pub pids: Vec<u32>,
    pub ues: u32,
    pub gnbs: u8,
    /// Cycles, and attaches, a second. Without it the highest rate is searched for.
    pub rate: Option<u32>,
    /// Of each rate that is reported.
    pub duration: Duration,
    pub measures: Vec<Measure>,
    /// How often each fault strikes a follower and how often the leader, and how many snapshots are waited for.
    pub rounds: u8,
    /// For [`Measure::Partition`].
    pub namespace: Option<Namespace>,
}

/// What is measured beyond the cost of attaches and cycles.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Sweep,
    Profile,
    Overload,
    Snapshot,
    Drain,
    Kill,
    Hang,
    Partition,
}

impl Measure {
    const ALL: [Self; 8] = [
        Self::Sweep,
        Self::Profile,
        Self::Overload,
        Self::Snapshot,
        Self::Drain,
        Self::Kill,
        Self::Hang,
        Self::Partition,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sweep => "sweep",
            Self::Profile => "profile",
            Self::Overload => "overload",
            Self::Snapshot => "snapshot",
            Self::Drain => "drain",
            Self::Kill => "kill",
            Self::Hang => "hang",
            Self::Partition => "partition",
        }
    }

    pub(super) fn is_fault(self) -> bool {
        matches!(self, Self::Kill | Self::Hang | Self::Partition)
    }

    /// It takes a node away, so the checker watches.
    pub(super) fn disturbs(self) -> bool {
        self.is_fault() || self == Self::Drain
    }
}

impl FromStr for Measure {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || format!("expected some of {}", Self::ALL.map(Self::name).join(", "));
        Self::ALL.into_iter().find(|measure| measure.name() == text).ok_or_else(expected)
    }
}

impl Settings {
    pub fn has(&self, measure: Measure) -> bool {
        self.measures.contains(&measure)
    }

    pub fn validate(&self) -> Result<(), Error> {
        let require = |holds: bool, rule: String| if holds { Ok(()) } else { Err(Error(rule)) };
        require((2..=MOST_UES).contains(&self.ues), format!("--ues must be from 2 to {MOST_UES}"))?;
        require((1..=MOST_GNBS).contains(&self.gnbs), format!("--gnbs must be from 1 to {MOST_GNBS}"))?;
        let is_rate = self.rate.is_none_or(|rate| (1..=HIGHEST_RATE).contains(&rate));
        require(is_rate, format!("--rate must be from 1 to {HIGHEST_RATE}"))?;
        let is_duration = (Duration::from_secs(1)..=LONGEST).contains(&self.duration);
        require(is_duration, "--duration must be from 1s to 1h".into())?;
        require(self.rounds > 0, "--rounds must be at least 1".into())?;
        require(self.target.is_none() || !self.pids.is_empty(), "--target needs the --pid of that AMF".into())?;
        let has_log = self.target.is_none() && matches!(self.plan.store, Store::Raft | Store::Udsf);
        require(has_log || !self.has(Measure::Snapshot), "`snapshot` needs the store `raft` or `udsf`".into())?;
        let nodes = self.plan.store.node_count(self.plan.nodes)?;
        for measure in self.measures.iter().filter(|measure| measure.disturbs()) {
            let name = measure.name();
            require(self.target.is_none(), format!("`{name}` is for the lab's own Set, not for a --target"))?;
            let least = if measure.is_fault() && self.plan.store == Store::Raft { 3 } else { 2 };
            require(nodes >= least, format!("`{name}` needs at least {least} nodes"))?;
            let has_smf = !measure.is_fault() || self.plan.nrf.is_none();
            require(has_smf, format!("`{name}` watches the stand-in SMF, so it does not go with --nrf"))?;
        }
        Ok(())
    }
}
