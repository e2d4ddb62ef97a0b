//! The store: records with blocks, tags and conditional writes (TS 29.598).
//!
//! It knows records, not UEs. [`Store`] is the interface, and each back end is a module.

pub mod archive;
pub mod backup;
pub mod bench;
mod codec;
mod config;
pub mod encryption;
mod frames;
mod host;
mod lane;
pub mod limits;
mod memory;
pub mod nudsf;
mod patience;
pub mod raft;
mod record;
mod redis;
mod scan;
mod store;
mod stored;
mod table;

pub use self::{
    config::{Host, Opened, StoreConfig, connect, open, restore},
    encryption::{EncryptedStore, EncryptionConfig},
    frames::FORMAT,
    host::delay_syncs,
    memory::MemoryStore,
    nudsf::{NudsfConfig, NudsfStore},
    patience::Patience,
    raft::{RaftConfig, RaftStore},
    record::{Blocks, Record, RecordId, Tag, Version},
    redis::{RedisConfig, RedisStore},
    store::{Change, Condition, Error, Fence, Filter, Health, Operator, Query, Store, Write},
};
