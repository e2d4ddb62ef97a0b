//! Carries out a scenario's steps.

use std::{collections::BTreeSet, net::SocketAddr, sync::atomic::Ordering::Relaxed, time::Duration};

use amfset_checker::Checker;
use amfset_node::admin::Status;
use amfset_peers::ran::{GnbView, Ue};
use anyhow::{Context, bail, ensure};
use futures::future::{join_all, try_join_all};
use rand::{SeedableRng, rngs::StdRng, seq::IndexedRandom};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{
    Action, Choice, Cut, During, Scenario, Step,
    deployment::{Order, shell},
    fleet::Fleet,
    grey::Impaired,
    recorder::Recorder,
    target::Target,
    upgrade::Releases,
};
use crate::report::{Drained, Mark};

const POLL: Duration = Duration::from_millis(50);
const STATUS_PATIENCE: Duration = Duration::from_secs(15);
const DRAIN_PATIENCE: Duration = Duration::from_secs(300);
/// Longer than SCTP takes to give up an association whose peer has died.
const RECONNECT_PATIENCE: Duration = Duration::from_secs(30);
/// For P9. Several of a UE's attempts, as the first may go to an AMF that its gNB has not given up yet.
const SERVICE_PATIENCE: Duration = Duration::from_secs(60);
const NRF: &str = "nrf";

pub struct Director<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) target: &'a Target,
    pub(super) fleet: &'a Fleet,
    pub(super) checker: &'a Checker,
    pub(super) recorder: &'a Recorder,
    pub(super) releases: Option<&'a Releases>,
    /// The processes that run the newer of those.
    pub(super) upgraded: BTreeSet<String>,
    pub(super) say: &'a dyn Fn(&str),
    pub(super) rng: StdRng,
    pub(super) background: JoinSet<usize>,
    /// The faults that are not undone yet, oldest first.
    lasting: Vec<Lasting>,
    pub(super) impaired: Vec<Impaired>,
    /// The node of the last fault, and the one that was to stand in for it.
    last: Option<(String, Option<String>)>,
    pub marks: Vec<Mark>,
    pub drains: Vec<Drained>,
    /// Connections that were up at a fault which a front hid. The checker judges them, but cannot count them.
    pub shielded: u64,
    /// What the scenario needs beyond the promises, and did not get.
    pub unmet: Vec<(f64, String)>,
}

struct Lasting {
    action: Action,
    node: String,
    cut: Option<Cut>,
    mark: usize,
}

impl<'a> Director<'a> {
    pub fn new(
        scenario: &'a Scenario,
        target: &'a Target,
        fleet: &'a Fleet,
        checker: &'a Checker,
        recorder: &'a Recorder,
        releases: Option<&'a Releases>,
        say: &'a dyn Fn(&str),
    ) -> Self {
        let rng = StdRng::seed_from_u64(scenario.seed);
        let (upgraded, background, lasting, last, marks, drains, shielded, unmet) = Default::default();
        Self {
            scenario,
            target,
            fleet,
            checker,
            recorder,
            releases,
            upgraded,
            say,
            rng,
            background,
            lasting,
            impaired: Vec::new(),
            last,
            marks,
            drains,
            shielded,
            unmet,
        }
    }

    pub fn unmet(&mut self, what: String) {
        self.unmet.push((self.recorder.now(), what));
    }

    /// Whether a fault has ended that process on purpose.
    pub fn has_ended(&self, name: &str) -> bool {
        self.lasting.iter().any(|it| it.node == name && it.action == Action::Kill)
    }

    pub async fn play(&mut self) -> anyhow::Result<()> {
        for (step, number) in self.scenario.steps.iter().zip(1..) {
            let result = match (step.action, step.duration) {
                (Action::Random, Some(duration)) => self.random(duration).await,
                (Action::Grey, Some(duration)) => self.grey(duration).await,
                _ => self.step(step).await,
            };
            result.with_context(|| format!("step {number} ({})", step.action))?;
        }
        while self.background.join_next().await.is_some() {}
        self.fleet.admit_newcomers();
        Ok(())
    }

