//! What the kernel has counted for a process and for the machine.

use std::{fs, time::Duration};

use amfset_lab::lab;
use anyhow::Context;

/// `USER_HZ` is 100 on every architecture that Rust has a Linux target for.
const TICK: Duration = Duration::from_millis(10);

#[derive(Debug, Clone)]
pub struct Process {
    pub name: String,
    pub pid: u32,
}

impl Process {
    pub fn this() -> Self {
        Self { name: "generator".into(), pid: std::process::id() }
    }

    /// Named as the kernel names it.
    pub fn find(pid: u32) -> anyhow::Result<Self> {
        let name = fs::read_to_string(format!("/proc/{pid}/comm")).with_context(|| format!("no process {pid}"))?;
        Ok(Self { name: format!("{}-{pid}", name.trim().escape_default()), pid })
    }

    fn running<T>(&self, reading: Option<T>) -> anyhow::Result<T> {
        reading.with_context(|| format!("{} has ended", self.name))
    }

    /// User and system time of all its threads.
    pub fn cpu(&self) -> anyhow::Result<Duration> {
        self.running(fs::read_to_string(format!("/proc/{}/stat", self.pid)).ok().as_deref().and_then(cpu_time))
    }

    pub fn resident_bytes(&self) -> anyhow::Result<u64> {
        self.running(lab::resident_bytes(self.pid))
    }
}

/// The name, in brackets, may itself have brackets and spaces.
fn cpu_time(stat: &str) -> Option<Duration> {
    let mut times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).map(str::parse::<u32>);
    Some(TICK * times.next()?.ok()? + TICK * times.next()?.ok()?)
}

fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(key)).map(str::trim)
}

pub fn resident_bytes(processes: &[Process]) -> anyhow::Result<u64> {
    processes.iter().map(Process::resident_bytes).sum()
}

/// The time that all cores together have had nothing to do.
pub fn idle_time() -> anyhow::Result<Duration> {
    let stat = fs::read_to_string("/proc/stat")?;
    let ticks = value(&stat, "cpu ").context("/proc/stat has no total")?.split_whitespace().skip(3).take(2);
    Ok(Duration::from_secs_f64(TICK.as_secs_f64() * ticks.map(str::parse::<f64>).sum::<Result<f64, _>>()?))
}

/// The processor's name, and the number of cores.
pub fn processor() -> (String, usize) {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = value(&info, "model name").map_or("unknown", |model| model.trim_start_matches([':', ' ']));
    (model.into(), info.lines().filter(|line| line.starts_with("processor")).count().max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_time_is_user_plus_system_whatever_the_name() {
        let stat = "7 (a) b (c) S 1 7 7 0 -1 4194560 90 0 0 0 123 45 6 7 20 0 1 0";
        assert_eq!(cpu_time(stat), Some(Duration::from_millis(1680)));
        assert_eq!(cpu_time("7 (a) S 1"), None);
    }
}
