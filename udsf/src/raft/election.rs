//! Standing for election when the leader's process is gone or `timer.rs` has run out, and handing the lead on.

use std::{cmp::Reverse, sync::Arc, time::Duration};

use futures::future::join_all;
use openraft::{
    LogIdOptionExt, LogIndexOptionExt,
    async_runtime::{WatchReceiver, WatchSender},
    raft::TransferLeaderRequest,
};
use tokio::{
    sync::broadcast::error::RecvError,
    time::{Instant, sleep, timeout},
};

use super::{
    Member,
    membership::TOLERATED_LAG,
    message::Request,
    replica::Replica,
    types::{NodeId, Vote},
};
use crate::{Error, lane::CALL_TIMEOUT};

/// A leader that does not refuse a call in this time may only be slow.
const PROBE_PATIENCE: Duration = Duration::from_millis(100);
/// The survivors take turns this far apart, so that one candidate stands at a time.
const TURN: Duration = Duration::from_millis(8);
const TRANSFER_PAUSE: Duration = Duration::from_millis(100);

/// Keeps a stream open to the leader. When it breaks and no new one can be had, the leader is gone.
pub async fn watch_leader(replica: Arc<Replica>) {
    let (mut leaders, mut suspicions) = (replica.leader.subscribe(), replica.links.suspicions());
    loop {
        let leader = leaders.borrow_and_update().clone().filter(|leader| leader.name != replica.config.name);
        let vote = replica.raft.server_metrics().borrow_watched().vote;
        if let Some(leader) = &leader
            && is_gone(&replica, leader).await
        {
            tracing::info!(leader = leader.name, "the store's leader is gone");
            succeed(&replica, vote).await;
        }
        loop {
            tokio::select! {
                biased;
                _ = leaders.changed() => break,
                name = suspicions.recv() => match name {
                    Ok(name) if leader.as_ref().is_none_or(|leader| leader.name != name) => {}
                    Ok(_) | Err(RecvError::Lagged(_)) => break,
                    Err(RecvError::Closed) => return,
                },
            }
        }
    }
}

/// The timer has run out.
pub async fn stand(replica: &Replica) {
    if let Some(vote) = current_vote(replica).await {
        succeed(replica, vote).await;
    }
}

/// The metrics show a vote only once it is on the disk. Asked this way, Raft answers when it has done what it was told.
async fn current_vote(replica: &Replica) -> Option<Vote> {
    replica.raft.with_raft_state(|state| *state.vote_ref()).await.ok()
}

async fn is_gone(replica: &Replica, leader: &Member) -> bool {
    // The first call may still meet the old connection.
    for _ in 0..2 {
        if !matches!(timeout(PROBE_PATIENCE, replica.links.call(leader, &Request::Hello)).await, Ok(Err(_))) {
            return false;
        }
    }
    true
}

/// Gives up the lease of the leader with this vote, and stands for election. The pre-vote fails
/// unless a quorum has done likewise, so one member's false alarm deposes nobody.
async fn succeed(replica: &Replica, vote: Vote) {
    let (raft, gone) = (&replica.raft, vote.leader_id.node_id);
    // openraft ends a lease early only for a transfer. One to the old leader itself does nothing else.
    if gone != replica.id && raft.handle_transfer_leader(TransferLeaderRequest::new(vote, gone, None)).await.is_err() {
        return;
    }
    replica.timer.give_leader_up();
    // Within a term the higher ID wins, so it goes first.
    let survivors: Vec<_> = raft.voter_ids().filter(|id| *id != gone || !vote.committed).collect();
    let ahead = survivors.iter().filter(|id| **id > replica.id).count();
    let turn = if replica.should_not_lead() { survivors.len() } else { ahead };
    sleep(TURN * turn as u32).await;
    let (deadline, mut pause) = (Instant::now() + replica.config.election_timeout, TURN);
    while current_vote(replica).await == Some(vote) && !replica.timer.trusts_leader() && Instant::now() < deadline {
        let _ = raft.trigger().elect(true).await;
        sleep(pause).await;
        // A new round discards the answers to the last, so a slow network needs longer ones.
        pause = pause * 3 / 2;
    }
    // A vote for another has restarted the timer already.
    if current_vote(replica).await.is_some_and(|now| now != vote && now.leader_id.node_id == replica.id) {
        replica.timer.election_began();
    }
}

