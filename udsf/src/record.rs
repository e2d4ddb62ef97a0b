//! A record as TS 29.598 models it.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use compact_str::CompactString;

/// Short ones, as a UE's is, are kept inline, so that a search of the table follows no pointers.
pub type RecordId = CompactString;

/// A record's opaque contents by block ID.
pub type Blocks = BTreeMap<Arc<str>, Bytes>;

/// One value of a tag. A record may have several with one name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag {
    pub name: CompactString,
    pub value: CompactString,
}

impl Tag {
    pub fn new(name: impl Into<CompactString>, value: impl Into<CompactString>) -> Self {
        Self { name: name.into(), value: value.into() }
    }
}

/// Names one state of a record, as a strong ETag does. It is not used again for that record ID, not
/// even after a deletion.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Version {
    Number(u64),
    /// The ETag of another vendor's UDSF.
    Opaque(Arc<str>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub version: Version,
    /// In no particular order.
    pub tags: Vec<Tag>,
    pub blocks: Blocks,
    /// Later acknowledged writes to this record may have been lost: in a restore, in the recovery of
    /// a lost quorum or in a Redis failover. The next write clears it.
    pub stale: bool,
}
