//! A slow disk and a wrong clock, which a lab cannot give its processes from outside without root.
//!
//! The lab writes what it wants to a file in its directory, named for the process. The process looks there, and
//! deletes the file once it has obeyed. A process that no lab has started never looks.

use std::{fs, path::PathBuf, thread, time::Duration};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::Lab;

const POLL: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Impairment {
    /// Added to each sync.
    SlowDisk(Duration),
    /// In milliseconds.
    ClockAhead(i64),
}

fn file_of(pid: u32) -> PathBuf {
    format!("impairment-{pid}").into()
}

/// The child's half. Its working directory is the lab's.
pub(super) fn obey() -> std::io::Result<()> {
    let file = file_of(std::process::id());
    let look = move || {
        loop {
            if let Some(wanted) = fs::read(&file).ok().and_then(|text| serde_json::from_slice(&text).ok()) {
                match wanted {
                    Impairment::SlowDisk(delay) => amfset_udsf::delay_syncs(delay),
                    Impairment::ClockAhead(ms) => amfset_node::Clock::set_system_error(ms),
                }
                let _ = fs::remove_file(&file);
            }
            thread::sleep(POLL);
        }
    };
    thread::Builder::new().name("impairments".into()).spawn(look).map(drop)
}

impl Lab {
    /// Returns when the process has it. It ends with that process, or with another of its kind.
    pub async fn impair(&self, name: &str, impairment: Impairment) -> anyhow::Result<()> {
        let pid = self.pid(name).with_context(|| format!("{name} does not run"))?;
        let (file, began) = (self.dir().join(file_of(pid)), Instant::now());
        fs::write(&file, serde_json::to_vec(&impairment)?)
            .with_context(|| format!("cannot write {}", file.display()))?;
        while file.exists() {
            ensure!(began.elapsed() < PATIENCE, "{name} does not take {impairment:?}");
            sleep(POLL / 5).await;
        }
        Ok(())
    }
}
