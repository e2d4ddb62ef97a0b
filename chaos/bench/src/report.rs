//! The figures. CPU and memory are those of the AMF, front and store processes together.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Report {
    /// Such as `raft, 3 nodes`.
    pub subject: String,
    pub processor: String,
    pub cores: usize,
    /// The benchmark, and so the lab's nodes, were built without optimisation.
    pub debug_build: bool,
    pub ues: u32,
    /// The highest rate that was sustained, or what came of the rate that was given.
    pub cycles_per_s: f64,
    /// At that rate.
    pub cpu_us_per_cycle: f64,
    pub attaches_per_s: f64,
    pub cpu_us_per_attach: f64,
    /// At half the highest rate, or at the rate that was given.
    pub release_ms: Spread,
    pub service_request_ms: Spread,
    /// The growth from no UE to all of them idle with one session.
    pub rss_bytes_per_ue: u64,
    pub rss_bytes: u64,
    /// Takeovers before any fault or drain. Unknown for another AMF.
    pub false_takeovers: Option<u64>,
    /// In rising order.
    pub steps: Vec<Step>,
    pub profile: Option<Profile>,
    pub overload: Option<Overload>,
    pub snapshots: Option<Snapshots>,
    pub drain: Option<Drain>,
    pub recoveries: Vec<Recovery>,
    /// What the checker found, if it watched.
    pub violations: Vec<String>,
}

/// One stretch of load at one rate.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Step {
    pub offered_per_s: u32,
    pub duration_s: f64,
    /// Those that ended while the load lasted.
    pub cycles_per_s: f64,
    /// Procedures that were refused, unanswered, or not sent because no UE was free.
    pub failed: u64,
    pub release_ms: Spread,
    pub service_request_ms: Spread,
    /// How late the generator was. The latencies include it.
    pub lag_ms: Spread,
    pub cpu_us_per_cycle: f64,
    pub cpu_us_by_process: BTreeMap<String, f64>,
    /// Of this process, with the stand-ins if it has them.
    pub generator_cpu_us_per_cycle: f64,
    pub n2_messages_per_cycle: f64,
    pub commits_per_cycle: Option<f64>,
    /// The share of all cores that anything used.
    pub machine_busy: f64,
    pub peak_rss_bytes: u64,
}

impl Step {
    /// Nothing failed, and the backlog at the end was at most a fortieth of what is offered in this time.
    pub fn is_sustained(&self, time: Duration) -> bool {
        let offered = f64::from(self.offered_per_s);
        self.failed == 0 && (offered - self.cycles_per_s) * self.duration_s <= offered * time.as_secs_f64() / 40.0
    }
}

/// All are zero if there was nothing to measure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl Spread {
    /// By nearest rank, in milliseconds.
    pub fn of(times: &mut [Duration]) -> Self {
        times.sort_unstable();
        let at = |percent: usize| {
            let rank = (times.len() * percent).div_ceil(100);
            times.get(rank.saturating_sub(1)).map_or(0.0, |time| time.as_micros() as f64 / 1e3)
        };
        Self { p50: at(50), p99: at(99), max: at(100) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Profile {
    pub offered_per_s: u32,
    pub samples: u64,
    /// Each part has the system calls and allocations that it makes.
    pub cpu_us_per_cycle: BTreeMap<String, f64>,
    pub kernel_share: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Overload {
    pub step: Step,
    /// Of the best goodput at any rate.
    pub goodput_share: f64,
}

/// The releases that ended while a member of the Raft group wrote a snapshot or freed what that replaced.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshots {
    pub offered_per_s: u32,
    pub count: usize,
    /// Of the largest.
    pub bytes: u64,
    pub longest_ms: u64,
    pub releases: usize,
    pub release_ms: Spread,
    /// Procedures of the load that failed, between snapshots too.
    pub failed: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Drain {
    pub node: String,
    pub connected_ues: u64,
    pub ms: u64,
    /// Procedures of the load that failed meanwhile.
    pub failed: u64,
}

/// From a fault to the end of each release that it interrupted, over all rounds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recovery {
    pub fault: String,
    /// `leader` or `follower`, or `any` where the AMFs are not the store's members.
    pub victim: String,
    pub releases: usize,
    pub recovery_ms: Spread,
}

/// So that the JSON has no more digits than the measurement.
pub fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let mut times: Vec<_> = (1..=200).rev().map(Duration::from_millis).collect();
        assert_eq!(Spread::of(&mut times), Spread { p50: 100.0, p99: 198.0, max: 200.0 });
        assert_eq!(Spread::of(&mut []), Spread::default());
    }
}
