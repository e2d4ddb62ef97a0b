//! A node's disk, and the process that its member of the Raft store runs in.

use std::{
    fs::File,
    io::{self, Write},
    sync::Arc,
    time::Duration,
};

use amfset_node::Tasks;
use amfset_udsf::raft::sim::SimulatedHost;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::weather::Weather;

const SECTOR: u64 = 512;

/// What is wrong with a disk.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DiskTrouble {
    /// Each sync takes from half of this to all of it.
    pub sync: Duration,
    /// A write stops part of the way. The member then stops until its node is restarted.
    pub full: bool,
}

/// It outlives its node's processes.
#[derive(Default)]
pub(super) struct Disk {
    pub trouble: DiskTrouble,
    /// The log file that was last written to, and how much of it is durable.
    unsynced: Option<(File, u64)>,
}

impl Disk {
    /// The host loses power. Of the last write any first part is left, and the rest is missing or zero.
    pub fn tear(&mut self, weather: &Weather) -> io::Result<()> {
        let Some((file, durable)) = self.unsynced.take() else { return Ok(()) };
        let written = file.metadata()?.len().max(durable);
        let kept = durable + weather.random() % (written - durable + 1);
        if weather.random().is_multiple_of(2) {
            return file.set_len(kept);
        }
        file.set_len(durable.max(kept / SECTOR * SECTOR))?;
        file.set_len(written)
    }

    /// A new process syncs what it finds.
    pub fn reopen(&mut self) {
        self.unsynced = None;
    }
}

pub(super) struct Process {
    pub tasks: Tasks,
    pub disk: Arc<Mutex<Disk>>,
    pub weather: Arc<Weather>,
}

impl SimulatedHost for Process {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.tasks.spawn(task);
    }

    fn random(&self) -> u64 {
        self.weather.random()
    }

    fn append(&self, mut file: &File, octets: &[u8]) -> io::Result<()> {
        let mut disk = self.disk.lock();
        if disk.unsynced.is_none() {
            disk.unsynced = Some((file.try_clone()?, file.metadata()?.len()));
        }
        if disk.trouble.full {
            file.write_all(&octets[..self.random() as usize % octets.len().max(1)])?;
            return Err(io::ErrorKind::StorageFull.into());
        }
        file.write_all(octets)
    }

    fn sync(&self) -> BoxFuture<'static, ()> {
        let (disk, half) = (self.disk.clone(), self.disk.lock().trouble.sync.as_millis() as u64 / 2);
        let takes = Duration::from_millis(half + self.random() % (half + 2));
        Box::pin(async move {
            sleep(takes).await;
            disk.lock().unsynced = None;
        })
    }
}
