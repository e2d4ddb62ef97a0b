//! Slow is never lossy: a pause, a wrong clock or a peer's error costs no UE anything.

use std::{sync::Arc, time::Duration};

use amfset_chaos::{
    checker::Excuse,
    peers::{Fault, Matcher, UpCnxState},
    ran::{Duties, Release, Ue},
    world::{Cut, DiskTrouble, FRONT, StoreKind, Trouble, World, WorldConfig},
};
use amfset_sbi_model::NfType;
use futures::future::join_all;
use tokio::time::{sleep, timeout};

const SECOND: Duration = Duration::from_secs(1);
const HOUR_MS: i64 = 3_600_000;

fn on_raft() -> WorldConfig {
    WorldConfig { store: StoreKind::Raft, ..WorldConfig::default() }
}

/// With a connected UE at each node, at rest.
async fn start(config: WorldConfig) -> (World, Vec<Ue>) {
    let (nodes, front, mut ues) = (config.nodes, config.front, Vec::new());
    let world = World::start(config).await.unwrap();
    world.checker.expect_retention(true);
    for n in 1..=nodes {
        let ue = world.ue();
        ue.prefer((!front).then(|| world.n2(n)));
        ue.attach().await.unwrap();
        ue.prefer(None);
        ues.push(ue);
    }
    sleep(2 * SECOND).await;
    (world, ues)
}

async fn assert_nothing_lost(world: &World) {
    world.assert_kept().await;
    assert_eq!(world.checker.verdict().excuses, [].into(), "{}", world.trace);
}

async fn assert_still_connected(world: &World, ues: &[Ue]) {
    sleep(40 * SECOND).await;
    assert!(ues.iter().all(|ue| ue.view().connection.is_some()), "{}", world.trace);
    assert_nothing_lost(world).await;
}

