//! The store on any vendor's UDSF that sends ETags and has the AdvancedQuery feature.
//!
//! Release 17 replaces a record whole, so a write needs the blocks that it does not change.

mod fence;
mod recent;
mod search;

use std::{
    str::FromStr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use amfset_sbi::Client;
use amfset_sbi_model::{ApiRoot, Body, Method, Request, Response, Service, decode_segment, encode_segment};
use async_trait::async_trait;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use self::{
    fence::Fences,
    recent::{Blocks, Recent},
};
use super::model::{self, OCTETS, RecordMeta, STALE_TAG};
use crate::{
    Change, Condition, Error, Fence, Health, Query, Record, RecordId, Store, Tag, Version, Write, lane::CALL_TIMEOUT,
    limits,
};

/// Holds the record's own ID, as the standard has no other way to page through a search.
const ID_TAG: &str = "amfset-id";
const ATTEMPT_TIMEOUT: Duration = Duration::from_millis(1500);
const RETRY_PAUSE: Duration = Duration::from_millis(20);
const SEARCH_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NudsfConfig {
    /// The instances of one UDSF, which all have the same data.
    pub api_roots: Vec<ApiRoot>,
    pub realm: String,
    pub storage: String,
}

impl NudsfConfig {
    pub fn check(&self) -> Result<(), Error> {
        match self.api_roots.is_empty() || self.realm.is_empty() || self.storage.is_empty() {
            true => Err(Error::Refused("`api_roots`, `realm` and `storage` cannot be empty".into())),
            false => Ok(()),
        }
    }
}

/// API roots with commas between them, then `/nudsf-dr/v1/REALM/STORAGE` unless those are `lab` and `amf`.
impl FromStr for NudsfConfig {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (roots, names) = text.split_once(Service::NudsfDr.base()).unwrap_or((text, "/lab/amf"));
        let ["", realm, storage] = names.trim_end_matches('/').split('/').collect::<Vec<_>>()[..] else {
            return Err(Error::Refused("a Nudsf URL ends in /nudsf-dr/v1/REALM/STORAGE".into()));
        };
        let api_roots = roots.split(',').map(|root| root.parse().map_err(|error| Error::Refused(format!("{error}"))));
        let (realm, storage) = (decode_segment(realm).into(), decode_segment(storage).into());
        Ok(Self { api_roots: api_roots.collect::<Result<_, _>>()?, realm, storage })
    }
}

pub struct NudsfStore {
    client: Arc<dyn Client>,
    roots: Vec<ApiRoot>,
    /// Counts the moves from one root to the next.
    turn: AtomicUsize,
    records: String,
    fences: Fences,
    recent: Mutex<Recent>,
}

/// A record and its ETag.
type Found = Option<(model::Record, Arc<str>)>;

impl NudsfStore {
    pub fn new(config: NudsfConfig, client: Arc<dyn Client>) -> Result<Self, Error> {
        config.check()?;
        let (realm, storage) = (encode_segment(&config.realm), encode_segment(&config.storage));
        let records = format!("{}/{realm}/{storage}/records", Service::NudsfDr.base());
        let (turn, fences, recent) = Default::default();
        Ok(Self { client, roots: config.api_roots, turn, records, fences, recent })
    }

    fn path(&self, id: &str) -> String {
        format!("{}/{}", self.records, encode_segment(id))
    }

