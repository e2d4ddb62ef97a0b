//! The store in this process's memory, for a single node and for simulation.

use async_trait::async_trait;
use parking_lot::Mutex;

use crate::{
    Blocks, Error, Fence, Health, Query, Record, RecordId, Store, Tag, Version, Write,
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

    async fn restore(&self, id: &str, tags: Vec<Tag>, blocks: Blocks) -> Result<(), Error> {
        self.apply(&Command::restore(id, tags, blocks)?).map(drop)
    }

    fn health(&self) -> Health {
        Health { back_end: "memory", leader: None }
    }
}
