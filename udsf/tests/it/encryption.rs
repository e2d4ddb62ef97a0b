//! What the store and its backups see of a sealed block, and how the key is changed.

use std::{fs, sync::Arc};

use amfset_udsf::{
    Condition, EncryptedStore, EncryptionConfig, Error, MemoryStore, Store, archive,
    encryption::{Plaintext, new_key},
};
use tempfile::TempDir;

use crate::conformance::{self, get, put};

const SECRET: &[u8] = b"the key of a UE";

struct Vault {
    dir: TempDir,
    raw: Arc<MemoryStore>,
}

impl Vault {
    fn new() -> Self {
        let dir = TempDir::new().unwrap();
        ["old", "new"].iter().for_each(|name| new_key(&dir.path().join(name)).unwrap());
        Self { dir, raw: Arc::default() }
    }

    fn try_with(&self, keys: &[&str], plaintext: Plaintext) -> Result<EncryptedStore, Error> {
        let key_files = keys.iter().map(|name| self.dir.path().join(name)).collect();
        EncryptedStore::new(self.raw.clone(), &EncryptionConfig { key_files, plaintext })
    }

    fn with(&self, keys: &[&str]) -> EncryptedStore {
        self.try_with(keys, Plaintext::Refuse).unwrap()
    }
}

async fn refusal(store: &dyn Store, id: &str) -> String {
    store.get(id).await.unwrap_err().to_string()
}

#[tokio::test]
async fn conforms() {
    conformance::run(&Vault::new().with(&["old"])).await;
}

#[tokio::test]
async fn neither_the_store_nor_a_backup_can_read_or_change_a_block() {
    let vault = Vault::new();
    let (store, file) = (vault.with(&["old"]), vault.dir.path().join("backup"));
    store.write(put("a", Condition::Absent, &[], &[("b", Some(SECRET)), ("c", Some(SECRET))])).await.unwrap();
    archive::save(&*vault.raw, &file).await.unwrap();
    assert!(!fs::read(file).unwrap().windows(SECRET.len()).any(|window| window == SECRET));

    let blocks = get(&*vault.raw, "a").await.blocks;
    let mut changed = blocks["b"].to_vec();
    changed[35] ^= 1;
    for (id, block) in [("moved", &*blocks["b"]), ("a", &blocks["c"]), ("a", &changed), ("a", &blocks["b"][..20])] {
        vault.raw.write(put(id, Condition::Always, &[], &[("b", Some(block))])).await.unwrap();
        assert!(refusal(&store, id).await.contains("is damaged"));
    }
}

#[tokio::test]
async fn encryption_is_turned_on_and_off_and_its_key_replaced() {
    let vault = Vault::new();
    let writes_plainly = vault.try_with(&["old", "new"], Plaintext::Write).unwrap();
    writes_plainly.write_stale(put("a", Condition::Absent, &[("t", "v")], &[("b", Some(SECRET))])).await.unwrap();
    assert!(refusal(&vault.with(&["old"]), "a").await.contains("is not encrypted"));
    assert_eq!(vault.try_with(&["old"], Plaintext::Read).unwrap().rekey().await, Ok(1));
    assert!(refusal(&vault.with(&["new"]), "a").await.contains("key that is not configured"));

    let both = vault.with(&["new", "old"]);
    both.write(put("b", Condition::Absent, &[], &[("b", Some(SECRET))])).await.unwrap();
    assert_eq!((both.rekey().await, both.rekey().await), (Ok(1), Ok(0)));
    let record = get(&vault.with(&["new"]), "a").await;
    assert!(record.blocks["b"] == SECRET && record.tags.len() == 1 && record.stale);
    assert_eq!(writes_plainly.rekey().await, Ok(2));
    assert_eq!(get(&*vault.raw, "a").await.blocks["b"], SECRET);
}

#[test]
fn a_bad_key_file_is_refused_and_a_good_one_never_overwritten() {
    let vault = Vault::new();
    fs::write(vault.dir.path().join("short"), "00ff").unwrap();
    for keys in [&[][..], &["short"], &["old", "absent"]] {
        assert!(vault.try_with(keys, Plaintext::Refuse).is_err());
    }
    assert!(new_key(&vault.dir.path().join("old")).is_err());
}
