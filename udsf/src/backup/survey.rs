//! Asking one holder, and asking all the shards so that no record slips between their answers.

use std::collections::{BTreeMap, BTreeSet};

use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::time::sleep;

use super::{
    member::Member,
    message::{Answer, Call, Failure, Look, Reply, Request, Sight},
    placement::{Placement, ShardId},
    primary::RETRY,
};
use crate::{
    RecordId,
    codec::{Encode, Malformed, take},
};

/// Rounds of questions in one survey, while parcels keep overtaking it.
const ROUNDS: usize = 16;
/// At one shard. Were the whole survey begun again for each lost call, it would seldom end on a poor network.
const ATTEMPTS: usize = 4;

pub type Sights = BTreeMap<ShardId, Sight>;

impl Member {
    /// Waits for as long as `holder` holds the shard: the caller sets the bound.
    pub async fn ask(
        &self,
        placement: &Placement,
        holder: &str,
        shard: ShardId,
        request: Request,
    ) -> Result<Reply, Failure> {
        let (generation, lane, looks) = (placement.generation, request.lane(), matches!(request, Request::Look(_)));
        let call = Call { generation, shard, request };
        let answer = if holder == &*self.name {
            let outcome = self.serve(call).await;
            Answer { generation: self.placement().generation, outcome }
        } else {
            let seat = placement.seats.get(holder);
            let seat = seat.ok_or_else(|| Failure::Again(format!("{holder} has records, and is not in the Set")))?;
            let replaced = |now: &Placement| !now.shards.get(&shard).is_some_and(|holders| holders.include(holder));
            tokio::select! {
                biased;
                answer = self.network.call(&seat.address, lane, call.encoded().into()) => take(&mut &*answer?)?,
                () = self.until_placed(replaced) => return Err(Failure::unknown("a holder has been replaced")),
            }
        };
        if answer.generation > self.placement().generation {
            self.news.notify_one();
        }
        // A later placement may have shards that the caller does not know to ask.
        if looks && answer.generation != generation {
            return Err(Failure::again("the placement has changed"));
        }
        answer.outcome
    }

    pub async fn ask_primary(&self, placement: &Placement, shard: ShardId, request: Request) -> Result<Reply, Failure> {
        let holders = placement.shards.get(&shard).ok_or_else(|| Failure::again("the placement has changed"))?;
        self.ask(placement, &holders.primary, shard, request).await
    }

    async fn ask_for_sight(&self, placement: &Placement, shard: ShardId, look: &Look) -> Result<Reply, Failure> {
        let ask = || self.ask_primary(placement, shard, Request::Look(look.clone()));
        for _ in 1..ATTEMPTS {
            match ask().await.map_err(Failure::repeatable) {
                Err(Failure::Again(_)) if self.placement().generation == placement.generation => sleep(RETRY).await,
                ended => return ended,
            }
        }
        ask().await.map_err(Failure::repeatable)
    }

    /// The one sight that has the record, or else a sight of every shard. Whatever was in the store
    /// throughout the call is then in one of them.
    pub async fn survey(&self, placement: &Placement, look: Look) -> Result<Sights, Failure> {
        if placement.shards.is_empty() {
            // There is no shard to tell of a later placement.
            self.refresh().await.map_err(|error| Failure::from(error).repeatable())?;
            if self.placement().generation != placement.generation {
                return Err(Failure::again("the placement has changed"));
            }
        }
        let (mut sights, mut to_ask) = (Sights::new(), BTreeSet::from_iter(placement.shards.keys().copied()));
        for _ in 0..ROUNDS {
            let ask = |shard| self.ask_for_sight(placement, shard, &look).map(move |reply| (shard, reply));
            let (mut asking, mut failure) = (to_ask.into_iter().map(ask).collect::<FuturesUnordered<_>>(), None);
            while let Some((shard, reply)) = asking.next().await {
                match reply {
                    Ok(Reply::Seen(sight)) if sight.row.is_some() => return Ok(Sights::from([(shard, sight)])),
                    Ok(Reply::Seen(sight)) => drop(sights.insert(shard, sight)),
                    Ok(_) => return Err(Malformed.into()),
                    Err(failed) => failure = Some(failed),
                }
            }
            failure.map_or(Ok(()), Err)?;
            to_ask = overtaken(&sights);
            if to_ask.is_empty() {
                return Ok(sights);
            }
        }
        Err(Failure::again("records keep moving"))
    }
}

/// The shards that answered before the arrival of a parcel whose sender answered after its delivery.
fn overtaken(sights: &Sights) -> BTreeSet<ShardId> {
    let missed =
        |from: ShardId, to: &ShardId, number: u64| sights.get(to).is_some_and(|to| to.ledger.arrived(from) < number);
    let sent = sights.iter().flat_map(|(from, sight)| sight.ledger.delivered.iter().map(move |sent| (*from, sent)));
    sent.filter(|(from, (to, number))| missed(*from, to, **number)).map(|(_, (to, _))| *to).collect()
}

/// What a search has found. A parcel counts only until it arrives: after that, its records may have changed.
pub fn found(sights: &Sights) -> BTreeSet<RecordId> {
    let mut ids = BTreeSet::new();
    for (from, sight) in sights {
        ids.extend(sight.found.iter().cloned());
        if let Some((to, leaving)) = &sight.leaving
            && sights.get(to).is_some_and(|there| there.ledger.arrived(*from) <= sight.ledger.delivered(*to))
        {
            ids.extend(leaving.iter().cloned());
        }
    }
    ids
}
