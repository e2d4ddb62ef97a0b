//! The test equipment itself: each thing that a gNB, a UE and the world can do.

use std::time::Duration;

use amfset_chaos::{
    peers::{Subscriber, home_network_key},
    ran::{Duties, Failure, Release, Rule, UeConfig},
    world::{Cut, FRONT, Stop, StoreKind, World, WorldConfig},
};
use amfset_nas::RegistrationKind;
use amfset_node::set::DrainOptions;
use amfset_types::RanNodeKind;
use tokio::time::sleep;

const SECOND: Duration = Duration::from_secs(1);

async fn start(config: WorldConfig) -> World {
    World::start(config).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_ue_goes_through_its_procedures() {
    let world = start(WorldConfig::default()).await;
    let ue = world.attached().await.unwrap();
    ue.establish_session(2).await.unwrap();
    ue.modify_session(2).await.unwrap();
    ue.release_session(2).await.unwrap();
    ue.report_usage();
    ue.release_with(Release { usage: true, recommend: true, ..Release::default() }).await.unwrap();
    sleep(SECOND).await;
    world.peers.downlink(&ue.supi()).await;
    ue.connected().await;
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    sleep(SECOND).await;
    ue.replay();
    sleep(SECOND).await;
    ue.deregister().await.unwrap();
    ue.idle().await;
    ue.attach().await.unwrap();
    world.assert_kept().await;
    assert_eq!((ue.view().authentications, ue.view().pagings), (1, 1));
    assert_eq!(world.peers.ue(&ue.supi()).usage.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_usim_conceals_resynchronises_and_speaks_eap() {
    let world = start(WorldConfig::default()).await;
    for eap in [false, true] {
        let config = UeConfig { sqn: 1 << 20, conceal: Some(home_network_key(eap)), ..UeConfig::default() };
        let ue = world.ue_with(&world.gnb(0), config);
        world.peers.set_subscriber(&ue.supi(), Subscriber { eap, ..Subscriber::default() });
        assert_eq!(ue.attach().await, Ok(()), "{}", world.trace);
        assert_eq!(world.peers.ue(&ue.supi()).resynchronisations, 1);
    }
    let impostor = world.ue_with(&world.gnb(0), UeConfig { k: [1; 16], ..UeConfig::default() });
    assert_eq!(impostor.register().await, Err(Failure::AuthenticationRejected));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_is_handed_over_both_ways() {
    let world = start(WorldConfig { gnbs: 2, ..WorldConfig::default() }).await;
    let ue = world.attached().await.unwrap();
    assert_eq!(ue.xn_handover(&world.gnb(1)).await, Ok(()), "{}", world.trace);
    assert_eq!(ue.n2_handover(&world.gnb(0)).await, Ok(()), "{}", world.trace);
    let handover = ue.n2_handover(&world.gnb(1));
    assert_eq!((ue.cancel_handover().await, handover.await), (Ok(()), Err(Failure::Stopped)));
    world.assert_kept().await;
    let tunnel = world.peers.ue(&ue.supi()).live_sessions().next().unwrap().an_tunnel;
    assert_eq!(tunnel, Some(ue.view().connection.unwrap().tunnels[0].1));
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_node_serves_a_ue() {
    let world = start(WorldConfig::default()).await;
    let kinds = [RanNodeKind::NgEnb, RanNodeKind::N3iwf, RanNodeKind::Tngf, RanNodeKind::Twif, RanNodeKind::Wagf];
    for (id, kind) in (2..).zip(kinds) {
        let node = world.add_gnb(world.gnb_config(id).of_kind(kind)).await;
        let ue = world.ue_with(&node, UeConfig::default());
        assert_eq!(ue.attach().await, Ok(()), "{kind:?}\n{}", world.trace);
        ue.release().await.unwrap();
    }
    let phone = world.attached().await.unwrap();
    let wifi = phone.over(&world.gnb(2));
    assert_eq!((wifi.register().await, wifi.establish_session(2).await), (Ok(()), Ok(())));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_held_message_goes_on_and_a_dropped_one_is_repeated_by_the_ue() {
    let world = start(WorldConfig::default()).await;
    let ue = world.attached().await.unwrap();
    let held = world.gnb(0).intercept(Rule::downlink("UeContextReleaseCommand").about(&ue));
    let release = ue.release();
    held.struck().await;
    assert_eq!((held.held().len(), ue.view().contexts), (1, 1));
    drop(held);
    release.await.unwrap();

    let dropped = world.gnb(0).intercept(Rule::uplink("InitialUeMessage").times(1).drop());
    let began = tokio::time::Instant::now();
    ue.service_request().await.unwrap();
    assert_eq!((dropped.hits(), began.elapsed().as_secs()), (1, 15));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn resets_and_restarts_of_a_gnb_end_its_connections() {
    let world = start(WorldConfig::default()).await;
    let (gnb, ue) = (world.gnb(0), world.attached().await.unwrap());
    let endings: [&dyn Fn(); 3] =
        [&|| gnb.reset(Some(std::slice::from_ref(&ue))), &|| gnb.reset(None), &|| gnb.restart()];
    for end in endings {
        end();
        assert_eq!(gnb.view().contexts, 0);
        gnb.ready().await;
        world.assert_kept().await;
    }
    assert_eq!(world.checker.verdict().checks[1], 3);
}

#[tokio::test(start_paused = true)]
async fn a_connected_ue_outlasts_each_fault_of_its_node() {
    for store in [StoreKind::Memory, StoreKind::Backup] {
        let world = start(WorldConfig { store, ..WorldConfig::default() }).await;
        let ue = world.attached().await.unwrap();
        let connection = ue.view().connection.unwrap().id;
        for fault in 0..5 {
            let victim = world.serving(&ue).unwrap();
            match fault {
                0 => world.kill(victim),
                1 => world.crash(victim),
                2 => world.pause(victim),
                3 => world.partition(victim, Cut::All),
                _ => world.drain(victim, DrainOptions::default()).await.unwrap(),
            }
            sleep(3 * SECOND).await;
            world.assert_kept().await;
            assert_ne!(world.serving(&ue), Some(victim), "{store:?} {fault}\n{}", world.trace);
            world.heal(victim);
            world.restart(victim).await.unwrap();
            world.gnb(0).until(|gnb| gnb.amfs.iter().all(|amf| amf.available)).await;
        }
        assert_eq!(ue.view().connection.unwrap().id, connection);
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_gnb_keeps_its_ues_only_behind_the_front() {
    for front in [true, false] {
        let world = start(WorldConfig { front, duties: Duties::PLAIN, ..WorldConfig::default() }).await;
        let ue = world.attached().await.unwrap();
        assert_eq!(world.serving(&ue), Some(if front { FRONT } else { 1 }));
        let owner = world.any_admin().ue(&ue.supi()).await.unwrap().owner;
        world.kill(owner.strip_prefix("amf-").unwrap().parse().unwrap());
        sleep(SECOND).await;
        assert_eq!(ue.view().connection.is_some(), front);
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_trap_stops_a_node_at_each_point_of_a_release() {
    for nth in 0.. {
        let world = start(WorldConfig::default()).await;
        let ue = world.attached().await.unwrap();
        sleep(SECOND).await;
        let trap = world.stop_at(nth, Stop::Kill);
        ue.release();
        sleep(SECOND).await;
        let Some((victim, _)) = trap.sprung() else { return assert!(nth >= 8, "a release has only {nth} points") };
        assert!(world.node(victim).is_none());
        world.assert_kept().await;
    }
}
