//! 5.21.2.3.

use std::collections::BTreeMap;

use amfset_chaos::{
    peers::{Fault, Matcher},
    ran::{Duties, Release, Rule},
    world::Cut,
};
use amfset_sbi_model::{Method, NfInstanceId};

use super::*;

#[tokio::test(start_paused = true)]
async fn a_crash_a_hang_and_a_partition_are_each_announced_once_and_the_node_returns() {
    type Act = fn(&World);
    let faults: [(&str, Act, Act); 4] = [
        ("kill", |world| world.kill(1), |_| {}),
        ("crash", |world| world.crash(1), |_| {}),
        ("hang", |world| world.pause(1), |world| world.resume(1)),
        ("partition", |world| world.partition(1, Cut::All), |world| world.heal(1)),
    ];
    for (name, fault, repair) in faults {
        let world = start(with_two_backups(StoreKind::Memory)).await;
        let ue = attached_at(&world, 1).await;
        let (subscriber, _) = Subscriber::at(&world, 1).await;
        fault(&world);
        sleep(Duration::from_secs(2)).await;
        let [(from, Message::AmfStatusIndication(indication))] = &sent(&world, "AmfStatusIndication")[..] else {
            panic!("{name}\n{}", world.trace)
        };
        let item = &indication.unavailable_guamis[0];
        assert_eq!((*from, item.guami, &item.backup_amf_name), (world.n2(2), guami(1), &Some(amf_name(2))), "{name}");
        assert_eq!(subscriber.heard(), [json!({ "guamiList": [guami(1)], "statusChange": "AMF_UNAVAILABLE" })]);
        assert_eq!(discovered(&world, 1).await, [amf_name(2)], "{name}");
        ue.modify_session(1).await.unwrap();
        assert_eq!(world.serving(&ue), Some(2), "{name}");

        repair(&world);
        if world.node(1).is_none() {
            world.restart(1).await.unwrap();
        }
        sleep(A_WHILE * 5).await;
        assert_eq!(state(&world, 3, 1).await, NodeState::Serving, "{name}");
        assert_eq!(subscriber.heard(), [json!({ "guamiList": [guami(1)], "statusChange": "AMF_AVAILABLE" })]);
        assert_eq!(discovered(&world, 1).await, [amf_name(1)], "{name}");
        assert_eq!(world.serving(&attached_at(&world, 1).await), Some(1), "{name}");
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn any_member_finds_a_ue_by_supi_by_5g_guti_and_by_ngap_id() {
    let duties = Duties { backup_amf: false, ..Duties::ALL };
    let world = start(WorldConfig { duties, ..WorldConfig::default() }).await;
    let (by_supi, by_guti, by_id) = (idle_at(&world, 1).await, idle_at(&world, 1).await, attached_at(&world, 1).await);
    world.kill(1);
    sleep(A_WHILE).await;

    assert!(world.peers.downlink(&by_supi.supi()).await[0].succeeded());
    by_supi.connected().await;
    by_guti.prefer(Some(world.n2(3)));
    by_guti.service_request().await.unwrap();
    by_id.modify_session(1).await.unwrap();
    sleep(A_WHILE).await;
    for ue in [&by_supi, &by_guti, &by_id] {
        assert_ne!(ue.view().guti.unwrap().guami, guami(1));
        // The UE may have followed its connection to a third member, which catches up at its first transaction.
        ue.modify_session(1).await.unwrap();
        sleep(A_WHILE).await;
        let node = world.serving(ue).unwrap();
        assert_eq!((ue.view().authentications, ue.view().guti.unwrap().guami), (1, guami(node)));
        assert_eq!(ue.view().connection.unwrap().guami, Some(guami(node)));
        assert_eq!(world.peers.ue(&ue.supi()).registrations.values().next().unwrap().guami, Some(guami(node)));
    }
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_ran_and_a_peer_choose_different_members_at_once() {
    for (redirect, follows) in [(false, false), (true, true)] {
        for head_start in [0, 3, 6, 9] {
            let duties = peers::Duties { redirects: follows, ..peers::Duties::ALL };
            let peers = PeersConfig { duties, ..PeersConfig::default() };
            let world = start(WorldConfig { peers, ..configured(move |config| config.sbi.redirect = redirect) }).await;
            let ue = idle_at(&world, 1).await;
            world.kill(1);
            sleep(A_WHILE).await;

            ue.prefer(Some(world.n2(3)));
            let request = ue.service_request();
            sleep(Duration::from_millis(head_start)).await;
            let delivery = world.peers.downlink(&ue.supi()).await;
            assert!(delivery.iter().all(|it| it.succeeded()), "{delivery:?}");
            request.await.unwrap();
            sleep(A_WHILE).await;
            assert_eq!((world.serving(&ue), owner(&world, 2, &ue).await), (Some(3), "amf-3".into()));
            world.assert_kept().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_successor_announces_itself_with_the_deactivation_and_not_before_it() {
    let world = start(WorldConfig::default()).await;
    let ue = attached_at(&world, 1).await;
    let lost = world.gnb(0).intercept(Rule::uplink("UeContextReleaseComplete").drop());
    ue.release_with(Release { list_sessions: false, ..Release::default() });
    lost.struck().await;
    let count = |matcher| world.peers.inject(matcher, Fault::Slow(Duration::ZERO));
    let announcing = count(Matcher::to(NfType::Smf).containing("DEACTIVATED").containing("servingNfId"));
    let others = count(Matcher::to(NfType::Smf));
    world.kill(1);
    sleep(A_WHILE).await;
    assert_eq!((announcing.hits(), others.hits()), (1, 0), "{}", world.trace);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn one_lost_association_is_not_a_lost_gnb() {
    let world = start(WorldConfig::default()).await;
    let ue = attached_at(&world, 1).await;
    world.partition(1, Cut::Ran);
    sleep(A_WHILE * 5).await;
    assert!(world.peers.modify_sessions(&ue.supi()).await[0].succeeded());
    sleep(A_WHILE).await;
    assert!(matches!(world.serving(&ue), Some(2 | 3)));
    assert_eq!(state(&world, 2, 1).await, NodeState::Serving);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn without_its_store_the_set_refuses_work_and_loses_nothing() {
    let world = start(WorldConfig::default()).await;
    let (connected, idle) = (attached_at(&world, 1).await, idle_at(&world, 2).await);
    (1..=3).for_each(|node| world.partition(node, Cut::Store));
    sleep(A_WHILE * 2).await;
    assert!(world.gnb(0).view().amfs.iter().all(|amf| amf.overloaded));
    let refusal = call(&world, &world.api_root(2), Request::get("/namf-comm/v1/subscriptions")).await;
    assert_eq!((refusal.status, refusal.header("retry-after")), (503, Some("1")));

    (1..=3).for_each(|node| world.heal(node));
    sleep(A_WHILE).await;
    assert!(sent(&world, "AmfStatusIndication").is_empty(), "nobody is to blame");
    connected.modify_session(1).await.unwrap();
    idle.service_request().await.unwrap();
    world.assert_kept().await;
}

/// Like Open5GS's NRF, it tells its subscribers of an address only when a profile is new.
#[derive(Default)]
struct Open5gsNrf(Mutex<BTreeMap<String, Value>>);

#[async_trait]
impl Handler for Open5gsNrf {
    async fn handle(&self, request: Request) -> Response {
        let (mut told, instance) = (self.0.lock(), request.resource().rsplit('/').next().unwrap().to_owned());
        let status = match (request.method, told.contains_key(&instance)) {
            (Method::Put, false) => {
                told.insert(instance, request.json::<Value>().unwrap()["ipv4Addresses"][0].clone());
                201
            }
            (_, false) => 404,
            (Method::Delete, true) => told.remove(&instance).map_or(404, |_| 204),
            (_, true) => 200,
        };
        Response { status, ..Response::no_content() }.with_header("server", "Open5GS v2.7.7")
    }
}

#[tokio::test(start_paused = true)]
async fn in_an_open5gs_core_the_successor_answers_for_a_member_until_it_is_back() {
    let (world, nrf) = (start(WorldConfig::default()).await, Arc::new(Open5gsNrf::default()));
    world.sbi.bind(&root(200), nrf.clone());
    let reached_at = async || {
        sleep(A_WHILE * 5).await;
        nrf.0.lock()[&NfInstanceId::from_name(&amf_name(1)).to_string()].clone()
    };
    assert_eq!(reached_at().await, "127.0.2.1");
    world.kill(1);
    assert_eq!(reached_at().await, "127.0.2.2");
    world.restart(1).await.unwrap();
    assert_eq!(reached_at().await, "127.0.2.1");
    world.drain(1, DrainOptions::default()).await.unwrap();
    assert_eq!(reached_at().await, "127.0.2.2");
    world.undrain(1).await.unwrap();
    assert_eq!(reached_at().await, "127.0.2.1");
}
