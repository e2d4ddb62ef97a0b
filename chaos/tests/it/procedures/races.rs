//! Two things at once, each of which is harmless alone.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_service_request_between_command_and_complete_keeps_its_user_plane() {
    let net = Net::start().await;
    let reusing = net.node_with(|it| GnbConfig { reuse_ids: true, ..it }).await;
    for (gnb, list_sessions) in [(net.gnb(0), true), (net.gnb(0), false), (reusing.clone(), true), (reusing, false)] {
        let ue = net.attach(net.ue_with(&gnb, UeConfig::default())).await;
        let complete = net.intercept(&ue, Rule::uplink(COMPLETE));
        ue.release_with(Release { list_sessions, usage: gnb.id().0 == 0, ..Release::default() }).await.unwrap();
        ue.service_request().await.unwrap();
        moment().await;
        let (connection, removed) = (ids(&ue), net.session(&ue).tunnels_removed);
        drop(complete);
        sleep(seconds(5)).await;
        assert_eq!((ids(&ue), net.session(&ue).tunnels_removed), (connection, removed));
        assert_eq!(net.status(&ue).await.context.amf_ue_ngap_id, Some(connection.0));
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_late_deactivation_or_its_answer_touches_nothing_of_a_new_registration() {
    let net = Net::start().await;
    for (fault, registers) in
        [Fault::HoldAnswer, Fault::HoldRequest].into_iter().flat_map(|it| [(it, true), (it, false)])
    {
        let ue = net.connected().await;
        let smf = net.peers.inject(Matcher::to(NfType::Smf).containing("DEACTIVATED").times(1), fault);
        ue.release().await.unwrap();
        let back = async { if registers { ue.attach().await } else { ue.service_request().await } };
        let late = async {
            sleep(seconds(1)).await;
            drop(smf);
        };
        tokio::join!(back, late).0.unwrap();
        sleep(seconds(5)).await;
        assert_eq!(ngap!(net, ue, UeContextReleaseCommand).len(), 1);
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_release_request_during_context_setup_and_a_late_failure_make_one_release() {
    let net = Net::start().await;
    for list_sessions in [true, false] {
        let ue = net.idle().await;
        ue.configure(|config| config.attempts = 1);
        let response = net.intercept(&ue, Rule::uplink("InitialContextSetupResponse").times(1).drop());
        ue.service_request().await.unwrap();
        assert_eq!(response.hits(), 1);
        let (amf, ran) = ids(&ue);
        let released =
            ue.release_with(Release { list_sessions, ..Release::because(Cause::RADIO_CONNECTION_WITH_UE_LOST) });
        ue.send_ngap(ngap::InitialContextSetupFailure::new(amf, ran, Cause::FAILURE_IN_RADIO_INTERFACE_PROCEDURE));
        released.await.unwrap();
        sleep(seconds(11)).await;
        assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::RADIO_CONNECTION_WITH_UE_LOST);
        assert_eq!(net.deactivations(&ue).len(), 2, "one for this release, and one for the release before");
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_ng_reset_in_answer_to_a_command_is_acknowledged_and_ends_the_release() {
    let net = Net::start().await;
    for whole in [false, true] {
        let ue = net.connected().await;
        let command = net.intercept(&ue, Rule::downlink(COMMAND).drop());
        drop(ue.release_with(Release { list_sessions: false, ..Release::default() }));
        soon(command.struck()).await;
        net.gnb(0).reset((!whole).then_some(std::slice::from_ref(&ue)));
        // Before the Command would be repeated.
        sleep(Duration::from_millis(1700)).await;
        assert_eq!(ngap!(net, NgResetAcknowledge).len(), ngap!(net, NgReset).len());
        net.assert_idle(&ue).await;
        sleep(seconds(3)).await;
        assert_eq!(command.hits(), 1);
        assert_eq!(only(net.deactivations(&ue))["ngApCause"], json!({ "group": 0, "value": 20 }));
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_registration_a_millisecond_after_deregistration_survives_the_old_one_s_clean_up() {
    let net = Net::start().await;
    let clean_up =
        [(NfType::Udm, "purgeFlag"), (NfType::Smf, "/release"), (NfType::Pcf, "/policies/"), (NfType::Nrf, "")];
    for (nf_type, text) in clean_up {
        let ue = net.connected().await;
        let slow = net.peers.inject(Matcher::to(nf_type).containing(text).times(1), Fault::HoldRequest);
        ue.switch_off().await.unwrap();
        ue.lose_radio();
        sleep(Duration::from_millis(1)).await;
        let late = async {
            sleep(seconds(1)).await;
            drop(slow);
        };
        tokio::join!(ue.attach(), late).0.unwrap();
        // Longer than the old registration's keys are kept.
        sleep(seconds(if nf_type == NfType::Nrf { 35 } else { 2 })).await;
        let at_peers = net.peers.ue(&ue.supi());
        let held = [at_peers.registrations.len(), at_peers.data_subscriptions.len(), at_peers.policies.len()];
        assert_eq!(held, [1; 3], "{nf_type}");
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_service_request_with_an_unknown_5g_s_tmsi_is_rejected_with_cause_9_and_released() {
    let net = Net::start().await;
    let ue = net.idle().await;
    net.tamper(&net.gnb(0), &ue, "InitialUeMessage", |message| {
        let Message::InitialUeMessage(initial) = message else { return };
        let mut pdu = initial.nas_pdu.to_vec();
        // The last octet of the 5G-TMSI in the cleartext part.
        pdu[19] ^= 0x80;
        (initial.nas_pdu, initial.s_tmsi) = (pdu.into(), None);
    });
    assert_eq!(ue.service_request().await, Err(Failure::Rejected(nas::Cause::UE_IDENTITY_CANNOT_BE_DERIVED)));
    moment().await;
    assert_eq!(net.trace.names(&ue), ["DownlinkNasTransport", COMMAND, COMPLETE]);
    net.assert_idle(&ue).await;
}

#[tokio::test(start_paused = true)]
async fn a_second_association_of_a_gnb_wins_without_waiting_for_the_first() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let old = net.gnb_config(1);
    net.sctp.isolate(old.local);
    let began = Instant::now();
    let new = net.node_with(|it| GnbConfig { node: old.node, ..it }).await;
    assert!(began.elapsed() < Duration::from_millis(100), "{:?}", began.elapsed());
    sleep(seconds(3)).await;
    assert_eq!(net.session(&ue).up, UpCnxState::Deactivated);
    ue.forget();
    ue.camp_on(&new);
    net.peers.downlink(&ue.supi()).await;
    moment().await;
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn a_new_registration_voids_the_timers_of_the_old_one() {
    let net = Net::configured(|config| {
        let timers = &mut config.network.timers;
        (timers.t3512, timers.reachable_margin, timers.implicit_deregistration) = (seconds(2), seconds(1), seconds(2));
    })
    .await;
    // While the mobile reachable timer runs, and while the implicit deregistration timer does.
    for idle_for in [2, 4] {
        let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { periodic: false, ..UeConfig::default() })).await;
        net.release(&ue).await;
        sleep(seconds(idle_for)).await;
        ue.attach().await.unwrap();
        sleep(seconds(6)).await;
        assert!(net.is_registered(&ue).await);
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn downlink_data_for_a_connected_ue_whose_gnb_is_gone_or_has_forgotten_it_pages_the_ue() {
    let net = Net::configured(|config| config.n2.local_release_rate = 1).await;
    let ues = [net.connected().await, net.connected().await, net.connected().await, net.connected().await];
    let reached = async |ue: &Ue| {
        ue.camp_on(&net.gnb(1));
        assert!(only(net.peers.downlink(&ue.supi()).await).succeeded());
        moment().await;
        assert_eq!(ue.view().pagings, 1);
        net.assert_user_plane(ue);
    };
    ues[0].forget();
    reached(&ues[0]).await;
    // At this rate the local release has not come to the last UE yet.
    net.gnb(0).vanish();
    moment().await;
    assert_eq!(net.session(&ues[3]).up, UpCnxState::Activated);
    reached(&ues[3]).await;
    ues.iter().for_each(|ue| ue.camp_on(&net.gnb(1)));
    net.assert_kept().await;
}
