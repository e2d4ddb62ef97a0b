//! The indexed table behind the memory store and behind each replica of the Raft store.

mod command;
mod row;
mod search;
mod transfer;
mod view;

use std::{collections::BTreeMap, sync::Arc};

pub use command::Command;
use command::Put;
pub use row::Row;
use search::Index;
use view::View;

use crate::{Error, RecordId};

#[derive(Default)]
pub struct Table {
    rows: BTreeMap<RecordId, Row>,
    index: Index,
    /// The lowest epoch in which each writer may still write.
    fences: BTreeMap<Arc<str>, u64>,
    last_version: u64,
    view: Option<View>,
}

impl Table {
    pub fn get(&self, id: &str) -> Option<&Row> {
        self.rows.get(id)
    }

    /// Returns the new version. The outcome depends on nothing but the table and the command.
    pub fn apply(&mut self, command: &Command<'_>) -> Result<u64, Error> {
        match command {
            Command::Write { id, expected, fence, put } => {
                if fence.is_some_and(|(writer, epoch)| self.fences.get(writer).is_some_and(|least| epoch < *least)) {
                    return Err(Error::Fenced);
                }
                self.write(id, *expected, put.as_ref())?;
            }
            Command::RaiseFence { writer, epoch } => {
                let least = self.fences.entry((*writer).into()).or_default();
                *least = (*least).max(*epoch);
            }
        }
        Ok(self.last_version)
    }

    fn write(&mut self, id: &str, expected: Option<u64>, put: Option<&Put<'_>>) -> Result<(), Error> {
        let found = self.rows.get_mut(id);
        let old = found.as_deref();
        if expected.is_some_and(|expected| expected != old.map_or(0, |row| row.version)) {
            return Err(Error::Conflict);
        }
        let version = self.last_version + 1;
        let (id, new) = (RecordId::from(id), put.map(|put| Row::new(version, old, put)).transpose()?);
        self.index.update(&id, old, new.as_ref());
        let old = match (new, found) {
            (Some(new), Some(row)) => Some(std::mem::replace(row, new)),
            (Some(new), None) => self.rows.insert(id.clone(), new),
            (None, _) => self.rows.remove(&id),
        };
        if let Some(view) = &mut self.view {
            view.keep(&id, old);
        }
        self.last_version = version;
        Ok(())
    }
}
