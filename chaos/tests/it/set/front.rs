//! The N2 front, with a gNB that knows nothing of AMF Sets.

use amfset_chaos::{
    peers::{Fault, Matcher},
    ran::{Duties, Event, GnbConfig, Release},
    trace::Entry,
    world::{Cut, FRONT, Stop},
};

use super::*;

fn fronted() -> WorldConfig {
    WorldConfig { front: true, duties: Duties::PLAIN, ..WorldConfig::default() }
}

async fn owning_node(world: &World, ue: &Ue) -> u8 {
    owner(world, FRONT, ue).await.strip_prefix("amf-").unwrap().parse().unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_gnb_sees_one_amf_with_every_guami_and_new_ues_are_spread_by_capacity() {
    let capacity = |config: &mut Config| config.amf.capacity = if &*config.name == "amf-1" { 200 } else { 50 };
    let world = start(WorldConfig { configure: Arc::new(capacity), ..fronted() }).await;
    let amfs = world.gnb(0).view().amfs;
    assert_eq!(amfs.len(), 1);
    assert_eq!(amfs[0].guamis.iter().map(|served| served.guami).collect::<Vec<_>>(), [1, 2, 3].map(guami));
    for _ in 0..30 {
        world.ue().register().await.unwrap();
    }
    let shares: Vec<_> = world.admin(1).status().await.unwrap().nodes.iter().map(|node| node.ues).collect();
    assert!((17..=23).contains(&shares[0]) && shares[1] > 0 && shares[2] > 0, "{shares:?}");
}

#[tokio::test(start_paused = true)]
async fn a_failure_and_a_drain_are_invisible() {
    let world = start(fronted()).await;
    let streams = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
    let seen = streams.clone();
    world.ran.observe(move |observation| {
        if let Event::Ngap { ue: Some(_), stream, message, .. } = observation.event {
            seen.lock().extend(message.amf_ue_ngap_id().map(|id| (id, stream)));
        }
    });
    let ue = world.attached().await.unwrap();
    world.trace.clear();
    ue.modify_session(1).await.unwrap();
    sleep(A_WHILE).await;
    let modification = world.trace.names(&ue);
    world.trace.clear();
    for drained in [false, true, false, true] {
        let node = owning_node(&world, &ue).await;
        if drained {
            world.drain(node, DrainOptions::DEFAULT).await.unwrap();
        }
        world.kill(node);
        ue.modify_session(1).await.unwrap();
        world.restart(node).await.unwrap();
        sleep(A_WHILE).await;
    }
    assert_eq!(streams.lock().len(), 1, "one AMF UE NGAP ID on one stream");
    assert_eq!(world.gnb(0).view().associations_lost, 0);
    let is_ngap = |entry: &Entry| matches!(entry.what, What::Ngap { .. });
    let messages = world.trace.entries().into_iter().filter(is_ngap).count();
    assert_eq!(messages, 4 * modification.len(), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn no_release_message_or_usage_report_dies_with_a_member_and_none_is_repeated() {
    for (list_sessions, stop) in [(true, Stop::Kill), (false, Stop::Pause)] {
        for nth in 0.. {
            let world = start(fronted()).await;
            let ue = world.attached().await.unwrap();
            sleep(Duration::from_millis(500)).await;
            world.trace.clear();
            let trap = world.stop_at(nth, stop);
            ue.release_with(Release { list_sessions, usage: true, ..Release::default() }).await.unwrap();
            sleep(A_WHILE).await;
            let Some(point) = trap.sprung() else {
                assert!(nth >= 10, "the release had only {nth} steps");
                break;
            };
            let ladder = ["UeContextReleaseRequest", "UeContextReleaseCommand", "UeContextReleaseComplete"];
            assert_eq!(world.trace.names(&ue), ladder, "{point:?}\n{}", world.trace);
            assert!(!world.peers.ue(&ue.supi()).usage.is_empty(), "{point:?}\n{}", world.trace);
            world.assert_kept().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_ue_or_member_holds_up_no_other() {
    let world = start(fronted()).await;
    let mut ues = Vec::new();
    for _ in 0..9 {
        let ue = world.attached().await.unwrap();
        ues.push((owning_node(&world, &ue).await, ue));
    }
    let (hung, _) = ues[0];
    let (stuck, others): (Vec<_>, Vec<_>) = ues.iter().partition(|(node, _)| *node == hung);
    let _slow = world.peers.inject(Matcher::to(NfType::Smf).about(&others[0].1.supi()), Fault::Slow(A_WHILE));
    world.pause(hung);
    let waiting: Vec<_> = stuck.iter().chain(&others[..1]).map(|(_, ue)| ue.release()).collect();
    for (_, ue) in &others[1..] {
        tokio::time::timeout(Duration::from_millis(100), ue.release()).await.unwrap().unwrap();
    }
    for release in waiting {
        release.await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_member_that_joins_later_knows_the_gnb_and_pages_once() {
    let world = start(WorldConfig { gnbs: 0, ..fronted() }).await;
    world.kill(3);
    world.add_gnb(world.gnb_config(1)).await;
    let ue = world.attached().await.unwrap();
    ue.release().await.unwrap();
    world.restart(3).await.unwrap();
    world.drain(1, DrainOptions::DEFAULT).await.unwrap();
    world.kill(2);
    assert!(world.peers.downlink(&ue.supi()).await[0].succeeded());
    ue.connected().await;
    assert_eq!((sent(&world, "NgSetupResponse").len(), sent(&world, "Paging").len()), (1, 1));
    assert_eq!(owning_node(&world, &ue).await, 3);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_death_of_the_front_costs_the_connections_and_no_registration() {
    let world = start(fronted()).await;
    let ue = world.attached().await.unwrap();
    world.kill(FRONT);
    sleep(A_WHILE).await;
    assert!(ue.view().connection.is_none());
    // The Set cannot see the association end, and waits for as long as SCTP would.
    sleep(Duration::from_secs(31)).await;
    assert!(world.peers.ue(&ue.supi()).live_sessions().all(|session| session.an_tunnel.is_none()));
    world.restart(FRONT).await.unwrap();
    world.gnb(0).ready().await;
    ue.service_request().await.unwrap();
    assert_eq!(ue.view().authentications, 1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_gnb_that_keeps_its_ues_turns_from_a_dead_front_to_its_other_address() {
    let world = start(WorldConfig { gnbs: 0, duties: Duties::ALL, ..fronted() }).await;
    world.add_gnb(GnbConfig { amfs: vec![world.n2(FRONT), world.n2(2)], ..world.gnb_config(1) }).await;
    let ue = attached_at(&world, FRONT).await;
    world.kill(FRONT);
    sleep(A_WHILE).await;
    ue.modify_session(1).await.unwrap();
    assert_eq!(world.serving(&ue), Some(2));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn with_no_member_to_answer_it_starts_overload_and_keeps_what_it_has() {
    let world = start(WorldConfig { duties: Duties { overload: true, ..Duties::PLAIN }, ..fronted() }).await;
    let ue = world.attached().await.unwrap();
    (1..=3).for_each(|node| world.partition(node, Cut::Store));
    let release = ue.release();
    sleep(Duration::from_secs(4)).await;
    assert!(world.gnb(0).view().amfs[0].overloaded);

    (1..=3).for_each(|node| world.heal(node));
    release.await.unwrap();
    sleep(A_WHILE).await;
    assert!(!world.gnb(0).view().amfs[0].overloaded);
    world.assert_kept().await;
}
