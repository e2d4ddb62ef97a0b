//! 5.21.2.2.2, and the part of 5.21.2.3 for a Set with backup AMFs.

use super::*;

fn claims(world: &World, node: u8, pointer: u8) -> bool {
    world.gnb(0).view().amfs[usize::from(node) - 1].guamis.iter().any(|served| served.guami == guami(pointer))
}

#[tokio::test(start_paused = true)]
async fn the_smf_and_the_udm_are_told_the_backup_only_where_there_is_no_udsf() {
    for (store, backup) in [(StoreKind::Backup, Some(amf_name(2))), (StoreKind::Memory, None)] {
        let world = start(with_two_backups(store)).await;
        let seen = world.peers.ue(&attached_at(&world, 1).await.supi());
        let told: Vec<_> =
            seen.registrations.values().map(Box::as_ref).chain(seen.live_sessions().map(|it| &it.amf)).collect();
        assert_eq!(told.iter().map(|amf| &amf.backup).collect::<Vec<_>>(), [&backup, &backup]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_target_claims_the_old_guami_and_never_allocates_from_it() {
    for (target, member) in [(3, "targetAmfRemoval"), (2, "targetAmfFailure")] {
        let world = start(with_two_backups(StoreKind::Backup)).await;
        let ue = idle_at(&world, 1).await;
        let (subscriber, _) = Subscriber::at(&world, 1).await;
        if member == "targetAmfRemoval" {
            world.drain(1, DrainOptions::DEFAULT).await.unwrap();
        }
        world.kill(1);
        sleep(A_WHILE).await;
        let expected = json!({ "guamiList": [guami(1)], "statusChange": "AMF_UNAVAILABLE", member: amf_name(target) });
        assert_eq!(subscriber.heard(), [expected]);
        assert!(claims(&world, target, 1) && !claims(&world, 5 - target, 1));

        ue.service_request().await.unwrap();
        sleep(A_WHILE).await;
        assert_eq!(world.serving(&ue), Some(target));
        for ue in [&ue, &attached_at(&world, target).await] {
            assert_eq!((ue.view().guti.unwrap().guami, ue.view().authentications), (guami(target), 1));
        }

        world.restart(1).await.unwrap();
        sleep(A_WHILE).await;
        assert!(claims(&world, 1, 1) && !claims(&world, target, 1));
        world.assert_kept().await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_target_redirects_one_transaction_while_the_old_amf_has_the_ue() {
    let redirecting = configured(|config| config.sbi.redirect = true);
    let world = start(WorldConfig { store: StoreKind::Backup, ..redirecting }).await;
    let ues = [attached_at(&world, 1).await, attached_at(&world, 1).await, attached_at(&world, 1).await];
    world.admin(2).begin_drain("amf-1", DrainOptions { rate: 1, ..DrainOptions::DEFAULT }, false).await.unwrap();
    sleep(Duration::from_millis(500)).await;

    let path = format!("/namf-mt/v1/ue-contexts/{}/ue-reachind", ues[2].supi());
    let request = Request::put(&path).with_json(&json!({ "reachability": "REACHABLE" }));
    let answer = call(&world, &world.api_root(2), request.clone()).await;
    assert_eq!((answer.status, answer.header("location")), (307, Some(&*world.api_root(1).uri(&path))));
    assert_eq!(answer.json::<Value>().unwrap()["cause"], "NF_CONSUMER_REDIRECT_ONE_TXN");
    assert_eq!(call(&world, &world.api_root(1), request.clone()).await.status, 200);

    sleep(A_WHILE).await;
    assert_eq!(call(&world, &world.api_root(2), request).await.status, 200);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_new_owner_gets_a_new_backup() {
    let world = start(WorldConfig { store: StoreKind::Backup, nodes: 5, ..WorldConfig::default() }).await;
    let (connected, idle) = (attached_at(&world, 1).await, idle_at(&world, 1).await);
    for node in [1, 2] {
        world.kill(node);
        sleep(A_WHILE).await;
    }
    connected.modify_session(1).await.unwrap();
    idle.service_request().await.unwrap();
    assert_eq!((connected.view().authentications, idle.view().authentications), (1, 1));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_knows_only_the_backup_reaches_the_ue() {
    let duties = peers::Duties { backup_amf_info: true, ..peers::Duties::NONE };
    let peers = PeersConfig { duties, ..PeersConfig::default() };
    let world = start(WorldConfig { peers, ..with_two_backups(StoreKind::Backup) }).await;
    let ue = idle_at(&world, 1).await;
    world.kill(1);
    let delivery = world.peers.downlink(&ue.supi()).await.remove(0);
    assert!(delivery.succeeded() && delivery.amf == Some(world.api_root(2)), "{delivery:?}");
    ue.connected().await;
    world.assert_kept().await;
}
