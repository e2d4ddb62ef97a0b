//! Elections ahead of Raft's timers: when the leader's process is gone, and when it is about to go.

use std::{cmp::Reverse, sync::Arc, time::Duration};

use futures::future::join_all;
use openraft::{async_runtime::WatchReceiver, raft::TransferLeaderRequest};
use tokio::{
    sync::broadcast::error::RecvError,
    time::{Instant, sleep, timeout},
};

use super::{
    Member,
    message::Request,
    replica::Replica,
    types::{NodeId, Vote},
};
use crate::{Error, lane::CALL_TIMEOUT};

/// A leader that is silent for this long after a suspicion is left to Raft's timers.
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
    if gone == replica.id || raft.handle_transfer_leader(TransferLeaderRequest::new(vote, gone, None)).await.is_err() {
        return;
    }
    // Within a term the higher ID wins, so it goes first.
    let survivors: Vec<_> = raft.voter_ids().filter(|id| *id != gone).collect();
    let ahead = survivors.iter().filter(|id| **id > replica.id).count();
    let turn = if *replica.aside.borrow() { survivors.len() } else { ahead };
    sleep(TURN * turn as u32).await;
    let (deadline, mut pause) = (Instant::now() + replica.config.election_timeout, TURN);
    while raft.server_metrics().borrow_watched().vote == vote && Instant::now() < deadline {
        let _ = raft.trigger().elect(true).await;
        let mut metrics = raft.server_metrics();
        let _ = timeout(pause, metrics.wait_until(|metrics| metrics.vote != vote)).await;
        // A new round discards the answers to the last, so a slow network needs longer ones.
        pause = pause * 3 / 2;
    }
}

/// A member that stands aside still stands for election, since it may have the only full log. It
/// hands on the lead whenever it has it.
pub async fn keep_aside(replica: Arc<Replica>) {
    let (mut leaders, mut aside) = (replica.leader.subscribe(), replica.aside.subscribe());
    loop {
        if *aside.borrow_and_update() && replica.raft.is_leader() {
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
    pub async fn stand_aside(&self, aside: bool) -> Result<(), Error> {
        self.aside.send_replace(aside);
        if !aside || !self.raft.is_leader() {
            return Ok(());
        }
        let mut leaders = self.leader.subscribe();
        let succeeded =
            leaders.wait_for(|leader| leader.as_ref().is_some_and(|leader| leader.name != self.config.name));
        let succeeded = timeout(CALL_TIMEOUT, succeeded).await;
        succeeded.map(drop).map_err(|_| Error::Unavailable("no other member can take the lead".into()))
    }

    /// The voter with the longest log, of those that answer and do not stand aside.
    async fn successor(&self) -> Option<NodeId> {
        let voters: Vec<_> = self.raft.voter_ids().collect();
        let others = self.members().into_iter().filter(|(id, _)| *id != self.id && voters.contains(id));
        let willing = join_all(others.map(|(id, member)| async move {
            let greeting = self.links.hello(&member, self.config.election_timeout).await.ok()?;
            (greeting.id == id && !greeting.aside).then_some(id)
        }));
        let willing = willing.await.into_iter().flatten();
        willing.filter_map(|id| Some((self.lag(id)?, Reverse(id)))).min().map(|(_, Reverse(id))| id)
    }
}
