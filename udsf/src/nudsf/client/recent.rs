//! The blocks that were lately read or written, so that a conditional write need not read them again.

use std::{collections::BTreeMap, mem, sync::Arc};

use amfset_sbi_model::Body;

use crate::RecordId;

/// Octets in each of the two generations.
const GENERATION: usize = 4 << 20;
const OVERHEAD: usize = 512;

pub type Blocks = BTreeMap<String, Body>;

#[derive(Default)]
pub struct Recent {
    /// Each record's ETag and blocks, the young generation first.
    generations: [BTreeMap<RecordId, (Arc<str>, Blocks)>; 2],
    /// Of all that has entered the young generation.
    size: usize,
}

impl Recent {
    pub fn keep(&mut self, id: RecordId, etag: Arc<str>, blocks: Blocks) {
        self.size += OVERHEAD + blocks.values().map(|block| block.bytes.len()).sum::<usize>();
        self.generations[0].insert(id, (etag, blocks));
        if self.size > GENERATION {
            (self.generations[1], self.size) = (mem::take(&mut self.generations[0]), 0);
        }
    }

    /// A strong ETag names one state, so what is found here is never out of date.
    pub fn take(&mut self, id: &str, etag: &str) -> Option<Blocks> {
        let mut found = self.generations.iter_mut().filter_map(|generation| generation.remove(id));
        found.find(|(kept, _)| &**kept == etag).map(|(_, blocks)| blocks)
    }
}
