#![cfg(test)]
// The futures of a test, of the store and of openraft nest deeper than the default allows.
#![recursion_limit = "256"]

mod archive;
mod backup;
mod cluster;
mod conformance;
mod encryption;
mod history;
mod nudsf;
mod raft;
mod redis;

use amfset_udsf::MemoryStore;

#[tokio::test]
async fn memory_conforms() {
    conformance::run(&MemoryStore::new()).await;
}
