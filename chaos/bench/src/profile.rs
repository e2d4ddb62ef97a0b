//! Where the CPU time goes, from call stacks that `perf` samples while the load runs.
//!
//! A sample belongs to the innermost function of ours on its stack. So each part has the allocations, the library code
//! and the kernel's work that it asks for.

use std::{
    collections::BTreeMap,
    process::{Output, Stdio},
    time::Duration,
};

use anyhow::{Context, bail, ensure};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;
use tokio::{
    process::{Child, Command},
    time::sleep,
};

use super::{
    meter::Process,
    report::{Profile, Step, rounded},
};

/// A prime, so that it does not keep step with a timer.
const FREQUENCY: &str = "--freq=499";
const START: Duration = Duration::from_millis(500);
const DATA: &str = "perf.data";

/// By what a function's name contains. The first that fits counts.
const OURS: [(&str, &[&str]); 6] = [
    ("store", &["amfset_types::stored", "amfset_udsf", "openraft", "redis", "turn::commit", "ues::record"]),
    ("sctp", &["amfset_sctp", "dcsctp"]),
    ("codec", &["amfset_ngap", "amfset_nas", "oxirush"]),
    ("sbi", &["amfset_sbi"]),
    ("cluster", &["amfset_cluster", "amfset_node::cluster", "amfset_set::calls", "amfset_set::grpc"]),
    ("procedures", &["amfset_core", "amfset_ues", "amfset_edge", "amfset_set", "amfset_node"]),
];
/// The SBI's connections run inside a function of ours, and tonic's do not.
const GRPC: [&str; 3] = ["tonic", "hyper", "h2::"];

pub struct Sampler {
    perf: Child,
    dir: TempDir,
}

fn perf(dir: &TempDir) -> Command {
    let mut perf = Command::new("perf");
    perf.current_dir(dir).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    perf
}

fn complaint(output: &Output) -> String {
    format!("`perf` has failed: {}", String::from_utf8_lossy(&output.stderr).trim())
}

impl Sampler {
    pub async fn start(processes: &[Process]) -> anyhow::Result<Self> {
        let pids: Vec<_> = processes.iter().map(|process| process.pid.to_string()).collect();
        let dir = TempDir::with_prefix("amfset-profile-")?;
        let record = ["record", "--event=cpu-clock", FREQUENCY, "--call-graph=dwarf,32768", "--no-buildid", "-o", DATA];
        let spawned = perf(&dir).args(record).args(["--mmap-pages=2048", "--pid", &pids.join(",")]).spawn();
        let mut perf = spawned.context("a profile needs `perf`")?;
        sleep(START).await;
        if perf.try_wait()?.is_some() {
            bail!(complaint(&perf.wait_with_output().await?));
        }
        Ok(Self { perf, dir })
    }

    /// Shares the step's CPU time out as the samples fell.
    pub async fn finish(self, step: &Step) -> anyhow::Result<Profile> {
        let Self { perf: recording, dir } = self;
        kill(Pid::from_raw(recording.id().context("`perf` has ended")? as i32), Signal::SIGINT)?;
        recording.wait_with_output().await?;
        let stacks = perf(&dir).args(["script", "--fields=comm,ip,sym", "--no-inline", "-i", DATA]).output().await?;
        ensure!(stacks.status.success(), complaint(&stacks));
        let (counts, in_kernel) = count(&String::from_utf8_lossy(&stacks.stdout));
        ensure!(in_kernel > 0, "`perf` may not sample the kernel: run as root, or set kernel.perf_event_paranoid to 1");
        let samples: u64 = counts.values().sum();
        let share = |count: u64| count as f64 / samples as f64;
        let parts =
            counts.into_iter().map(|(part, count)| (part.into(), rounded(share(count) * step.cpu_us_per_cycle)));
        let (offered_per_s, kernel_share) = (step.offered_per_s, rounded(share(in_kernel)));
        Ok(Profile { offered_per_s, samples, cpu_us_per_cycle: parts.collect(), kernel_share })
    }
}

/// The samples of each part, and those taken in the kernel. A sample is the thread's name, and a line for each frame.
fn count(script: &str) -> (BTreeMap<&'static str, u64>, u64) {
    let (mut counts, mut in_kernel) = (BTreeMap::new(), 0);
    for (thread, stack) in script.split("\n\n").filter_map(|sample| sample.trim().split_once('\n')) {
        *counts.entry(part(thread.trim(), stack)).or_default() += 1;
        in_kernel += u64::from(stack.trim_start().starts_with("ffff"));
    }
    (counts, in_kernel)
}

fn part(thread: &str, stack: &str) -> &'static str {
    let ours = |frame: &str| OURS.iter().find(|(_, names)| names.iter().any(|name| frame.contains(name)));
    match (thread, stack.lines().find_map(ours)) {
        ("sctp", _) => "sctp",
        ("raft-log", _) => "store",
        (_, Some((part, _))) => part,
        _ if GRPC.iter().any(|name| stack.contains(name)) => "cluster",
        _ => "runtime",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_belongs_to_the_innermost_function_of_ours() {
        let script = "amfset \n\t 1a malloc\n\t 2b amfset_ngap::pdu::encode\n\t 3c amfset_core::step::step\n\n\
                      amfset \n\tffffffff81 tcp_sendmsg\n\t 4d h2::codec::flush\n\t 5e amfset_sbi::http_client::drive\n\n\
                      amfset \n\tffffffff81 tcp_sendmsg\n\t 4d h2::codec::flush\n\t 6f tokio::runtime::poll\n\n\
                      raft-log \n\tffffffff82 ext4_sync_file\n\n\
                      amfset \n\t 70 epoll_wait\n\n";
        let expected = [("cluster", 1), ("codec", 1), ("runtime", 1), ("sbi", 1), ("store", 1)];
        assert_eq!(count(script), (expected.into(), 3));
    }
}
