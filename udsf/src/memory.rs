//! The store in this process's memory, for a single node and for simulation.

use async_trait::async_trait;
use parking_lot::Mutex;

use crate::{
    Error, Fence, Health, Query, Record, RecordId, Store, Version, Write,
    codec::take,
    table::{Command, Row, Table},
};

/// Deterministic: it has no clock, task or randomness.
#[derive(Default)]
pub struct MemoryStore {
    table: Mutex<Table>,
}

impl MemoryStore {
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn into_table(self) -> Table {
        self.table.into_inner()
    }

    fn apply(&self, mut command: &[u8]) -> Result<u64, Error> {
        let command = take(&mut command)?;
        self.table.lock().apply(&command)
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        Ok(self.table.lock().get(id).map(Row::to_record))
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        self.apply(&Command::write(&write)?).map(Version::Number)
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        self.table.lock().search(query)
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.apply(&Command::raise_fence(fence)?).map(drop)
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        self.apply(&Command::write_stale(&write)?).map(Version::Number)
    }

    fn health(&self) -> Health {
        Health { back_end: "memory", leader: None }
    }
}
