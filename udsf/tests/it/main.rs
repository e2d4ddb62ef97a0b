#![cfg(test)]

mod backup;
mod cluster;
mod conformance;
mod raft;

use amfset_udsf::MemoryStore;

#[tokio::test]
async fn memory_conforms() {
    conformance::run(&MemoryStore::new()).await;
}
