//! The store's calls on the records that the members hold, wherever those are.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use bytes::Bytes;
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    member::{Held, Member},
    message::{Failure, Look, Reply, Request},
    placement::{Name, Placement, ShardId},
    serve::Intent,
    survey,
};
use crate::{Error, Fence, Query, Record, RecordId, codec::Malformed, limits, table::Row};

/// Longer than a takeover, so that most calls ride one out.
pub const PATIENCE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// The version of a record that does not exist.
const ABSENT: u64 = 0;

impl Member {
    pub async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        if limits::check_name(id).is_err() {
            return Ok(None);
        }
        let found = self.persist(|placement| async move { self.locate(&placement, id).await }).await?;
        Ok(found.map(|(_, row)| row.to_record()))
    }

    pub async fn holders(&self, id: &str) -> Result<Vec<Name>, Error> {
        let attempt = |placement: Arc<Placement>| async move {
            let holders = self.locate(&placement, id).await?.and_then(|(shard, _)| placement.shards.get(&shard));
            Ok(holders.iter().flat_map(|holders| holders.names()).cloned().collect())
        };
        self.persist(attempt).await
    }

    /// At least the first `limit` that match.
    pub async fn search(&self, query: &Query) -> Result<BTreeSet<RecordId>, Error> {
        let attempt =
            |placement: Arc<Placement>| async move { self.survey(&placement, Look::Search(query.clone())).await };
        Ok(survey::found(&self.persist(attempt).await?))
    }

    pub async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.change(|placement| placement.raise_fence(&fence.writer, fence.epoch)).await?;
        // A primary that has answered has the fence, and has had all earlier writes confirmed.
        self.persist(|placement| async move { self.survey(&placement, Look::Parcels).await }).await.map(drop)
    }

    pub async fn write(&self, command: Bytes) -> Result<u64, Error> {
        let command = &command;
        self.persist(|placement| async move { self.try_write(&placement, command).await }).await
    }

    async fn try_write(&self, placement: &Placement, command: &Bytes) -> Result<u64, Failure> {
        let Intent { id, expected, fence, deletes } = Intent::of(command)?;
        let shard = match self.leading(id) {
            // A creation looks for the record by itself.
            None if expected == Some(ABSENT) && !deletes => None,
            None => self.locate(placement, id).await?.map(|(shard, _)| shard),
            here => here,
        };
        let (shard, request) = match shard {
            Some(shard) => (shard, Request::Update(command.clone())),
            None if placement.is_fenced(fence) => return Err(Error::Fenced.into()),
            None if expected.is_some_and(|version| version != ABSENT) => return Err(Error::Conflict.into()),
            None if deletes => return Ok(ABSENT),
            None => {
                let home =
                    fence.and_then(|(writer, _)| placement.home(writer)).or_else(|| placement.refuge(&self.name));
                (home.ok_or_else(|| Failure::again("no member holds records yet"))?, Request::Create(command.clone()))
            }
        };
        match self.ask_primary(placement, shard, request).await? {
            Reply::Written(version) => Ok(version),
            _ => Err(Malformed.into()),
        }
    }

    /// The shard that has the record, if this member leads it. That spares a survey.
    fn leading(&self, id: &str) -> Option<ShardId> {
        let has = |held: &Held| held.lead.is_some() && held.shard.table.get(id).is_some();
        self.state.lock().copies.iter().find(|(_, held)| has(held)).map(|(shard, _)| *shard)
    }

    async fn locate(&self, placement: &Placement, id: &str) -> Result<Option<(ShardId, Row)>, Failure> {
        let look = Look::Record(id.into());
        if let Some(shard) = self.leading(id)
            && let Ok(Reply::Seen(sight)) = self.ask_primary(placement, shard, Request::Look(look.clone())).await
            && let Some(row) = sight.row
        {
            return Ok(Some((shard, row)));
        }
        Ok(self.survey(placement, look).await?.into_iter().find_map(|(shard, sight)| Some((shard, sight.row?))))
    }

    /// Repeats an attempt for as long as it has done nothing, within a bound.
    async fn persist<R, F: Future<Output = Result<R, Failure>>>(
        &self,
        attempt: impl Fn(Arc<Placement>) -> F,
    ) -> Result<R, Error> {
        let (deadline, mut pause) = (Instant::now() + PATIENCE, FIRST_PAUSE);
        loop {
            let changed = self.next_change();
            match timeout_at(deadline, attempt(self.placement())).await {
                Ok(Ok(result)) => return Ok(result),
                Ok(Err(Failure::Store(error))) => return Err(error),
                Ok(Err(Failure::Again(reason))) if Instant::now() + pause >= deadline => {
                    return Err(Error::Unavailable(reason));
                }
                Ok(Err(Failure::Again(_))) => drop(timeout(pause, changed).await),
                Err(_) => return Err(Error::Unavailable("a member that holds records does not answer".into())),
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
