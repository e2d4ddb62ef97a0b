//! Seeds in which something that was held up arrives after its time, staged step by step.

use std::time::Duration;

use amfset_chaos::{
    checker::Promise,
    peers::{Fault, Matcher},
    ran::{Duties, GnbConfig, Rule, Ue, UeConfig},
    world::{Cut, Stop, StoreKind, World, WorldConfig},
};
use amfset_nas::RegistrationKind;
use amfset_ngap::{Cause, ConnectionIds, Message, NgReset, ResetType};
use amfset_node::{Moment, Point, set::DrainOptions};
use amfset_sbi_model::{NfType, Request};
use amfset_udsf::{Change, Condition, Filter, Operator, Query, Tag, Write};
use serde_json::json;
use tokio::time::sleep;

use crate::found::at_first_node;

const SECOND: Duration = Duration::from_secs(1);

/// Seed 900002850.
#[tokio::test(start_paused = true)]
async fn a_spare_complete_confirms_no_5g_guti_that_never_arrived() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (gnb, ue) = (world.gnb(0), at_first_node(&world).await);
    ue.release().await.unwrap();
    sleep(SECOND).await;

    // A paged UE is given a new 5G-GUTI. Its own request crosses the Command, which is then sent a second time.
    let commands = gnb.intercept(Rule::downlink("DownlinkNasTransport").hold());
    world.peers.downlink(&ue.supi()).await;
    commands.struck().await;
    ue.service_request();
    sleep(SECOND / 10).await;
    let [first, spare] = [(); 2].map(|()| gnb.intercept(Rule::uplink("UplinkNasTransport").times(1).hold()));
    drop(commands);
    spare.struck().await;
    let lost = gnb.intercept(Rule::downlink("DownlinkNasTransport").drop());
    drop(first);
    sleep(SECOND / 10).await;

    // The next member offers another.
    world.drain(1, DrainOptions { patience: Duration::ZERO, ..DrainOptions::default() }).await.unwrap();
    drop(spare);
    sleep(SECOND / 10).await;
    ue.lose_radio();
    drop(lost);
    assert_eq!(ue.service_request().await, Ok(()), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 900005080.
#[tokio::test(start_paused = true)]
async fn a_write_that_creates_a_connections_record_again_leaves_the_connection_alone() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (store, ue) = (world.store(), world.ue());
    let slow = world.peers.inject(Matcher::to(NfType::Ausf), Fault::Slow(SECOND));
    let copy = async {
        sleep(SECOND / 2).await;
        drop(slow);
        let connections =
            Query { filter: Filter::Compare(Operator::Gte, Tag::new("ngap-id", "0")), after: None, limit: 1 };
        let id = store.search(&connections).await.unwrap().remove(0);
        let record = store.get(&id).await.unwrap().unwrap();
        let blocks = record.blocks.into_iter().map(|(name, block)| (name, Some(block))).collect();
        Write { id, condition: Condition::Absent, fence: None, change: Change::Put { tags: record.tags, blocks } }
    };
    let (attached, write) = tokio::join!(ue.attach(), copy);
    attached.unwrap();
    let id = write.id.clone();
    store.write(write).await.unwrap();
    sleep(60 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    assert_eq!(store.get(&id).await, Ok(None));
    world.assert_kept().await;
}

/// Seed 900010217.
#[tokio::test(start_paused = true)]
async fn a_registration_whose_answers_are_lost_twice_keeps_its_connection() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (gnb, ue) = (world.gnb(0), world.ue());
    let accept = gnb.intercept(Rule::downlink("InitialContextSetupRequest").hold());
    ue.prefer(Some(world.n2(1)));
    let registration = ue.register();
    accept.struck().await;
    let _responses = gnb.intercept(Rule::uplink("InitialContextSetupResponse").drop());
    let _completes = gnb.intercept(Rule::uplink("UplinkNasTransport").times(2).drop());
    drop(accept);
    registration.await.unwrap();
    ue.prefer(None);
    world.kill(1);
    sleep(60 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 900016329.
#[tokio::test(start_paused = true)]
async fn a_member_is_used_again_though_the_notice_of_its_failure_comes_after_its_return() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let notice = world.gnb(0).intercept(Rule::downlink("AmfStatusIndication").hold());
    let available = || world.gnb(0).view().amfs.iter().filter(|amf| amf.available).count();
    world.pause(1);
    notice.struck().await;
    world.resume(1);
    sleep(3 * SECOND).await;
    drop(notice);
    assert_eq!(available(), 2, "{}", world.trace);
    sleep(10 * SECOND).await;
    assert_eq!(available(), 3, "{}", world.trace);
}

/// Seed 1006942.
#[tokio::test(start_paused = true)]
async fn a_session_that_the_smf_has_created_is_released_though_the_ue_was_told_that_it_failed() {
    for asks_again in [false, true] {
        let world = World::start(WorldConfig::default()).await.unwrap();
        let ue = at_first_node(&world).await;
        let trap = world.stop_when(
            |_, point: &Point| point.moment == Moment::After && point.what.ends_with("sm-contexts"),
            Stop::Kill,
        );
        let establishment = ue.establish_session(2);
        trap.until_sprung().await;
        let down = world.peers.inject(Matcher::to(NfType::Smf), Fault::Down);
        establishment.await.unwrap_err();
        let sessions = || world.peers.ue(&ue.supi()).live_sessions().count();
        assert_eq!(sessions(), 2, "{}", world.trace);
        drop(down);
        if asks_again {
            ue.establish_session(2).await.unwrap();
        }
        sleep(30 * SECOND).await;
        assert_eq!(sessions(), 1 + usize::from(asks_again), "{}", world.trace);
        world.assert_kept().await;
    }
}

/// Seed 2007079.
#[tokio::test(start_paused = true)]
async fn the_source_gets_its_command_though_a_path_switch_comes_in_the_middle_of_its_release() {
    let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    let _slow = world.peers.inject(Matcher::to(NfType::Smf), Fault::Slow(SECOND / 2));
    let switch = world.gnb(1).intercept(Rule::uplink("PathSwitchRequest").hold());
    let _behind_it = world.gnb(1).intercept(Rule::uplink("UeContextReleaseRequest").drop());
    ue.xn_handover(&world.gnb(1)).await.unwrap_err();
    sleep(SECOND / 10).await;
    drop(switch);
    sleep(SECOND).await;
    assert_eq!([0, 1].map(|n| world.gnb(n).view().contexts), [0, 0], "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 2017026.
#[tokio::test(start_paused = true)]
async fn a_member_without_its_lease_does_not_claim_its_guamis() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    world.partition(1, Cut::Store);
    sleep(4 * SECOND).await;
    world.heal(1);
    sleep(SECOND).await;
    world.partition(1, Cut::Store);
    sleep(60 * SECOND).await;
    assert_eq!(world.gnb(0).view().amfs.iter().filter(|amf| amf.available).count(), 2, "{}", world.trace);
}

/// Seed 2046006.
#[tokio::test(start_paused = true)]
async fn a_release_response_that_a_paused_node_held_leaves_a_newer_session_alone() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    let command = world.gnb(0).intercept(Rule::downlink("PduSessionResourceReleaseCommand").times(1));
    let release = ue.release_session(1);
    command.struck().await;
    sleep(SECOND).await;
    world.pause(1);
    drop(command);
    release.await.unwrap();
    sleep(3 * SECOND).await;
    ue.establish_session(1).await.unwrap();
    sleep(SECOND).await;
    world.resume(1);
    sleep(SECOND).await;
    world.assert_kept().await;
}

/// Seed 3021846.
#[tokio::test(start_paused = true)]
async fn a_setup_whose_way_is_slow_outlasts_its_guard_timer() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    sleep(SECOND).await;
    let answers = ["InitialContextSetupResponse", "UeContextModificationResponse"];
    let held = answers.map(|name| world.gnb(0).intercept(Rule::uplink(name).hold()));
    ue.service_request().await.unwrap();
    sleep(20 * SECOND).await;
    drop(held);
    sleep(60 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 640004176.
#[tokio::test(start_paused = true)]
async fn a_repeated_session_request_crosses_its_accept_however_slow_its_way() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (gnb, ue) = (world.gnb(0), world.attached().await.unwrap());
    let lost = gnb.intercept(Rule::downlink("PduSessionResourceSetupRequest").times(1).drop());
    let establishment = ue.establish_session(2);
    lost.struck().await;
    let in_order = ["UplinkNasTransport", "PduSessionResourceSetupResponse", "UeContextModificationResponse"];
    let held = in_order.map(|name| gnb.intercept(Rule::uplink(name).hold()));
    gnb.reset(Some(std::slice::from_ref(&ue)));
    establishment.await.unwrap();
    sleep(20 * SECOND).await;
    drop(held);
    sleep(SECOND).await;
    world.assert_kept().await;
}

/// Seed 11028977.
#[tokio::test(start_paused = true)]
async fn usage_counts_from_a_target_whose_path_switch_came_too_late() {
    let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    let in_order = ["PathSwitchRequest", "SecondaryRatDataUsageReport"];
    let held = in_order.map(|name| world.gnb(1).intercept(Rule::uplink(name).hold()));
    ue.xn_handover(&world.gnb(1));
    held[0].struck().await;
    ue.report_usage();
    held[1].struck().await;
    ue.lose_radio();
    ue.service_request().await.unwrap();
    sleep(SECOND).await;
    let reports = || world.checker.verdict().checks[Promise::P8 as usize];
    let before = reports();
    drop(held);
    sleep(SECOND).await;
    assert_eq!(reports(), before + 1, "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 11040102.
#[tokio::test(start_paused = true)]
async fn a_spare_registration_complete_confirms_no_5g_guti_that_never_arrived() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let (gnb, ue) = (world.gnb(0), at_first_node(&world).await);
    let accept = gnb.intercept(Rule::downlink("DownlinkNasTransport").hold());
    let update = ue.update_registration(RegistrationKind::Mobility);
    accept.struck().await;
    let uplinks = gnb.intercept(Rule::uplink("UplinkNasTransport").hold());
    drop(accept);
    update.await.unwrap();

    // The UE takes the repeat of that accept for the answer to its next request.
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    let lost = gnb.intercept(Rule::downlink("DownlinkNasTransport").drop());
    drop(uplinks);
    sleep(SECOND / 10).await;
    ue.lose_radio();
    drop(lost);
    assert_eq!(ue.service_request().await, Ok(()), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 11048496.
#[tokio::test(start_paused = true)]
async fn a_setup_request_that_is_lost_costs_the_other_sessions_nothing() {
    for loses_link in [false, true] {
        let world = World::start(WorldConfig::default()).await.unwrap();
        let (gnb, ue) = (world.gnb(0), at_first_node(&world).await);
        let lost = gnb.intercept(Rule::downlink("PduSessionResourceSetupRequest").times(1).drop());
        let establishment = ue.establish_session(2);
        lost.struck().await;
        if loses_link {
            gnb.abort(world.n2(1));
        }
        establishment.await.unwrap();
        sleep(60 * SECOND).await;
        assert_eq!(ue.view().connection.unwrap().tunnels.len(), 2, "{}", world.trace);
        assert!(!world.trace.names(&ue).contains(&"UeContextReleaseCommand"), "{}", world.trace);
        world.assert_kept().await;
    }
}

/// Seed 20115505.
#[tokio::test(start_paused = true)]
async fn the_notice_that_a_first_sm_context_is_released_leaves_the_second_alone() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    let is_created = |_, point: &Point| point.moment == Moment::After && point.what.ends_with("sm-contexts");
    let _trap = world.stop_when(is_created, Stop::Kill);
    ue.establish_session(2).await.unwrap();
    sleep(10 * SECOND).await;
    let sessions = async || world.admin(2).ue(&ue.supi()).await.unwrap().context.sessions.len();

    let second = world.peers.ue(&ue.supi()).live_sessions().last().unwrap().amf.callback_path.to_string();
    let notice = Request::post(second).with_json(&json!({ "statusInfo": { "resourceStatus": "RELEASED" } }));
    let answer = world.sbi.client(world.peers.root()).call_without_redirects(&world.api_root(2), &notice).await;
    assert_eq!(answer.unwrap().status, 204);
    sleep(SECOND).await;
    assert_eq!(sessions().await, 2, "{}", world.trace);

    world.peers.drop_sessions(&ue.supi());
    sleep(SECOND).await;
    assert_eq!(sessions().await, 0, "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 21179970.
#[tokio::test(start_paused = true)]
async fn a_member_that_is_given_up_keeps_its_contexts_until_its_backup_has_taken_them() {
    let world = World::start(WorldConfig { store: StoreKind::Backup, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    world.pause(1);
    sleep(SECOND / 2).await;
    world.crash(2);
    sleep(5 * SECOND).await;
    world.resume(1);
    world.restart(2).await.unwrap();
    sleep(15 * SECOND).await;
    ue.lose_radio();
    assert_eq!(ue.service_request().await, Ok(()), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 22070777.
#[tokio::test(start_paused = true)]
async fn a_lost_answer_to_a_setup_without_sessions_costs_nothing() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    let _lost = world.gnb(0).intercept(Rule::uplink("InitialContextSetupResponse").times(1).drop());
    ue.signalling_request().await.unwrap();
    sleep(60 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 22389070.
#[tokio::test(start_paused = true)]
async fn a_session_that_is_activated_during_a_handover_comes_up_at_the_target() {
    let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    ue.release().await.unwrap();
    ue.establish_session(2).await.unwrap();
    sleep(SECOND).await;
    let request = world.gnb(1).intercept(Rule::downlink("HandoverRequest").hold());
    let handover = ue.n2_handover(&world.gnb(1));
    request.struck().await;
    ue.service_request().await.unwrap();
    drop(request);
    handover.await.unwrap();
    sleep(SECOND).await;
    assert_eq!(ue.view().connection.unwrap().tunnels.len(), 2, "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 23262275.
#[tokio::test(start_paused = true)]
async fn a_first_attempt_at_creating_a_session_that_arrives_last_replaces_nothing() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    world.sbi.delay(&world.api_root(1), 10 * SECOND);
    let establishment = ue.establish_session(2);
    sleep(SECOND / 10).await;
    world.sbi.heal(&world.api_root(1));
    establishment.await.unwrap();
    sleep(30 * SECOND).await;
    assert_eq!(world.peers.ue(&ue.supi()).sessions_replaced, 0, "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 26087397.
#[tokio::test(start_paused = true)]
async fn an_smfs_release_that_is_held_up_leaves_a_newer_session_alone() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let ue = at_first_node(&world).await;
    world.sbi.delay(&world.api_root(1), 2 * SECOND);
    let renew = async {
        sleep(SECOND / 10).await;
        world.sbi.heal(&world.api_root(1));
        ue.release_session(1).await.unwrap();
        sleep(SECOND / 10).await;
        ue.establish_session(1).await.unwrap();
    };
    let supi = ue.supi();
    tokio::join!(world.peers.release_sessions(&supi), renew);
    sleep(SECOND).await;
    assert_eq!(ue.view().connection.unwrap().tunnels.len(), 1, "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 24739209.
#[tokio::test(start_paused = true)]
async fn a_handover_that_fails_because_a_cancelled_one_comes_late_costs_no_connection() {
    let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
    let (source, ue) = (world.gnb(0), at_first_node(&world).await);
    let late = source.intercept(Rule::uplink("HandoverRequired").times(1).hold());
    ue.n2_handover(&world.gnb(1));
    late.struck().await;
    ue.cancel_handover().await.unwrap();
    let request = world.gnb(1).intercept(Rule::downlink("HandoverRequest").hold());
    let handover = ue.n2_handover(&world.gnb(1));
    request.struck().await;
    drop(late);
    handover.await.unwrap_err();
    drop(request);
    sleep(60 * SECOND).await;
    assert!(ue.view().connection.is_some(), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 28013645.
#[tokio::test(start_paused = true)]
async fn a_handover_notify_whose_way_is_slow_outlasts_its_guard_timer() {
    let world = World::start(WorldConfig::default()).await.unwrap();
    let patient = |id| GnbConfig { handover_guard: 60 * SECOND, ..world.gnb_config(id) };
    let (source, target) = (world.add_gnb(patient(2)).await, world.add_gnb(patient(3)).await);
    let ue = world.ue_with(&source, UeConfig::default());
    ue.attach().await.unwrap();
    sleep(SECOND).await;
    let in_order = ["HandoverNotify", "UeContextModificationResponse"];
    let held = in_order.map(|name| target.intercept(Rule::uplink(name).hold()));
    let handover = ue.n2_handover(&target);
    sleep(20 * SECOND).await;
    drop(held);
    assert_eq!(handover.await, Ok(()), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 28126314.
#[tokio::test(start_paused = true)]
async fn a_reset_that_is_held_up_leaves_the_connection_alone_under_its_new_ran_id() {
    let world = World::start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    let ids = |ue: &Ue| ue.view().connection.map(|it| (it.amf_id, Some(it.ran_id))).unwrap();
    let (amf, ran) = ids(&ue);
    ue.xn_handover(&world.gnb(1)).await.unwrap();
    ue.xn_handover(&world.gnb(0)).await.unwrap();
    assert_ne!(ids(&ue), (amf, ran));
    let reset = NgReset::new(Cause::UNSPECIFIED, ResetType::Part(vec![ConnectionIds { amf, ran }]));
    assert!(world.gnb(0).inject(world.n2(1), 0, Message::from(reset).encode().unwrap()));
    sleep(SECOND).await;
    assert!(world.peers.ue(&ue.supi()).live_sessions().all(|it| it.an_tunnel.is_some()), "{}", world.trace);
    world.assert_kept().await;
}

/// Seed 1653953624.
#[tokio::test(start_paused = true)]
async fn a_node_whose_refusal_of_a_new_id_is_lost_keeps_the_id_that_it_uses() {
    let duties = Duties { new_ids: false, ..Duties::ALL };
    let world = World::start(WorldConfig { duties, ..WorldConfig::default() }).await.unwrap();
    let ue = at_first_node(&world).await;
    let _lost = world.gnb(0).intercept(Rule::uplink("UeContextModificationFailure").drop());
    world.drain(1, DrainOptions { new_ngap_ids: true, ..DrainOptions::default() }).await.unwrap();
    ue.establish_session(2).await.unwrap();
    world.assert_kept().await;
}
