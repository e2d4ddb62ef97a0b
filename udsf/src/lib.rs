//! The store: records with blocks, tags and conditional writes (TS 29.598).
//!
//! It knows records, not UEs. [`Store`] is the interface, and each back end is a module.

mod codec;
pub mod limits;
mod memory;
mod record;
mod store;
mod table;

pub use memory::MemoryStore;
pub use record::{Blocks, Record, RecordId, Tag, Version};
pub use store::{Change, Condition, Error, Fence, Filter, Health, Operator, Query, Store, Write};
