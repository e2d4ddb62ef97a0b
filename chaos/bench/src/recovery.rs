//! Taking a node away under load: by a drain, or by a fault in the middle of releases.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Duration};

use amfset_checker::{Checker, OpenRelease};
use amfset_lab::lab::{Host, Lab, Signal};
use amfset_node::set::DrainOptions;
use amfset_peers::{
    peers::{Fault, Matcher},
    ran::{GnbView, Release, Rule, Ue, UeId},
};
use amfset_sbi_model::NfType;
use anyhow::{Context, bail, ensure};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::{
    Measure, Report, Settings,
    generator::{ENDLESS, Generator, Move},
    report::{Drain, Recovery, Spread},
    subject::Subject,
};

/// The releases that are put in flight at the victim, beside those of the load.
const BURST: usize = 200;
/// Of load before and after a node is taken away.
const CALM: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Faults<'a> {
    settings: &'a Settings,
    subject: &'a Subject,
    lab: &'a Lab,
    generator: &'a Generator,
    checker: &'a Checker,
    say: &'a dyn Fn(&str),
    interrupted: Arc<Mutex<Interrupted>>,
}

#[derive(Default)]
struct Interrupted {
    open: BTreeMap<UeId, OpenRelease>,
    ends: Vec<Instant>,
}

impl<'a> Faults<'a> {
    pub fn new(
        settings: &'a Settings,
        subject: &'a Subject,
        lab: &'a Lab,
        generator: &'a Generator,
        checker: &'a Checker,
        say: &'a dyn Fn(&str),
    ) -> Self {
        let interrupted = Arc::new(Mutex::new(Interrupted::default()));
        let observer = interrupted.clone();
        checker.on_release(move |release| {
            let mut interrupted = observer.lock();
            if interrupted.open.remove(&release.ue).is_some_and(|open| open.began == release.began) {
                interrupted.ends.push(release.ended);
            }
        });
        Self { settings, subject, lab, generator, checker, say, interrupted }
    }

    pub async fn measure(&self, rate: u32, report: &mut Report) -> anyhow::Result<()> {
        if self.settings.has(Measure::Drain) {
            report.drain = Some(self.drain(rate).await?);
        }
        let victims: &[_] = if self.lab.plan().store.is_embedded() { &["follower", "leader"] } else { &["any"] };
        for fault in self.settings.measures.iter().filter(|measure| measure.is_fault()) {
            for &role in victims {
                let mut times = Vec::new();
                for _ in 0..self.settings.rounds {
                    times.extend(self.under_load(rate, self.strike(*fault, role)).await?);
                }
                let (releases, recovery_ms) = (times.len(), Spread::of(&mut times));
                let recovery = Recovery { fault: fault.name().into(), victim: role.into(), releases, recovery_ms };
                (self.say)(&recovery.to_string());
                report.recoveries.push(recovery);
            }
        }
        self.checker.settle(PATIENCE).await;
        let verdict = self.checker.verdict();
        let violations = verdict.violations.iter().map(|it| format!("{:?}: {}", it.promise, it.what));
        report.violations = violations.chain(verdict.complaints.iter().cloned()).collect();
        Ok(())
    }

    async fn under_load<T>(&self, rate: u32, action: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
        self.generator.balance().await?;
        // A node that has just come back may still be applying its log.
        timeout(10 * PATIENCE, self.subject.rest()).await.context("the Set stays busy without load")??;
        let disturbance = async {
            sleep(CALM).await;
            let outcome = action.await?;
            sleep(CALM).await;
            Ok(outcome)
        };
        tokio::select! {
            outcome = disturbance => outcome,
            _ = self.generator.offer(rate, ENDLESS) => bail!("the Set has not come to rest"),
        }
    }

    async fn drain(&self, rate: u32) -> anyhow::Result<Drain> {
        let (node, admin) = (self.choose("leader").await?, self.lab.admin());
        let drain = async {
            let began = Instant::now();
            let plan = admin.begin_drain(&node.name, DrainOptions::default(), false).await?;
            timeout(10 * PATIENCE, admin.await_drained(&node.name, |_| {})).await.context("the drain goes on")??;
            Ok((plan.map_or(0, |plan| plan.connected_ues), began.elapsed().as_millis() as u64))
        };
        let (connected_ues, ms) = self.under_load(rate, drain).await?;
        let drain = Drain { node: node.name.clone(), connected_ues, ms, failed: self.generator.finish().await?.failed };
        (self.say)(&drain.to_string());
        admin.undrain(&node.name).await?;
        self.back_in_service(node).await?;
        Ok(drain)
    }

