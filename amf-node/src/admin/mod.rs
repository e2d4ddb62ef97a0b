//! The operator's API: JSON over HTTP on the admin port. Any member answers for the whole Set.

mod change;
mod client;
pub mod dns;
mod guard;
mod model;
mod page;
mod report;
mod server;

pub(crate) use change::Orders;
pub use client::{Client, Error};
pub(crate) use guard::Keys;
pub use model::*;
pub(crate) use report::{Readiness, Reports};
pub(crate) use server::{Routes, Server};
