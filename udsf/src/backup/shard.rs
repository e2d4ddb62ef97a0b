//! One shard's contents. Its primary and its backup apply the same entries and so agree.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::placement::{Placement, ShardId};
use crate::{
    Error, RecordId,
    codec::{Malformed, codec_enum, codec_struct, take},
    table::{Row, Table},
};

/// A version is its shard's ID above a count of this many bits, so a record keeps it when it moves.
const VERSION_BITS: u32 = 44;

#[derive(Debug, Clone)]
pub enum Entry {
    /// An encoded [`Command`](crate::table::Command).
    Write(Bytes),
    /// Takes these records out of the table, as the parcel for another shard.
    Pack(ShardId, Vec<RecordId>),
    /// The parcel has been adopted, or its destination is lost.
    Delivered,
    /// Takes in a parcel from another shard, unless that has been done.
    Adopt(ShardId, Parcel),
}

#[derive(Debug, Clone)]
pub struct Parcel {
    pub to: ShardId,
    /// Counts the parcels between these two shards.
    pub number: u64,
    pub rows: BTreeMap<RecordId, Row>,
}

codec_enum!(Entry { 1: Write(command), 2: Pack(to, ids), 3: Delivered, 4: Adopt(from, parcel) });
codec_struct!(Parcel { to, number, rows });

impl Entry {
    /// About as many octets as it takes to send.
    pub fn size(&self) -> usize {
        match self {
            Self::Write(command) => command.len(),
            Self::Pack(_, ids) => ids.iter().map(|id| id.len()).sum(),
            Self::Delivered => 0,
            Self::Adopt(_, parcel) => parcel.rows.iter().map(|(id, row)| id.len() + row.size()).sum(),
        }
    }
}

/// The number of the last parcel, by the shard at the other end.
#[derive(Debug, Clone, Default)]
pub struct Ledger {
    pub delivered: BTreeMap<ShardId, u64>,
    arrived: BTreeMap<ShardId, u64>,
}

codec_struct!(Ledger { delivered, arrived });

impl Ledger {
    pub fn delivered(&self, to: ShardId) -> u64 {
        self.delivered.get(&to).copied().unwrap_or_default()
    }

    pub fn arrived(&self, from: ShardId) -> u64 {
        self.arrived.get(&from).copied().unwrap_or_default()
    }

    /// Forgets the shards that are gone.
    pub fn prune(&mut self, placement: &Placement) {
        self.delivered.retain(|id, _| placement.shards.contains_key(id));
        self.arrived.retain(|id, _| placement.shards.contains_key(id));
    }
}

pub struct Shard {
    pub table: Table,
    /// One at a time.
    pub parcel: Option<Parcel>,
    pub ledger: Ledger,
    /// How many entries it has taken.
    pub applied: u64,
}

impl Shard {
    pub fn new(id: ShardId) -> Self {
        let table = Table::from_head((id.0 << VERSION_BITS, BTreeMap::new()));
        Self { table, parcel: None, ledger: Ledger::default(), applied: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.parcel.is_none() && self.table.ids().next().is_none()
    }

    pub fn is_sending(&self, id: &str) -> bool {
        self.parcel.as_ref().is_some_and(|parcel| parcel.rows.contains_key(id))
    }

    /// Returns a write's version. An entry that fails has changed nothing, and does not count.
    pub fn apply(&mut self, entry: &Entry) -> Result<u64, Error> {
        let mut version = 0;
        match entry {
            Entry::Write(command) => version = self.table.apply(&take(&mut &**command)?)?,
            Entry::Pack(..) if self.parcel.is_some() => return Err(Malformed.into()),
            Entry::Pack(to, ids) => {
                let rows = ids.iter().filter_map(|id| Some((id.clone(), self.table.take_out(id)?))).collect();
                self.parcel = Some(Parcel { to: *to, number: self.ledger.delivered(*to) + 1, rows });
            }
            Entry::Delivered => self.ledger.delivered.extend(self.parcel.take().map(|sent| (sent.to, sent.number))),
            Entry::Adopt(from, parcel) if parcel.number <= self.ledger.arrived(*from) => {}
            Entry::Adopt(from, parcel) => {
                parcel.rows.iter().for_each(|(id, row)| self.table.take_in(id, row.clone()));
                self.ledger.arrived.insert(*from, parcel.number);
            }
        }
        self.applied += 1;
        Ok(version)
    }
}
