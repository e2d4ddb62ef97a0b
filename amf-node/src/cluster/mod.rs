//! Calls and heartbeats between the members of a Set.

mod message;
mod service;
#[cfg(test)]
mod tests;

pub use amfset_set::{Error, Peers, Service, grpc, remote_store::RemoteStore};
pub(crate) use message::{DrainReply, Request};
pub(crate) use service::{Endpoint, Server};
