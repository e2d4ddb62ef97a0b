//! One run, from the start of the subject to the report.

use std::time::Duration;

use amfset_checker::Checker;
use amfset_peers::ran::Ran;
use amfset_sctp::Transport;
use anyhow::{bail, ensure};
use tokio::time::{Instant, sleep};

use super::{
    Measure, Report, Settings,
    generator::Generator,
    meter::{self, Process},
    profile::Sampler,
    recovery::Faults,
    report::{Overload, Spread, Step, rounded},
    settings::HIGHEST_RATE,
    snapshots,
    subject::Subject,
};

/// For what follows a procedure's last message to the gNB, such as the SMF's update.
const TAIL: Duration = Duration::from_millis(300);
/// Where the search for the highest rate begins.
const FIRST_RATE: u32 = 250;
const TRIAL: Duration = Duration::from_millis(1500);
const BISECTIONS: u32 = 3;
/// Percentages of the highest rate.
const SWEEP: [u32; 5] = [5, 10, 25, 75, 90];
const MEMORY_PERIOD: Duration = Duration::from_millis(200);
const PROGRESS: Duration = Duration::from_secs(5);
/// Enough samples, in a file of a few hundred megabytes at most.
const LONGEST_PROFILE: Duration = Duration::from_secs(10);

struct Bench<'a> {
    settings: &'a Settings,
    subject: &'a Subject,
    generator: &'a Generator,
    say: &'a dyn Fn(&str),
}

/// Dropping the future ends the lab's processes.
pub async fn run(settings: &Settings, say: &dyn Fn(&str)) -> anyhow::Result<Report> {
    settings.validate()?;
    let subject = Subject::start(settings).await?;
    let ran = Ran::new(Transport::new(settings.plan.sctp, Default::default())?, 0);
    // It costs the generator time, so it is left out where nothing is disturbed.
    let is_watched = settings.measures.iter().any(|measure| measure.disturbs());
    let watched = subject.lab.as_ref().filter(|_| is_watched);
    let checker = watched.map(|lab| (lab, Checker::attach(&ran, lab.peers())));
    let generator = Generator::start(ran, &subject, settings).await?;
    let bench = Bench { settings, subject: &subject, generator: &generator, say };

    let (processor, cores) = meter::processor();
    let (ues, debug_build) = (settings.ues, cfg!(debug_assertions));
    let mut report = Report { subject: bench.name()?, processor, cores, debug_build, ues, ..Report::default() };
    bench.attach(&mut report).await?;
    let moderate = bench.cycles(&mut report).await?;
    if let Some(lab) = subject.lab.as_ref().filter(|_| settings.has(Measure::Snapshot)) {
        let snapshots = snapshots::measure(lab, &generator, moderate, settings.rounds).await?;
        say(&snapshots.to_string());
        report.snapshots = Some(snapshots);
    }
    report.false_takeovers = subject.counters().await?.map(|counters| counters.takeovers);
    if let Some((lab, checker)) = &checker {
        Faults::new(settings, &subject, lab, &generator, checker, say).measure(moderate, &mut report).await?;
    }
    Ok(report)
}

