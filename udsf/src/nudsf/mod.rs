//! TS 29.598: a store reached through Nudsf, and a server that offers Nudsf over any store.

mod client;
mod model;
pub mod process;
mod server;

pub use client::{NudsfConfig, NudsfStore};
pub use server::{Server, Storages};
