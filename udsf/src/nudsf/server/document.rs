//! How records, subscriptions and timers are kept in the store.
//!
//! Each is one record of the store, whose ID and tag names start with its kind, realm and storage.

use std::sync::Arc;

use amfset_sbi_model::{ProblemDetails, cause, decode_segment, encode_segment};
use amfset_types::Timestamp;

use super::Udsf;
use crate::{
    Change, Condition, Error, Filter, Operator, Query, Record, RecordId, Tag, Version, Write,
    codec::{Encode, Malformed, take},
    limits,
    nudsf::model::Tags,
};

/// Octets in an ID, or in a tag's name or value.
const NAME_LENGTH: usize = 256;
/// The rest are the server's own.
const TAGS: usize = limits::TAGS - 4;
const BLOCK: &str = "document";
/// The tag that names a document's kind and storage.
const COLLECTION: &str = "in";
const DUE: &str = "due";
/// Each conflict means that another write has landed.
const ATTEMPTS: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Storage(Arc<str>);

impl Storage {
    pub fn new(realm: &str, storage: &str) -> Self {
        Self(format!("{}/{}", encode_segment(realm), encode_segment(storage)).into())
    }

    /// The part of a URI that follows the service and its version.
    pub fn path(&self, collection: &str, id: &str) -> String {
        format!("/{}/{collection}/{}", self.0, encode_segment(id))
    }

    /// The record that a URI names, whatever its API root (6.1.6.2.13).
    pub fn record_at(&self, uri: &str) -> Option<String> {
        let (_, id) = uri.rsplit_once(&self.path("records", ""))?;
        Some(decode_segment(id).into()).filter(|_| !id.contains('/'))
    }

    pub fn key<D: Document>(&self, name: &str) -> RecordId {
        format!("{}/{}/{name}", D::KIND, self.0).into()
    }

    /// The kind, the storage and the ID in a key.
    pub fn split(key: &str) -> Option<(&str, Self, &str)> {
        let (kind, rest) = key.split_once('/')?;
        let (end, _) = rest.match_indices('/').nth(1)?;
        Some((kind, Self(rest[..end].into()), &rest[end + 1..]))
    }

    pub fn collection_tag<D: Document>(&self) -> Tag {
        Tag::new(COLLECTION, self.key::<D>(""))
    }

    pub fn all<D: Document>(&self) -> Filter {
        Filter::Compare(Operator::Eq, self.collection_tag::<D>())
    }
}

pub fn due_tag(time: Timestamp) -> Tag {
    Tag::new(DUE, sortable(time))
}

pub fn sortable(time: Timestamp) -> String {
    format!("{:020}", time.0)
}

pub fn too_much(detail: impl std::fmt::Display) -> ProblemDetails {
    ProblemDetails::new(400, cause::MANDATORY_IE_INCORRECT).with_detail(detail)
}

pub fn check_id(id: &str) -> Result<(), ProblemDetails> {
    if id.is_empty() { Err(ProblemDetails::no_such_path()) } else { check_length(id) }
}

pub fn check_length(name: &str) -> Result<(), ProblemDetails> {
    Ok(limits::at_most("octets in an ID or a tag", name.len(), NAME_LENGTH)?)
}

pub fn check_tags(tags: &Tags) -> Result<(), ProblemDetails> {
    limits::at_most("tag values", tags.values().map(Vec::len).sum(), TAGS)?;
    for (name, values) in tags {
        values.iter().chain([name]).try_for_each(|text| check_length(text))?;
        if values.is_empty() || (1..values.len()).any(|at| values[..at].contains(&values[at])) {
            return Err(ProblemDetails::incorrect("/tags", "a tag has one or more values, all different"));
        }
    }
    Ok(())
}

pub trait Document: Clone + Send + Sync {
    const KIND: &str;
    /// The cause of a 404.
    const NOT_FOUND: &str;

    fn pack(&self) -> Vec<u8>;

    /// `stale` as in [`Record::stale`].
    fn unpack(packed: &[u8], stale: bool) -> Result<Self, Malformed>;

    fn tags(&self, storage: &Storage) -> Vec<Tag>;

    /// When the server next has to act on it.
    fn due(&self) -> Option<Timestamp>;

