#![cfg(test)]

mod conformance;

use amfset_udsf::MemoryStore;

#[tokio::test]
async fn memory_conforms() {
    conformance::run(&MemoryStore::new()).await;
}