    pub(super) async fn step(&mut self, step: &Step) -> anyhow::Result<()> {
        let duration = step.duration.unwrap_or_default();
        match step.action {
            Action::Kill
            | Action::Pause
            | Action::Partition
            | Action::FillDisk
            | Action::BeginDrain
            | Action::Drain => {
                let (victims, earlier) = (self.choose(step.node.as_ref()).await?, self.lasting.len());
                self.strike(step, &victims).await?;
                if step.duration.is_some() {
                    sleep(duration).await;
                    // A fault that is undone takes with it any earlier one of the same node.
                    let first = self.lasting.iter().position(|it| victims.contains(&it.node)).unwrap_or(earlier);
                    self.recover_from(first).await?;
                }
            }
            Action::Restart => {
                for node in self.choose(step.node.as_ref()).await? {
                    self.restart(step, node, "drain and restart").await?;
                }
            }
            Action::Upgrade | Action::Downgrade => {
                let nodes = self.choose(step.node.as_ref()).await?;
                self.change_release(step, nodes).await?;
            }
            Action::Resume => self.resume(step.node.as_ref()).await?,
            Action::UpgradeRest => self.upgrade_rest().await?,
            Action::Recover => self.recover().await?,
            Action::RestartGnb => {
                let gnb = self.fleet.gnbs.choose(&mut self.rng).context("there is no gNB")?;
                let mark = self.mark("restart", "gNB");
                gnb.restart();
                self.end_mark(mark);
            }
            Action::SmfDown | Action::SmfSilent | Action::SmfErrors => self.fail_smf(step).await?,
            Action::Slow | Action::SlowDisk | Action::Clock => {
                let nodes = self.choose(step.node.as_ref()).await?;
                self.impair(step, nodes).await?;
            }
            Action::NrfDown => {
                let (earlier, mark) = (self.lasting.len(), self.mark("down", "NRF"));
                self.lasting.push(Lasting { action: step.action, node: NRF.into(), cut: None, mark });
                self.target.order(Order::StopNrf, &[NRF.into()], None).await?;
                sleep(duration).await;
                self.recover_from(earlier).await?;
            }
            Action::Load => {
                let rate = step.rate.unwrap_or_default();
                self.fleet.rate.store(rate, Relaxed);
                (self.say)(&format!("load: {rate} procedures a second"));
            }
            Action::Wait | Action::Random | Action::Grey => sleep(duration).await,
        }
        Ok(())
    }

    pub(super) fn mark(&mut self, what: &str, on: &str) -> usize {
        (self.say)(&format!("{on}: {what}"));
        self.marks.push(Mark { on: on.into(), what: what.into(), at_s: self.recorder.now(), until_s: None });
        self.marks.len() - 1
    }

    pub(super) fn end_mark(&mut self, mark: usize) {
        self.marks[mark].until_s = Some(self.recorder.now());
    }

    async fn strike(&mut self, step: &Step, victims: &[String]) -> anyhow::Result<()> {
        let befores = join_all(victims.iter().map(|node| self.before_fault(node))).await;
        let in_flight = self.put_in_flight(step.during, victims).await;
        if self.scenario.has_front() {
            let views = self.fleet.active().iter().map(Ue::view);
            self.shielded += views.filter(|view| view.connection.is_some() && !view.busy).count() as u64;
        }
        let (at, open) = (Instant::now(), self.open_at(victims, &in_flight));
        let what = match (step.action, step.from) {
            (Action::Kill, _) => "killed".into(),
            (Action::Pause, _) => "paused".into(),
            (Action::FillDisk, _) => "disk full".into(),
            (_, Some(cut)) => format!("cut off ({cut})"),
            _ => "drain".into(),
        };
        for node in victims {
            let mark = self.mark(&what, node);
            self.lasting.push(Lasting { action: step.action, node: node.clone(), cut: step.from, mark });
        }
        self.tell_checker();
        // What a command does is not known, and a node that is silent for long is taken for gone by the gNBs.
        let is_silenced = |it: &Lasting| matches!(it.cut, Some(Cut::Gnbs | Cut::All)) || it.action == Action::Pause;
        let all_are_out = self.target.nodes.iter().all(|node| self.lasting.iter().any(|it| it.node == node.name));
        self.checker.expect_retention(step.with.is_none() && !(all_are_out && self.lasting.iter().any(is_silenced)));
        let Some((order, _)) = step.action.orders() else {
            let begin = victims.iter().map(|node| self.target.admin.begin_drain(node, self.scenario.drain, false));
            let plans = try_join_all(begin).await?;
            drop(in_flight);
            for (node, plan) in victims.iter().zip(plans).filter(|_| step.action != Action::BeginDrain) {
                self.await_drain(node, at, plan.map_or(0, |plan| plan.connected_ues)).await?;
            }
            return Ok(());
        };
        if step.during == Some(During::Releases) {
            (self.say)(&format!("releases in flight there: {}", open.len()));
            if open.is_empty() && self.target.peers().is_some() && !self.scenario.is_soak() {
                self.unmet(format!("no release was in flight at {}, so the fault tested little", victims.join(", ")));
            }
        }
        self.recorder.lock().struck(at, victims, open);
        let also = async { try_join_all(step.with.as_deref().map(shell)).await };
        tokio::try_join!(also, self.target.order(order, victims, step.from))?;
        drop(in_flight);
        for (node, before) in victims.iter().zip(befores) {
            self.seek_evidence(step.action, node, before).await;
        }
        Ok(())
    }

