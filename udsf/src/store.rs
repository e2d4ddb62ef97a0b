//! The interface that every back end implements.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use crate::{Blocks, Record, RecordId, Tag, Version, backup::Roster};

/// Linearizable records, with no transaction across them. Every call ends within a bound.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error>;

    /// Applies the write whole or not at all, and returns the record's new version (after a
    /// deletion, a version that no record has). Concurrent writes are batched.
    async fn write(&self, write: Write) -> Result<Version, Error>;

    /// The records that match, in the order of their IDs. It sees every write that was
    /// acknowledged before it began.
    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error>;

    /// From now on, refuses every write whose fence has this writer and a lower epoch. An epoch
    /// never falls.
    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error>;

    /// Like `write`, but leaves the record [stale](Record::stale).
    async fn write_stale(&self, _write: Write) -> Result<Version, Error> {
        Err(Error::Refused(format!("the {} store cannot be restored to", self.health().back_end)))
    }

    /// What this client knows without asking.
    fn health(&self) -> Health;

    /// Says that the process of the member with this name is gone, so that a store embedded in the
    /// members can elect at once. A false alarm is harmless.
    fn suspect(&self, _member: &str) {}

    /// Says who is in the Set and who backs up whom, to a store that keeps records in the members' memory.
    fn arrange(&self, _roster: Roster) {}

    /// Checks that the store would still work without this process, and says why not.
    async fn can_spare_this_member(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Hands whatever this process leads to another, ahead of a planned stop. With `false`, it may
    /// lead again.
    async fn stand_aside(&self, _aside: bool) -> Result<(), Error> {
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Write {
    pub id: RecordId,
    pub condition: Condition,
    pub fence: Option<Fence>,
    pub change: Change,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Condition {
    Always,
    /// `If-None-Match: *`
    Absent,
    /// `If-Match`
    Is(Version),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    /// Creates the record or updates it. `tags` replaces all tags. A block that is not listed
    /// stays, and one listed with `None` goes.
    Put {
        tags: Vec<Tag>,
        blocks: Vec<(Arc<str>, Option<Bytes>)>,
    },
    Delete,
}

/// Who writes, and in which of its lives.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fence {
    pub writer: Arc<str>,
    pub epoch: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Query {
    pub filter: Filter,
    /// Only IDs after this one, to page through a large result.
    pub after: Option<RecordId>,
    pub limit: usize,
}

/// TS 29.598 6.1.6.2.7 to 6.1.6.2.9. Values compare as octet strings.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Filter {
    /// The record has a value of this tag that compares so.
    Compare(Operator, Tag),
    /// With no units, every record.
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Eq,
    Neq,
    Gt,
    Gte,
    Lt,
    Lte,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Health {
    pub back_end: &'static str,
    /// The member that orders writes, where there is one.
    pub leader: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The condition does not hold, and this write has changed nothing.
    #[error("the record has another version")]
    Conflict,
    #[error("the writer's epoch has ended")]
    Fenced,
    /// A write that ends so may have landed, or may yet land.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// Past a limit, or unreadable: a repeat would not help.
    #[error("{0}")]
    Refused(String),
}

impl Write {
    pub(crate) fn creation(id: &str, tags: Vec<Tag>, blocks: Blocks) -> Self {
        let blocks = blocks.into_iter().map(|(id, block)| (id, Some(block))).collect();
        Self { id: id.into(), condition: Condition::Absent, fence: None, change: Change::Put { tags, blocks } }
    }
}

impl Condition {
    /// For back ends that number versions from one: zero is a record that does not exist.
    pub(crate) fn expected(&self) -> Option<u64> {
        match self {
            Self::Always => None,
            Self::Absent => Some(0),
            Self::Is(Version::Number(version @ 1..)) => Some(*version),
            // No record has such a version.
            Self::Is(_) => Some(u64::MAX),
        }
    }
}

impl Filter {
    /// Whether a record with these tag names and values matches.
    pub fn matches(&self, tags: &[(&str, &str)]) -> bool {
        match self {
            Self::Compare(operator, tag) => {
                tags.iter().any(|(name, value)| *name == &*tag.name && operator.holds(value, &tag.value))
            }
            Self::And(units) => units.iter().all(|unit| unit.matches(tags)),
            Self::Or(units) => units.iter().any(|unit| unit.matches(tags)),
            Self::Not(unit) => !unit.matches(tags),
        }
    }
}

impl Operator {
    fn holds(self, left: &str, right: &str) -> bool {
        match self {
            Self::Eq => left == right,
            Self::Neq => left != right,
            Self::Gt => left > right,
            Self::Gte => left >= right,
            Self::Lt => left < right,
            Self::Lte => left <= right,
        }
    }
}
