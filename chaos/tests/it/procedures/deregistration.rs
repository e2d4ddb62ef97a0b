//! Deregistration (TS 23.502 4.2.2.3).

use super::*;

async fn either(net: &Net, idle: bool) -> Ue {
    if idle { net.idle().await } else { net.connected().await }
}

#[tokio::test(start_paused = true)]
async fn a_ue_deregisters_or_switches_off_from_either_cm_state() {
    let net = Net::start().await;
    for (idle, switch_off) in [(false, false), (false, true), (true, false), (true, true)] {
        let ue = either(&net, idle).await;
        if switch_off { ue.switch_off() } else { ue.deregister() }.await.unwrap();
        moment().await;
        assert_eq!(net.told(&ue).len(), usize::from(!switch_off));
        assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::DEREGISTER);
        net.assert_deregistered(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_withdrawn_subscription_deregisters_the_ue_which_is_paged_if_need_be() {
    let net = Net::start().await;
    for idle in [false, true] {
        let ue = either(&net, idle).await;
        assert!(only(net.peers.withdraw(&ue.supi()).await).succeeded());
        moment().await;
        assert_eq!(ue.view().pagings, u32::from(idle));
        assert_eq!(only(nas!(net, ue, DeregistrationRequestToUe)).cause, Some(nas::Cause::SERVICES_NOT_ALLOWED));
        net.assert_deregistered(&ue).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_operator_and_the_udm_can_have_a_ue_register_again() {
    let net = Net::start().await;
    for by_udm in [false, true] {
        let ue = net.connected().await;
        match by_udm {
            true => assert!(only(net.peers.deregister(&ue.supi(), "REREGISTRATION_REQUIRED").await).succeeded()),
            false => net.any_admin().deregister(&ue.supi(), true).await.unwrap(),
        }
        moment().await;
        assert_eq!(net.told(&ue), ["DeregistrationRequestToUe", "RegistrationAccept"]);
        let at_peers = net.peers.ue(&ue.supi());
        assert_eq!((at_peers.registrations.len(), at_peers.live_sessions().count()), (1, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_ue_that_does_not_answer_is_deregistered_all_the_same() {
    let net = Net::configured(|config| config.network.timers.nas_retransmission = seconds(1)).await;
    for idle in [false, true] {
        let ue = either(&net, idle).await;
        ue.configure(|config| config.answers_paging = false);
        let requests = net.intercept(&ue, Rule::downlink("DownlinkNasTransport").drop());
        net.any_admin().deregister(&ue.supi(), false).await.unwrap();
        sleep(seconds(10)).await;
        assert_eq!((requests.hits(), ue.view().pagings), if idle { (0, 3) } else { (5, 0) });
        assert!(!net.is_registered(&ue).await && net.session(&ue).phase == Phase::Released && ue.view().contexts == 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_ue_that_another_amf_has_taken_is_dropped_and_keeps_its_sessions_unless_it_began_anew() {
    let net = Net::start().await;
    for (reason, phase) in
        [("UE_REGISTRATION_AREA_CHANGE", Phase::Active), ("UE_INITIAL_REGISTRATION", Phase::Released)]
    {
        let ue = net.idle().await;
        assert!(only(net.peers.deregister(&ue.supi(), reason).await).succeeded());
        moment().await;
        assert!(!net.is_registered(&ue).await && net.sequence(&ue).is_empty());
        assert_eq!(net.session(&ue).phase, phase);
    }
}

#[tokio::test(start_paused = true)]
async fn deregistration_on_one_access_leaves_the_other_alone() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let wifi = ue.over(&net.node_with(|it| it.of_kind(RanNodeKind::N3iwf)).await);
    wifi.register().await.unwrap();
    wifi.establish_session(2).await.unwrap();
    wifi.deregister().await.unwrap();
    moment().await;
    assert_eq!(Vec::from_iter(net.peers.ue(&ue.supi()).registrations.into_keys()), [AccessType::ThreeGpp]);
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}
