//! Carrying out a round's faults, and mending them.

use std::time::Duration;

use amfset_node::set::{DrainOptions, State, View};
use amfset_peers::peers::{FaultGuard, Matcher};
use amfset_sbi_model::NfType;
use anyhow::Context;
use tokio::{
    task::JoinHandle,
    time::{sleep, timeout},
};

use super::plan::{Fault, Plan, Round, When};
use crate::world::{DiskTrouble, FRONT, Stop, StoreKind, Trouble, World};

/// A point that the UEs do not bring about in this time is not waited for.
const NO_POINT: Duration = Duration::from_millis(150);
/// Several of a UE's attempts, as the first may go to an AMF that its gNB has not given up yet.
const SERVICE_PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(100);

/// What there is to mend.
pub(super) enum Damage {
    Dead(u8),
    Paused(u8),
    Cut(u8),
    Drained(u8),
    Weather,
    Starved(u8, JoinHandle<()>),
    Clock(u8),
    Disk(u8, DiskTrouble),
    Smf { _until_dropped: FaultGuard },
}

pub(super) async fn strike(world: &World, plan: &Plan, faults: &[(When, Fault)]) -> Vec<Damage> {
    world.checker.expect_retention(!faults.iter().any(|(_, fault)| fault.may_cut_gnb_off()));
    let mut damage = Vec::new();
    let cut_off = faults.iter().filter(|(_, fault)| matches!(fault, Fault::Partition(..))).count();
    world.checker.expect_outage(cut_off > 1 || !faults.iter().all(|(_, fault)| fault.allows_service()));
    for &(when, fault) in faults {
        let stopped = match (when, fault) {
            (When::AtPoint(nth), Fault::Stop(_, stop)) => await_point(world, nth, Some(stop)).await,
            (When::AtPoint(nth), Fault::KillLeader(..)) => await_point(world, nth, Some(Stop::Kill)).await,
            (When::AtPoint(nth), _) => await_point(world, nth, None).await,
            (When::After(pause), _) => {
                sleep(pause).await;
                None
            }
        };
        inflict(world, plan, fault, stopped, &mut damage).await;
    }
    damage
}

/// The node that made it.
async fn await_point(world: &World, nth: usize, stop: Option<Stop>) -> Option<u8> {
    let trap = world.stop_at(nth, stop.unwrap_or(Stop::Not));
    timeout(NO_POINT, trap.until_sprung()).await.ok();
    trap.sprung().map(|(node, _)| node)
}

async fn inflict(world: &World, plan: &Plan, fault: Fault, at_point: Option<u8>, damage: &mut Vec<Damage>) {
    let mut stop = |n, stop| {
        if at_point.is_none() {
            world.stop(n, stop);
        }
        let n = at_point.unwrap_or(n);
        damage.push(if stop == Stop::Pause { Damage::Paused(n) } else { Damage::Dead(n) });
    };
    match fault {
        Fault::Stop(n, how) => stop(n, how),
        Fault::KillLeader(n, election) => {
            stop(n, Stop::Kill);
            let trouble = world.trouble();
            world.set_trouble(Trouble { outage: true, ..trouble });
            sleep(election).await;
            world.set_trouble(trouble);
        }
        Fault::PowerCut => {
            let how = if plan.world.store == StoreKind::Raft { Stop::Crash } else { Stop::Kill };
            world.members().into_iter().filter(|n| *n != FRONT).for_each(|n| world.stop(n, how));
            damage.extend(world.members().into_iter().filter(|n| *n != FRONT).map(Damage::Dead));
        }
        Fault::KillFront => {
            world.kill(FRONT);
            damage.push(Damage::Dead(FRONT));
        }
        Fault::Partition(n, cut) => {
            world.partition(at_point.unwrap_or(n), cut);
            damage.push(Damage::Cut(at_point.unwrap_or(n)));
        }
        Fault::Drain(n, options) => {
            begin_drain(world, n, options).await;
            damage.push(Damage::Drained(n));
        }
        Fault::Trouble(trouble) => {
            world.set_trouble(trouble);
            damage.push(Damage::Weather);
        }
        Fault::Smf(fault) => {
            world.trace.note(None, format!("the SMF is {fault:?}"));
            damage.push(Damage::Smf { _until_dropped: world.peers.inject(Matcher::to(NfType::Smf), fault) });
        }
        Fault::LostSbiAnswers => {
            world.trace.note(None, "answers on the SBI get lost");
            world.sbi.lose_answers(world.peers.root(), 0.1);
            world.members().into_iter().for_each(|n| world.sbi.lose_answers(&world.api_root(n), 0.1));
            damage.push(Damage::Weather);
        }
        Fault::AbortAssociation(n) => world.gnb(0).abort(world.n2(n)),
        Fault::RestartGnb => {
            world.trace.note(None, "gnb0 restarts");
            world.gnb(0).restart();
        }
        Fault::ResetGnb => world.gnb(0).reset(None),
        Fault::Slow(n, stall) => damage.push(Damage::Starved(n, tokio::spawn(world.starve(n, stall)))),
        Fault::Flap(n) => {
            for paused in damage.extract_if(.., |it| matches!(it, Damage::Paused(_))) {
                mend(world, paused);
            }
            world.pause(n);
            damage.push(Damage::Paused(n));
        }
        Fault::ClockStep(n, ms) => {
            world.step_clock(at_point.unwrap_or(n), ms);
            damage.push(Damage::Clock(at_point.unwrap_or(n)));
        }
        Fault::Disk(n, trouble) => {
            world.set_disk_trouble(n, trouble);
            damage.push(Damage::Disk(n, trouble));
        }
    }
}