#[tokio::test(start_paused = true)]
async fn two_nodes_that_pause_in_turn_as_the_third_restarts_drop_no_ue() {
    for config in [WorldConfig::default(), on_raft()] {
        let (world, ues) = start(config).await;
        world.pause(1);
        sleep(3 * SECOND).await;
        world.pause(2);
        world.resume(1);
        sleep(SECOND / 2).await;
        let resume = async {
            sleep(6 * SECOND).await;
            world.resume(2);
        };
        tokio::join!(world.restart(3), resume).0.unwrap();
        assert_still_connected(&world, &ues).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_front_that_pauses_drops_no_ue() {
    let (world, ues) = start(WorldConfig { front: true, ..WorldConfig::default() }).await;
    world.pause(FRONT);
    sleep(9 * SECOND).await;
    world.resume(FRONT);
    assert_still_connected(&world, &ues).await;
}

#[tokio::test(start_paused = true)]
async fn a_power_cut_drops_no_ue_that_its_gnb_retains() {
    let (world, ues) = start(on_raft()).await;
    (1..=3).for_each(|n| world.crash(n));
    sleep(120 * SECOND).await;
    join_all((1..=3).map(|n| world.restart(n))).await.into_iter().for_each(Result::unwrap);
    assert_still_connected(&world, &ues).await;
}

#[tokio::test(start_paused = true)]
async fn a_clock_that_steps_costs_no_ue_anything() {
    for step in [2 * HOUR_MS, -2 * HOUR_MS] {
        let (world, ues) = start(WorldConfig::default()).await;
        ues[1].release().await.unwrap();
        (1..=2).for_each(|n| world.step_clock(n, step));
        sleep(3 * SECOND).await;
        world.kill(3);
        ues[0].release().await.unwrap();
        sleep(3 * SECOND).await;
        (1..=2).for_each(|n| world.step_clock(n, 0));
        assert_still_connected(&world, &ues[2..]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_uses_up_no_supervision_timer() {
    let configure = Arc::new(|config: &mut amfset_node::config::Config| {
        let timers = &mut config.network.timers;
        (timers.t3512, timers.reachable_margin, timers.implicit_deregistration) = (20 * SECOND, 4 * SECOND, 4 * SECOND);
    });
    let (world, ues) = start(WorldConfig { configure, ..WorldConfig::default() }).await;
    join_all(ues.iter().map(Ue::release)).await.into_iter().for_each(Result::unwrap);
    sleep(SECOND).await;
    world.set_trouble(Trouble { outage: true, ..Trouble::default() });
    sleep(120 * SECOND).await;
    world.set_trouble(Trouble::default());
    sleep(5 * SECOND).await;
    assert_nothing_lost(&world).await;
}

#[tokio::test(start_paused = true)]
async fn a_release_and_its_usage_outlast_the_smfs_errors() {
    for status in [400, 401, 403, 408, 429, 500, 502, 503, 504] {
        let (world, ues) = start(WorldConfig::default()).await;
        let errors = world.peers.inject(Matcher::to(NfType::Smf), Fault::Status(status));
        (0..40).for_each(|_| ues[0].report_usage());
        ues[0].release_with(Release { usage: true, ..Release::default() }).await.unwrap();
        sleep(60 * SECOND).await;
        drop(errors);
        sleep(60 * SECOND).await;
        let states: Vec<_> = world.peers.ue(&ues[0].supi()).live_sessions().map(|session| session.up).collect();
        assert_eq!(states, [UpCnxState::Deactivated], "{status}");
        assert_nothing_lost(&world).await;
    }
}

#[tokio::test(start_paused = true)]
async fn usage_that_a_paused_node_holds_reaches_the_smf_after_the_release() {
    let (world, ues) = start(WorldConfig::default()).await;
    world.pause(1);
    ues[0].report_usage();
    sleep(3 * SECOND).await;
    ues[0].release().await.unwrap();
    sleep(3 * SECOND).await;
    world.resume(1);
    assert_nothing_lost(&world).await;
}

#[tokio::test(start_paused = true)]
async fn usage_that_dies_with_its_node_is_counted_as_excused() {
    let (world, ues) = start(WorldConfig::default()).await;
    world.pause(1);
    ues[0].report_usage();
    sleep(SECOND).await;
    world.kill(1);
    sleep(SECOND).await;
    assert_eq!(world.settle().await.excuses, [(Excuse::UsageUncommitted, 1)].into());
}

#[tokio::test(start_paused = true)]
async fn slow_disks_elect_a_leader() {
    for victim in 1..=3 {
        let (world, ues) = start(on_raft()).await;
        (1..=3).for_each(|n| world.set_disk_trouble(n, DiskTrouble { sync: SECOND / 2, full: false }));
        sleep(4 * SECOND).await;
        world.kill(victim);
        world.demand_service(60 * SECOND).await;
        assert_still_connected(&world, &ues).await;
    }
}

#[tokio::test(start_paused = true)]
async fn starved_nodes_serve() {
    let (world, ues) = start(on_raft()).await;
    let starving = join_all((1..=3).map(|n| world.starve(n, 2 * SECOND)));
    let serving = async {
        world.demand_service(120 * SECOND).await;
        std::future::pending::<()>().await;
    };
    timeout(140 * SECOND, futures::future::join(starving, serving)).await.unwrap_err();
    (1..=3).for_each(|n| world.resume(n));
    assert_still_connected(&world, &ues).await;
    assert_eq!(world.checker.verdict().p9.checks, 1);
}

#[tokio::test(start_paused = true)]
async fn a_set_of_two_finds_that_a_gnb_has_restarted_as_a_node_died() {
    let (world, ues) = start(WorldConfig { nodes: 2, ..WorldConfig::default() }).await;
    world.crash(1);
    world.gnb(0).restart();
    sleep(10 * SECOND).await;
    for ue in &ues {
        let states: Vec<_> = world.peers.ue(&ue.supi()).live_sessions().map(|session| session.up).collect();
        assert_eq!(states, [UpCnxState::Deactivated], "{}", world.trace);
    }
}

#[tokio::test(start_paused = true)]
async fn a_member_that_keeps_coming_back_evicts_no_healthy_one() {
    let (world, ues) = start(WorldConfig::default()).await;
    let joined = async |n| world.node(1).unwrap().view_when(|_| true).await.members[&*format!("amf-{n}")].joined;
    let before = (joined(1).await, joined(2).await);
    world.partition(3, Cut::Members);
    sleep(60 * SECOND).await;
    assert_eq!((joined(1).await, joined(2).await), before, "{}", world.trace);
    world.heal(3);
    assert_still_connected(&world, &ues).await;
}

#[tokio::test(start_paused = true)]
async fn a_node_that_is_cut_off_from_the_core_leaves_its_ues_to_the_others_until_that_heals() {
    let plain = WorldConfig { duties: Duties::PLAIN, ..WorldConfig::default() };
    for mut config in [on_raft(), plain] {
        // The requests that the cut has held arrive when it heals, and only their receiver can refuse them.
        config.peers.duties.refuse_late_updates = true;
        let (world, ues) = start(config).await;
        let serving = async || world.node(2).unwrap().view_when(|_| true).await.serving().count();
        world.partition(1, Cut::Sbi);
        ues[0].release();
        sleep(30 * SECOND).await;
        assert_eq!(serving().await, 2, "{}", world.trace);
        ues[0].service_request().await.unwrap();
        world.activated(&ues[0]).await.unwrap();
        world.heal(1);
        assert_still_connected(&world, &ues).await;
        assert_eq!(serving().await, 3);
    }
}

#[tokio::test(start_paused = true)]
async fn no_node_leaves_when_all_are_cut_off_from_the_core() {
    let (world, ues) = start(WorldConfig::default()).await;
    let revision = async || world.node(1).unwrap().view_when(|_| true).await.revision;
    let before = revision().await;
    (1..=3).for_each(|n| world.partition(n, Cut::Sbi));
    join_all(ues.iter().map(Ue::release)).await.into_iter().for_each(Result::unwrap);
    sleep(60 * SECOND).await;
    (1..=3).for_each(|n| world.heal(n));
    sleep(30 * SECOND).await;
    assert_eq!(revision().await, before, "{}", world.trace);
    assert_nothing_lost(&world).await;
}

#[tokio::test(start_paused = true)]
async fn a_member_that_hears_the_others_and_cannot_reach_them_stays_out() {
    let (world, ues) = start(WorldConfig { store: StoreKind::Backup, ..WorldConfig::default() }).await;
    let joined = async || world.node(1).unwrap().view_when(|_| true).await.members["amf-3"].joined;
    let before = joined().await;
    world.partition(3, Cut::Outbound);
    sleep(25 * SECOND).await;
    assert_eq!(joined().await, before, "{}", world.trace);
    world.heal(3);
    assert_still_connected(&world, &ues).await;
}
