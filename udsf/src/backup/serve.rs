//! What a holder does with a request, from another member or from its own process.

use std::time::Duration;

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use tokio::time::{sleep, timeout};

use super::{
    client::PATIENCE,
    member::{Held, Member},
    message::{Answer, Call, Failure, Look, Reply, Request, Sight},
    placement::ShardId,
    primary::Turn,
    shard::{Entry, Shard},
};
use crate::{
    Error, RecordId,
    codec::{Encode, Malformed, take},
    table::Command,
};

/// How often a creator looks whether its rival has yielded.
const RIVALRY: Duration = Duration::from_millis(1);

/// What routing needs of an encoded write.
pub struct Intent<'a> {
    pub id: &'a str,
    /// The version that the record must have: zero if it must be absent.
    pub expected: Option<u64>,
    pub fence: Option<(&'a str, u64)>,
    pub deletes: bool,
}

impl<'a> Intent<'a> {
    pub fn of(mut command: &'a [u8]) -> Result<Self, Malformed> {
        let Command::Write { id, expected, fence, put } = take(&mut command)? else { return Err(Malformed) };
        Ok(Self { id, expected, fence, deletes: put.is_none() })
    }
}

/// Keeps others from creating a record, until it is dropped.
struct Claim<'a> {
    member: &'a Member,
    shard: ShardId,
    id: RecordId,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let _ = self.member.peek(self.shard, |turn| turn.lead.claims.remove(&self.id));
    }
}

impl Member {
    /// Answers an encoded call, within a bound.
    pub async fn answer(&self, call: Bytes) -> Bytes {
        let outcome = match take(&mut &*call) {
            Ok(call) => timeout(PATIENCE, self.serve(call)).await,
            Err(malformed) => Ok(Err(malformed.into())),
        };
        let outcome = outcome.unwrap_or_else(|_| Err(Failure::unknown("its backup does not answer")));
        Answer { generation: self.placement().generation, outcome }.encoded().into()
    }

    /// Boxed, since a creation asks this member's own shards too.
    pub fn serve(&self, Call { generation, shard, request }: Call) -> BoxFuture<'_, Result<Reply, Failure>> {
        let serve = async move {
            if self.placement().generation < generation {
                self.refresh().await.map_err(|error| Failure::Again(error.to_string()))?;
            }
            match request {
                Request::Append(after, entries) => self.append(shard, after, &entries),
                Request::Adopt(from, parcel) => {
                    let adopt = |turn: &mut Turn<'_>| {
                        // The records of a lost shard may have been created anew.
                        if !turn.placement.shards.contains_key(&from) {
                            return Err(Failure::again("the sender's shard is gone"));
                        }
                        turn.apply(Entry::Adopt(from, parcel))?;
                        Ok(Reply::Done)
                    };
                    self.confirmed(shard, adopt).await
                }
                Request::Look(look) => self.look(shard, &look).await.map(Reply::Seen),
                Request::Update(command) => self.commit(shard, &command, false).await.map(Reply::Written),
                Request::Create(command) => self.create(shard, &command).await.map(Reply::Written),
            }
        };
        serve.boxed()
    }

    fn append(&self, id: ShardId, after: u64, entries: &[Entry]) -> Result<Reply, Failure> {
        let mut state = self.state.lock();
        let Some(Held { shard, lead: None }) = state.copies.get_mut(&id) else {
            return Err(Failure::again("it is not the backup"));
        };
        let repeated = shard.applied.checked_sub(after).ok_or(Malformed)?;
        for entry in entries.iter().skip(repeated as usize) {
            shard.apply(entry)?;
        }
        Ok(Reply::Done)
    }

    async fn look(&self, shard: ShardId, look: &Look) -> Result<Sight, Failure> {
        if let Look::Record(id) = look {
            self.until(shard, |shard| !shard.is_sending(id)).await;
        }
        let see = |turn: &mut Turn<'_>| {
            let Shard { table, parcel, ledger, .. } = &*turn.shard;
            let (mut sight, mut leaving) = (Sight { ledger: ledger.clone(), ..Sight::default() }, Vec::new());
            match look {
                Look::Record(id) if turn.shard.is_sending(id) => return Err(Failure::again("the record is moving")),
                Look::Record(id) => {
                    (sight.row, sight.claimed) = (table.get(id).cloned(), turn.lead.claims.contains(id))
                }
                Look::Search(query) => {
                    sight.found = table.search(query)?;
                    let rows = parcel.iter().flat_map(|parcel| &parcel.rows);
                    let found =
                        rows.filter(|(id, row)| Some(*id) > query.after.as_ref() && query.filter.matches(&row.tags()));
                    leaving.extend(found.map(|(id, _)| id.clone()));
                }
                Look::Parcels => {}
            }
            Ok(Sight { leaving: parcel.as_ref().map(|parcel| (parcel.to, leaving)), ..sight })
        };
        self.confirmed(shard, see).await
    }

    async fn create(&self, shard: ShardId, command: &Bytes) -> Result<u64, Failure> {
        let Intent { id, expected, fence, .. } = Intent::of(command)?;
        let id = RecordId::from(id);
        if !self.peek(shard, |turn| turn.lead.claims.insert(id.clone()))? {
            return Err(Failure::again("the record is being created"));
        }
        let _claim = Claim { member: self, shard, id: id.clone() };
        loop {
            let placement = self.placement();
            if placement.is_fenced(fence) {
                return Err(Error::Fenced.into());
            }
            let sights = self.survey(&placement, Look::Record(id.clone())).await?;
            if sights.values().any(|sight| sight.row.is_some()) {
                return Err(expected.map_or_else(|| Failure::again("the record exists"), |_| Error::Conflict.into()));
            }
            // The claim in the oldest shard stands, and the others yield.
            match sights.iter().find(|(other, sight)| sight.claimed && **other != shard) {
                None => return self.commit(shard, command, true).await,
                Some((rival, _)) if *rival < shard => return Err(Failure::again("the record is being created")),
                Some(_) => sleep(RIVALRY).await,
            }
        }
    }

    async fn commit(&self, shard: ShardId, command: &Bytes, creates: bool) -> Result<u64, Failure> {
        let Intent { id, fence, deletes, .. } = Intent::of(command)?;
        let write = |turn: &mut Turn<'_>| {
            if turn.placement.is_fenced(fence) {
                return Err(Error::Fenced.into());
            }
            if !(if creates { turn.holders.open } else { turn.shard.table.get(id).is_some() }) {
                return Err(Failure::again("the record is moving"));
            }
            let version = turn.apply(Entry::Write(command.clone()))?;
            let writer = fence.map_or(&*turn.holders.primary, |(writer, _)| writer);
            if deletes || (turn.holders.open && writer == &*turn.holders.primary) {
                turn.lead.wanted.remove(id);
            } else {
                turn.lead.wanted.insert(id.into(), writer.into());
                turn.lead.mover.notify_one();
            }
            Ok((version, turn.holders.exposed()))
        };
        let (version, exposed) = self.confirmed(shard, write).await?;
        if exposed {
            self.until(shard, |shard| shard.table.get(id).is_none() && !shard.is_sending(id)).await;
        }
        Ok(version)
    }

    /// Waits for deliveries until the condition holds, or this member no longer leads the shard.
    async fn until(&self, id: ShardId, holds: impl Fn(&Shard) -> bool) {
        let pending = |turn: &mut Turn<'_>| (!holds(turn.shard)).then(|| turn.lead.delivery.token().clone());
        while let Ok(Some(delivery)) = self.peek(id, pending) {
            delivery.cancelled().await;
        }
    }
}
