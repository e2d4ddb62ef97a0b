//! Moving records out of a shard, a parcel at a time, and retiring a closed shard that has none left.

use std::{collections::BTreeSet, time::Duration};

use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    member::Member,
    message::{Failure, Look, Request},
    placement::ShardId,
    primary::{RESEND, RETRY, Turn},
    shard::{Entry, Parcel},
};
use crate::{RecordId, table::Row};

/// A parcel is small, since a write to one of its records waits for it.
const PARCEL_RECORDS: usize = 256;
const PARCEL_SIZE: usize = 256 << 10;
/// Between the parcels of an open shard, so that records gather and a survey finds a quiet moment.
const PACE: Duration = Duration::from_millis(10);

impl Member {
    pub async fn carry(&self, id: ShardId, stirred: &Notify) {
        loop {
            let changed = self.next_change();
            let look =
                |turn: &mut Turn<'_>| (turn.holders.open, turn.shard.parcel.is_none() && turn.lead.wanted.is_empty());
            let Ok((open, settled)) = self.peek(id, look) else { return };
            if open && settled {
                tokio::select! {
                    biased;
                    () = stirred.notified() => {}
                    () = changed => {}
                }
                continue;
            }
            if open {
                sleep(PACE).await;
            }
            if !matches!(timeout(RESEND, self.carry_one(id, open)).await, Ok(Ok(()))) {
                let _ = timeout(RETRY, changed).await;
            }
        }
    }

    async fn carry_one(&self, id: ShardId, open: bool) -> Result<(), Failure> {
        let Some(parcel) = self.confirmed(id, pack).await? else {
            return if open { Ok(()) } else { self.retire(id).await };
        };
        // A lost destination may have adopted the records and changed them, so they are lost with it.
        let placement = self.placement();
        if placement.shards.contains_key(&parcel.to) {
            self.ask_primary(&placement, parcel.to, Request::Adopt(id, parcel)).await?;
        }
        let delivered = self.confirmed(id, |turn| {
            turn.apply(Entry::Delivered)?;
            turn.lead.delivery = CancellationToken::new().drop_guard();
            Ok(())
        });
        // Whatever relies on this entry is confirmed after it.
        drop(delivered);
        Ok(())
    }

    async fn retire(&self, id: ShardId) -> Result<(), Failure> {
        // A shard that has answered knows that this one is closed, and packs nothing more for it.
        let sights = self.survey(&self.placement(), Look::Parcels).await?;
        let awaited = sights.values().any(|sight| sight.leaving.as_ref().is_some_and(|(to, _)| *to == id));
        if awaited || !self.confirmed(id, |turn| Ok(turn.shard.is_empty())).await? {
            return Err(Failure::again("records are still to come"));
        }
        let retired =
            self.change(|next| next.shards.retain(|other, holders| *other != id || holders.primary != self.name));
        Ok(retired.await?)
    }
}

/// The parcel that is on its way, or else a new one.
fn pack(turn: &mut Turn<'_>) -> Result<Option<Parcel>, Failure> {
    if turn.shard.parcel.is_none()
        && let Some((to, ids)) = choose(turn)
    {
        turn.apply(Entry::Pack(to, ids))?;
    }
    Ok(turn.shard.parcel.clone())
}

/// Records that are wanted elsewhere go first. A closed shard fills the parcel up with the rest.
fn choose(turn: &mut Turn<'_>) -> Option<(ShardId, Vec<RecordId>)> {
    let (table, wanted) = (&turn.shard.table, &mut turn.lead.wanted);
    let refuge = turn.placement.refuge(&turn.holders.primary).filter(|_| !turn.holders.open);
    let destination = |writer: &str| turn.placement.home(writer).filter(|home| *home != turn.id).or(refuge);
    wanted.retain(|id, writer| table.get(id).is_some() && destination(writer).is_some());
    let to = wanted.values().next().map_or(refuge, |writer| destination(writer))?;

    let first = wanted.iter().filter(|(_, writer)| destination(writer) == Some(to)).map(|(id, _)| id);
    let rest = (Some(to) == refuge).then(|| table.ids().filter(|id| !wanted.contains_key(*id)));
    let (mut ids, mut size) = (BTreeSet::new(), 0);
    for id in first.chain(rest.into_iter().flatten()).take(PARCEL_RECORDS) {
        ids.insert(id.clone());
        size += table.get(id).map_or(0, Row::size);
        if size > PARCEL_SIZE {
            break;
        }
    }
    wanted.retain(|id, _| !ids.contains(id));
    (!ids.is_empty()).then(|| (to, ids.into_iter().collect()))
}
