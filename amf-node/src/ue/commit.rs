//! The one conditional write that makes a step real.

use std::time::Duration;

use amfset_types::stored::Message;
use amfset_udsf::{Change, Condition, Error, Fence, Version, Write};
use bytes::Bytes;
use tokio::time::{Instant, sleep};
use tracing::error;

use super::{
    Verdict,
    record::{self, OWNER_BLOCK, Stamp},
    table::Held,
    turn::Turn,
};
use crate::{Action, Moment, set::Member};

const RETRY: Duration = Duration::from_millis(20);

/// Writes the context, its outbox and its timers, or deletes a finished one. With an `heir`, the same write
/// gives the UE away.
pub async fn commit(
    turn: &Turn<'_>,
    held: &mut Held,
    heir: Option<&Member>,
    what: impl Fn() -> String,
) -> Result<(), Verdict> {
    let Turn { amf, table, key } = *turn;
    let (blocks, finished) = (held.ue.to_blocks(), held.ue.is_finished());
    held.flush = None;
    let unchanged = if finished { held.version.is_none() } else { blocks == held.stored && !held.inherited };
    if unchanged && heir.is_none() {
        return Ok(());
    }
    let (owner, epoch) = heir.map_or((&amf.config.name, table.epoch), |heir| (&heir.name, heir.epoch));
    let stamp = Stamp { owner: owner.clone(), epoch, write: table.next_write() };
    let change = |stored: &[(&'static str, Bytes)]| {
        if finished {
            return Change::Delete;
        }
        let changed = blocks.iter().filter(|block| !stored.contains(block));
        let gone = stored.iter().filter(|(name, _)| blocks.iter().all(|(kept, _)| kept != name));
        let blocks = (changed.map(|(name, bytes)| ((*name).into(), Some(bytes.clone()))))
            .chain(gone.map(|(name, _)| ((*name).into(), None)))
            .chain([(OWNER_BLOCK.into(), Some(stamp.encode().into()))]);
        Change::Put { tags: record::tags(&held.ue, &stamp, amf.clock.now()), blocks: blocks.collect() }
    };

    amf.probe(key, Action::Commit, Moment::Before, &what).await;
    let began = Instant::now();
    let id = record::id(key);
    let mut condition = held.version.clone().map_or(Condition::Absent, Condition::Is);
    let owned = held.version.is_some() && !held.inherited;
    // A write is never dropped: this goes on until it has landed or the UE is another's. It ends with the epoch.
    let version = loop {
        let fence = Some(Fence { writer: amf.config.name.clone(), epoch: table.epoch.0 });
        let write = Write { id: id.clone(), condition: condition.clone(), fence, change: change(&held.stored) };
        match amf.store.write(write).await {
            Ok(version) => break Some(version),
            Err(Error::Unavailable(_)) => sleep(RETRY).await,
            Err(Error::Conflict) => {
                match Box::pin(explain_conflict(turn, &id, &stamp, owned && heir.is_none(), finished)).await {
                    Conflict::Landed(version) => break version,
                    Conflict::Rekeyed(version) => condition = Condition::Is(version),
                    Conflict::Taken => return Err(Verdict::Retry),
                    Conflict::Unknown => sleep(RETRY).await,
                }
            }
            Err(Error::Fenced) => {
                amf.fenced(table.epoch);
                return Err(Verdict::Retry);
            }
            Err(Error::Refused(reason)) => {
                error!(ue = %key, "the store refuses the context: {reason}");
                return Err(Verdict::Unreadable);
            }
        }
        amf.set.leased(table.epoch).await;
    };
    amf.metrics.committed(began.elapsed());
    (held.version, held.stored, held.inherited) = (version, blocks, false);
    amf.probe(key, Action::Commit, Moment::After, &what).await;
    Ok(())
}

enum Conflict {
    /// An earlier attempt, whose answer was lost, is what stands in the way.
    Landed(Option<Version>),
    /// The record is this owner's last write, which has been encrypted anew.
    Rekeyed(Version),
    Taken,
    Unknown,
}

/// `owned`: the UE was this member's before the write and would be after it, so nobody else can have written it.
async fn explain_conflict(turn: &Turn<'_>, id: &str, stamp: &Stamp, owned: bool, deleting: bool) -> Conflict {
    let record = match turn.amf.store.get(id).await {
        Ok(Some(record)) => record,
        Ok(None) if deleting => return Conflict::Landed(None),
        Ok(None) | Err(Error::Refused(_)) => return Conflict::Taken,
        Err(_) => return Conflict::Unknown,
    };
    match record::stamp(&record) {
        // What the store has lost may be a takeover, and with it NAS COUNTs that this member knows nothing of.
        _ if record.stale => Conflict::Taken,
        Ok(found) if found == *stamp => Conflict::Landed(Some(record.version)),
        Ok(found) if owned && found.epoch == turn.table.epoch => Conflict::Rekeyed(record.version),
        _ => Conflict::Taken,
    }
}
