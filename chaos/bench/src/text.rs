//! The figures, for a terminal.

use std::fmt::{self, Display, Formatter};

use super::report::{Drain, Overload, Profile, Recovery, Report, Snapshots, Spread, Step};

const MIB: f64 = (1 << 20) as f64;

impl Display for Spread {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "p50 {:.2} ms, p99 {:.2} ms, max {:.1} ms", self.p50, self.p99, self.max)
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { offered_per_s, cycles_per_s, failed, cpu_us_per_cycle, release_ms, .. } = self;
        write!(f, "{offered_per_s:6} offered, {cycles_per_s:6.0} done a second, {failed} failed; ")?;
        write!(f, "{cpu_us_per_cycle:.0} µs of CPU a cycle; release {release_ms}")
    }
}

impl Display for Profile {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = self.cpu_us_per_cycle.iter().map(|(part, time)| format!("{part} {time:.0}")).collect();
        let (rate, kernel) = (self.offered_per_s, self.kernel_share * 100.0);
        write!(f, "{} µs at {rate} a second; {kernel:.0}% in the kernel", parts.join(", "))
    }
}

impl Display for Overload {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Step { offered_per_s, cycles_per_s, peak_rss_bytes, .. } = self.step;
        let (share, peak) = (self.goodput_share * 100.0, peak_rss_bytes as f64 / MIB);
        write!(f, "{cycles_per_s:.0} of {offered_per_s} a second, {share:.0}% of the best; at most {peak:.0} MiB")
    }
}

impl Display for Snapshots {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { count, bytes, longest_ms, releases, release_ms, failed, .. } = self;
        write!(f, "{count} snapshots of up to {:.0} MiB and {longest_ms} ms: ", *bytes as f64 / MIB)?;
        write!(f, "{releases} releases, {release_ms}; {failed} procedures failed")
    }
}

impl Display for Drain {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { node, connected_ues, ms, failed } = self;
        write!(f, "{node} drained in {ms} ms with {connected_ues} connected UEs; {failed} procedures failed")
    }
}

impl Display for Recovery {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { fault, victim, releases, recovery_ms } = self;
        write!(f, "{fault} of {victim}: {releases} releases, {recovery_ms}")
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {} UEs; {} cores of {}", self.subject, self.ues, self.cores, self.processor)?;
        let mut row = |name: &str, value: &dyn Display| write!(f, "\n  {name:20}{value}");
        let per_ue = self.rss_bytes_per_ue as f64 / 1024.0;
        row("cycles", &format!("{:.0} a second, {:.0} µs of CPU each", self.cycles_per_s, self.cpu_us_per_cycle))?;
        row("attaches", &format!("{:.0} a second, {:.0} µs of CPU each", self.attaches_per_s, self.cpu_us_per_attach))?;
        row("release", &self.release_ms)?;
        row("Service Request", &self.service_request_ms)?;
        row("memory", &format!("{per_ue:.1} KiB an idle UE, {:.0} MiB in all", self.rss_bytes as f64 / MIB))?;
        self.false_takeovers.iter().try_for_each(|count| row("false takeovers", count))?;
        self.profile.iter().try_for_each(|profile| row("CPU of a cycle", profile))?;
        self.overload.iter().try_for_each(|overload| row("overload", overload))?;
        self.snapshots.iter().try_for_each(|snapshots| row("snapshots", snapshots))?;
        self.drain.iter().try_for_each(|drain| row("drain", drain))?;
        self.recoveries.iter().try_for_each(|recovery| row("recovery", recovery))?;
        self.violations.iter().try_for_each(|violation| row("VIOLATION", violation))?;
        if self.debug_build {
            row("note", &"this is a debug build, so the figures say little")?;
        }
        Ok(())
    }
}