/// A member that should not lead still stands for election, since it may have the only full log. It
/// hands on the lead whenever it has it.
pub async fn keep_aside(replica: Arc<Replica>) {
    let (mut leaders, mut aside) = (replica.leader.subscribe(), replica.aside.subscribe());
    loop {
        drop(aside.borrow_and_update());
        if replica.should_not_lead() && replica.raft.is_leader() {
            if let Some(successor) = replica.successor().await {
                let _ = replica.raft.trigger().transfer_leader(successor).await;
            }
            sleep(TRANSFER_PAUSE).await;
        } else {
            tokio::select! {
                biased;
                _ = aside.changed() => {}
                _ = leaders.changed() => {}
            }
        }
    }
}

impl Replica {
    fn should_not_lead(&self) -> bool {
        *self.aside.borrow_watched() || self.is_applying()
    }

    /// A leader answers nothing until it has applied its log, and a restart begins again at the snapshot.
    pub fn is_applying(&self) -> bool {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow_watched();
        metrics.last_log_index.next_index().saturating_sub(metrics.last_applied.next_index()) > TOLERATED_LAG
    }

    pub async fn stand_aside(&self, aside: bool) -> Result<(), Error> {
        self.aside.send_if_different(aside);
        if !aside || !self.raft.is_leader() {
            return Ok(());
        }
        let mut leaders = self.leader.subscribe();
        let succeeded =
            leaders.wait_until(|leader| leader.as_ref().is_some_and(|leader| leader.name != self.config.name));
        let succeeded = timeout(CALL_TIMEOUT, succeeded).await;
        succeeded.map(drop).map_err(|_| Error::Unavailable("no other member can take the lead".into()))
    }

    /// The voter with the longest log, of those that answer and are fit to lead.
    async fn successor(&self) -> Option<NodeId> {
        let voters: Vec<_> = self.raft.voter_ids().collect();
        let others = self.members().into_iter().filter(|(id, _)| *id != self.id && voters.contains(id));
        let willing = join_all(others.map(|(id, member)| async move {
            let greeting = self.links.hello(&member, self.config.election_timeout).await.ok()?;
            (greeting.id == id && !greeting.aside && !greeting.applying).then_some(id)
        }));
        let willing = willing.await.into_iter().flatten();
        willing.filter_map(|id| Some((self.lag(id)?, Reverse(id)))).min().map(|(_, Reverse(id))| id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Fence, RaftConfig, RaftStore, Store};

    #[tokio::test]
    async fn a_restarted_member_is_not_fit_to_lead_until_it_has_applied_its_log() {
        let (dir, alone) = (tempfile::tempdir().unwrap(), Member { name: "m".into(), address: "127.0.0.1:1".into() });
        let config = RaftConfig::new("m", dir.path(), "test", vec![alone]);
        let store = RaftStore::open(config.clone(), Default::default()).await.unwrap();
        for epoch in 0..=TOLERATED_LAG {
            store.raise_fence(&Fence { writer: "w".into(), epoch }).await.unwrap();
        }
        store.close().await;

        // Nothing is applied before an election.
        let config = RaftConfig { election_timeout: Duration::from_secs(60), ..config };
        let store = RaftStore::open(config, Default::default()).await.unwrap();
        let replica = store.replica.as_ref().unwrap();
        replica.raft.wait(None).log_index_at_least(Some(TOLERATED_LAG), "the log is read").await.unwrap();
        assert!(replica.greeting().await.unwrap().applying && replica.should_not_lead());
        replica.raft.trigger().elect(false).await.unwrap();
        store.get("any").await.unwrap();
        assert!(!replica.greeting().await.unwrap().applying && !replica.should_not_lead());
    }
}
