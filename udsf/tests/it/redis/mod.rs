//! The Redis store in its three forms, and through the loss of a primary.

mod servers;

use std::{fs, process::Command};

use amfset_udsf::{Condition, Error, Fence, Filter, RedisConfig, RedisStore, Store, Version, Write};
use futures::future::join_all;

use self::servers::{Servers, ask};
use crate::{
    archive,
    cluster::eventually,
    conformance::{self, find, get, put},
};

const RECORDS: usize = 300;

async fn fill(store: &dyn Store) -> Vec<Version> {
    store.raise_fence(&Fence { writer: "gone".into(), epoch: 2 }).await.unwrap();
    let writes = (0..RECORDS).map(|n| store.write(put(&format!("r{n}"), Condition::Absent, &[], &[("b", Some(b"1"))])));
    join_all(writes).await.into_iter().map(Result::unwrap).collect()
}

/// Checks that the records and the fence of [`fill`] are there, and counts the stale records.
async fn stale_of(store: &dyn Store, versions: &[Version]) -> usize {
    let mut stale = 0;
    for (n, version) in versions.iter().enumerate() {
        let id = format!("r{n}");
        let record = eventually(async || store.get(&id).await).await.unwrap();
        assert_eq!((record.stale, &*record.blocks["b"]), (record.version != *version, &b"1"[..]));
        let late =
            Write { fence: Some(Fence { writer: "gone".into(), epoch: 1 }), ..put(&id, Condition::Always, &[], &[]) };
        assert_eq!(store.write(late).await, Err(Error::Fenced));
        stale += usize::from(record.stale);
    }
    stale
}

async fn with_prefix(servers: &Servers, prefix: &str) -> RedisStore {
    RedisStore::open(RedisConfig { prefix: prefix.into(), ..servers.config() }).await.unwrap()
}

async fn refusal(config: RedisConfig) -> String {
    RedisStore::open(config).await.err().unwrap().to_string()
}

#[tokio::test]
#[ignore = "needs redis"]
async fn a_single_server_conforms() {
    let (servers, _) = Servers::single("").await;
    conformance::run(&servers.store().await).await;
    archive::round_trip(&with_prefix(&servers, "other").await).await;
}

#[tokio::test]
#[ignore = "needs redis"]
async fn sentinel_conforms_and_follows_a_failover() {
    let (mut servers, [primary, ..]) = Servers::sentinel().await;
    conformance::run(&with_prefix(&servers, "other").await).await;
    let store = servers.store().await;
    let versions = fill(&store).await;
    assert_eq!(stale_of(&store, &versions).await, 0);
    servers.kill(primary);
    assert_eq!(stale_of(&store, &versions).await, RECORDS);
}

#[tokio::test]
#[ignore = "needs redis"]
async fn a_cluster_conforms_spreads_its_keys_and_follows_a_failover_and_a_moved_slot() {
    let (mut servers, primaries) = Servers::cluster().await;
    conformance::run(&with_prefix(&servers, "other").await).await;
    let store = servers.store().await;
    let versions = fill(&store).await;
    for primary in &primaries {
        let keys: Vec<String> = ask(*primary, "KEYS amfset:*:index").await.unwrap();
        assert!((10..=12).contains(&keys.len()), "{keys:?}");
    }
    servers.kill(primaries[0]);
    let stale = stale_of(&store, &versions).await;
    assert!((RECORDS / 5..RECORDS / 2).contains(&stale), "{stale} are stale, and not one primary's share");

    // The first slots of the last primary, as many as two shards have to choose from.
    let [to, from] = [1, 2].map(async |n| ask::<String>(primaries[n], "CLUSTER MYID").await.unwrap());
    let mut reshard = Command::new("redis-cli");
    reshard.args(["--cluster", "reshard", &primaries[1].to_string(), "--cluster-slots", "1024", "--cluster-yes"]);
    let output = reshard.args(["--cluster-from", &from.await, "--cluster-to", &to.await]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    assert!(stale_of(&store, &versions).await > stale);
    assert_eq!(find(&store, Filter::And(vec![]), 70).await.len(), RECORDS);
}

/// What keeps P4: the record that comes back is stale, and the lost version is not given out again.
#[tokio::test]
#[ignore = "needs redis"]
async fn the_loss_of_an_acknowledged_write_shows() {
    let (mut servers, server) = Servers::single("").await;
    let store = servers.store().await;
    let write = async |condition, count: &[u8]| store.write(put("ue", condition, &[], &[("count", Some(count))])).await;
    let first = write(Condition::Absent, b"1").await.unwrap();
    ask::<()>(server, "SAVE").await.unwrap();
    let lost = write(Condition::Is(first.clone()), b"2").await.unwrap();
    servers.restart(server).await;

    let record = eventually(async || store.get("ue").await).await.unwrap();
    assert!(record.stale && record.blocks["count"] == "1");
    for version in [&first, &lost] {
        assert_eq!(write(Condition::Is(version.clone()), b"3").await, Err(Error::Conflict));
    }
    assert_ne!(write(Condition::Is(record.version), b"3").await.unwrap(), lost);
    assert!(!get(&store, "ue").await.stale);
}

#[tokio::test]
#[ignore = "needs redis"]
async fn nothing_is_acknowledged_without_a_replica() {
    let (mut servers, primary) = Servers::single("").await;
    let replica = servers.server(&format!("replicaof {} {}", primary.ip(), primary.port())).await;
    let store = RedisStore::open(RedisConfig { replicas: Some(1), ..servers.config() }).await.unwrap();
    let write = async || store.write(put("ue", Condition::Always, &[], &[])).await;
    eventually(write).await;
    servers.kill(replica);
    assert!(write().await.unwrap_err().to_string().contains("fewer than 1 replicas"));
    assert!(matches!(store.get("ue").await, Err(Error::Unavailable(_))));
}

#[tokio::test]
#[ignore = "needs redis"]
async fn an_unfit_server_is_refused() {
    let (servers, server) = Servers::single("maxmemory-policy allkeys-lru").await;
    assert!(refusal(servers.config()).await.contains("may evict keys"));
    ask::<()>(server, "CONFIG SET maxmemory-policy noeviction").await.unwrap();
    servers.store().await;
    let (one, other) = (with_prefix(&servers, "two").await, RedisConfig { prefix: "two".into(), ..servers.config() });
    assert!(refusal(RedisConfig { shards: Some(8), ..other }).await.contains("in 1 shards"));
    drop(one);

    ask::<()>(server, "CONFIG SET requirepass secret").await.unwrap();
    assert!(refusal(servers.config()).await.contains("NOAUTH"));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "secret\n").unwrap();
    let store = RedisStore::open(RedisConfig { password_file: Some(file.path().into()), ..servers.config() }).await;
    assert_eq!(store.unwrap().get("ue").await, Ok(None));
}

#[test]
fn urls_are_read_or_refused() {
    let config: RedisConfig = "redis://a,[::1]:7?sentinel=amf&replicas=2".parse().unwrap();
    assert_eq!((config.addresses, config.replicas), (vec!["a:6379".into(), "[::1]:7".into()], Some(2)));
    for url in ["a,b", "a:x", "user:secret@a", "a/3", "a?cluster&sentinel=b", "a?shards=0", "a?typo", ""] {
        let refusal = format!("redis://{url}").parse::<RedisConfig>().expect_err(url);
        assert!(!refusal.to_string().contains("secret"));
    }
}
