//! The store on Redis: a single server, Sentinel or Cluster.
//!
//! Records are spread over shards by a hash of their ID. A shard has its records, its part of the
//! index and a copy of the fences in one slot, so one script changes them atomically.

mod config;
mod primary;
mod search;
mod shard;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use futures::future::{join_all, try_join_all};
use tokio::time::timeout;

pub use self::config::RedisConfig;
use self::{
    primary::Servers,
    shard::{Call, Shard},
};
use crate::{Change, Error, Fence, Health, Query, Record, RecordId, Store, Version, Write, codec::Malformed, limits};

const SEARCH_TIMEOUT: Duration = Duration::from_secs(30);

/// Its version, whether it is stale, its index prefixes, and its block IDs and blocks.
type Stored = (u64, bool, Vec<Vec<u8>>, Vec<(String, Vec<u8>)>);

pub struct RedisStore {
    shards: Vec<Shard>,
}

impl RedisStore {
    /// Fails if a server is unfit. One that is out of reach is checked when it answers.
    pub async fn open(config: RedisConfig) -> Result<Self, Error> {
        config.check()?;
        let servers = Arc::new(Servers { password: config.password()?, config });
        let shards: Vec<_> = (0..servers.config.shards()).map(|number| Shard::start(servers.clone(), number)).collect();
        let probes = join_all(shards.iter().map(|shard| shard.call::<Option<Stored>>(get("")))).await;
        match probes.into_iter().find_map(|probe| probe.err().filter(|error| matches!(error, Error::Refused(_)))) {
            Some(refusal) => Err(refusal),
            None => Ok(Self { shards }),
        }
    }

    fn shard(&self, id: &str) -> &Shard {
        &self.shards[crc32c::crc32c(id.as_bytes()) as usize % self.shards.len()]
    }

    async fn change(&self, write: Write, put: &str) -> Result<Version, Error> {
        limits::check_write(&write)?;
        let expected = write.condition.expected().map(|version| version.to_string()).unwrap_or_default();
        let (writer, epoch) = write.fence.as_ref().map(|fence| (&*fence.writer, epoch(fence))).unwrap_or_default();
        let (change, tags, blocks) = match write.change {
            Change::Put { tags, blocks } => (put, tags, blocks),
            Change::Delete => ("delete", Vec::new(), Vec::new()),
        };
        let head = ["write", &write.id, &expected, writer, &epoch, change, &tags.len().to_string()];
        let mut arguments = Vec::from(head.map(Vec::from));
        arguments.extend(tags.iter().map(search::prefix));
        arguments.push(blocks.len().to_string().into());
        for (id, block) in blocks {
            let present = if block.is_some() { "1" } else { "0" };
            arguments.extend([id.as_bytes().into(), present.into(), block.unwrap_or_default().into()]);
        }
        match self.shard(&write.id).call(Call { arguments, repeatable: false }).await? {
            (0u8, version) => Ok(Version::Number(version)),
            (1, _) => Err(Error::Conflict),
            (2, _) => Err(Error::Fenced),
            _ => Err(Error::Refused("too many blocks or octets in a record".into())),
        }
    }
}

fn get(id: &str) -> Call {
    Call { arguments: vec!["get".into(), id.into()], repeatable: true }
}

fn epoch(fence: &Fence) -> String {
    format!("{:020}", fence.epoch)
}

#[async_trait]
impl Store for RedisStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        let stored: Option<Stored> = self.shard(id).call(get(id)).await?;
        let Some((version, stale, prefixes, blocks)) = stored else { return Ok(None) };
        let tags =
            prefixes.iter().filter(|prefix| *prefix != search::ALL).map(|prefix| search::take_tag(&mut &**prefix));
        let blocks = blocks.into_iter().map(|(id, block)| (id.into(), block.into())).collect();
        Ok(Some(Record {
            version: Version::Number(version),
            tags: tags.collect::<Result<_, Malformed>>()?,
            blocks,
            stale,
        }))
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        self.change(write, "put").await
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        self.change(write, "stale").await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        let search = self.find(&query.filter, query.after.clone().unwrap_or_default(), limits::check_query(query)?);
        let late = |_| Error::Unavailable("the search takes too long".into());
        limits::check_results(timeout(SEARCH_TIMEOUT, search).await.map_err(late)??)
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        limits::check_name(&fence.writer)?;
        let call =
            || Call { arguments: ["fence", &fence.writer, &epoch(fence)].map(Vec::from).into(), repeatable: true };
        try_join_all(self.shards.iter().map(|shard| shard.call::<u8>(call()))).await.map(drop)
    }

    fn health(&self) -> Health {
        let mut primaries = self.shards.iter().map(|shard| shard.last.lock().clone().ok());
        let first = primaries.next().flatten();
        Health { back_end: "redis", leader: first.filter(|first| primaries.all(|other| other.as_ref() == Some(first))) }
    }
}
