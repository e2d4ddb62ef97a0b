//! A record at rest, in one allocation.

use std::cell::RefCell;

use bytes::Bytes;

use super::command::Put;
use crate::{
    Error, Record, Tag, Version,
    codec::{Encode, codec_struct, take},
    limits,
};

type Pairs<'a, T> = Vec<(&'a str, &'a T)>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Row {
    pub version: u64,
    pub stale: bool,
    /// The tags, then the blocks.
    body: Bytes,
}

codec_struct!(Row { version, stale, body });

impl Row {
    /// The row that `put` makes of one that had these blocks.
    pub fn new<'a>(version: u64, mut blocks: Pairs<'a, [u8]>, put: &Put<'a>) -> Result<Self, Error> {
        thread_local!(static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        for &(id, block) in &put.blocks {
            blocks.retain(|(other, _)| *other != id);
            blocks.extend(block.map(|block| (id, block)));
        }
        limits::check_blocks(blocks.iter().map(|(_, block)| block.len()))?;
        let body = SCRATCH.with_borrow_mut(|scratch| {
            scratch.clear();
            (&put.tags, &blocks).encode(scratch);
            Bytes::copy_from_slice(scratch)
        });
        Ok(Self { version, stale: put.stale, body })
    }

    pub fn size(&self) -> usize {
        self.body.len()
    }

    pub fn tags(&self) -> Pairs<'_, str> {
        take(&mut &*self.body).unwrap_or_default()
    }

    pub(super) fn parts(&self) -> (Pairs<'_, str>, Pairs<'_, [u8]>) {
        take(&mut &*self.body).unwrap_or_default()
    }

    pub fn to_record(&self) -> Record {
        let (tags, blocks) = self.parts();
        Record {
            version: Version::Number(self.version),
            tags: tags.into_iter().map(|(name, value)| Tag::new(name, value)).collect(),
            blocks: blocks.into_iter().map(|(id, block)| (id.into(), self.body.slice_ref(block))).collect(),
            stale: self.stale,
        }
    }
}
