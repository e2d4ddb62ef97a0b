//! Fences as records of their own, which a write reads before and after it is sent.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use amfset_sbi_model::Body;
use tokio::sync::Mutex;

use super::{Found, NudsfStore, model, refused};
use crate::{Error, Fence, limits};

const BLOCK: &str = "epoch";

/// Lets all the writes that are waiting share one reading.
#[derive(Default)]
pub struct Fences {
    /// Orders questions and the starts of readings.
    clock: AtomicU64,
    /// By writer: when the last reading began, and the epoch that it found.
    readings: Mutex<BTreeMap<Arc<str>, (u64, u64)>>,
}

fn id(fence: &Fence) -> String {
    format!("amfset-fence-{}", fence.writer)
}

fn least_epoch(found: &Found) -> Result<u64, Error> {
    let Some((record, _)) = found else { return Ok(0) };
    let epoch = record.blocks.get(BLOCK).and_then(|block| str::from_utf8(&block.bytes).ok()?.parse().ok());
    epoch.ok_or_else(|| refused("a fence is unreadable"))
}

impl NudsfStore {
    pub(super) async fn check_fence(&self, fence: Option<&Fence>) -> Result<(), Error> {
        let Some(fence) = fence else { return Ok(()) };
        let asked = self.fences.clock.fetch_add(1, SeqCst);
        let mut readings = self.fences.readings.lock().await;
        let least = match readings.get(&fence.writer) {
            Some((began, least)) if *began > asked => *least,
            _ => {
                let began = self.fences.clock.fetch_add(1, SeqCst);
                let least = least_epoch(&self.read(&id(fence)).await?)?;
                readings.insert(fence.writer.clone(), (began, least));
                least
            }
        };
        if fence.epoch < least { Err(Error::Fenced) } else { Ok(()) }
    }

    pub(super) async fn raise(&self, fence: &Fence) -> Result<(), Error> {
        limits::check_name(&fence.writer)?;
        let blocks = [(BLOCK.into(), Body::new("text/plain", fence.epoch.to_string()))].into();
        let record = model::Record { blocks, ..Default::default() };
        loop {
            let found = self.read(&id(fence)).await?;
            if least_epoch(&found)? >= fence.epoch {
                return Ok(());
            }
            match self.swap(&id(fence), found.as_ref().map(|(_, etag)| &**etag), Some(&record)).await {
                Err(Error::Conflict) => {}
                swapped => return swapped.map(drop),
            }
        }
    }
}
