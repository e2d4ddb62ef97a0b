//! A record at rest, in one allocation.

use std::cell::RefCell;

use bytes::Bytes;

use super::command::Put;
use crate::{
    Error, Record, Tag, Version,
    codec::{Encode, List, codec_struct, take},
    limits,
};

type Pairs<'a, T> = Vec<(&'a str, &'a T)>;
/// Pairs whose text is not checked again.
type Octets<'a> = List<'a, (&'a [u8], &'a [u8])>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Row {
    pub version: u64,
    pub stale: bool,
    /// The tags, then the blocks.
    body: Bytes,
}

codec_struct!(Row { version, stale, body });

impl Row {
    /// The row that `put` makes of an old one.
    pub fn new(version: u64, old: Option<&Self>, put: &Put<'_>) -> Result<Self, Error> {
        thread_local!(static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let mut blocks = Vec::with_capacity(4);
        blocks.extend(old.into_iter().flat_map(|old| old.lists().1.items::<(&[u8], &[u8])>()));
        for (id, block) in put.blocks.items::<(&[u8], Option<&[u8]>)>() {
            blocks.retain(|(other, _)| *other != id);
            blocks.extend(block.map(|block| (id, block)));
        }
        limits::check_blocks(blocks.iter().map(|(_, block)| block.len()))?;
        let body = SCRATCH.with_borrow_mut(|scratch| {
            scratch.clear();
            scratch.extend_from_slice(put.tags.encoded);
            blocks.encode(scratch);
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

    /// The tags and the blocks.
    pub(super) fn lists(&self) -> (Octets<'_>, Octets<'_>) {
        take(&mut &*self.body).unwrap_or((List::EMPTY, List::EMPTY))
    }

    pub fn to_record(&self) -> Record {
        let (tags, blocks): (Pairs<'_, str>, Pairs<'_, [u8]>) = take(&mut &*self.body).unwrap_or_default();
        Record {
            version: Version::Number(self.version),
            tags: tags.into_iter().map(|(name, value)| Tag::new(name, value)).collect(),
            blocks: blocks.into_iter().map(|(id, block)| (id.into(), self.body.slice_ref(block))).collect(),
            stale: self.stale,
        }
    }
}
