//! 5.21.2.1.

use amfset_chaos::ran::{Duties, GnbConfig};
use amfset_node::set::{ServedGuami, Tnla};

use super::*;

#[tokio::test(start_paused = true)]
async fn each_member_publishes_its_guami_and_backups_to_the_ran_and_the_nrf() {
    let world = start(with_two_backups(StoreKind::Memory)).await;
    sleep(A_WHILE).await;
    let served = &world.gnb(0).view().amfs[0].guamis;
    assert_eq!((served.len(), served[0].guami, &served[0].backup_amf_name), (1, guami(1), &Some(amf_name(2))));
    assert_eq!(discovered(&world, 1).await, [amf_name(1)]);

    let info = async |pointer| profiles(&world, pointer).await.remove(0).amf_info.unwrap();
    let (second, third) = (info(2).await, info(3).await);
    assert!(second.backup_info_amf_failure.contains(&guami(1)) && !second.backup_info_amf_removal.contains(&guami(1)));
    assert!(third.backup_info_amf_removal.contains(&guami(1)) && !third.backup_info_amf_failure.contains(&guami(1)));
}

#[tokio::test(start_paused = true)]
async fn a_node_joins_a_running_set_and_takes_load_by_its_capacity() {
    let capacity = |config: &mut Config| config.amf.capacity = if &*config.name == "amf-4" { 150 } else { 50 };
    let world = start(WorldConfig { gnbs: 0, ..configured(capacity) }).await;
    world.add_gnb(GnbConfig { amfs: (1..=4).map(|node| world.n2(node)).collect(), ..world.gnb_config(1) }).await;
    let earlier = world.attached().await.unwrap();

    world.restart(4).await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(discovered(&world, 4).await, [amf_name(4)]);
    let mut taken = 0;
    for _ in 0..60 {
        let ue = world.ue();
        ue.register().await.unwrap();
        taken += u32::from(ue.view().guti.unwrap().guami == guami(4));
    }
    assert!((20..=40).contains(&taken), "half of 60 UEs should go to amf-4, not {taken}");
    assert_eq!(earlier.view().authentications, 1);
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn members_may_share_an_amf_pointer() {
    let world = start(configured(|config| config.amf.guamis[0].pointer = 7)).await;
    let ue = idle_at(&world, 1).await;
    assert_eq!(discovered(&world, 7).await, [1, 2, 3].map(amf_name));
    let guti = ue.view().guti;

    world.drain(1, DrainOptions::default()).await.unwrap();
    assert!(sent(&world, "AmfStatusIndication").is_empty(), "the GUAMI is still served");
    for node in [2, 3, 1] {
        ue.prefer(Some(world.n2(node)));
        ue.service_request().await.unwrap();
        ue.release().await.unwrap();
    }
    assert_eq!((ue.view().guti, ue.view().authentications), (guti, 1));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_guami_moves_to_another_member_at_run_time() {
    let second_pointer = |config: &mut Config| {
        if &*config.name == "amf-1" {
            config.amf.guamis.push(ServedGuami { pointer: 9, failure_backup: None, removal_backup: None });
        }
    };
    let world = start(configured(second_pointer)).await;
    let ue = idle_at(&world, 1).await;
    world.admin(2).move_pointer(1, "amf-3").await.unwrap();
    sleep(A_WHILE).await;

    let view = world.gnb(0).view();
    let pointers = |amf: usize| view.amfs[amf].guamis.iter().map(|it| it.guami.amf_id.pointer).collect::<Vec<_>>();
    assert_eq!([pointers(0), pointers(2)], [vec![9], vec![1, 3]]);
    assert_eq!(discovered(&world, 1).await, [amf_name(3)]);
    ue.service_request().await.unwrap();
    assert_eq!(world.serving(&ue), Some(3));

    let refusal = world.admin(2).move_pointer(9, "amf-2").await.unwrap_err();
    assert!(refusal.to_string().contains("without a GUAMI"), "{refusal}");
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_tnla_is_added_weighed_and_removed_under_its_ues() {
    let world = start(WorldConfig::default()).await;
    let (gnb, admin) = (world.gnb(0), world.admin(2));
    let (first, added) = (world.n2(1), SocketAddr::new(world.n2(1).ip(), 38413));
    admin.put_tnla("amf-1", Tnla { address: added, weight: 10 }).await.unwrap();
    admin.put_tnla("amf-1", Tnla { address: first, weight: 0 }).await.unwrap();
    sleep(A_WHILE).await;
    let tnlas = || gnb.view().amfs[0].tnlas.iter().map(|it| (it.address, it.up, it.weight)).collect::<Vec<_>>();
    assert_eq!(tnlas(), [(first, true, 0), (added, true, 10)]);

    let ue = idle_at(&world, 1).await;
    ue.service_request().await.unwrap();
    assert_eq!(ue.view().connection.unwrap().amf, Some(added), "weight 0 bars initial messages");

    admin.remove_tnla("amf-1", added).await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(tnlas(), [(first, true, 0)]);
    assert!(world.peers.modify_sessions(&ue.supi()).await[0].succeeded());
    sleep(A_WHILE).await;
    assert_eq!(ue.view().connection.unwrap().amf, Some(first));
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_gnb_that_refuses_a_tnla_is_asked_once() {
    let duties = Duties { tnla_update: false, ..Duties::ALL };
    let world = start(WorldConfig { duties, ..WorldConfig::default() }).await;
    sleep(A_WHILE).await;
    world.trace.clear();
    world.admin(1).put_tnla("amf-1", Tnla::new(SocketAddr::new(world.n2(1).ip(), 38413))).await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(sent(&world, "AmfConfigurationUpdate").len(), 1);
    attached_at(&world, 1).await;
    world.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_dns_zone_names_the_set_each_amf_and_its_mapped_mme() {
    let world = start(WorldConfig::default()).await;
    let zone = admin::dns::zone(&world.admin(1).status().await.unwrap());
    let (domain, second) = ("mnc001.mcc001.3gppnetwork.org.", amf_name(2));
    for record in [
        format!("{second}. IN A 127.0.2.2"),
        format!(r#"set001.region02.amfset.5gc.{domain} IN NAPTR 10 65435 "a" "x-3gpp-amf:x-n2" "" {second}."#),
        format!(r#"pt02.set001.region02.amfi.5gc.{domain} IN NAPTR 10 65435 "a" "x-3gpp-amf:x-n2" "" {second}."#),
        format!(r#"mmec42.mmegi0200.mme.epc.{domain} IN NAPTR 10 65435 "a" "x-3gpp-amf:x-n26" "" {second}."#),
    ] {
        assert!(zone.contains(&record), "{record} is not in {zone:#?}");
    }
}
