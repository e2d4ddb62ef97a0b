//! Leading a shard: each turn on it is confirmed by the backup, many turns in one round.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::future::join;
use tokio::{
    sync::{Notify, mpsc, oneshot},
    time::timeout,
};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    member::{Held, Member, State},
    message::{Failure, Request},
    placement::{Holders, Name, Placement, ShardId},
    shard::{Entry, Shard},
};
use crate::{Error, RecordId};

/// Turns that wait for confirmation.
const QUEUE: usize = 16_384;
/// A batch ends with the entry that passes this many octets.
const BATCH_SIZE: usize = 1 << 20;
/// How long the answer to a batch or a parcel is waited for, before it is sent again.
pub const RESEND: Duration = Duration::from_secs(1);
pub const RETRY: Duration = Duration::from_millis(10);

/// What a primary has beside the shard. None of it needs to survive it.
pub struct Lead {
    /// The IDs that are being created here.
    pub claims: BTreeSet<RecordId>,
    /// Records to move ahead of any others, each to the home of a member.
    pub wanted: BTreeMap<RecordId, Name>,
    pub mover: Arc<Notify>,
    /// Dropped when the next parcel is delivered.
    pub delivery: DropGuard,
    queue: mpsc::Sender<Unconfirmed>,
    _deposed: DropGuard,
}

/// The background work for one [`Lead`].
pub struct Duties {
    shard: ShardId,
    /// How many entries came before those in the queue.
    confirmed: u64,
    queue: mpsc::Receiver<Unconfirmed>,
    mover: Arc<Notify>,
    deposed: CancellationToken,
}

struct Unconfirmed {
    entry: Option<Entry>,
    confirm: oneshot::Sender<()>,
}

impl Lead {
    pub fn new(shard: ShardId, confirmed: u64) -> (Self, Duties) {
        let ((sender, queue), deposed) = (mpsc::channel(QUEUE), CancellationToken::new());
        let ((claims, wanted, mover), delivery) = (Default::default(), CancellationToken::new().drop_guard());
        let lead = Self { claims, wanted, mover, delivery, queue: sender, _deposed: deposed.clone().drop_guard() };
        let duties = Duties { shard, confirmed, queue, mover: lead.mover.clone(), deposed };
        (lead, duties)
    }
}

/// A shard, while its primary has the lock.
pub struct Turn<'a> {
    pub id: ShardId,
    pub shard: &'a mut Shard,
    pub lead: &'a mut Lead,
    pub holders: &'a Holders,
    pub placement: &'a Placement,
    entry: Option<Entry>,
}

impl Turn<'_> {
    /// At most once in a turn, and only in [`Member::confirmed`].
    pub fn apply(&mut self, entry: Entry) -> Result<u64, Error> {
        let version = self.shard.apply(&entry)?;
        self.entry = Some(entry);
        Ok(version)
    }
}

impl Member {
    /// A turn that changes nothing in the shard. What it sees may never be confirmed, so it is no answer.
    pub fn peek<R>(&self, id: ShardId, act: impl FnOnce(&mut Turn<'_>) -> R) -> Result<R, Failure> {
        let State { placement, copies, .. } = &mut *self.state.lock();
        match (copies.get_mut(&id), placement.shards.get(&id)) {
            (Some(Held { shard, lead: Some(lead) }), Some(holders)) => {
                Ok(act(&mut Turn { id, shard, lead, holders, placement, entry: None }))
            }
            _ => Err(Failure::again("the records have another primary")),
        }
    }

    /// Takes a turn at once, and gives its result when it is confirmed.
    pub fn confirmed<R, F: FnOnce(&mut Turn<'_>) -> Result<R, Failure>>(
        &self,
        id: ShardId,
        act: F,
    ) -> impl Future<Output = Result<R, Failure>> + use<R, F> {
        let (confirm, confirmation) = oneshot::channel();
        let taken = self.peek(id, |turn| {
            let place = turn.lead.queue.clone().try_reserve_owned();
            let place = place.map_err(|_| Failure::again("the backup does not keep up"))?;
            let result = act(turn);
            place.send(Unconfirmed { entry: turn.entry.take(), confirm });
            Ok(result)
        });
        async move {
            let result = taken.flatten()?;
            confirmation.await.map_err(|_| Failure::unknown("the primary has been deposed"))?;
            result
        }
    }

    pub async fn lead(&self, duties: Duties) {
        let Duties { shard, confirmed, queue, mover, deposed } = duties;
        deposed.run_until_cancelled(join(self.replicate(shard, confirmed, queue), self.carry(shard, &mover))).await;
    }

    async fn replicate(&self, id: ShardId, mut confirmed: u64, mut queue: mpsc::Receiver<Unconfirmed>) {
        while let Some(first) = queue.recv().await {
            let (mut next, mut entries, mut waiting, mut size) = (Some(first), Vec::new(), Vec::new(), 0);
            while let Some(Unconfirmed { entry, confirm }) = next {
                size += entry.as_ref().map_or(0, Entry::size);
                entries.extend(entry);
                waiting.push(confirm);
                next = if size < BATCH_SIZE && waiting.len() < QUEUE { queue.try_recv().ok() } else { None };
            }
            let count = entries.len() as u64;
            let append = Request::Append(confirmed, entries);
            loop {
                let changed = self.next_change();
                if let Ok(Ok(())) = timeout(RESEND, self.round(id, append.clone())).await {
                    break;
                }
                let _ = timeout(RETRY, changed).await;
            }
            confirmed += count;
            for confirm in waiting {
                let _ = confirm.send(());
            }
        }
    }

    /// Succeeds only if no other member had begun to lead the shard, and it had not been given up.
    async fn round(&self, id: ShardId, append: Request) -> Result<(), Failure> {
        let placement = self.placement();
        match placement.shards.get(&id).and_then(|holders| holders.backup.as_ref()) {
            Some(backup) => drop(self.ask(&placement, backup, id, append).await?),
            None => self.refresh().await?,
        }
        self.peek(id, |_| ())?;
        if self.state.lock().is_leased() { Ok(()) } else { Err(Failure::again("the lease has lapsed")) }
    }
}