    /// Where no AMF leads the store, it is the first.
    async fn choose(&self, role: &str) -> anyhow::Result<&'a Host> {
        let leader = self.lab.admin().status_with(false).await?.store.leader;
        let fits = |host: &&Host| (Some(&host.name) == leader.as_ref()) == (role == "leader");
        self.lab.amfs().find(fits).or(self.lab.amfs().next()).context("the lab has no AMF")
    }

    /// Returns, for each interrupted release, the time from the fault to its end.
    async fn strike(&self, fault: Measure, role: &str) -> anyhow::Result<Vec<Duration>> {
        let victim = self.choose(role).await?;
        let borrowed = self.connect_at(victim).await?;
        let struck = {
            // A release takes milliseconds. So that the fault meets many, their next step is held back until then.
            let peers = self.lab.peers().context("the SMF is not a stand-in")?;
            let _smf = peers.inject(Matcher::to(NfType::Smf).containing("DEACTIVATED"), Fault::HoldRequest);
            let hold = || Rule::uplink("UeContextReleaseComplete").hold();
            let _completes: Vec<_> = self.generator.gnbs.iter().map(|gnb| gnb.intercept(hold())).collect();
            self.put_in_flight(victim, &borrowed).await;
            let struck = Instant::now();
            self.cause(fault, victim)?;
            struck
        };
        while self.interrupted.lock().open.values().any(|release| release.acted_on) {
            ensure!(
                struck.elapsed() < PATIENCE,
                "after the {} of {}, a release does not end",
                fault.name(),
                victim.name
            );
            sleep(POLL).await;
        }
        sleep(CALM).await;
        let ends = std::mem::take(&mut *self.interrupted.lock()).ends;
        ensure!(!ends.is_empty(), "the {} of {} has met no release", fault.name(), victim.name);
        // A request that has died unread would hold the next round up until its gNB gives up.
        let unread = self.checker.open_releases().into_iter().filter(|it| !it.acted_on && it.began.elapsed() > CALM);
        unread.for_each(|release| self.generator.ue(release.ue).release_leftovers());
        self.generator.give_back(&borrowed);
        self.undo(fault, victim).await?;
        Ok(ends.into_iter().map(|end| end.saturating_duration_since(struck)).collect())
    }

    /// Takes UEs out of the load that the victim serves.
    async fn connect_at(&self, victim: &Host) -> anyhow::Result<Vec<Ue>> {
        let count = (BURST * self.lab.amfs().count()).min(self.settings.ues as usize / 4).max(1);
        let (candidates, admin) = (self.generator.borrow(count, Move::Connect), self.lab.admin());
        let is_direct = !self.lab.plan().front;
        let candidates = if is_direct {
            let (chosen, rest) = candidates.split_at(BURST.min(candidates.len()));
            self.generator.give_back(rest);
            chosen.to_vec()
        } else {
            candidates
        };
        candidates.iter().for_each(|ue| ue.prefer(is_direct.then(|| victim.n2())));
        self.generator.bring(&candidates, Move::Connect).await?;
        let mut served = Vec::new();
        for ue in candidates {
            ue.prefer(None);
            // Behind a front the gNB cannot tell, so the Set is asked.
            if is_direct || *admin.ue(&ue.supi()).await?.owner == *victim.name {
                served.push(ue);
            } else {
                self.generator.give_back(&[ue]);
            }
        }
        // The last update of each Service Request is still on its way to the SMF.
        sleep(CALM / 4).await;
        Ok(served)
    }

    /// Half of them in each order of TS 23.502 4.2.6.
    async fn put_in_flight(&self, victim: &Host, ues: &[Ue]) {
        for (ue, list_sessions) in ues.iter().zip([true, false].into_iter().cycle()) {
            drop(ue.release_with(Release { list_sessions, ..Release::default() }));
        }
        let is_burst = |release: &OpenRelease| ues.iter().any(|ue| ue.id() == release.ue);
        self.checker.await_acted_on(PATIENCE, is_burst).await;
        let at_victim =
            self.checker.open_releases().into_iter().filter(|release| release.amf == victim.n2() || is_burst(release));
        self.interrupted.lock().open = at_victim.map(|release| (release.ue, release)).collect();
    }

    fn cause(&self, fault: Measure, victim: &Host) -> anyhow::Result<()> {
        match fault {
            Measure::Partition => {
                let gnbs = (0..self.settings.gnbs).map(|n| self.subject.gnb_address(n));
                let hosts =
                    self.lab.hosts().iter().map(|host| host.address).chain([self.lab.subnet().stand_ins().ip()]);
                let others = hosts.chain(gnbs).filter(|other| *other != victim.address);
                return self.drop_packets(others.flat_map(|other| [(other, victim.address), (victim.address, other)]));
            }
            Measure::Hang => self.lab.signal(&victim.name, Signal::SIGSTOP),
            _ => self.lab.signal(&victim.name, Signal::SIGKILL),
        }
        Ok(())
    }

    async fn undo(&self, fault: Measure, victim: &Host) -> anyhow::Result<()> {
        match fault {
            Measure::Partition => self.drop_packets(std::iter::empty())?,
            Measure::Hang => self.lab.signal(&victim.name, Signal::SIGCONT),
            _ => {
                self.lab.ended(&victim.name).await?;
                self.lab.spawn(&victim.name)?;
            }
        }
        self.back_in_service(victim).await
    }

    fn drop_packets(&self, cuts: impl Iterator<Item = (IpAddr, IpAddr)>) -> anyhow::Result<()> {
        self.settings.namespace.context("a partition needs a namespace")?.drop_packets(cuts)
    }

    async fn back_in_service(&self, node: &Host) -> anyhow::Result<()> {
        // Time for it to learn that it was given up.
        sleep(CALM).await;
        self.lab.serving(&node.name).await?;
        let (n2, is_hidden) = (node.n2(), self.lab.plan().front);
        let uses = move |view: &GnbView| {
            let mut tnlas = view.amfs.iter().filter(|amf| amf.available).flat_map(|amf| &amf.tnlas);
            is_hidden || tnlas.any(|tnla| tnla.address == n2 && tnla.up)
        };
        let back = timeout(PATIENCE, join_all(self.generator.gnbs.iter().map(|gnb| gnb.until(uses)))).await;
        back.map(drop).with_context(|| format!("a gNB does not come back to {}", node.name))
    }
}
