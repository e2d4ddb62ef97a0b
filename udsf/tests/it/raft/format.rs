//! Every release opens the files of every earlier format, and refuses a later one's.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use amfset_udsf::{
    Condition, EncryptedStore, EncryptionConfig, Error, FORMAT, Fence, Filter, MemoryStore, Operator, RaftConfig,
    RaftStore, Store, Write, archive, encryption::Plaintext,
};

use super::disk::{alone, copy, edit, files, open};
use crate::{
    cluster::eventually,
    conformance::{compare, delete, find, get, put},
};

fn fixture(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}"))
}

fn sealing(store: Arc<dyn Store>, fixture: &Path) -> EncryptedStore {
    let config = EncryptionConfig { key_files: vec![fixture.join("test.key")], plaintext: Plaintext::Read };
    EncryptedStore::new(store, &config).unwrap()
}

/// Half of it is in the snapshot, and half only in the log.
async fn make(fixture: &Path) {
    let data = fixture.join("data");
    fs::create_dir_all(fixture).unwrap();
    fs::write(fixture.join("test.key"), "00".repeat(32) + "\n").unwrap();
    for (half, compact_after) in [("snapshot", 512), ("log", 1 << 30)] {
        let config = RaftConfig { compact_after, ..alone(&data) };
        let store = Arc::new(RaftStore::open(config, Default::default()).await.unwrap());
        let record =
            |name| put(&format!("{half}-{name}"), Condition::Absent, &[("half", half)], &[("b", Some(b"text"))]);
        eventually(async || store.raise_fence(&Fence { writer: half.into(), epoch: 5 }).await).await;
        store.write(record("deleted")).await.unwrap();
        store.write(record("plain")).await.unwrap();
        store.write_stale(record("stale")).await.unwrap();
        sealing(store.clone(), fixture).write(record("sealed")).await.unwrap();
        store.write(put(&format!("{half}-deleted"), Condition::Always, &[], &[("b", Some(&[0; 512]))])).await.unwrap();
        store.write(delete(&format!("{half}-deleted"), Condition::Always)).await.unwrap();
        eventually(async || fs::metadata(data.join("snapshot"))).await;
        archive::save(&*store, &fixture.join("backup")).await.unwrap();
        Arc::into_inner(store).unwrap().close().await;
    }
}

async fn check_records(store: &dyn Store) {
    assert_eq!(find(store, Filter::And(vec![]), 9).await.len(), 6);
    for half in ["snapshot", "log"] {
        let ids = find(store, compare(Operator::Eq, "half", half), 9).await;
        assert_eq!(ids, ["plain", "sealed", "stale"].map(|name| format!("{half}-{name}")));
        for id in ids {
            assert_eq!(get(store, &id).await.blocks["b"], "text");
        }
    }
}

#[tokio::test]
async fn every_format_so_far_opens() {
    if !fixture(FORMAT).exists() {
        make(&fixture(FORMAT)).await;
        panic!("the format is new: commit {}, and never change it", fixture(FORMAT).display());
    }
    for fixture in (1..=FORMAT).map(fixture) {
        let dir = copy(&fixture.join("data"));
        let store = sealing(Arc::new(open(dir.path()).await.unwrap()), &fixture);
        eventually(async || store.get("any").await).await;
        check_records(&store).await;
        for half in ["snapshot", "log"] {
            assert!(
                get(&store, &format!("{half}-stale")).await.stale && !get(&store, &format!("{half}-plain")).await.stale
            );
            let fence = Some(Fence { writer: half.into(), epoch: 4 });
            assert_eq!(store.write(Write { fence, ..delete("any", Condition::Always) }).await, Err(Error::Fenced));
        }
        let restored = Arc::new(MemoryStore::new());
        archive::restore(&*restored, &fixture.join("backup")).await.unwrap();
        check_records(&sealing(restored, &fixture)).await;
    }
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let raise = |file: &Path| {
        edit(file, |octets| {
            let end = octets.iter().position(|octet| *octet == b'\n').unwrap();
            octets.insert(end, b'0');
        });
    };
    let data = fixture(1).join("data");
    for file in files(&data) {
        let dir = copy(&data);
        raise(&dir.path().join(file.file_name().unwrap()));
        assert!(open(dir.path()).await.err().unwrap().to_string().contains("a newer release wrote"), "{file:?}");
    }
    let backup = tempfile::NamedTempFile::new().unwrap();
    fs::copy(fixture(1).join("backup"), &backup).unwrap();
    raise(backup.path());
    let refusal = archive::restore(&MemoryStore::new(), backup.path()).await.unwrap_err();
    assert!(refusal.to_string().contains("a newer release wrote this backup"), "{refusal}");
}
