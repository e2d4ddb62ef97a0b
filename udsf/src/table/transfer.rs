//! Rows that go from one table to another, with their versions.

use super::{Row, Table};
use crate::RecordId;

impl Table {
    pub fn ids(&self) -> impl Iterator<Item = &RecordId> {
        self.rows.keys()
    }

    pub fn take_out(&mut self, id: &RecordId) -> Option<Row> {
        let row = self.rows.remove(id)?;
        self.index.update(id, Some(&row), None);
        Some(row)
    }

    pub fn take_in(&mut self, id: &RecordId, row: Row) {
        self.take_out(id);
        self.index.update(id, None, Some(&row));
        self.rows.insert(id.clone(), row);
    }
}
