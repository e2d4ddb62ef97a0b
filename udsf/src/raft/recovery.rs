//! Makes a new cluster from one survivor of a lost quorum, or from a backup.

use std::{collections::BTreeMap, io, path::Path, time::SystemTime};

use openraft::LogIdOptionExt;
use parking_lot::Mutex;

use super::{
    Member, RaftConfig, directory,
    log::{self, Index, READ_SIZE},
    machine::State,
    snapshot::Snapshots,
    types::{LeaderId, LogId, Membership, NodeId, SnapshotMeta, StoredMembership, Vote},
};
use crate::{Error, MemoryStore, archive, frames::at, host::unblock};

/// Above these bits, a term says when its cluster was recovered or restored.
const TERM_BITS: u32 = 28;

pub fn era(term: u64) -> u64 {
    term >> TERM_BITS
}

/// The first term of an era that begins now.
fn next_era(term: u64) -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    now.max(era(term) + 1) << TERM_BITS
}

/// Rewrites a stopped member's data so that it is the only voter, and returns how many records it
/// has. All are marked stale, as the lost members may have had later writes. The other members join
/// again by themselves once they start with empty data directories. This blocks.
pub fn recover(config: &RaftConfig) -> Result<usize, Error> {
    rewrite(config).map_err(|error| Error::Refused(format!("cannot recover the store: {error}")))
}

/// Like [`recover`], for a member with no data yet, from a backup.
pub async fn restore(config: &RaftConfig, file: &Path) -> Result<usize, Error> {
    config.check()?;
    let (config, memory) = (config.clone(), MemoryStore::new());
    archive::restore(&memory, file).await?;
    let write = move || {
        let _lock = directory::open(&config)?;
        if !log::is_unused(&config.dir)? {
            return Err(at(&config.dir)(io::Error::other("a backup is restored only to an empty data directory")));
        }
        let state = State { table: memory.into_table(), ..State::default() };
        found(&config, &Snapshots::open(&config.dir)?.0, state, config.members.clone(), 0)
    };
    unblock(write).await.map_err(|error| Error::Refused(format!("cannot restore the store: {error}")))
}

fn rewrite(config: &RaftConfig) -> io::Result<usize> {
    let dir = &config.dir;
    if !directory::exists(dir) {
        return Err(at(dir)(io::Error::other("this is not the data of a member")));
    }
    let _lock = directory::open(config)?;
    let ((snapshots, mut state), (index, _)) = (Snapshots::open(dir)?, Index::replay(dir)?);
    if index.purged > state.meta.last_log_id {
        return Err(at(dir)(io::Error::other("the snapshot is missing, or older than the log")));
    }
    // Which entries were committed is not known, so all count.
    while state.meta.last_log_id < index.last() {
        let entries = index.find(state.meta.last_log_id.next_index()..u64::MAX, READ_SIZE).read()?;
        if entries.is_empty() {
            break;
        }
        entries.into_iter().try_for_each(|entry| state.apply(entry).map(drop))?;
    }
    let members = state.meta.last_membership.nodes().map(|(_, member)| member.clone()).collect();
    let terms = [index.vote.map(|vote| vote.leader_id.term), state.meta.last_log_id.map(|last| last.leader_id.term)];
    found(config, &snapshots, state, members, terms.into_iter().flatten().max().unwrap_or(0))
}

/// Writes the state as that of a new cluster, in which only this member votes.
fn found(
    config: &RaftConfig,
    snapshots: &Snapshots,
    mut state: State,
    members: Vec<Member>,
    term: u64,
) -> io::Result<usize> {
    let records = state.table.mark_stale();
    // With new IDs all round, the old cluster and the new take no calls from each other.
    let by_name: BTreeMap<_, _> = members.into_iter().map(|member| (member.name.clone(), member)).collect();
    let members: BTreeMap<NodeId, _> = by_name.into_values().map(|member| (rand::random(), member)).collect();
    let id = members.iter().find(|(_, member)| member.name == config.name).map(|(id, _)| *id);
    let id = id.ok_or_else(|| io::Error::other(format!("{} is not one of the members", config.name)))?;
    let membership = Membership::new(vec![[id].into()], members).map_err(io::Error::other)?;
    let leader_id = LeaderId { term: next_era(term), node_id: id };
    let last_log_id = Some(LogId { leader_id, index: state.meta.last_log_id.next_index() });
    state.meta = SnapshotMeta { last_log_id, last_membership: StoredMembership::new(last_log_id, membership) };

    snapshots.save(&Mutex::new(state))?;
    log::create(&config.dir, Some(Vote { leader_id, committed: false }), last_log_id)?;
    directory::write_identity(config, id).map(|_| records)
}