/// The Set may refuse, as when a gNB would be left without an AMF.
async fn begin_drain(world: &World, n: u8, options: DrainOptions) {
    let plan = world.any_admin().begin_drain(&format!("amf-{n}"), options, false).await;
    world.trace.note(None, format!("drain amf-{n}: {plan:?}"));
}

/// Returns when the Set is whole again, so that the next round's victim is a minority.
pub(super) async fn recover(world: &World, plan: &Plan, mut damage: Vec<Damage>, round: &Round) -> anyhow::Result<()> {
    sleep(round.downtime).await;
    let out = damage.iter().filter(|it| matches!(it, Damage::Dead(_) | Damage::Paused(_) | Damage::Cut(_))).count();
    if plan.demands_service && out * 2 < plan.world.nodes.into() && round.faults.iter().all(|it| it.1.allows_service())
    {
        world.demand_service(SERVICE_PATIENCE).await;
    }
    // A node does not come up without its store.
    damage.sort_by_key(|damage| matches!(damage, Damage::Dead(_) | Damage::Drained(_)));
    let mut starting = Vec::new();
    for damage in damage {
        match damage {
            Damage::Dead(n) => starting.push(n),
            Damage::Disk(n, DiskTrouble { full: true, .. }) => {
                mend(world, damage);
                starting.push(n);
            }
            Damage::Drained(n) if world.node(n).is_none() => {}
            Damage::Drained(n) if round.downtime.as_millis().is_multiple_of(2) => drop(world.undrain(n).await),
            Damage::Drained(n) => {
                // It fails if the drain was refused, and then the restart is a kill.
                timeout(world.patience(), world.any_admin().await_drained(&format!("amf-{n}"), |_| {})).await?.ok();
                starting.push(n);
            }
            _ => mend(world, damage),
        }
    }
    starting.sort_unstable();
    starting.dedup();
    futures::future::try_join_all(starting.into_iter().map(|n| world.restart(n))).await?;
    let whole = async {
        while !is_whole(world, plan).await {
            sleep(POLL).await;
        }
    };
    timeout(4 * world.patience(), whole).await.context("the Set does not become whole again")?;
    world.checker.expect_outage(false);
    Ok(())
}

/// Undoes what takes no time to undo.
fn mend(world: &World, damage: Damage) {
    match damage {
        Damage::Paused(n) => world.resume(n),
        Damage::Starved(n, starving) => {
            starving.abort();
            world.resume(n);
        }
        Damage::Cut(n) => world.heal(n),
        Damage::Clock(n) => world.step_clock(n, 0),
        Damage::Disk(n, _) => world.set_disk_trouble(n, DiskTrouble::default()),
        Damage::Weather => {
            world.set_trouble(Trouble::default());
            let roots = world.members().into_iter().map(|n| world.api_root(n));
            roots.chain([world.peers.root().clone()]).for_each(|root| world.sbi.lose_answers(&root, 0.0));
        }
        Damage::Smf { .. } | Damage::Dead(_) | Damage::Drained(_) => {}
    }
}

async fn is_whole(world: &World, plan: &Plan) -> bool {
    let mut revisions = Vec::new();
    for n in world.members() {
        let Some(node) = world.node(n) else { return false };
        let view = node.view_when(|_| true).await;
        let serve = |view: &View| view.members.values().filter(|member| member.state == State::Serving).count();
        if serve(&view) != usize::from(plan.world.nodes) + usize::from(plan.world.front) || !view.ended.is_empty() {
            return false;
        }
        revisions.push(view.revision);
    }
    revisions.dedup();
    revisions.len() == 1 && world.ran.gnbs().iter().all(|gnb| gnb.view().amfs.iter().all(|amf| amf.available))
}
