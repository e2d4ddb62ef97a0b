//! A member's settings.

use std::{collections::BTreeSet, fmt, path::PathBuf, time::Duration};

use openraft::SnapshotPolicy;
use serde::{Deserialize, Serialize};

use crate::{Error, lane::LONGEST_CALL};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    pub name: String,
    /// The host and port of its cluster listener.
    pub address: String,
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.name, self.address)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RaftConfig {
    /// This member's name.
    pub name: String,
    pub dir: PathBuf,
    pub cluster: String,
    /// They found the cluster once all are up and all are empty. Later they are only where to ask
    /// for the leader. A process that is not a member uses the store through them until it is added.
    pub members: Vec<Member>,
    /// How long a silent leader is waited for. It stretches while the members are slow.
    #[serde(default = "election_timeout", with = "humantime_serde")]
    pub election_timeout: Duration,
    /// The log is compacted when it has this many octets, and more than the last snapshot, or up to half as many again.
    #[serde(default = "compact_after")]
    pub compact_after: u64,
}

fn election_timeout() -> Duration {
    Duration::from_millis(800)
}

fn compact_after() -> u64 {
    64 << 20
}

impl RaftConfig {
    pub fn new(
        name: impl Into<String>,
        dir: impl Into<PathBuf>,
        cluster: impl Into<String>,
        members: Vec<Member>,
    ) -> Self {
        let (name, dir, cluster) = (name.into(), dir.into(), cluster.into());
        Self { name, dir, cluster, members, election_timeout: election_timeout(), compact_after: compact_after() }
    }

    pub fn check(&self) -> Result<(), Error> {
        let names: BTreeSet<_> = self.members.iter().map(|member| &member.name).collect();
        let addresses: BTreeSet<_> = self.members.iter().map(|member| &member.address).collect();
        let problem = if self.members.is_empty() {
            "`members` is empty"
        } else if names.len().min(addresses.len()) < self.members.len() {
            "two `members` have the same name or address"
        } else if !(Duration::from_millis(200)..=Duration::from_secs(60)).contains(&self.election_timeout) {
            "`election_timeout` must be from 200ms to 60s"
        } else {
            return Ok(());
        };
        Err(Error::Refused(problem.into()))
    }

    pub(super) fn openraft(&self) -> openraft::Config {
        // These also bound a vote and the leader's lease, which a slow member must not outlast. See `timer.rs`.
        let longest = LONGEST_CALL.max(self.election_timeout).as_millis() as u64;
        let half = self.election_timeout.as_millis() as u64 / 2;
        openraft::Config {
            cluster_name: self.cluster.clone(),
            election_timeout_min: longest,
            election_timeout_max: longest * 5 / 4,
            heartbeat_interval: half * 3 / 8,
            heartbeat_min_interval: Some(half / 4),
            enable_pre_vote: Some(true),
            // The commit index is not stored, so a restarted leader must learn it by an election.
            enable_leader_restore: Some(false),
            // A follower whose torn tail was cut off is sent it again.
            allow_log_reversion: Some(true),
            // Entries vary too much in size to be counted: the state machine asks by octets.
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: self.compact_after >> 16,
            max_payload_entries: 4096,
            backoff: "20ms 40ms ...200ms".into(),
            ..Default::default()
        }
    }
}