    /// Goes round the instances, as long as that cannot repeat a write. The caller bounds the time.
    async fn call(&self, request: Request) -> Result<Response, Error> {
        let mut attempts = 0;
        loop {
            let turn = self.turn.load(Relaxed);
            let root = &self.roots[turn % self.roots.len()];
            let answer = timeout(ATTEMPT_TIMEOUT, self.client.call(root, request.clone())).await;
            let (reason, processed) = match answer.unwrap_or(Err(amfset_sbi::Error::Timeout)) {
                // A token may yet be renewed.
                Ok(response) if matches!(response.status, 401 | 408 | 429 | 500..) => {
                    (response.problem().to_string(), true)
                }
                Ok(response) => return Ok(response),
                Err(error) => (error.to_string(), error.may_have_been_processed()),
            };
            let _ = self.turn.compare_exchange(turn, turn.wrapping_add(1), Relaxed, Relaxed);
            attempts += 1;
            if (processed && request.method != Method::Get) || attempts > 2 * self.roots.len() {
                return Err(Error::Unavailable(format!("{root}: {reason}")));
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    async fn read(&self, id: &str) -> Result<Found, Error> {
        let response = self.call(Request::get(self.path(id))).await?;
        if is_absent(&response) {
            return Ok(None);
        }
        let response = response.success().map_err(refused)?;
        Ok(Some((model::Record::parse(&response.body).map_err(refused)?, etag(&response)?)))
    }

    /// Replaces or deletes the record if it is as it was found. Returns the new ETag.
    async fn swap(&self, id: &str, found: Option<&str>, new: Option<&model::Record>) -> Result<Arc<str>, Error> {
        let request = match new {
            Some(record) => Request::put(self.path(id)).with_body(record.body(None)),
            None if found.is_none() => return Ok("".into()),
            None => Request::delete(self.path(id)),
        };
        let (name, value) = found.map_or(("if-none-match", "*"), |etag| ("if-match", etag));
        match self.call(request.with_header(name, value)).await? {
            response if response.status == 412 || is_absent(&response) => Err(Error::Conflict),
            response if !response.is_success() => Err(refused(response.problem())),
            response => new.map_or(Ok("".into()), |_| etag(&response)),
        }
    }

    /// The blocks and the ETag that a write starts from. Where that is a guess, the write's precondition tests it.
    async fn base(&self, write: &Write) -> Result<Option<(Blocks, Arc<str>)>, Error> {
        match &write.condition {
            Condition::Absent if write.change != Change::Delete => return Ok(None),
            Condition::Is(Version::Opaque(etag)) => {
                if let Some(blocks) = self.recent.lock().take(&write.id, etag) {
                    return Ok(Some((blocks, etag.clone())));
                }
            }
            _ => {}
        }
        Ok(self.read(&write.id).await?.map(|(record, etag)| (record.blocks, etag)))
    }

    async fn change(&self, write: Write, stale: bool) -> Result<Version, Error> {
        limits::check_write(&write)?;
        loop {
            let ((), found) = tokio::try_join!(biased; self.check_fence(write.fence.as_ref()), self.base(&write))?;
            let (old, etag) = found.unzip();
            let holds = match &write.condition {
                Condition::Always => true,
                Condition::Absent => etag.is_none(),
                Condition::Is(version) => etag.clone().map(Version::Opaque).as_ref() == Some(version),
            };
            if !holds {
                return Err(Error::Conflict);
            }
            let new = changed(&write, old.unwrap_or_default(), stale)?;
            let etag = match self.swap(&write.id, etag.as_deref(), new.as_ref()).await {
                Err(Error::Conflict) if write.condition == Condition::Always => continue,
                swapped => swapped?,
            };
            new.into_iter().for_each(|new| self.recent.lock().keep(write.id.clone(), etag.clone(), new.blocks));
            // No request spans two records, so a write may have overtaken the fence. It is not acknowledged.
            let overtaken = |error| Error::Unavailable(format!("after the write: {error}"));
            return self.check_fence(write.fence.as_ref()).await.map(|()| Version::Opaque(etag)).map_err(overtaken);
        }
    }
}

/// The record that a write makes of the old one.
fn changed(write: &Write, mut blocks: Blocks, stale: bool) -> Result<Option<model::Record>, Error> {
    let Change::Put { tags, blocks: changes } = &write.change else { return Ok(None) };
    let mut meta = RecordMeta::default();
    let own = [Some((ID_TAG, &*write.id)), stale.then_some((STALE_TAG, "true"))];
    for (name, value) in tags.iter().map(|tag| (&*tag.name, &*tag.value)).chain(own.into_iter().flatten()) {
        let values = meta.tags.entry(name.into()).or_default();
        values.retain(|other| other != value);
        values.push(value.into());
    }
    for (id, block) in changes {
        match block {
            Some(block) => blocks.insert(encode_segment(id).into(), Body::new(OCTETS, block.clone())),
            None => blocks.remove(&*encode_segment(id)),
        };
    }
    limits::check_blocks(blocks.values().map(|block| block.bytes.len()))?;
    Ok(Some(model::Record { meta, blocks }))
}

/// A wrong realm or path must not pass for an empty store.
fn is_absent(response: &Response) -> bool {
    response.status == 404 && response.problem().cause.is_none_or(|cause| cause == "RECORD_NOT_FOUND")
}

fn etag(response: &Response) -> Result<Arc<str>, Error> {
    let strong = response.header("etag").filter(|etag| !etag.starts_with("W/"));
    strong.map(Arc::from).ok_or_else(|| refused("it sends no strong ETag, so writes cannot be conditional"))
}

fn refused(reason: impl std::fmt::Display) -> Error {
    Error::Refused(format!("the UDSF: {reason}"))
}

async fn within<T>(patience: Duration, call: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    timeout(patience, call).await.map_err(|_| Error::Unavailable("the UDSF has not answered in time".into()))?
}

#[async_trait]
impl Store for NudsfStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        let Some((mut record, etag)) = within(CALL_TIMEOUT, self.read(id)).await? else { return Ok(None) };
        self.recent.lock().keep(id.into(), etag.clone(), record.blocks.clone());
        record.meta.tags.remove(ID_TAG);
        let stale = record.meta.tags.remove(STALE_TAG).is_some();
        let tags =
            record.meta.tags.iter().flat_map(|(name, values)| values.iter().map(|value| Tag::new(&**name, &**value)));
        let blocks = record.blocks.into_iter().map(|(id, block)| (decode_segment(&id).into(), block.bytes)).collect();
        Ok(Some(Record { version: Version::Opaque(etag), tags: tags.collect(), blocks, stale }))
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        within(CALL_TIMEOUT, self.change(write, false)).await
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        within(CALL_TIMEOUT, self.change(write, true)).await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        limits::check_results(within(SEARCH_TIMEOUT, self.find(query, limits::check_query(query)?)).await?)
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        within(CALL_TIMEOUT, self.raise(fence)).await
    }

    fn health(&self) -> Health {
        Health { back_end: "nudsf", leader: None }
    }
}
