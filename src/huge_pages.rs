//! Transparent huge pages, once the process is large.
//!
//! The kernel frees a killed process's memory before it closes the sockets, by which the other members learn of its
//! death. With small pages that takes a tenth of a second for each gigabyte. But huge ones would add tens of megabytes to
//! a small process.

use std::{process, time::Duration};

use amfset_chaos::lab::resident_bytes;
use nix::sys::prctl::set_thp_disable;
use tokio::time::sleep;

const LARGE: u64 = 160 << 20;
const PERIOD: Duration = Duration::from_secs(1);

/// Only speed depends on it, so a refusal is ignored.
pub fn forbid() {
    let _ = set_thp_disable(true);
}

pub async fn allow_when_large() {
    while resident_bytes(process::id()).is_some_and(|resident| resident < LARGE) {
        sleep(PERIOD).await;
    }
    let _ = set_thp_disable(false);
}
