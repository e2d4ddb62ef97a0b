//! 5.21.2.2.1, and the operator's side of a drain.

use amfset_chaos::{
    peers::{Fault, Matcher},
    ran::GnbConfig,
    world::Stop,
};
use futures::future::join_all;

use super::*;

const RELEASE: DrainOptions = DrainOptions { binding: Binding::Release, ..DrainOptions::DEFAULT };
const SLOW: DrainOptions = DrainOptions { rate: 2, ..DrainOptions::DEFAULT };

async fn several_at(world: &World, node: u8) -> Vec<Ue> {
    join_all((0..8).map(|_| attached_at(world, node))).await
}

/// The UE has the connection and the N3 tunnel that it had before.
fn assert_undisturbed(world: &World, ue: &Ue) {
    assert!(!world.trace.names(ue).contains(&"UeContextReleaseCommand"), "{}", world.trace);
    assert_eq!(ue.view().connection.unwrap().tunnels.len(), 1);
    assert!(world.peers.ue(&ue.supi()).live_sessions().all(|it| it.an_tunnel.is_some() && it.tunnels_removed == 0));
}

#[tokio::test(start_paused = true)]
async fn every_way_to_drain_leaves_connections_and_tunnels_alone() {
    for store in [StoreKind::Memory, StoreKind::Backup] {
        for (timer_approach, options) in [false, true].into_iter().flat_map(|it| [(it, SLOW), (it, RELEASE)]) {
            let world = start(WorldConfig { store, ..WorldConfig::default() }).await;
            let ues = join_all([1, 1, 2].map(|node| attached_at(&world, node))).await;
            for node in 1..=3 {
                world.drain(node, DrainOptions { timer_approach, ..options }).await.unwrap();
                world.kill(node);
                for ue in &ues {
                    ue.modify_session(1).await.unwrap();
                    assert_undisturbed(&world, ue);
                }
                world.restart(node).await.unwrap();
                sleep(A_WHILE).await;
            }
            world.assert_kept().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_ran_is_told_first_and_each_ue_is_then_rebound_to_the_removal_backup() {
    let world = start(with_two_backups(StoreKind::Memory)).await;
    let ue = attached_at(&world, 1).await;
    let before = ue.view().connection.unwrap();
    world.trace.clear();
    world.drain(1, DrainOptions { timer_approach: true, ..DrainOptions::DEFAULT }).await.unwrap();
    sleep(A_WHILE).await;

    let [(from, Message::AmfStatusIndication(indication))] = &sent(&world, "AmfStatusIndication")[..] else { panic!() };
    let item = &indication.unavailable_guamis[0];
    assert_eq!((*from, item.guami, item.timer_approach), (world.n2(1), guami(1), true));
    assert_eq!(item.backup_amf_name, Some(amf_name(3)));

    let (from, Message::UeContextModificationRequest(request)) = &sent(&world, "UeContextModificationRequest")[0]
    else {
        panic!()
    };
    let (after, guti) = (ue.view().connection.unwrap(), ue.view().guti.unwrap());
    assert_eq!((*from, after.amf, after.amf_id), (world.n2(3), Some(world.n2(3)), before.amf_id));
    assert_eq!((after.guami, guti.guami), (Some(guami(3)), guami(3)));
    assert_eq!(request.core_network_assistance.as_ref().unwrap().ue_identity_index, (guti.tmsi.0 % 1024) as u16);
    assert_undisturbed(&world, &ue);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_rebound_ue_gets_a_new_ngap_id_by_option() {
    let world = start(WorldConfig::default()).await;
    let ue = attached_at(&world, 1).await;
    let before = ue.view().connection.unwrap();
    world.drain(1, DrainOptions { new_ngap_ids: true, ..DrainOptions::DEFAULT }).await.unwrap();
    ue.modify_session(1).await.unwrap();
    let after = ue.view().connection.unwrap();
    assert!(after.id == before.id && after.amf_id != before.amf_id);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_released_binding_is_made_anew_with_another_member() {
    let world = start(WorldConfig::default()).await;
    let (speaker, listener) = (attached_at(&world, 1).await, attached_at(&world, 1).await);
    world.drain(1, DrainOptions { timer_approach: true, ..RELEASE }).await.unwrap();
    let senders: Vec<_> = sent(&world, "UeTnlaBindingReleaseRequest").iter().map(|(from, _)| *from).collect();
    assert_eq!(senders, [world.n2(1); 2]);
    assert!(sent(&world, "UeContextReleaseCommand").is_empty());

    world.kill(1);
    speaker.modify_session(1).await.unwrap();
    assert!(world.peers.modify_sessions(&listener.supi()).await[0].succeeded());
    sleep(A_WHILE).await;
    for ue in [&speaker, &listener] {
        assert_eq!(world.serving(ue), Some(2));
        assert_undisturbed(&world, ue);
    }
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_idle_ue_is_left_alone_and_served_by_another_member() {
    let world = start(WorldConfig::default()).await;
    let (caller, called) = (idle_at(&world, 1).await, idle_at(&world, 1).await);
    world.trace.clear();
    world.drain(1, DrainOptions::DEFAULT).await.unwrap();
    world.kill(1);
    assert!(world.trace.names(&caller).is_empty());

    caller.service_request().await.unwrap();
    assert!(world.peers.downlink(&called.supi()).await[0].succeeded());
    called.connected().await;
    sleep(A_WHILE).await;
    for ue in [&caller, &called] {
        let (seen, serving) = (world.peers.ue(&ue.supi()), world.api_root(world.serving(ue).unwrap()));
        let mut known = seen
            .registrations
            .values()
            .chain(seen.policies.values())
            .map(Box::as_ref)
            .chain(seen.live_sessions().map(|it| &it.amf));
        assert!(known.all(|amf| amf.callback_root == serving), "{seen:#?}");
        assert_eq!(seen.authentications, 1);
    }
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn subscribers_and_the_nrf_learn_of_a_removal_and_of_the_return() {
    let world = start(with_two_backups(StoreKind::Memory)).await;
    let (subscriber, subscription) = Subscriber::at(&world, 2).await;
    sleep(A_WHILE).await;
    subscriber.heard();
    world.drain(1, DrainOptions::DEFAULT).await.unwrap();
    assert_eq!(subscriber.heard(), [json!({ "guamiList": [guami(1)], "statusChange": "AMF_UNAVAILABLE" })]);
    assert_eq!(discovered(&world, 1).await, [amf_name(3)]);
    assert!(!world.gnb(0).view().amfs[0].available);

    world.undrain(1).await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(subscriber.heard(), [json!({ "guamiList": [guami(1)], "statusChange": "AMF_AVAILABLE" })]);
    assert_eq!(discovered(&world, 1).await, [amf_name(1)]);
    assert_eq!(world.serving(&attached_at(&world, 1).await), Some(1));

    // The subscription is the Set's, so another member ends it.
    assert_eq!(call(&world, &world.api_root(3), Request::delete(subscription)).await.status, 204);
    world.drain(1, DrainOptions::DEFAULT).await.unwrap();
    assert!(subscriber.heard().is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_ongoing_transaction_ends_before_the_ran_is_told() {
    let world = start(WorldConfig::default()).await;
    let ue = attached_at(&world, 1).await;
    let slow = world.peers.inject(Matcher::to(NfType::Smf).times(1), Fault::Slow(Duration::from_millis(700)));
    world.trace.clear();
    let release = ue.release();
    slow.struck().await;
    world.drain(1, DrainOptions { overload: true, ..DrainOptions::DEFAULT }).await.unwrap();
    release.await.unwrap();

    let name = |what| if let What::Ngap { name, amf, .. } = what { (amf == world.n2(1)).then_some(name) } else { None };
    let names: Vec<_> = world.trace.entries().into_iter().filter_map(|entry| name(entry.what)).collect();
    let expected = ["OverloadStart", "UeContextReleaseCommand", "UeContextReleaseComplete", "AmfStatusIndication"];
    assert_eq!(names[1..5], expected);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn ues_move_at_the_set_rate_and_a_second_order_changes_nothing() {
    let world = start(WorldConfig::default()).await;
    several_at(&world, 1).await;
    let admin = world.admin(3);
    assert_eq!(admin.begin_drain("amf-1", SLOW, true).await.unwrap().unwrap().connected_ues, 8);
    assert_eq!(state(&world, 3, 1).await, NodeState::Serving, "a dry run");

    admin.begin_drain("amf-1", SLOW, false).await.unwrap();
    sleep(Duration::from_millis(1750)).await;
    admin.begin_drain("amf-1", DrainOptions::DEFAULT, false).await.unwrap();
    assert_eq!(admin.status().await.unwrap().node("amf-1").unwrap().drain.unwrap().ues_left, 4);
    // Nobody waits for it now, as when the command has died.
    sleep(A_WHILE).await;
    assert_eq!(state(&world, 3, 1).await, NodeState::Drained);
    admin.drain("amf-1", SLOW).await.unwrap();
    assert_eq!(sent(&world, "AmfStatusIndication").len(), 1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_drain_ends_although_the_node_or_its_target_dies_at_any_step() {
    for (store, options) in [(StoreKind::Memory, DrainOptions::DEFAULT), (StoreKind::Backup, RELEASE)] {
        for nth in 0.. {
            let world = start(WorldConfig { store, ..WorldConfig::default() }).await;
            let ue = attached_at(&world, 1).await;
            let trap = world.stop_at(nth, Stop::Kill);
            world.admin(3).drain("amf-1", options).await.unwrap();
            sleep(A_WHILE).await;
            if trap.sprung().is_none() {
                assert!(nth >= 6, "the drain had only {nth} steps");
                break;
            }
            ue.modify_session(1).await.unwrap_or_else(|error| panic!("{error} {:?}\n{}", trap.sprung(), world.trace));
            assert_undisturbed(&world, &ue);
            world.assert_kept().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_drain_is_called_off_midway() {
    let world = start(WorldConfig::default()).await;
    let ues = several_at(&world, 1).await;
    world.admin(2).begin_drain("amf-1", SLOW, false).await.unwrap();
    sleep(Duration::from_secs(2)).await;
    world.undrain(1).await.unwrap();
    sleep(A_WHILE).await;
    assert!(world.gnb(0).view().amfs[0].available);
    for ue in &ues {
        ue.modify_session(1).await.unwrap();
        assert_undisturbed(&world, ue);
    }
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_drain_that_the_set_cannot_afford_is_refused_with_the_reason() {
    let refusal = async |world: &World, node| world.drain(node, DrainOptions::DEFAULT).await.unwrap_err().to_string();
    let world = start(WorldConfig { store: StoreKind::Backup, ..WorldConfig::default() }).await;
    world.drain(1, DrainOptions::DEFAULT).await.unwrap();
    assert!(refusal(&world, 2).await.contains("majority"));

    let world = start(WorldConfig { nodes: 1, ..WorldConfig::default() }).await;
    assert!(refusal(&world, 1).await.contains("last AMF"));

    let world = start(WorldConfig::default()).await;
    world.add_gnb(GnbConfig { amfs: vec![world.n2(1)], ..world.gnb_config(7) }).await;
    assert!(refusal(&world, 1).await.contains("reaches no other member"));
    world.drain(1, DrainOptions { force: true, ..DrainOptions::DEFAULT }).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_node_that_is_asked_to_stop_drains_first() {
    let world = start(WorldConfig::default()).await;
    let ue = attached_at(&world, 1).await;
    world.node(1).unwrap().stop().await;
    world.kill(1);
    sleep(A_WHILE).await;
    assert_eq!((state(&world, 2, 1).await, world.serving(&ue)), (NodeState::Drained, Some(2)));
    assert_undisturbed(&world, &ue);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn peers_with_any_one_duty_reach_the_ue_after_a_removal() {
    let none = peers::Duties::NONE;
    for duties in [
        peers::Duties { reselection: true, ..none },
        peers::Duties { reselection: true, amf_status_subscription: true, ..none },
        peers::Duties { reselection: true, nrf_subscription: true, ..none },
    ] {
        let peers = PeersConfig { duties, ..PeersConfig::default() };
        let world = start(WorldConfig { peers, ..WorldConfig::default() }).await;
        let ue = idle_at(&world, 1).await;
        world.drain(1, DrainOptions::DEFAULT).await.unwrap();
        world.kill(1);
        let delivery = world.peers.downlink(&ue.supi()).await.remove(0);
        let forewarned = duties.amf_status_subscription || duties.nrf_subscription;
        assert!(delivery.succeeded() && (delivery.attempts == 1) == forewarned, "{duties:?} {delivery:?}");
        ue.connected().await;
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_drain_shares_its_ues_out_unless_a_backup_is_named() {
    for (config, expected) in
        [(WorldConfig::default(), [true, true]), (with_two_backups(StoreKind::Memory), [false, true])]
    {
        let world = start(config).await;
        let ues = join_all((0..200).map(|_| attached_at(&world, 1))).await;
        world.drain(1, DrainOptions { rate: 100, ..DrainOptions::default() }).await.unwrap();
        let owners = join_all(ues.iter().map(|ue| owner(&world, 2, ue))).await;
        let has_a_share = |name| owners.iter().filter(|owner| *owner == name).count() >= 30;
        assert_eq!(["amf-2", "amf-3"].map(has_a_share), expected, "{owners:?}");
        world.assert_kept().await;
    }
}
