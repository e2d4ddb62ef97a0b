//! The operator's API: JSON over HTTP on the admin port. Any member answers for the whole Set.

mod change;
mod client;
pub mod dns;
mod model;
mod report;
mod server;

pub use client::{Client, Error};
pub use model::*;
pub(crate) use server::Server;
