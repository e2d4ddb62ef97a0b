//! Measures a store with records and writes like an AMF's, which it removes afterwards.

use std::{num::NonZeroU32, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream, stream::FuturesUnordered};
use serde::Serialize;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::{Change, Condition, Error, Store, Tag, Write};

/// Writes under way, at most.
const WIDTH: usize = 2048;

pub struct Load {
    pub records: NonZeroU32,
    /// Octets in each record.
    pub size: usize,
    /// Writes a second.
    pub rate: NonZeroU32,
    pub duration: Duration,
}

#[derive(Debug, Default, Serialize)]
pub struct Figures {
    /// With as many writes under way as the store takes.
    pub creations_per_s: f64,
    pub writes: usize,
    pub failures: usize,
    /// From the time at which a write was due, so a stall counts for every write that it held up.
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
}

fn write(number: u32, change: Change) -> Write {
    Write { id: format!("bench-{number:018}").into(), condition: Condition::Always, fence: None, change }
}

/// One tag is the record's own, one is shared with all, and one changes with each write.
fn put(number: u32, block: &Bytes, turn: u64) -> Write {
    let own = Tag::new("bench-own", format!("{:012x}", number.wrapping_mul(0x9e37_79b9)));
    let tags = vec![own, Tag::new("bench-all", "amf-1"), Tag::new("bench-due", format!("{turn:011}"))];
    write(number, Change::Put { tags, blocks: vec![("context".into(), Some(block.clone()))] })
}

async fn write_all(store: &dyn Store, writes: impl Iterator<Item = Write>) -> Result<(), Error> {
    stream::iter(writes).map(Ok).try_for_each_concurrent(WIDTH, async |write| store.write(write).await.map(drop)).await
}

/// Names each phase to `progress`. After `stop` it only removes its records.
pub async fn run(
    store: &dyn Store,
    load: &Load,
    stop: &CancellationToken,
    progress: impl Fn(&str),
) -> Result<Figures, Error> {
    let (block, records) = (Bytes::from(vec![0; load.size]), load.records.get());
    let mut created = 0;
    let measure = async {
        progress("creating records");
        let began = Instant::now();
        write_all(store, (0..records).inspect(|_| created += 1).map(|number| put(number, &block, 0))).await?;
        let creations_per_s = (f64::from(records) / began.elapsed().as_secs_f64()).round();
        progress("writing");
        Ok(Figures { creations_per_s, ..steadily(store, load, &block).await })
    };
    let figures = stop.run_until_cancelled(measure).await.unwrap_or(Err(Error::Refused("interrupted".into())));
    progress("removing the records");
    let removed = write_all(store, (0..created).map(|number| write(number, Change::Delete))).await;
    figures.and_then(|figures| removed.map(|()| figures))
}

async fn steadily(store: &dyn Store, load: &Load, block: &Bytes) -> Figures {
    let (began, period) = (Instant::now(), Duration::from_secs(1) / load.rate.get());
    let (mut due, mut under_way, mut latencies, mut failures) = (began, FuturesUnordered::new(), Vec::new(), 0);
    loop {
        tokio::select! {
            biased;
            Some((latency, failed)) = under_way.next() => {
                latencies.push(latency);
                failures += usize::from(failed);
            }
            () = sleep_until(due), if due - began < load.duration && under_way.len() < WIDTH => {
                let write = put(rand::random_range(0..load.records.get()), block, (due - began).as_secs() + 1);
                under_way.push(async move {
                    let failed = store.write(write).await.is_err();
                    (due.elapsed(), failed)
                });
                due += period;
            }
            else => break,
        }
    }
    latencies.sort_unstable();
    let at = |percent: usize| {
        let latency = latencies.get(latencies.len().saturating_sub(1) * percent / 100);
        latency.map_or(0.0, |latency| latency.as_micros() as f64 / 1000.0)
    };
    Figures { writes: latencies.len(), failures, p50_ms: at(50), p99_ms: at(99), max_ms: at(100), ..Figures::default() }
}