    fn not_found() -> ProblemDetails {
        ProblemDetails::new(404, Self::NOT_FOUND)
    }
}

pub fn user_tags<D: Document>(storage: &Storage, tags: &Tags) -> Vec<Tag> {
    tags.iter()
        .flat_map(|(name, values)| values.iter().map(|value| Tag::new(storage.key::<D>(name), &**value)))
        .collect()
}

#[derive(Clone)]
pub struct Versioned<D> {
    pub document: D,
    pub version: Version,
    pub modified: Timestamp,
}

impl<D: Document> Versioned<D> {
    pub fn unpack(record: Record) -> Result<Self, ProblemDetails> {
        let unpack = || {
            let (modified, packed) = take(&mut &**record.blocks.get(BLOCK).ok_or(Malformed)?)?;
            Ok((Timestamp(modified), D::unpack(packed, record.stale)?))
        };
        let (modified, document) = unpack().map_err(|Malformed| ProblemDetails::new(500, cause::SYSTEM_FAILURE))?;
        Ok(Self { document, version: record.version, modified })
    }
}

/// What a request makes of the document that it finds.
pub enum Edit<D> {
    /// A precondition does not hold, or there is nothing to do.
    Keep,
    Put(D),
    Delete,
}

pub struct Edited<D> {
    pub old: Option<Versioned<D>>,
    pub new: Option<Versioned<D>>,
    pub changed: bool,
}

impl Udsf {
    pub async fn load<D: Document>(&self, storage: &Storage, id: &str) -> Result<Option<Versioned<D>>, ProblemDetails> {
        self.store.get(&storage.key::<D>(id)).await?.map(Versioned::unpack).transpose()
    }

    pub async fn existing<D: Document>(&self, storage: &Storage, id: &str) -> Result<Versioned<D>, ProblemDetails> {
        self.load(storage, id).await?.ok_or_else(D::not_found)
    }

    /// The IDs of a storage's documents that match.
    pub async fn find<D: Document>(
        &self,
        storage: &Storage,
        filter: Filter,
        limit: usize,
    ) -> Result<Vec<String>, Error> {
        let (keys, prefix) = (self.store.search(&Query { filter, after: None, limit }).await?, storage.key::<D>(""));
        Ok(keys.iter().filter_map(|key| key.strip_prefix(&*prefix)).map(String::from).collect())
    }

    /// Reads, edits and writes until no other write came between.
    pub async fn edit<D: Document>(
        &self,
        storage: &Storage,
        id: &str,
        edit: impl Fn(Option<&Versioned<D>>) -> Result<Edit<D>, ProblemDetails>,
    ) -> Result<Edited<D>, ProblemDetails> {
        for _ in 0..ATTEMPTS {
            let old = self.load(storage, id).await?;
            let new = match edit(old.as_ref())? {
                Edit::Keep => return Ok(Edited { old, new: None, changed: false }),
                Edit::Put(document) => Some(document),
                Edit::Delete => None,
            };
            let condition = old.as_ref().map_or(Condition::Absent, |old| Condition::Is(old.version.clone()));
            match self.save(storage, id, condition, new).await {
                Err(Error::Conflict) => {}
                saved => return Ok(Edited { old, new: saved?, changed: true }),
            }
        }
        Err(ProblemDetails::congestion().with_detail("the resource keeps changing"))
    }

    /// Writes the document, or deletes it if there is none.
    pub async fn save<D: Document>(
        &self,
        storage: &Storage,
        id: &str,
        condition: Condition,
        document: Option<D>,
    ) -> Result<Option<Versioned<D>>, Error> {
        let modified = self.clock.now();
        let change = document.as_ref().map_or(Change::Delete, |document| {
            let mut tags = document.tags(storage);
            tags.extend([storage.collection_tag::<D>()].into_iter().chain(document.due().map(due_tag)));
            Change::Put { tags, blocks: vec![(BLOCK.into(), Some((modified.0, &*document.pack()).encoded().into()))] }
        });
        let version = self.store.write(Write { id: storage.key::<D>(id), condition, fence: None, change }).await?;
        Ok(document.map(|document| Versioned { document, version, modified }))
    }
}
