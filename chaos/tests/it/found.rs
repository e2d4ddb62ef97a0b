//! Defects that the simulation, or a reading of its stories, has found. A seed tells another story once the code has changed, so each is staged.

use std::{sync::Arc, time::Duration};

use amfset_chaos::{
    checker::{Excuse, Promise},
    peers::{Duties, Fault, Matcher, PeersConfig, UpCnxState},
    ran::{self, GnbConfig, Rule, Ue},
    world::{Cut, Stop, Trouble, World, WorldConfig},
};
use amfset_node::{Action, Moment, Point, Ports, cluster, config::Config, set::DrainOptions};
use amfset_sbi_model::NfType;
use amfset_set::{Clock, Membership, Timing, View};
use amfset_types::AccessType;
use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::sleep};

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

/// A UE whose connection is at node 1, at rest.
pub async fn at_first_node(world: &World) -> Ue {
    let ue = world.ue();
    ue.prefer(Some(world.n2(1)));
    ue.attach().await.unwrap();
    ue.prefer(None);
    sleep(SECOND).await;
    ue
}

#[tokio::test(start_paused = true)]
async fn a_udm_registration_that_arrives_after_the_successors_costs_the_ue_nothing() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (ue, late) = (world.ue(), world.peers.inject(Matcher::to(NfType::Udm).times(1), Fault::HoldRequest));
    ue.prefer(Some(world.n2(1)));
    let attach = async {
        ue.attach().await.unwrap();
        sleep(SECOND).await;
    };
    let kill = async {
        sleep(SECOND).await;
        assert_eq!(late.hits(), 1);
        world.pause(1);
    };
    tokio::join!(attach, kill);
    drop(late);
    sleep(SECOND).await;
    let registered = &world.peers.ue(&ue.supi()).registrations[&AccessType::ThreeGpp];
    assert_eq!(registered.callback_root, world.api_root(2));
    world.resume(1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_commit_that_outlasts_a_guard_timer_is_not_held_against_the_gnb() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    sleep(SECOND).await;
    world.set_trouble(Trouble { outage: true, ..Trouble::default() });
    let request = ue.signalling_request();
    sleep(11 * SECOND).await;
    world.set_trouble(Trouble::default());
    request.await.unwrap();
    sleep(SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn commands_that_are_stuck_on_a_dead_association_go_again_on_another() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    let is_command = |_, point: &Point| point.action == Action::Send && point.what == "UeContextReleaseCommand";
    let trap = world.stop_when(is_command, Stop::Pause);
    ue.release();
    trap.until_sprung().await;
    world.partition(1, Cut::Ran);
    world.resume(1);
    sleep(18 * SECOND).await;
    assert!(ue.view().connection.is_none(), "{}", world.trace);
    world.heal(1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_setup_without_sessions_whose_answer_died_with_its_node_keeps_the_connection() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    sleep(SECOND).await;
    let _lost = world.gnb(0).intercept(Rule::uplink("InitialContextSetupResponse").drop());
    ue.signalling_request().await.unwrap();
    sleep(SECOND).await;
    world.kill(1);
    sleep(5 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_smf_is_not_left_waiting_for_the_tunnel_of_an_accept_that_never_reaches_the_ue() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    let creation = world.peers.inject(Matcher::to(NfType::Smf).containing("INITIAL_REQUEST"), Fault::HoldRequest);
    ue.establish_session(2);
    sleep(SECOND / 10).await;
    world.gnb(0).vanish();
    world.admin(1).release(&ue.supi()).await.unwrap();
    drop(creation);
    sleep(30 * SECOND).await;
    let states: Vec<_> = world.peers.ue(&ue.supi()).live_sessions().map(|session| session.up).collect();
    assert_eq!(states, [UpCnxState::Deactivated; 2], "{}", world.trace);
}

#[tokio::test(start_paused = true)]
async fn a_late_command_that_meets_a_newer_session_leaves_no_dead_tunnel_at_the_smf() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    let late = world.gnb(0).intercept(Rule::downlink("PduSessionResourceReleaseCommand").times(1));
    let release = ue.release_session(1);
    late.struck().await;
    world.pause(1);
    release.await.unwrap();
    sleep(SECOND).await;
    ue.establish_session(1).await.unwrap();
    sleep(SECOND).await;
    drop(late);
    sleep(SECOND).await;
    let states: Vec<_> = world.peers.ue(&ue.supi()).live_sessions().map(|session| session.up).collect();
    assert_eq!(states, [UpCnxState::Deactivated], "{}", world.trace);
    world.resume(1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_order_that_the_operator_repeats_at_another_node_is_obeyed_once() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    for (node, number, obeyed) in [(1, 7, true), (2, 7, false), (2, 8, true)] {
        world.admin(node).with_first_order(number).release(&ue.supi()).await.unwrap();
        sleep(SECOND).await;
        assert_eq!(ue.view().connection.is_none(), obeyed, "{}", world.trace);
        ue.service_request().await.unwrap();
        sleep(SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_initial_message_that_a_paused_node_had_committed_opens_no_second_connection() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    sleep(SECOND).await;
    let trap = world
        .stop_when(|_, point: &Point| (point.moment, &*point.what) == (Moment::After, "InitialUeMessage"), Stop::Pause);
    ue.service_request().await.unwrap();
    sleep(SECOND).await;
    world.resume(trap.sprung().unwrap().0);
    sleep(SECOND).await;
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn no_message_has_an_id_that_the_gnb_is_about_to_refuse() {
    let duties = ran::Duties { new_ids: false, ..ran::Duties::ALL };
    let world = World::start(WorldConfig { duties, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    let offer = world.gnb(0).intercept(Rule::downlink("UeContextModificationRequest").hold());
    let cross = async {
        offer.struck().await;
        let request = ue.service_request();
        sleep(SECOND / 10).await;
        drop(offer);
        request.await
    };
    let (drained, served) =
        tokio::join!(world.drain(1, DrainOptions { new_ngap_ids: true, ..DrainOptions::default() }), cross);
    assert!(drained.is_ok() && served.is_ok(), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_lost_answer_to_the_setup_of_an_active_session_is_asked_for_again() {
    let world = World::start(WorldConfig { gnbs: 0, ..WorldConfig::default() }).await.unwrap();
    let gnb = world.add_gnb(GnbConfig { refuse_repeats: false, ..world.gnb_config(1) }).await;
    let ue = at_first_node(&world).await;
    let lost = gnb.intercept(Rule::uplink("PduSessionResourceSetupResponse").times(1).drop());
    world.peers.downlink(&ue.supi()).await;
    lost.struck().await;
    world.kill(1);
    sleep(10 * SECOND).await;
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_setup_whose_answer_is_lost_costs_the_connection_only_if_the_amf_still_has_its_session() {
    for has_session in [true, false] {
        let world = World::start(WorldConfig::default()).await.unwrap();
        let ue = at_first_node(&world).await;
        ue.release().await.unwrap();
        sleep(SECOND).await;
        let _lost = world.gnb(0).intercept(Rule::uplink("InitialContextSetupResponse").drop());
        ue.service_request().await.unwrap();
        world.peers.release_sessions(&ue.supi()).await;
        sleep(if has_session { Duration::ZERO } else { SECOND }).await;
        world.kill(1);
        sleep(10 * SECOND).await;
        assert_eq!(ue.view().connection.is_none(), has_session, "{}", world.trace);
        world.assert_kept().await;
        assert_eq!(world.checker.verdict().excuses.contains_key(&Excuse::SetupUnfinished), has_session);
    }
}

/// Keeps a copy of each call between the members.
struct Tap {
    fails_first: bool,
    peers: Arc<dyn cluster::Peers>,
    calls: Arc<Mutex<Vec<Call>>>,
}

/// The caller's port, and its request.
type Call = (Arc<dyn cluster::Peers>, Bytes);

#[async_trait]
impl cluster::Peers for Tap {
    async fn call(&self, to: &str, request: Bytes) -> Result<Bytes, cluster::Error> {
        self.calls.lock().push((self.peers.clone(), request.clone()));
        if self.fails_first && self.calls.lock().len() == 1 {
            return Err(cluster::Error::Failed("the connection broke".into()));
        }
        self.peers.call(to, request).await
    }

    async fn watch(&self, to: &str) -> Result<mpsc::Receiver<Bytes>, cluster::Error> {
        self.peers.watch(to).await
    }
}

/// A Set behind a front, and the calls between its members from now on.
async fn tapped(fails_first: bool) -> (World, Arc<Mutex<Vec<Call>>>) {
    let calls = Arc::new(Mutex::default());
    let tapped = calls.clone();
    let tap = move |_, ports: &mut Ports| {
        ports.peers = Arc::new(Tap { fails_first, peers: ports.peers.clone(), calls: tapped.clone() });
    };
    let config = WorldConfig { front: true, rewire: Some(Arc::new(tap)), ..WorldConfig::default() };
    let world = World::start(config).await.unwrap();
    sleep(SECOND).await;
    calls.lock().clear();
    (world, calls)
}

/// Gives each member a copy of the first call, and says how many authentications that begins.
async fn repeat_first_call(world: &World, calls: &Mutex<Vec<Call>>) -> u32 {
    sleep(SECOND).await;
    let (front, initial) = calls.lock().first().cloned().unwrap();
    let count = world.peers.inject(Matcher::to(NfType::Ausf), Fault::Slow(Duration::ZERO));
    for n in 1..=3 {
        front.call(&Config::lab(n, 3).cluster_address(), initial.clone()).await.unwrap();
    }
    sleep(60 * SECOND).await;
    count.hits()
}

#[tokio::test(start_paused = true)]
async fn a_late_initial_message_at_a_member_that_never_saw_it_opens_no_second_connection() {
    let (world, calls) = tapped(false).await;
    let ue = world.attached().await.unwrap();
    let hits = repeat_first_call(&world, &calls).await;
    assert_eq!((hits, ue.view().connection.is_some()), (0, true), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_late_initial_message_does_not_open_a_connection_that_has_ended() {
    // A front whose call has failed warns of copies. One on the first release does not.
    for is_old in [false, true] {
        let (world, calls) = tapped(!is_old).await;
        if is_old {
            let timing = Timing { heartbeat: SECOND, silence: SECOND };
            let set = Membership::new(world.store(), Clock::default(), "test".into(), 0, timing);
            let as_first_release = |view: &mut View| {
                (view.unknown, view.members.get_mut("front").unwrap().unknown) = Default::default();
            };
            set.update(as_first_release).await.unwrap();
            sleep(SECOND).await;
            calls.lock().clear();
        }
        world.attached().await.unwrap().release().await.unwrap();
        assert_eq!(repeat_first_call(&world, &calls).await, 0, "{}", world.trace);
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_ue_moves_on_from_a_target_whose_handover_notify_is_held_up() {
    for by_xn in [true, false] {
        let world = World::start(WorldConfig { gnbs: 3, ..WorldConfig::default() }).await.unwrap();
        let ue = world.attached().await.unwrap();
        let notify = world.gnb(1).intercept(Rule::uplink("HandoverNotify").hold());
        ue.n2_handover(&world.gnb(1));
        notify.struck().await;
        let onwards = if by_xn { ue.xn_handover(&world.gnb(2)) } else { ue.n2_handover(&world.gnb(2)) };
        assert_eq!(onwards.await, Ok(()), "{}", world.trace);
        ue.report_usage();
        drop(notify);
        sleep(SECOND).await;
        assert_eq!(ue.view().gnb, world.gnb(2).id());
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn usage_that_overtakes_its_path_switch_is_excused_only_if_it_is_refused() {
    for is_refused in [true, false] {
        let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
        let ue = world.attached().await.unwrap();
        let _request = world.gnb(1).intercept(Rule::uplink("PathSwitchRequest").drop());
        let _refusal = (!is_refused).then(|| world.gnb(1).intercept(Rule::downlink("ErrorIndication").drop()));
        ue.xn_handover(&world.gnb(1));
        ue.report_usage();
        sleep(SECOND).await;
        let verdict = world.settle().await;
        let excused = verdict.excuses.contains_key(&Excuse::UsageBeforePathSwitch);
        assert_eq!((excused, verdict.kept(Promise::P8)), (is_refused, is_refused), "{}", world.trace);
    }
}
