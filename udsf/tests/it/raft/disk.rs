//! A torn write, a corrupt file and a full disk each give recovery or a refusal, never silent loss.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use amfset_cluster::Transport;
use amfset_udsf::{Condition, Error, Filter, RaftConfig, RaftStore, Store, raft::Member};
use tempfile::TempDir;

use super::Load;
use crate::{
    cluster::{Cluster, eventually},
    conformance::{find, put},
};

/// A cluster of one, which needs no listener.
pub fn alone(dir: &Path) -> RaftConfig {
    let members = vec![Member { name: "m".into(), address: "127.0.0.1:7000".into() }];
    RaftConfig { compact_after: 1 << 13, ..RaftConfig::new("m", dir, "test", members) }
}

pub async fn open(dir: &Path) -> Result<RaftStore, Error> {
    RaftStore::open(alone(dir), Transport::default()).await
}

pub fn files(dir: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

fn logs(dir: &Path) -> Vec<PathBuf> {
    files(dir).into_iter().filter(|file| file.file_name().unwrap().to_str().unwrap().starts_with("log-")).collect()
}

pub fn copy(dir: &Path) -> TempDir {
    let copy = TempDir::new().unwrap();
    for file in files(dir) {
        fs::copy(&file, copy.path().join(file.file_name().unwrap())).unwrap();
    }
    copy
}

pub fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut octets = fs::read(file).unwrap();
    change(&mut octets);
    fs::write(file, octets).unwrap();
}

async fn write(store: &RaftStore, id: usize, size: usize) -> Result<(), Error> {
    store.write(put(&id.to_string(), Condition::Always, &[], &[("b", Some(&vec![7; size]))])).await.map(drop)
}

/// A stopped member's directory with a snapshot and a log, and how many records it has.
async fn filled() -> (TempDir, usize) {
    let dir = TempDir::new().unwrap();
    let store = open(dir.path()).await.unwrap();
    for id in 0..20 {
        eventually(async || write(&store, id, 600).await).await;
    }
    eventually(async || fs::metadata(dir.path().join("snapshot"))).await;
    store.close().await;
    // With no more snapshots, so that these are only in the log.
    let config = RaftConfig { compact_after: 1 << 30, ..alone(dir.path()) };
    let store = RaftStore::open(config, Transport::default()).await.unwrap();
    for id in 20..23 {
        eventually(async || write(&store, id, 2000).await).await;
    }
    store.close().await;
    (dir, 23)
}

async fn count(dir: &Path) -> Result<usize, Error> {
    let store = open(dir).await?;
    eventually(async || store.get("0").await).await;
    let count = find(&store, Filter::And(vec![]), 1000).await.len();
    store.close().await;
    Ok(count)
}

#[tokio::test]
async fn a_torn_last_write_is_dropped_and_nothing_else() {
    let (dir, records) = filled().await;
    let tears: [fn(&mut Vec<u8>); 3] = [
        |log| log.truncate(log.len() - 1),
        |log| log.truncate(log.len() - 1500),
        |log| log.iter_mut().rev().take(1024).for_each(|octet| *octet = 0),
    ];
    for tear in tears {
        let dir = copy(dir.path());
        edit(logs(dir.path()).last().unwrap(), tear);
        assert_eq!(count(dir.path()).await, Ok(records - 1));
        assert_eq!(count(dir.path()).await, Ok(records - 1), "the log cannot be continued");
    }
}

#[tokio::test]
async fn a_damaged_or_missing_file_is_refused_by_its_name() {
    let (dir, _) = filled().await;
    for file in files(dir.path()) {
        let (name, length) = (file.file_name().unwrap(), fs::metadata(&file).unwrap().len() as usize);
        for offset in (0..length).step_by(length / 40 + 1).chain([length - 1]) {
            let dir = copy(dir.path());
            edit(&dir.path().join(name), |octets| octets[offset] ^= 0x55);
            let refusal = open(dir.path()).await.err().unwrap_or_else(|| panic!("{name:?} at {offset} passes"));
            assert!(refusal.to_string().contains(name.to_str().unwrap()), "{refusal}");
        }
    }
    for file in files(dir.path()) {
        let dir = copy(dir.path());
        fs::remove_file(dir.path().join(file.file_name().unwrap())).unwrap();
        // A segment that the snapshot covers is not needed.
        assert!(matches!(count(dir.path()).await, Err(Error::Refused(_)) | Ok(23)), "without {file:?}");
    }
}

#[tokio::test]
async fn compaction_bounds_the_directory() {
    let dir = TempDir::new().unwrap();
    let store = open(dir.path()).await.unwrap();
    for _ in 0..200 {
        eventually(async || write(&store, 0, 5000).await).await;
    }
    let size = || files(dir.path()).iter().filter_map(|file| Some(fs::metadata(file).ok()?.len())).sum::<u64>();
    eventually(async || {
        write(&store, 0, 5000).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        Some(size()).filter(|size| *size > 100_000).map_or(Ok(()), Err)
    })
    .await;
}

struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(dir: &Path) -> Self {
        fs::create_dir_all(dir).unwrap();
        assert!(
            Command::new("mount").args(["-t", "tmpfs", "-o", "size=4m", "tmpfs"]).arg(dir).status().unwrap().success()
        );
        Self(dir.to_owned())
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[tokio::test]
#[ignore = "needs root"]
async fn a_leader_whose_disk_is_full_stops_and_returns_when_there_is_room() {
    let mut cluster = Cluster::new(3);
    let _disks: Vec<_> = (0..3).map(|n| SmallDisk::mount(&cluster.configs[n].dir)).collect();
    for n in 0..3 {
        cluster.run(n).await;
    }
    let full = cluster.settle(3).await;
    let (load, ballast) = (Load::start(cluster.store(full)), cluster.configs[full].dir.join("ballast"));
    load.progress().await;
    assert!(fs::write(&ballast, vec![0; 4 << 20]).is_err());
    let admin = cluster.client();
    eventually(async || {
        let members = admin.members().await.map_err(|error| error.to_string())?;
        members[full].trouble.clone().filter(|trouble| trouble.contains("No space left")).ok_or(format!("{members:?}"))
    })
    .await;
    // Its process goes on through the others.
    let counts = load.finish().await;

    cluster.kill(full).await;
    fs::remove_file(ballast).unwrap();
    cluster.run(full).await;
    cluster.settle(3).await;
    cluster.kill((full + 1) % 3).await;
    counts.check(&*cluster.store(full)).await;
}
