//! The one conditional write that makes a step real.

use std::{sync::Arc, time::Duration};

use amfset_set::{Member, Membership, SetClock, Tasks};
use amfset_types::stored::Message;
use amfset_udsf::{Change, Condition, Error, Fence, Store, Version, Write};
use bytes::Bytes;
use tokio::time::{Instant, sleep};
use tracing::error;

use super::Turn;
use crate::{
    Action, Delivery, Metrics, Moment, Probes, Table,
    record::{self, OWNER_BLOCK, Owner},
    table::Loaded,
};

const RETRY: Duration = Duration::from_millis(20);

pub struct Committer {
    pub store: Arc<dyn Store>,
    pub set: Arc<Membership>,
    pub metrics: Metrics,
    pub probes: Probes,
    pub clock: SetClock,
    pub tasks: Tasks,
}

/// What stood in the way of a write.
enum Conflict {
    /// An earlier attempt, whose answer was lost, is what stands in the way.
    Landed(Option<Version>),
    /// The record is this owner's last write, which has been encrypted anew.
    Rekeyed(Version),
    Taken,
    Unknown,
}

impl Committer {
    /// Writes the context, its outbox and its timers, or deletes a finished one. With a `successor`, the same write
    /// gives the UE away.
    pub(super) async fn commit(
        &self,
        Turn { table, key }: Turn<'_>,
        loaded: &mut Loaded,
        successor: Option<&Member>,
        what: impl Fn() -> String,
    ) -> Result<(), Delivery> {
        let (blocks, finished) = (loaded.ue.to_blocks(), loaded.ue.is_finished());
        loaded.flush = None;
        let unchanged = if finished { loaded.version.is_none() } else { blocks == loaded.stored && !loaded.inherited };
        if unchanged && successor.is_none() {
            return Ok(());
        }
        let (name, epoch) = successor.map_or((self.set.name(), table.epoch), |member| (&member.name, member.epoch));
        let owner = Owner { name: name.clone(), epoch, write: table.next_write() };
        let change = |stored: &[(&'static str, Bytes)]| {
            if finished {
                return Change::Delete;
            }
            let changed = blocks.iter().filter(|block| !stored.contains(block));
            let gone = stored.iter().filter(|(name, _)| blocks.iter().all(|(kept, _)| kept != name));
            let blocks = (changed.map(|(name, bytes)| ((*name).into(), Some(bytes.clone()))))
                .chain(gone.map(|(name, _)| ((*name).into(), None)))
                .chain([(OWNER_BLOCK.into(), Some(owner.encode().into()))]);
            Change::Put { tags: record::tags(&loaded.ue, &owner, self.clock.now()), blocks: blocks.collect() }
        };

        self.probes.at(key, Action::Commit, Moment::Before, &what).await;
        let began = Instant::now();
        let id = record::id(key);
        let mut condition = loaded.version.clone().map_or(Condition::Absent, Condition::Is);
        let owned = loaded.version.is_some() && !loaded.inherited;
        // A write is never dropped: this goes on until it has landed or the UE is another's. It ends with the epoch.
        let version = loop {
            let fence = Some(Fence { writer: self.set.name().clone(), epoch: table.epoch.0 });
            let write = Write { id: id.clone(), condition: condition.clone(), fence, change: change(&loaded.stored) };
            match self.store.write(write).await {
                Ok(version) => break Some(version),
                Err(Error::Unavailable(_)) => sleep(RETRY).await,
                Err(Error::Conflict) => {
                    let explained = self.explain_conflict(table, &id, &owner, owned && successor.is_none(), finished);
                    match Box::pin(explained).await {
                        Conflict::Landed(version) => break version,
                        Conflict::Rekeyed(version) => condition = Condition::Is(version),
                        Conflict::Taken => return Err(Delivery::Retry),
                        Conflict::Unknown => sleep(RETRY).await,
                    }
                }
                Err(Error::Fenced) => {
                    self.resign(table);
                    return Err(Delivery::Retry);
                }
                Err(Error::Refused(reason)) => {
                    error!(ue = %key, "the store refuses the context: {reason}");
                    return Err(Delivery::Unreadable);
                }
            }
            self.set.leased(table.epoch).await;
        };
        self.metrics.committed(began.elapsed());
        (loaded.version, loaded.stored, loaded.inherited) = (version, blocks, false);
        self.probes.at(key, Action::Commit, Moment::After, &what).await;
        Ok(())
    }

    /// `owned`: the UE was this member's before the write and would be after it, so nobody else can have written it.
    async fn explain_conflict(&self, table: &Table, id: &str, owner: &Owner, owned: bool, deleting: bool) -> Conflict {
        let record = match self.store.get(id).await {
            Ok(Some(record)) => record,
            Ok(None) if deleting => return Conflict::Landed(None),
            Ok(None) | Err(Error::Refused(_)) => return Conflict::Taken,
            Err(_) => return Conflict::Unknown,
        };
        match record::owner(&record) {
            // What the store has lost may be a takeover, and with it NAS COUNTs that this member knows nothing of.
            _ if record.stale => Conflict::Taken,
            Ok(found) if found == *owner => Conflict::Landed(Some(record.version)),
            Ok(found) if owned && found.epoch == table.epoch => Conflict::Rekeyed(record.version),
            _ => Conflict::Taken,
        }
    }

    /// The store has refused the epoch, so this member forgets its UEs and joins again.
    fn resign(&self, table: &Table) {
        if table.is_open() {
            table.close();
            let (set, epoch) = (self.set.clone(), table.epoch);
            self.tasks.spawn(async move { set.resign(epoch).await });
        }
    }
}
