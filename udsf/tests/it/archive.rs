//! Backups: taken in use, restored to another back end, and never trusted to be the latest.

use std::{fs, os::unix::fs::PermissionsExt, sync::Arc};

use amfset_udsf::{Condition, Error, Filter, Host, MemoryStore, Store, StoreConfig, archive, restore};
use futures::future::join_all;
use tempfile::TempDir;

use crate::{
    cluster::{Cluster, eventually},
    conformance::{find, get, put},
    nudsf::Udsf,
    raft::Load,
};

async fn fill(store: &dyn Store, count: usize) {
    let write =
        async |id: String| store.write(put(&id, Condition::Absent, &[("t", &id)], &[("b", Some(id.as_bytes()))])).await;
    assert!(join_all((0..count).map(|n| write(format!("r{n}")))).await.iter().all(Result::is_ok));
}

async fn assert_restored(store: &dyn Store, count: usize) {
    assert_eq!(find(store, Filter::And(vec![]), 1000).await.len(), count);
    let record = get(store, "r7").await;
    assert!(record.stale && record.blocks["b"] == "r7" && &*record.tags[0].value == "r7");
}

/// Takes a store that is empty through a restore and a backup.
pub async fn round_trip(store: &dyn Store) {
    let (dir, source, copy) = (TempDir::new().unwrap(), MemoryStore::new(), MemoryStore::new());
    let file = dir.path().join("backup");
    fill(&source, 1100).await;
    assert_eq!(archive::save(&source, &file).await, Ok(1100));
    assert_eq!(archive::restore(store, &file).await, Ok(1100));
    assert_restored(store, 1100).await;
    assert_eq!(archive::save(store, &file).await, Ok(1100));
    assert_eq!(archive::restore(&copy, &file).await, Ok(1100));
    assert_restored(&copy, 1100).await;
}

#[tokio::test(start_paused = true)]
async fn through_nudsf() {
    round_trip(&Udsf::start().store()).await;
}

#[tokio::test]
async fn from_a_cluster_in_use_to_a_new_one() {
    let old = Cluster::start(1).await;
    let (file, load) = (old.dir.path().join("backup"), Load::start(Arc::new(old.client())));
    fill(&*old.store(0), 10).await;
    load.progress().await;
    assert_eq!(archive::save(&old.client(), &file).await, Ok(30));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    load.finish().await;

    let mut new = Cluster::new(3);
    let config = StoreConfig::Raft(new.configs[1].clone());
    assert_eq!(restore(&config, &Host::default(), &file).await, Ok(30));
    assert!(restore(&config, &Host::default(), &file).await.unwrap_err().to_string().contains("empty"));
    for n in 0..3 {
        new.run(n).await;
    }
    new.settle(3).await;
    new.kill(1).await;
    eventually(async || new.store(0).get("r7").await).await;
    assert_restored(&*new.store(0), 30).await;
    let before = get(&*old.store(0), "r7").await.version;
    assert_eq!(new.store(0).write(put("r7", Condition::Is(before), &[], &[])).await, Err(Error::Conflict));
}

#[tokio::test]
async fn a_damaged_file_or_a_store_with_records_is_refused_and_nothing_is_written() {
    let (dir, source) = (TempDir::new().unwrap(), MemoryStore::new());
    let file = dir.path().join("backup");
    fill(&source, 1500).await;
    archive::save(&source, &file).await.unwrap();
    assert!(archive::restore(&source, &file).await.unwrap_err().to_string().contains("empty"));

    let whole = fs::read(&file).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() - 100] ^= 1;
    // The last frame is the empty page.
    for damaged in [&whole[..whole.len() - 13], &whole[..whole.len() / 2], &flipped, b"", b"something else\n"] {
        let target = MemoryStore::new();
        fs::write(&file, damaged).unwrap();
        assert!(matches!(archive::restore(&target, &file).await, Err(Error::Refused(_))));
        assert!(find(&target, Filter::And(vec![]), 9).await.is_empty());
    }
}