impl Bench<'_> {
    fn name(&self) -> anyhow::Result<String> {
        let Some(lab) = &self.subject.lab else {
            return Ok(self.subject.processes()?.into_iter().map(|it| it.name).collect::<Vec<_>>().join(", "));
        };
        // A URL may have a password.
        let (store, nodes) = (lab.plan().store.to_string(), lab.amfs().count());
        let store = store.split(':').next().unwrap_or_default();
        let (plural, front) = (if nodes == 1 { "" } else { "s" }, if lab.plan().front { ", front" } else { "" });
        Ok(format!("{store}, {nodes} node{plural}{front}"))
    }

    async fn attach(&self, report: &mut Report) -> anyhow::Result<()> {
        let (processes, ues) = (self.subject.processes()?, self.settings.ues);
        let cpu = || processes.iter().map(Process::cpu).sum::<anyhow::Result<Duration>>();
        sleep(TAIL).await;
        let (empty, before, began) = (meter::resident_bytes(&processes)?, cpu()?, Instant::now());
        let mut shown = began;
        let progress = |count| {
            if count == ues as usize || shown.elapsed() > PROGRESS {
                (self.say)(&format!("{count} of {ues} UEs are registered, with a PDU session each"));
                shown = Instant::now();
            }
        };
        self.generator.attach(self.settings.rate, progress).await?;
        report.attaches_per_s = rounded(f64::from(ues) / began.elapsed().as_secs_f64());
        sleep(TAIL).await;
        report.cpu_us_per_attach = microseconds_each(cpu()? - before, ues.into());
        self.generator.release_all().await?;
        sleep(TAIL).await;
        report.rss_bytes = meter::resident_bytes(&processes)?;
        report.rss_bytes_per_ue = report.rss_bytes.saturating_sub(empty) / u64::from(ues);
        let (time, bytes) = (report.cpu_us_per_attach, report.rss_bytes_per_ue);
        (self.say)(&format!("{time:.0} µs of CPU an attach; {bytes} octets of memory an idle UE"));
        Ok(())
    }

    /// Returns the rate at which the latencies were taken.
    async fn cycles(&self, report: &mut Report) -> anyhow::Result<u32> {
        let Settings { rate, duration, .. } = *self.settings;
        let top = match rate {
            Some(rate) => self.step(rate, duration).await?,
            None => self.highest().await?,
        };
        let share = |percent: u32| (top.offered_per_s * percent).div_ceil(100);
        let moderate = if rate.is_some() { top.clone() } else { self.step(share(50), duration).await? };
        (report.cycles_per_s, report.cpu_us_per_cycle) = (top.cycles_per_s, top.cpu_us_per_cycle);
        (report.release_ms, report.service_request_ms) = (moderate.release_ms, moderate.service_request_ms);
        report.steps = vec![moderate.clone(), top.clone()];
        for percent in SWEEP.into_iter().filter(|_| self.settings.has(Measure::Sweep)) {
            report.steps.push(self.step(share(percent), duration).await?);
        }
        report.steps.sort_by_key(|step| step.offered_per_s);
        report.steps.dedup_by_key(|step| step.offered_per_s);

        if self.settings.has(Measure::Profile) {
            self.generator.balance().await?;
            let sampler = Sampler::start(&self.subject.processes()?).await?;
            let step = self.step(rate.unwrap_or(share(75)), duration.min(LONGEST_PROFILE)).await?;
            report.profile = Some(sampler.finish(&step).await?);
        }
        if self.settings.has(Measure::Overload) {
            let step = self.step(share(200), 2 * duration).await?;
            let best = report.steps.iter().map(|step| step.cycles_per_s).fold(step.cycles_per_s, f64::max);
            report.overload = Some(Overload { goodput_share: rounded(step.cycles_per_s / best), step });
        }
        Ok(moderate.offered_per_s)
    }

    /// Doubles the rate and bisects in short trials. The result must then hold for the whole duration.
    async fn highest(&self) -> anyhow::Result<Step> {
        // What is in flight at the end does not depend on how long the load has lasted.
        let stands_for = self.settings.duration.clamp(TRIAL, 4 * TRIAL);
        let passes = async |rate| anyhow::Ok(self.step(rate, TRIAL).await?.is_sustained(stands_for));
        // One stall of the machine fails a trial, and would end the search far too low.
        let holds = async |rate| anyhow::Ok(passes(rate).await? || passes(rate).await?);
        let (mut low, mut high) = (0, FIRST_RATE);
        while high <= HIGHEST_RATE && holds(high).await? {
            (low, high) = (high, 2 * high);
        }
        for _ in 0..BISECTIONS {
            let middle = low.midpoint(high);
            *if holds(middle).await? { &mut low } else { &mut high } = middle;
        }
        while low > 0 {
            let step = self.step(low, self.settings.duration).await?;
            if step.is_sustained(self.settings.duration) {
                return Ok(step);
            }
            low = low * 9 / 10;
        }
        bail!("no rate is sustained, not even {high} cycles a second")
    }

    /// CPU is counted from rest to rest, so it has all the work of the cycles that it is divided by.
    async fn step(&self, rate: u32, duration: Duration) -> anyhow::Result<Step> {
        self.generator.balance().await?;
        sleep(TAIL).await;
        let (processes, generator) = (self.subject.processes()?, Process::this());
        let cpu = || processes.iter().chain([&generator]).map(Process::cpu).collect::<anyhow::Result<Vec<_>>>();
        let (counted, before, idle) = (self.subject.counters().await?, cpu()?, meter::idle_time()?);
        let (began, mut peak_rss_bytes) = (Instant::now(), 0);
        let in_time = tokio::select! {
            cycles = self.generator.offer(rate, duration) => cycles,
            error = watch_memory(&processes, &mut peak_rss_bytes) => return Err(error),
        };
        let idle_cores = meter::idle_time()?.saturating_sub(idle).div_duration_f64(began.elapsed());
        let mut tally = self.generator.finish().await?;
        sleep(TAIL).await;

        let cycles = (tally.releases.len() + tally.service_requests.len()) as f64 / 2.0;
        ensure!(cycles > 0.0, "at {rate} cycles a second, no procedure succeeds");
        let mut each: Vec<_> = cpu()?.into_iter().zip(before).map(|(now, then)| now - then).collect();
        let own = each.pop().unwrap_or_default();
        let by_process =
            processes.iter().zip(&each).map(|(it, cpu)| (it.name.clone(), microseconds_each(*cpu, cycles)));
        let commits = self.subject.counters().await?.zip(counted).map(|(now, then)| now.commits - then.commits);
        let step = Step {
            offered_per_s: rate,
            duration_s: duration.as_secs_f64(),
            cycles_per_s: rounded(in_time as f64 / duration.as_secs_f64()),
            failed: tally.failed,
            release_ms: Spread::of(&mut tally.releases),
            service_request_ms: Spread::of(&mut tally.service_requests),
            lag_ms: Spread::of(&mut tally.lags),
            cpu_us_per_cycle: microseconds_each(each.iter().sum(), cycles),
            cpu_us_by_process: by_process.collect(),
            generator_cpu_us_per_cycle: microseconds_each(own, cycles),
            n2_messages_per_cycle: rounded(tally.n2_messages as f64 / cycles),
            commits_per_cycle: commits.map(|commits| rounded(commits as f64 / cycles)),
            machine_busy: rounded((1.0 - idle_cores / meter::processor().1 as f64).max(0.0)),
            peak_rss_bytes,
        };
        (self.say)(&step.to_string());
        Ok(step)
    }
}

async fn watch_memory(processes: &[Process], peak: &mut u64) -> anyhow::Error {
    loop {
        match meter::resident_bytes(processes) {
            Ok(bytes) => *peak = bytes.max(*peak),
            Err(error) => return error,
        }
        sleep(MEMORY_PERIOD).await;
    }
}

fn microseconds_each(time: Duration, count: f64) -> f64 {
    rounded(time.as_secs_f64() * 1e6 / count)
}
