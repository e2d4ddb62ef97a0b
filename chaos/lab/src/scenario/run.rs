//! One run, from the start of the Set to the report.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use amfset_checker::{Checker, Promise, Tally, Verdict};
use amfset_peers::ran::{Ran, Ue};
use amfset_sbi_model::NfInstanceId;
use amfset_sctp::Transport;
use anyhow::{Context, bail};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::{
    Namespace, Scenario,
    director::Director,
    fleet::Fleet,
    recorder::Recorder,
    target::Target,
    upgrade::{Binary, Releases},
};
use crate::{
    lab::{Lab, Role},
    report::{self, Judgement, Percentiles, Report, Sample, Usage, Violation},
};

/// How long unfinished work may take once the faults are over. It covers SCTP's wait for a dead peer.
const SETTLE_PATIENCE: Duration = Duration::from_secs(45);
const PROGRESS: Duration = Duration::from_secs(1);
const MOST_SAMPLES: usize = 400;

pub struct Options<'a> {
    /// The `amfset` executable, for a lab.
    pub binary: PathBuf,
    /// For the report's files and the lab's logs.
    pub report: Option<PathBuf>,
    pub namespace: Option<Namespace>,
    pub progress: &'a dyn Fn(&str),
    /// Ends the run early. Its faults are undone and its processes ended all the same.
    pub stop: CancellationToken,
}

/// An error means that there is no verdict.
pub async fn run(scenario: &Scenario, options: Options<'_>) -> anyhow::Result<Report> {
    run_from(None, scenario, options).await
}

/// The same for a scenario whose lab starts on an `older` executable, and is upgraded to [`Options::binary`].
pub async fn run_from(older: Option<&Path>, scenario: &Scenario, options: Options<'_>) -> anyhow::Result<Report> {
    scenario.validate()?;
    scenario.check_older_release(older.is_some())?;
    let Options { binary, report: dir, namespace, progress, stop } = options;
    let releases = match older {
        Some(older) => Some(Releases { older: Binary::inspect(older).await?, newer: Binary::inspect(&binary).await? }),
        None => None,
    };
    let binary = releases.as_ref().map_or(binary, |releases| releases.older.path.clone());
    if let Some(dir) = &dir {
        fs::create_dir_all(dir).with_context(|| format!("cannot use the directory {}", dir.display()))?;
    }
    let recorder = Recorder::new(dir.as_ref().map(|dir| dir.join(report::CAPTURE)).as_deref())?;
    let say = |line: &str| progress(&format!("{:6.1} s  {line}", recorder.now()));
    let watch = recorder.clone();
    let start = Target::start(scenario, &binary, namespace, Arc::new(move |request| watch.on_sbi(request)));
    let target = stop.run_until_cancelled(start).await.context("interrupted")??;
    let outcome = judge(scenario, &target, releases.as_ref(), &recorder, &say, &stop).await;
    if let Some((dir, lab)) = dir.as_ref().zip(target.lab()) {
        keep_logs(lab, dir).context("cannot keep the logs")?;
    }
    drop(target);
    let report = outcome?;
    dir.iter().try_for_each(|dir| report.write(dir).with_context(|| format!("cannot write to {}", dir.display())))?;
    Ok(report)
}

async fn judge(
    scenario: &Scenario,
    target: &Target,
    releases: Option<&Releases>,
    recorder: &Recorder,
    say: &dyn Fn(&str),
    stop: &CancellationToken,
) -> anyhow::Result<Report> {
    let ran = Ran::new(Transport::new(target.sctp, Default::default())?, scenario.seed);
    let (checker, attached) = (Checker::attach(&ran, target.peers()), recorder.now());
    let (on_ran, on_release) = (recorder.clone(), recorder.clone());
    ran.observe(move |seen| on_ran.on_ran(seen));
    checker.on_release(move |release| on_release.on_release(release));
    let prepared = stop.run_until_cancelled(prepare(scenario, target, ran, recorder, say)).await;
    let (fleet, store) = prepared.context("interrupted")??;
    let waive = |ue: &Ue| scenario.waive.iter().for_each(|promise| checker.excuse(ue, *promise));
    fleet.all().iter().for_each(waive);

    let mut director = Director::new(scenario, target, &fleet, &checker, recorder, releases, say);
    let mut usage = Vec::new();
    let play = async {
        let played = tokio::select! {
            played = director.play() => played,
            () = fleet.load(scenario.mix, target.peers(), !scenario.seed) => Ok(()),
            () = target.throttle(scenario.seed) => Ok(()),
            () = sample(target.lab(), recorder, &mut usage) => Ok(()),
        };
        // The checker waits for a Set that works at its usual pace.
        played.and(director.mend_from(0).await).unwrap_or_else(|error| director.unmet(format!("{error:#}")));
        checker.expect_service(None);
        say("waiting for unfinished work, then a Service Request from each UE");
        checker.settle(SETTLE_PATIENCE).await;
        checker.probe(fleet.width()).await;
        checker.settle(SETTLE_PATIENCE).await;
        if let unserved @ 1.. = fleet.unserved(scenario.mix) {
            director.unmet(format!("{unserved} UEs end without service"));
        }
    };
    let is_complete = stop.run_until_cancelled(play).await.is_some();
    let (mut verdict, duration) = (checker.verdict(), recorder.now());
    verdict.checks[Promise::P7 as usize] += director.shielded;
    if target.lab().is_none() {
        director.recover().await.context("cannot undo the faults")?;
    }
    if !is_complete {
        bail!("interrupted");
    }
    for (lab, host) in target.lab().into_iter().flat_map(|lab| lab.hosts().iter().map(move |host| (lab, host))) {
        if let Some(status) = lab.exit_status(&host.name).filter(|_| !director.has_ended(&host.name)) {
            director.unmet(format!("{} has ended by itself, with {status}:\n{}", host.name, lab.log_tail(&host.name)));
        }
    }
    let procedures = recorder.lock().procedures.clone();
    if scenario.seamless && procedures.failed + procedures.retried > 0 {
        let (failed, retried, failures) = (procedures.failed, procedures.retried, &procedures.failures);
        director.unmet(format!("{failed} procedures failed and {retried} needed another attempt {failures:?}"));
    }

    let Director { marks, drains, unmet, .. } = director;
    let records = &mut *recorder.lock();
    let mut recoveries_ms: Vec<_> = records.recoveries.iter().map(|took| took.as_micros() as f64 / 1e3).collect();
    recoveries_ms.sort_by(f64::total_cmp);
    Ok(Report {
        scenario: scenario.name.clone(),
        description: scenario.description.clone(),
        passed: verdict.passed() && unmet.is_empty(),
        violations: violations(&verdict, attached, unmet),
        ues: scenario.ues,
        ues_lost: verdict.ues_lost,
        releases_interrupted: records.releases_interrupted(),
        releases_unfinished: verdict.releases_unfinished,
        requests_lost: verdict.requests_lost,
        recovery_ms: Percentiles::of(&recoveries_ms),
        promises: Promise::each().map(|promise| judgement(promise, &verdict, scenario)).collect(),
        excuses: verdict.excuses,
        procedures,
        seed: scenario.seed,
        store,
        nodes: target.nodes.len(),
        front: scenario.has_front(),
        duration_s: duration,
        capture_is_complete: records.end_capture()?,
        faults: marks,
        drains,
        details: report::Details {
            recoveries_ms,
            windows: records.series.until(Duration::from_secs_f64(duration)),
            usage,
            ladder: records.ladder(),
        },
    })
}

