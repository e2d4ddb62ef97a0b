//! The store: records with blocks, tags and conditional writes (TS 29.598).
//!
//! It knows records, not UEs. [`Store`] is the interface, and each back end is a module.

pub mod backup;
mod codec;
mod config;
mod frames;
pub mod limits;
mod memory;
pub mod raft;
mod record;
mod store;
mod stored;
mod table;

pub use config::{Host, Opened, StoreConfig, open};
pub use memory::MemoryStore;
pub use raft::{RaftConfig, RaftStore};
pub use record::{Blocks, Record, RecordId, Tag, Version};
pub use store::{Change, Condition, Error, Fence, Filter, Health, Operator, Query, Store, Write};
