//! Reads the table as it was at one instant, a page at a time, while writes go on.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Unbounded},
    sync::Arc,
};

use super::{Row, Table};
use crate::{
    RecordId,
    codec::{Encode, Malformed, take},
};

/// Small, since the table is locked for as long as a page takes.
const PAGE_SIZE: usize = 64 << 10;
/// More than a store can lose, so that no lost version is given out again.
const VERSION_LEAP: u64 = 1 << 40;

#[derive(Default)]
pub struct View {
    /// The last ID that was read.
    cursor: RecordId,
    /// The old state of the rows past the cursor that have changed since.
    replaced: BTreeMap<RecordId, Option<Row>>,
}

impl View {
    pub fn keep(&mut self, id: &RecordId, old: Option<Row>) {
        if *id > self.cursor {
            self.replaced.entry(id.clone()).or_insert(old);
        }
    }
}

/// All of a table but its rows.
pub type Head = (u64, BTreeMap<Arc<str>, u64>);

impl Table {
    /// Starts the one view.
    pub fn start_view(&mut self) -> Head {
        self.view = Some(View::default());
        (self.last_version, self.fences.clone())
    }

    /// Encodes the view's next rows. An empty page ends the view.
    pub fn next_page(&mut self, page: &mut Vec<u8>) {
        page.clear();
        let Some(View { cursor, replaced }) = &mut self.view else { return };
        let mut rows = self.rows.range::<RecordId, _>((Excluded(&*cursor), Unbounded)).peekable();
        while page.len() < PAGE_SIZE {
            let next = rows.peek().map(|(id, _)| *id);
            if let Some(old) = replaced.first_entry().filter(|old| next.is_none_or(|next| old.key() <= next)) {
                let (id, old) = old.remove_entry();
                rows.next_if(|(next, _)| **next == id);
                old.iter().for_each(|row| (&id, row).encode(page));
                *cursor = id;
            } else if let Some((id, row)) = rows.next() {
                (id, row).encode(page);
                *cursor = id.clone();
            } else {
                break;
            }
        }
        if page.is_empty() {
            self.view = None;
        }
    }

    pub fn from_head((last_version, fences): Head) -> Self {
        Self { last_version, fences, ..Self::default() }
    }

    pub fn load_page(&mut self, mut page: &[u8]) -> Result<(), Malformed> {
        while !page.is_empty() {
            let (id, row): (RecordId, Row) = take(&mut page)?;
            self.index.update(&id, None, Some(&row));
            self.rows.insert(id, row);
        }
        Ok(())
    }

    /// For a table that may have missed writes. Returns the number of records.
    pub fn mark_stale(&mut self) -> usize {
        self.last_version += VERSION_LEAP;
        for row in self.rows.values_mut() {
            self.last_version += 1;
            (row.version, row.stale) = (self.last_version, true);
        }
        self.rows.len()
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::{Change, Condition, Write, table::Command};

    fn churn(table: &mut Table, random: &mut StdRng, writes: usize) {
        for _ in 0..writes {
            let put = Change::Put { tags: vec![], blocks: vec![("b".into(), Some(Bytes::from(vec![0; 2000])))] };
            let change = if random.random_bool(0.6) { put } else { Change::Delete };
            let id = random.random_range(0..1000).to_string().into();
            let command = Command::write(&Write { id, condition: Condition::Always, fence: None, change }).unwrap();
            table.apply(&take(&mut &*command).unwrap()).unwrap();
        }
    }

    #[test]
    fn a_view_does_not_see_later_writes() {
        let (mut table, mut random, mut page) = (Table::default(), StdRng::seed_from_u64(1), Vec::new());
        churn(&mut table, &mut random, 2000);
        let before = table.rows.clone();
        let mut copy = Table::from_head(table.start_view());
        while table.view.is_some() {
            churn(&mut table, &mut random, 100);
            table.next_page(&mut page);
            copy.load_page(&page).unwrap();
        }
        assert!(copy.rows == before && table.rows != before);
    }
}
