//! The leader's group commit.
//!
//! Replicating and syncing cost as much as dozens of writes, however little they carry. So the batches of all busy
//! clients go in one round. Those clients get their answers together, and so come back together.

use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use openraft::errors::RaftError;
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, timeout, timeout_at},
};

use super::{
    machine::Batch,
    message::{Answer, Failure},
    types::{Payload, Raft},
};
use crate::{codec::take, host, lane::LONGEST_CALL};

/// Batches that wait, and batches in a round.
const QUEUE: usize = 256;
/// How long a round waits for a busy client.
const GATHER: Duration = Duration::from_millis(3);
/// How long a client counts as busy after a round in which it had several writes.
const BUSY: Duration = Duration::from_millis(15);
/// A round that takes longer, for a slow disk or a lost quorum, does not hold up the next.
const OVERLAP: Duration = Duration::from_millis(50);

pub struct Rounds(mpsc::Sender<Proposal>);

struct Proposal {
    batch: Bytes,
    client: u64,
    is_busy: bool,
    reply: oneshot::Sender<Answer>,
}

impl Rounds {
    /// Also returns the task that runs them.
    pub fn new(raft: Raft) -> (Self, impl Future<Output = ()> + Send) {
        let (proposals, queue) = mpsc::channel(QUEUE);
        (Self(proposals), run(raft, queue))
    }

    pub async fn write(&self, batch: Bytes) -> Answer {
        // An entry that cannot be applied would stop every member.
        let (client, is_busy) = take::<Batch<'_>>(&mut &*batch).map(|it| (it.head.client, it.commands.len() > 1))?;
        let (reply, answer) = oneshot::channel();
        // If the task has ended, the answer says so.
        let _ = self.0.send(Proposal { batch, client, is_busy, reply }).await;
        answer.await.map_err(|_| Failure::unavailable("this member has stopped, or has no quorum"))?
    }
}

async fn run(raft: Raft, mut queue: mpsc::Receiver<Proposal>) {
    let (mut busy, mut round, mut ended) = (Vec::new(), Vec::new(), Instant::now());
    while queue.recv_many(&mut round, QUEUE).await > 0 {
        let now = Instant::now();
        while round.len() < QUEUE
            && now - ended < BUSY
            && busy.iter().any(|client| round.iter().all(|proposal| proposal.client != *client))
            && let Ok(Some(proposal)) = timeout_at(now + GATHER, queue.recv()).await
        {
            round.push(proposal);
        }
        // One that has missed the last round is here now, and so must wait for those that were in it.
        busy = round.iter().filter(|proposal| proposal.is_busy).map(|proposal| proposal.client).collect();
        round.retain(|proposal| !proposal.reply.is_closed());
        if !round.is_empty() {
            let committed = host::spawn(timeout(LONGEST_CALL, commit(raft.clone(), std::mem::take(&mut round))));
            let _ = timeout(OVERLAP, committed).await;
        }
        ended = Instant::now();
    }
}

async fn commit(raft: Raft, round: Vec<Proposal>) {
    let payloads: Vec<_> = round.iter().map(|proposal| Payload(proposal.batch.clone())).collect();
    let Ok(mut results) = raft.client_write_many(payloads).await else { return };
    for proposal in round {
        let answer = match results.next().await {
            Some(Ok(Ok(written))) => Ok(written.response),
            Some(Ok(Err(refusal))) => Err(RaftError::APIError(refusal).into()),
            Some(Err(_)) | None => return,
        };
        let _ = proposal.reply.send(answer);
    }
}