    /// P9 is put to the test while there is a fault that leaves a majority.
    pub(super) fn tell_checker(&self) {
        let is_out = |name: &String| self.lasting.iter().any(|it| it.node == *name && it.action.orders().is_some());
        let out = self.target.nodes.iter().filter(|node| is_out(&node.name)).count();
        self.checker.expect_outage(out * 2 >= self.target.nodes.len());
        let is_tested = out * 2 < self.target.nodes.len() && out + self.impaired.len() > 0;
        self.checker.expect_service(is_tested.then_some(SERVICE_PATIENCE));
    }

    async fn await_drain(&mut self, node: &str, began: Instant, connected_ues: u64) -> anyhow::Result<()> {
        let drained = timeout(DRAIN_PATIENCE, self.target.admin.await_drained(node, |_| {})).await;
        drained.ok().with_context(|| format!("the drain of {node} does not end"))??;
        let took = began.elapsed();
        (self.say)(&format!("{node}: drained in {:.2} s, {connected_ues} connected UEs moved", took.as_secs_f64()));
        self.drains.push(Drained { node: node.into(), connected_ues, ms: took.as_millis() as u64 });
        Ok(())
    }

    pub(super) async fn restart(&mut self, step: &Step, node: String, what: &str) -> anyhow::Result<()> {
        let (earlier, nodes) = (self.lasting.len(), [node]);
        self.strike(&Step { action: Action::Drain, ..step.clone() }, &nodes).await?;
        for lasting in &mut self.lasting[earlier..] {
            lasting.action = Action::Restart;
            self.marks[lasting.mark].what = what.into();
        }
        let before = self.before_fault(&nodes[0]).await;
        self.target.order(Order::Stop, &nodes, None).await?;
        self.seek_evidence(Action::Restart, &nodes[0], before).await;
        self.recover_from(earlier).await
    }

    pub async fn recover(&mut self) -> anyhow::Result<()> {
        let undone = self.recover_from(0).await;
        self.mend_from(0).await.and(undone)
    }

    /// Undoes the faults from this one on, and waits until their nodes serve the gNBs again.
    async fn recover_from(&mut self, first: usize) -> anyhow::Result<()> {
        let undone = self.lasting.split_off(first.min(self.lasting.len()));
        self.tell_checker();
        let mut outcome = Ok(());
        for Lasting { action, node, cut, .. } in &undone {
            if let Some((_, order)) = action.orders() {
                outcome = outcome.and(self.target.order(order, std::slice::from_ref(node), *cut).await);
            }
        }
        outcome?;
        for Lasting { action, node, mark, .. } in &undone {
            let was_restarted = undone.iter().any(|it| it.node == *node && it.action == Action::Kill);
            if action.orders().is_none() && !was_restarted {
                self.target.admin.undrain(node).await?;
            }
            self.end_mark(*mark);
        }
        for node in self.target.nodes.iter().filter(|node| undone.iter().any(|it| it.node == node.name)) {
            self.target.serving(&node.name).await?;
            if let Some(n2) = node.n2.filter(|_| !self.scenario.has_front()) {
                self.reconnected(n2).await.with_context(|| format!("a gNB does not come back to {}", node.name))?;
            }
            (self.say)(&format!("{}: serves again", node.name));
        }
        Ok(())
    }

