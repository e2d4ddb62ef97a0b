//! Paging, and Namf_MT (TS 23.502 4.2.3.3; TS 29.518 5.2.2.3 and 5.4).

use super::*;

/// Tracking areas 1 to 16 are one registration area, and 17 begins the next.
async fn wide_net() -> Net {
    let net = Net::configured(|config| config.network.plmns[0].tacs = (1..=17).map(Tac).collect()).await;
    for tac in [16, 17] {
        net.node_with(|it| GnbConfig { tas: ta(Plmn::TEST, tac, &[EMBB]), ..it }).await;
    }
    net
}

#[tokio::test(start_paused = true)]
async fn downlink_data_pages_the_registration_area_and_the_ue_gets_its_user_plane_and_a_new_guti() {
    let net = wide_net().await;
    let ue = net.idle().await;
    let old = ue.view().guti.unwrap();
    ue.camp_on(&net.gnb(2));
    let delivery = only(net.peers.downlink(&ue.supi()).await);
    assert_eq!((delivery.status, delivery.cause.as_deref()), (Some(202), Some("ATTEMPTING_TO_REACH_UE")));
    sleep(seconds(4)).await;
    assert_eq!(net.paged_nodes(), [0, 1, 2]);
    assert_eq!(ngap!(net, Paging)[0].s_tmsi, Some(old.s_tmsi()));
    net.assert_user_plane(&ue);
    assert_eq!(net.told(&ue), ["ServiceAccept", "ConfigurationUpdateCommand"]);
    assert_ne!(ue.view().guti, Some(old));
    assert_eq!(net.status(&ue).await.context.guti, ue.view().guti);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_cells_that_complete_recommended_are_paged_first_and_then_the_area() {
    let net = wide_net().await;
    let ue = net.connected().await;
    let member = net.serving(&ue).unwrap();
    net.release_with(&ue, Release { recommend: true, ce: true, ..Release::default() }).await;
    net.kill(member);
    ue.camp_on(&net.gnb(2));
    net.peers.downlink(&ue.supi()).await;
    sleep(seconds(2)).await;
    assert_eq!(net.paged_nodes(), [0]);
    let assistance = only(ngap!(net, Paging)).assistance.unwrap();
    assert!(
        matches!(assistance.recommended_cells[..], [ngap::RecommendedCell { cgi: ngap::Cgi::Nr(cgi), .. }] if cgi.cell == 0x11)
    );
    assert_eq!(assistance.ce.unwrap().coverage_enhancement_level, [0][..]);
    sleep(seconds(2)).await;
    assert_eq!(net.paged_nodes(), [0, 0, 1, 2]);
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_smf_is_told_when_the_last_page_goes_unanswered() {
    let net = Net::start().await;
    let ue = net.idle().await;
    ue.configure(|config| config.answers_paging = false);
    net.peers.downlink(&ue.supi()).await;
    sleep(seconds(8)).await;
    assert_eq!((ue.view().pagings, net.session(&ue).unreachable), (3, None));
    sleep(seconds(5)).await;
    assert_eq!((ue.view().pagings, net.session(&ue).unreachable.as_deref()), (3, Some("UE_NOT_RESPONDING")));
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_that_has_not_confirmed_its_new_guti_is_paged_under_both() {
    let net = Net::start().await;
    for lost in [Rule::downlink("DownlinkNasTransport"), Rule::uplink("UplinkNasTransport")] {
        let ue = net.idle().await;
        let lost = net.intercept(&ue, lost.times(1).drop());
        net.peers.downlink(&ue.supi()).await;
        soon(lost.struck()).await;
        net.release_with(&ue, Release::because(Cause::RADIO_CONNECTION_WITH_UE_LOST)).await;
        net.peers.downlink(&ue.supi()).await;
        moment().await;
        assert_eq!(net.paged_nodes(), [0, 0, 1, 1]);
        net.assert_user_plane(&ue);
        assert_eq!(net.status(&ue).await.context.guti, ue.view().guti);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn enable_reachability_is_answered_when_the_paged_ue_connects_or_paging_fails() {
    let net = Net::configured(|config| config.network.timers.t3513 = seconds(1)).await;
    let ue = net.idle().await;
    let enable = async || {
        let delivery = net.peers.enable_reachability(&ue.supi()).await.unwrap();
        (delivery.status.unwrap(), delivery.cause, delivery.attempts, ue.view().pagings)
    };
    assert_eq!(enable().await, (200, None, 1, 1));
    assert_eq!(enable().await, (200, None, 1, 1));
    net.release(&ue).await;
    ue.configure(|config| config.answers_paging = false);
    assert_eq!(enable().await, (504, Some("UE_NOT_RESPONDING".into()), 1, 4));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn downlink_data_during_a_release_pages_the_ue_after_it() {
    let net = Net::start().await;
    for list_sessions in [true, false] {
        let ue = net.connected().await;
        let complete = net.intercept(&ue, Rule::uplink(COMPLETE));
        ue.release_with(Release { list_sessions, ..Release::default() }).await.unwrap();
        assert_eq!(only(net.peers.downlink(&ue.supi()).await).status, Some(202));
        moment().await;
        assert_eq!(ue.view().pagings, 0);
        drop(complete);
        moment().await;
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}
