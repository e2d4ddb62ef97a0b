//! Deterministic simulation: each seed is a short story of UEs and faults in a [`World`], judged by the checker.

mod actor;
mod director;
mod grey;
mod plan;
mod report;
#[cfg(test)]
mod tests;

use std::{
    num::NonZeroUsize,
    ops::Range,
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
    time::Duration,
};

use actor::Actor;
use anyhow::Context;
use futures::future::{join, join_all};
use parking_lot::Mutex;
use plan::Plan;
pub use report::{Outcome, Report};
use tokio::time::{Instant, sleep, timeout};

use crate::world::{Rewire, World};

/// In simulated time. No story is nearly as long.
const LONGEST: Duration = Duration::from_secs(3600);

/// Runs the seeds on `jobs` threads, until `stop` is set. `progress` sees the report after each seed.
pub fn run(seeds: Range<u64>, jobs: NonZeroUsize, stop: &AtomicBool, progress: impl Fn(&Report) + Sync) -> Report {
    let (next, report) = (AtomicU64::new(seeds.start), Mutex::new(Report::new(seeds.start)));
    let work = || {
        let _quiet = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new());
        while !stop.load(Ordering::Relaxed) {
            let Some(seed) = Some(next.fetch_add(1, Ordering::Relaxed)).filter(|seed| seeds.contains(seed)) else {
                return;
            };
            let outcome = play(seed, false, None);
            let mut report = report.lock();
            report.add(outcome);
            progress(&report);
        }
    };
    std::thread::scope(|scope| (0..jobs.get()).for_each(|_| drop(scope.spawn(work))));
    report.into_inner().sorted()
}

/// One seed, with the nodes' commits, requests and logs in its sequence. The story is the same as in [`run`].
pub fn replay(seed: u64) -> Outcome {
    play(seed, true, None)
}

fn play(seed: u64, verbose: bool, rewire: Option<Rewire>) -> Outcome {
    let mut plan = Plan::new(seed);
    (plan.world.verbose, plan.world.rewire) = (verbose, rewire);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let outcome = runtime.map_err(anyhow::Error::from).and_then(|runtime| {
        runtime.block_on(async {
            let (began, world) = (Instant::now(), World::start(plan.world.clone()).await?);
            let story = timeout(LONGEST, tell(&world, &plan)).await.context("the story does not end");
            Ok(Outcome::new(&plan, &world, story.flatten().err(), began.elapsed()))
        })
    });
    outcome.unwrap_or_else(|error| Outcome::unstarted(&plan, &error))
}

async fn tell(world: &World, plan: &Plan) -> anyhow::Result<()> {
    join_all(plan.gnbs(world).into_iter().map(|gnb| world.add_gnb(gnb))).await;
    let mut actors: Vec<_> = plan.ues.iter().map(|cast| Actor::new(world, plan, cast)).collect();
    join_all(actors.iter_mut().map(Actor::enter)).await;
    for round in &plan.rounds {
        let acting = join_all(actors.iter_mut().map(|actor| actor.act(round.steps)));
        let (struck, _) = join(director::strike(world, plan, &round.faults), acting).await;
        let acting = join_all(actors.iter_mut().map(|actor| actor.act(round.steps_after)));
        join(director::recover(world, plan, struck, round), acting).await.0?;
    }
    // A lost answer is a fault until its caller has stopped waiting.
    if plan.loses_answers() {
        sleep(plan.world.sbi_timeout).await;
    }
    world.trace.note(None, "the faults have stopped");
    world.settle().await;
    Ok(())
}