    /// `resume`: a paused node goes on, and is not waited for. Its store may have no majority yet.
    async fn resume(&mut self, choice: Option<&Choice>) -> anyhow::Result<()> {
        let is_meant = |it: &Lasting| it.action == Action::Pause && choice == Some(&Choice::Named(it.node.clone()));
        let found = self.lasting.iter().position(is_meant).context("`node` must name a paused node")?;
        let Lasting { node, mark, .. } = self.lasting.remove(found);
        self.target.order(Order::Resume, &[node], None).await?;
        self.end_mark(mark);
        self.tell_checker();
        Ok(())
    }

    pub(super) async fn reconnected(&self, n2: SocketAddr) -> anyhow::Result<()> {
        let uses = move |view: &GnbView| {
            view.amfs.iter().any(|amf| amf.available && amf.tnlas.iter().any(|tnla| tnla.address == n2 && tnla.up))
        };
        Ok(timeout(RECONNECT_PATIENCE, join_all(self.fleet.gnbs.iter().map(|gnb| gnb.until(uses)))).await.map(drop)?)
    }

    /// The Set's view, once it has a leader if its store has one.
    async fn status(&self, needs_leader: bool) -> anyhow::Result<Status> {
        let began = Instant::now();
        loop {
            let status = self.target.admin.status_with(false).await;
            match status {
                Ok(status) if !needs_leader || (status.store.available && status.store.leader.is_some()) => {
                    return Ok(status);
                }
                Ok(_) => ensure!(began.elapsed() < STATUS_PATIENCE, "the store has no leader"),
                Err(error) => ensure!(began.elapsed() < STATUS_PATIENCE, error),
            }
            sleep(POLL).await;
        }
    }

    /// On a store outside the AMFs none of them leads, and then any is taken.
    async fn choose(&mut self, choice: Option<&Choice>) -> anyhow::Result<Vec<String>> {
        let choice = choice.unwrap_or(&Choice::Any);
        let (last, successor) = self.last.clone().unzip();
        let names = self.target.nodes.iter().map(|node| node.name.clone());
        let sound: Vec<_> = names.filter(|name| self.lasting.iter().all(|it| it.node != *name)).collect();
        let only = match choice {
            Choice::Named(name) => Some(name.clone()),
            Choice::Same => Some(last.context("no fault has come before")?),
            Choice::Successor => Some(successor.flatten().context("no fault with a successor has come before")?),
            _ => None,
        };
        // There is no time to ask during a takeover, or nobody to ask while a node is down.
        if let Some(name) = only.as_ref().filter(|_| !self.lasting.is_empty()) {
            return Ok(vec![name.clone()]);
        }
        let is_by_role = matches!(choice, Choice::Leader | Choice::Follower);
        let status = self.status(is_by_role && self.scenario.store().is_some_and(|store| store.is_embedded())).await?;
        let leader = status.store.leader.clone().filter(|leader| sound.contains(leader));
        let followers: Vec<_> = sound.iter().filter(|name| Some(*name) != leader.as_ref()).cloned().collect();
        let chosen: Vec<_> = match (choice, only, &leader) {
            (_, Some(name), _) => vec![name],
            (Choice::Leader, _, Some(leader)) => vec![leader.clone()],
            (Choice::Follower, ..) => followers.choose(&mut self.rng).cloned().into_iter().collect(),
            (Choice::All, ..) => sound,
            (Choice::Majority, ..) => {
                sound.choose_multiple(&mut self.rng, self.target.nodes.len() / 2 + 1).cloned().collect()
            }
            _ => sound.choose(&mut self.rng).cloned().into_iter().collect(),
        };
        let Some(first) = chosen.first() else { bail!("every node has a fault already") };
        let guami = status.node(first).and_then(|node| node.guamis.first());
        self.last = Some((first.clone(), guami.and_then(|guami| guami.failure_backup.as_deref()).map(String::from)));
        Ok(chosen)
    }
}
