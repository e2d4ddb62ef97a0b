//! Records that hold one small value, which any member may change by compare-and-swap.

use std::time::Duration;

use amfset_types::{Timestamp, stored::Message};
use amfset_udsf::{Change, Condition, Error, Filter, Operator, Query, Record, RecordId, Store, Tag, Version, Write};
use compact_str::format_compact;

const BLOCK: &str = "value";
/// Each conflict means that another member's write has landed, and a Set has few members.
const ATTEMPTS: usize = 64;
const PAGE: usize = 1000;

pub struct Read<T> {
    pub value: T,
    pub version: Version,
    /// See [`Record::stale`].
    pub stale: bool,
}

pub async fn read<T: Message>(store: &dyn Store, id: &str) -> Result<Option<Read<T>>, Error> {
    let Some(Record { version, blocks, stale, .. }) = store.get(id).await? else { return Ok(None) };
    let value = T::decode(blocks.get(BLOCK).map_or(&[], |block| block))
        .map_err(|error| Error::Refused(format!("the record {id} is unreadable: {error}")))?;
    Ok(Some(Read { value, version, stale }))
}

pub fn put(id: &str, condition: Condition, value: &impl Message, tags: Vec<Tag>) -> Write {
    let change = Change::Put { tags, blocks: vec![(BLOCK.into(), Some(value.encode().into()))] };
    Write { id: id.into(), condition, fence: None, change }
}

pub fn delete(id: &str, condition: Condition) -> Write {
    Write { id: id.into(), condition, fence: None, change: Change::Delete }
}

/// A tag by which records can be searched in order of time: seconds, padded so that they compare as text.
pub fn time_tag(name: &str, time: Timestamp) -> Tag {
    Tag::new(name, format_compact!("{:011}", Duration::from_millis(time.0).as_secs()))
}

/// What to do with the value that was read.
pub enum Edit<T, R> {
    Keep(R),
    Put(T, Vec<Tag>, R),
}

/// Reads, edits and writes until no other member came between. After an error the write may have landed.
pub async fn update<T: Message, R>(
    store: &dyn Store,
    id: &str,
    mut edit: impl FnMut(Option<Read<T>>) -> Edit<T, R>,
) -> Result<R, Error> {
    for _ in 0..ATTEMPTS {
        let found = read(store, id).await?;
        let condition = found.as_ref().map_or(Condition::Absent, |read| Condition::Is(read.version.clone()));
        let (write, result) = match edit(found) {
            Edit::Keep(result) => return Ok(result),
            Edit::Put(value, tags, result) => (put(id, condition, &value, tags), result),
        };
        match store.write(write).await {
            Err(Error::Conflict) => {}
            written => return written.map(|_| result),
        }
    }
    Err(Error::Unavailable(format!("the record {id} keeps changing")))
}

/// The result of a search, a page at a time.
pub struct Pages<'a> {
    store: &'a dyn Store,
    query: Option<Query>,
}

impl<'a> Pages<'a> {
    pub fn new(store: &'a dyn Store, operator: Operator, tag: Tag) -> Self {
        Self { store, query: Some(Query { filter: Filter::Compare(operator, tag), after: None, limit: PAGE }) }
    }

    /// Never an empty page.
    pub async fn next(&mut self) -> Result<Option<Vec<RecordId>>, Error> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let page = self.store.search(&query).await?;
        if page.len() == PAGE {
            self.query = Some(Query { after: page.last().cloned(), ..query });
        }
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}