/// Attaches the UEs. Also returns the name of the Set's store.
async fn prepare(
    scenario: &Scenario,
    target: &Target,
    ran: Ran,
    recorder: &Recorder,
    say: &dyn Fn(&str),
) -> anyhow::Result<(Fleet, String)> {
    let status = target.admin.status_with(false).await?;
    let store = scenario.store().filter(|store| !store.to_string().contains("://"));
    let store = store.map_or(status.store.back_end.clone(), |store| store.to_string());
    let front = if scenario.has_front() { ", behind a front" } else { "" };
    say(&format!("{} AMFs serve on {store}{front}", target.nodes.len()));
    for node in &target.nodes {
        let agent = status.node(&node.name).map(|it| format!("AMF-{}", NfInstanceId::from_name(&it.amf_name)));
        recorder
            .lock()
            .names
            .extend(agent.into_iter().chain(node.n2.map(|n2| n2.to_string())).map(|key| (key, node.name.clone())));
    }

    let fleet = Fleet::start(ran, scenario, target).await?;
    let ues = fleet.all().iter().map(|ue| (ue.supi(), ue.id())).collect();
    recorder.lock().ues = ues;

    let (total, mut shown) = (fleet.active().len(), Instant::now());
    let progress = |count| {
        if count == total || shown.elapsed() > PROGRESS {
            say(&format!("{count} of {total} UEs are registered, with a PDU session each"));
            shown = Instant::now();
        }
    };
    fleet.attach(progress).await?;
    if !scenario.seamless && !scenario.has_front() {
        fleet.shorten_timers();
    }
    Ok((fleet, store))
}

/// Samples memory and disk for as long as it is polled, less often as the run goes on.
async fn sample(lab: Option<&Lab>, recorder: &Recorder, usage: &mut Vec<Usage>) {
    let Some(lab) = lab else { return std::future::pending().await };
    let hosts = lab.hosts().iter().filter(|host| host.role != Role::Nrf);
    usage.extend(hosts.map(|host| Usage { process: host.name.clone(), samples: Vec::new() }));
    let mut period = Duration::from_millis(500);
    loop {
        for Usage { process, samples } in usage.iter_mut() {
            let now = lab.usage(process);
            samples.push(Sample {
                at_s: recorder.now(),
                resident_bytes: now.resident_bytes,
                disk_bytes: now.disk_bytes,
            });
        }
        if usage.iter().any(|usage| usage.samples.len() >= MOST_SAMPLES) {
            period *= 2;
            usage.iter_mut().for_each(|it| it.samples = it.samples.iter().copied().step_by(2).collect());
        }
        sleep(period).await;
    }
}

fn judgement(promise: Promise, verdict: &Verdict, scenario: &Scenario) -> Judgement {
    let (Tally { checks, broken }, waived) = (verdict.tally(promise), scenario.waive.contains(&promise));
    Judgement { promise: format!("{promise:?}"), title: promise.title().into(), checks, broken, waived }
}

/// The checker counts time from `attached`.
fn violations(verdict: &Verdict, attached: f64, unmet: Vec<(f64, String)>) -> Vec<Violation> {
    let broken = verdict.violations.iter().map(|it| Violation {
        promise: Some(format!("{:?}", it.promise)),
        ue: it.ue.as_ref().map(ToString::to_string),
        what: format!("at {:.3} s: {}", attached + it.at_ms as f64 / 1e3, it.what),
    });
    let unmet = unmet.into_iter().map(|(at, what)| format!("at {at:.1} s: {what}"));
    let others = unmet.chain(verdict.complaints.iter().cloned());
    others.map(|what| Violation { promise: None, ue: None, what }).chain(broken).collect()
}

fn keep_logs(lab: &Lab, dir: &Path) -> std::io::Result<()> {
    let mut names = lab.hosts().iter().map(|host| format!("{}.log", host.name));
    names.try_for_each(|name| fs::copy(lab.dir().join(&name), dir.join(name)).map(drop))
}
