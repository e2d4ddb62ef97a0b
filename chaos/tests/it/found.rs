//! Defects that the simulation, or a reading of its stories, has found. A seed tells another story once the code has changed, so each is staged.

use std::time::Duration;

use amfset_chaos::{
    peers::{Duties, PeersConfig},
    ran::Rule,
    world::{Stop, World, WorldConfig},
};
use amfset_node::{Action, Moment, Point};
use tokio::time::sleep;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn a_repeated_session_request_that_crosses_its_accept_leaves_the_session_alone() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (gnb, ue) = (world.gnb(0), world.attached().await.unwrap());
    let lost = gnb.intercept(Rule::downlink("PduSessionResourceSetupRequest").times(1).drop());
    let establishment = ue.establish_session(2);
    lost.struck().await;
    let context = || world.peers.ue(&ue.supi()).live_sessions().last().map(|session| session.context);
    let first = context();
    gnb.reset(Some(std::slice::from_ref(&ue)));
    establishment.await.unwrap();
    sleep(SECOND).await;
    world.assert_kept().await;
    assert_eq!(context(), first);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_a_paused_node_had_not_sent_yet_is_never_sent() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = world.attached().await.unwrap();
    ue.establish_session(2).await.unwrap();
    sleep(SECOND).await;
    // The first deactivation is with its task, and the pause comes before the second.
    let mut sends = 0;
    let second_send = move |_, point: &Point| {
        sends += u32::from((point.action, point.moment) == (Action::Send, Moment::Before));
        sends == 2
    };
    let trap = world.stop_when(second_send, Stop::Pause);
    ue.release().await.unwrap();
    ue.service_request().await.unwrap();
    sleep(SECOND).await;
    world.resume(trap.sprung().unwrap().0);
    sleep(SECOND).await;
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_successor_whose_clock_is_behind_is_not_taken_for_late() {
    let duties = Duties { refuse_late_updates: true, ..Duties::ALL };
    let peers = PeersConfig { duties, ..PeersConfig::default() };
    let world = World::start(WorldConfig { peers, skews: [(1, 500)].into(), ..WorldConfig::default() }).await.unwrap();
    let ue = world.ue();
    ue.prefer(Some(world.n2(1)));
    ue.attach().await.unwrap();
    sleep(SECOND / 10).await;
    world.kill(1);
    sleep(SECOND / 10).await;
    ue.release().await.unwrap();
    world.assert_kept().await;
}
