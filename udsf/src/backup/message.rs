//! What the members say to each other.

use bytes::Bytes;

use super::{
    Lane,
    placement::ShardId,
    shard::{Entry, Ledger, Parcel},
};
use crate::{
    Error, Query, RecordId,
    codec::{Malformed, codec_enum, codec_struct},
    table::Row,
};

pub struct Call {
    /// Of the caller's placement.
    pub generation: u64,
    pub shard: ShardId,
    pub request: Request,
}

#[derive(Clone)]
pub enum Request {
    /// For the backup: the entries that follow the given number of entries. The rest is for the primary.
    Append(u64, Vec<Entry>),
    /// A parcel from the given shard.
    Adopt(ShardId, Parcel),
    Look(Look),
    /// An encoded command, for a record that the shard has.
    Update(Bytes),
    /// An encoded command, for a record that no shard has.
    Create(Bytes),
}

#[derive(Clone)]
pub enum Look {
    Record(RecordId),
    Search(Query),
    /// Only at what is on the move.
    Parcels,
}

pub struct Answer {
    /// Of the answering member's placement, no earlier than it acted.
    pub generation: u64,
    pub outcome: Result<Reply, Failure>,
}

pub enum Reply {
    Done,
    Written(u64),
    Seen(Sight),
}

/// One shard at one instant.
#[derive(Default)]
pub struct Sight {
    pub row: Option<Row>,
    /// The record is being created here.
    pub claimed: bool,
    /// What a search finds in the table.
    pub found: Vec<RecordId>,
    /// Where the parcel goes, and what a search finds in it.
    pub leaving: Option<(ShardId, Vec<RecordId>)>,
    pub ledger: Ledger,
}

#[derive(Debug)]
pub enum Failure {
    /// Nothing was done, and another attempt may succeed.
    Again(String),
    Store(Error),
}

codec_struct!(Call { generation, shard, request });
codec_enum!(Request {
    1: Append(after, entries),
    2: Adopt(from, parcel),
    3: Look(look),
    4: Update(command),
    5: Create(command)
});
codec_enum!(Look { 1: Record(id), 2: Search(query), 3: Parcels });
codec_struct!(Answer { generation, outcome });
codec_enum!(Reply { 1: Done, 2: Written(version), 3: Seen(sight) });
codec_struct!(Sight { row, claimed, found, leaving, ledger });
codec_enum!(Failure { 1: Again(reason), 2: Store(error) });

impl Request {
    pub fn lane(&self) -> Lane {
        if matches!(self, Self::Append(..) | Self::Adopt(..)) { Lane::Replicate } else { Lane::Access }
    }
}

impl Failure {
    pub fn again(reason: &str) -> Self {
        Self::Again(reason.into())
    }

    /// What was asked may have been done.
    pub fn unknown(reason: &str) -> Self {
        Self::Store(Error::Unavailable(reason.into()))
    }

    /// For a call that changes nothing, so that its outcome need not be known.
    pub fn repeatable(self) -> Self {
        match self {
            Self::Store(Error::Unavailable(reason)) => Self::Again(reason),
            other => other,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Store(error)
    }
}

impl From<Malformed> for Failure {
    fn from(malformed: Malformed) -> Self {
        Self::Store(malformed.into())
    }
}
