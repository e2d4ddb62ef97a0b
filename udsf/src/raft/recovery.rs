//! Makes a new cluster from one survivor of a lost quorum.

use std::{collections::BTreeMap, io};

use openraft::LogIdOptionExt;
use parking_lot::Mutex;

use super::{
    RaftConfig, directory,
    log::{self, Index},
    snapshot::Snapshots,
    types::{LeaderId, LogId, Membership, NodeId, SnapshotMeta, StoredMembership, Vote},
};
use crate::{Error, frames::at};

/// Rewrites a stopped member's data so that it is the only voter, and returns how many records it
/// has. All are marked stale, as the lost members may have had later writes. The other members join
/// again by themselves once they start with empty data directories. This blocks.
pub fn recover(config: &RaftConfig) -> Result<usize, Error> {
    rewrite(config).map_err(|error| Error::Refused(format!("cannot recover the store: {error}")))
}

fn rewrite(config: &RaftConfig) -> io::Result<usize> {
    let dir = &config.dir;
    let no_data = || at(dir)(io::Error::other("this is not the data of a member"));
    if !directory::exists(dir) {
        return Err(no_data());
    }
    let _lock = directory::open(config)?;
    let ((snapshots, mut state), (index, _)) = (Snapshots::open(dir)?, Index::replay(dir)?);
    if index.purged > state.meta.last_log_id {
        return Err(at(dir)(io::Error::other("the snapshot is missing, or older than the log")));
    }
    // Which entries were committed is not known, so all count.
    while state.meta.last_log_id < index.last() {
        let entries = index.find(state.meta.last_log_id.next_index()..u64::MAX).read()?;
        if entries.is_empty() {
            break;
        }
        entries.into_iter().try_for_each(|entry| state.apply(entry).map(drop))?;
    }
    let records = state.table.mark_stale();

    // With new IDs all round, the old cluster and the new take no calls from each other.
    let by_name: BTreeMap<_, _> =
        state.meta.last_membership.nodes().map(|(_, member)| (&member.name, member)).collect();
    let members: BTreeMap<NodeId, _> = by_name.into_values().map(|member| (rand::random(), member.clone())).collect();
    let id = members.iter().find(|(_, member)| member.name == config.name).map(|(id, _)| *id).ok_or_else(no_data)?;
    let membership = Membership::new(vec![[id].into()], members).map_err(io::Error::other)?;
    let terms = [index.vote.map(|vote| vote.leader_id.term), state.meta.last_log_id.map(|last| last.leader_id.term)];
    let leader_id = LeaderId { term: terms.into_iter().flatten().max().unwrap_or(0) + 1, node_id: id };
    let last_log_id = Some(LogId { leader_id, index: state.meta.last_log_id.next_index() });
    state.meta = SnapshotMeta { last_log_id, last_membership: StoredMembership::new(last_log_id, membership) };

    snapshots.save(&Mutex::new(state))?;
    log::create(dir, Some(Vote { leader_id, committed: false }), last_log_id)?;
    directory::write_identity(config, id).map(|_| records)
}
