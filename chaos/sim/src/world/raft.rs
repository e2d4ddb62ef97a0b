//! The production Raft store in each node, on the world's network and disks.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
    time::Duration,
};

use amfset_node::Tasks;
use amfset_udsf::{
    Error, RaftConfig, RaftStore,
    raft::sim::{Message, Network},
};
use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::time::sleep;

use super::{
    cluster::{self, node_at},
    disk::{Disk, Process},
    weather::Weather,
};

/// So small that stories have snapshots, and members that need one to catch up.
const COMPACT_AFTER: u64 = 48 << 10;

pub(super) struct Group {
    dir: TempDir,
    weather: Arc<Weather>,
    disks: Mutex<BTreeMap<u8, Arc<Mutex<Disk>>>>,
    running: Mutex<BTreeMap<u8, Running>>,
}

type Running = (Arc<RaftStore>, Arc<Process>);

struct Endpoint {
    node: u8,
    group: Weak<Group>,
}

impl Group {
    pub fn new(weather: Arc<Weather>) -> std::io::Result<Arc<Self>> {
        let (dir, (disks, running)) = (TempDir::with_prefix("amfset-sim-")?, Default::default());
        Ok(Arc::new(Self { dir, weather, disks, running }))
    }

    pub fn disk(&self, n: u8) -> Arc<Mutex<Disk>> {
        self.disks.lock().entry(n).or_default().clone()
    }

    pub async fn start(self: &Arc<Self>, n: u8, config: &RaftConfig, tasks: &Tasks) -> Result<Arc<RaftStore>, Error> {
        // The last process's tasks let go of the directory when they are next polled.
        sleep(Duration::from_millis(1)).await;
        let config =
            RaftConfig { dir: self.dir.path().join(&config.dir), compact_after: COMPACT_AFTER, ..config.clone() };
        let process = Arc::new(Process { tasks: tasks.clone(), disk: self.disk(n), weather: self.weather.clone() });
        process.disk.lock().reopen();
        let network = Arc::new(Endpoint { node: n, group: Arc::downgrade(self) });
        let store = Arc::new(RaftStore::simulate(config, process.clone(), network).await?);
        self.running.lock().insert(n, (store.clone(), process));
        Ok(store)
    }

    pub fn stop(&self, n: u8) {
        let _remains = self.running.lock().remove(&n);
    }
}

#[async_trait]
impl Network for Endpoint {
    async fn call(&self, address: &str, message: Message) -> Result<Bytes, Error> {
        let (Some(to), Some(group)) = (node_at(address), self.group.upgrade()) else {
            return std::future::pending().await;
        };
        let weather = group.weather.clone();
        let serve = move || {
            let (store, process) = group.running.lock().get(&to).cloned()?;
            Some(async move { store.answer(process, message).await })
        };
        let answer = cluster::call(weather, self.node, to, serve).await;
        answer.map_err(|error| Error::Unavailable(format!("{address}: {error}")))
    }
}
