//! `chaos sim`.

use std::{
    num::{NonZeroU64, NonZeroUsize},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use amfset_chaos::sim::{self, Report};
use tokio::task::spawn_blocking;

use crate::{
    drain::duration,
    output::{Output, Reported},
    serve::Signals,
};

const DEFAULT_SEEDS: u64 = 1000;
const PROGRESS_EVERY: u64 = 2000;

#[derive(clap::Args)]
pub struct Sim {
    /// The first seed; without --seeds, the only one [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    /// How many seeds [default: 1000]
    #[arg(long, value_name = "N")]
    seeds: Option<NonZeroU64>,
    /// Stop after this long, and report the seeds that were run
    #[arg(long, value_parser = duration)]
    duration: Option<Duration>,
    /// How many seeds run side by side [default: one for each processor]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Print every message, commit and log line of one seed
    #[arg(long, requires = "seed", conflicts_with_all = ["seeds", "duration"])]
    trace: bool,
}

impl Sim {
    pub async fn run(self, output: Output) -> anyhow::Result<()> {
        let first = self.seed.unwrap_or_default();
        let report = if self.trace {
            let outcome = spawn_blocking(move || sim::replay(first)).await?;
            outcome.trace.iter().for_each(|entry| output.progress(entry));
            Report::of(outcome)
        } else {
            self.run_many(first, output).await?
        };
        output.result(&report, || report.to_string())?;
        anyhow::ensure!(report.passed, Reported(format!("{} seeds have failed", report.failing_seeds.len())));
        Ok(())
    }

    async fn run_many(&self, first: u64, output: Output) -> anyhow::Result<Report> {
        let count = self.seeds.map_or(if self.seed.is_some() { 1 } else { DEFAULT_SEEDS }, NonZeroU64::get);
        let jobs = self.jobs.or_else(|| std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN);
        let progress = move |report: &Report| {
            if report.seeds.is_multiple_of(PROGRESS_EVERY) {
                output.progress(format_args!("{} seeds, {} failed", report.seeds, report.failing_seeds.len()));
            }
        };
        let (stop, mut signals) = (Arc::new(AtomicBool::new(false)), Signals::new()?);
        let stopped = stop.clone();
        let mut running =
            spawn_blocking(move || sim::run(first..first.saturating_add(count), jobs, &stopped, progress));
        tokio::select! {
            report = &mut running => return Ok(report?),
            _ = signals.next() => {}
            () = tokio::time::sleep(self.duration.unwrap_or(Duration::MAX)) => {}
        }
        stop.store(true, Ordering::Relaxed);
        Ok(running.await?)
    }
}
