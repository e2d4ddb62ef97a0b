//! Rate and latency over time, in memory that does not grow with the length of a run.

use std::{collections::BTreeMap, time::Duration};

use crate::report::Window;

const FIRST_WIDTH: Duration = Duration::from_millis(100);
const MOST_WINDOWS: usize = 400;
/// A latency is rounded up by at most 9%.
const BINS_PER_OCTAVE: f64 = 8.0;

pub struct Series {
    width: Duration,
    windows: Vec<Counts>,
}

#[derive(Clone, Default)]
struct Counts {
    failed: u32,
    /// By the logarithm of the latency in milliseconds.
    finished: BTreeMap<i16, u32>,
}

impl Default for Series {
    fn default() -> Self {
        Self { width: FIRST_WIDTH, windows: Vec::new() }
    }
}

impl Series {
    /// A procedure that ended at `at`, with its latency if it succeeded.
    pub fn add(&mut self, at: Duration, latency: Option<Duration>) {
        let counts = self.window(at);
        match latency.map(|latency| (latency.as_secs_f64() * 1e3).max(0.01)) {
            Some(ms) => *counts.finished.entry((ms.log2() * BINS_PER_OCTAVE).ceil() as i16).or_default() += 1,
            None => counts.failed += 1,
        }
    }

    fn window(&mut self, at: Duration) -> &mut Counts {
        while at >= self.width * MOST_WINDOWS as u32 {
            self.width *= 2;
            self.windows = self.windows.chunks(2).map(Counts::merge).collect();
        }
        let index = (at.as_micros() / self.width.as_micros()) as usize;
        self.windows.resize(self.windows.len().max(index + 1), Counts::default());
        &mut self.windows[index]
    }

    pub fn until(&mut self, end: Duration) -> Vec<Window> {
        self.window(end);
        let width = self.width.as_secs_f64();
        let describe = |(counts, index): (&Counts, u32)| Window {
            at_s: (self.width * index).as_secs_f64(),
            finished_per_s: f64::from(counts.total()) / width,
            failed_per_s: f64::from(counts.failed) / width,
            p50_ms: counts.quantile(0.5),
            p99_ms: counts.quantile(0.99),
        };
        self.windows.iter().zip(0..).map(describe).collect()
    }
}

impl Counts {
    fn merge(parts: &[Self]) -> Self {
        let mut sum = Self::default();
        for part in parts {
            sum.failed += part.failed;
            part.finished.iter().for_each(|(bin, count)| *sum.finished.entry(*bin).or_default() += count);
        }
        sum
    }

    fn total(&self) -> u32 {
        self.finished.values().sum()
    }

    fn quantile(&self, share: f64) -> Option<f64> {
        let (rank, mut seen) = (f64::from(self.total()) * share, 0);
        let (bin, _) = self.finished.iter().find(|(_, count)| {
            seen += **count;
            f64::from(seen) >= rank
        })?;
        Some(((f64::from(*bin) / BINS_PER_OCTAVE).exp2() * 100.0).round() / 100.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_its_counts_in_few_windows() {
        let mut series = Series::default();
        for second in 0..3200 {
            (1..=100).for_each(|ms| series.add(Duration::from_secs(second), Some(Duration::from_millis(ms))));
        }
        let windows = series.until(Duration::from_secs(3200));
        assert!(windows.len() <= MOST_WINDOWS);
        let finished: f64 = windows.iter().map(|window| window.finished_per_s * windows[1].at_s).sum();
        assert_eq!(finished.round(), 320_000.0);
        assert!((50.0..55.0).contains(&windows[0].p50_ms.unwrap()));
        assert!((99.0..108.0).contains(&windows[0].p99_ms.unwrap()));
    }
}
