//! Xn and N2 handover (TS 23.502 4.9.1), and NAS non-delivery.

use amfset_chaos::peers::Handover;

use super::*;

/// Each of the two gNBs reaches one member only, and not the same.
pub async fn apart(net: &Net) -> (Ue, Gnb, Gnb) {
    let source = net.node_with(|it| GnbConfig { amfs: vec![net.n2(1)], ..it }).await;
    let target = net.node_with(|it| GnbConfig { amfs: vec![net.n2(2)], ..it }).await;
    (net.attach(net.ue_with(&source, UeConfig::default())).await, source, target)
}

#[tokio::test(start_paused = true)]
async fn a_path_switch_moves_the_tunnels_and_the_ue_between_two_members() {
    let net = Net::start().await;
    let (ue, source, target) = apart(&net).await;
    ue.establish_session(2).await.unwrap();
    moment().await;
    for (to, member) in [(&target, "amf-2"), (&source, "amf-1")] {
        ue.xn_handover(to).await.unwrap();
        moment().await;
        net.assert_user_plane(&ue);
        assert_eq!(&*net.status(&ue).await.owner, member);
    }
    assert_eq!(net.session(&ue).tunnels_removed, 0);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_n2_handover_moves_the_ue_between_two_members_and_releases_the_source() {
    let net = Net::start().await;
    let (ue, source, target) = apart(&net).await;
    ue.n2_handover(&target).await.unwrap();
    moment().await;
    let preparation = ["HandoverRequired", "HandoverRequest", "HandoverRequestAcknowledge", "HandoverCommand"];
    assert_eq!(net.sequence(&ue)[..4], preparation);
    assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::SUCCESSFUL_HANDOVER);
    assert_eq!(
        only(ngap!(net, DownlinkRanStatusTransfer)).container,
        only(ngap!(net, UplinkRanStatusTransfer)).container
    );
    assert_eq!((source.view().contexts, net.session(&ue).tunnels_removed), (0, 0));
    assert_eq!(&*net.status(&ue).await.owner, "amf-2");
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn each_handover_gets_the_next_key_of_the_chain_also_after_a_takeover() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.xn_handover(&net.gnb(1)).await.unwrap();
    moment().await;
    net.lose_member(net.serving(&ue)).await;
    ue.n2_handover(&net.gnb(0)).await.unwrap();
    moment().await;
    ue.xn_handover(&net.gnb(1)).await.unwrap();
    let switched = ngap!(net, PathSwitchRequestAcknowledge);
    let given = [
        switched[0].security_context,
        only(ngap!(net, HandoverRequest)).security_context,
        switched.last().unwrap().security_context,
    ];
    assert_eq!(given.map(|it| it.next_hop_chaining_count), [2, 3, 4]);
    assert!(given.iter().all(|it| ue.has_next_hop(it)));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_target_with_the_wrong_security_capabilities_is_given_the_right_ones() {
    let net = Net::start().await;
    let ue = net.connected().await;
    net.tamper(&net.gnb(1), &ue, "PathSwitchRequest", |message| {
        if let Message::PathSwitchRequest(request) = message {
            request.security_capabilities = Some(ngap::UeSecurityCapabilities::new(0, 0, 0, 0));
        }
    });
    ue.xn_handover(&net.gnb(1)).await.unwrap();
    assert_eq!(only(ngap!(net, PathSwitchRequestAcknowledge)).security_capabilities.unwrap().nr_integrity, 0xe000);
}

#[tokio::test(start_paused = true)]
async fn a_path_switch_that_no_smf_grants_fails_and_the_ue_is_released() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let _smf = net.peers.inject(Matcher::to(NfType::Smf).containing("PATH_SWITCH_REQ"), Fault::Down);
    assert_eq!(ue.xn_handover(&net.gnb(1)).await, Err(Failure::Refused(Cause::HO_FAILURE_IN_TARGET)));
    moment().await;
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_source_keeps_the_ue_if_the_handover_is_cancelled_or_refused_or_has_no_target() {
    let net = Net::start().await;
    let (ue, target) = (net.connected().await, net.gnb(1));
    let stays = async || {
        moment().await;
        assert_eq!((target.view().contexts, net.session(&ue).handover), (0, Handover::None));
        net.assert_user_plane(&ue);
    };
    let command = net.intercept(&ue, Rule::downlink("HandoverCommand").times(1).drop());
    drop(ue.n2_handover(&target));
    soon(command.struck()).await;
    ue.cancel_handover().await.unwrap();
    stays().await;

    let request = target.intercept(Rule::downlink("HandoverRequest").times(1));
    let refused = ue.n2_handover(&target);
    soon(request.struck()).await;
    let cause = Cause::NO_RADIO_RESOURCES_AVAILABLE_IN_TARGET_CELL;
    net.inject(&target, ngap::HandoverFailure::new(only(request.held()).amf_ue_ngap_id(), cause));
    assert_eq!(refused.await, Err(Failure::Refused(cause)));
    stays().await;

    target.vanish();
    moment().await;
    assert_eq!(ue.n2_handover(&target).await, Err(Failure::Refused(Cause::UNKNOWN_TARGET_ID)));
    stays().await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_message_that_a_handover_kept_from_the_ue_is_delivered_at_the_target() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let (source, notify) = (net.gnb(0), net.gnb(1).intercept(Rule::uplink("HandoverNotify")));
    let transport = source.intercept(Rule::downlink("DownlinkNasTransport"));
    ue.send_nas(nas::ServiceAccept::new());
    soon(transport.struck()).await;
    let moved = ue.n2_handover(&net.gnb(1));
    soon(notify.struck()).await;
    drop(transport);
    moment().await;
    assert!(ngap!(net, ue, NasNonDeliveryIndication).len() == 1 && net.told(&ue).is_empty());
    drop(notify);
    moved.await.unwrap();
    moment().await;
    assert_eq!(net.told(&ue), ["Status"]);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn downlink_signalling_waits_for_the_end_of_a_handover() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let notify = net.gnb(1).intercept(Rule::uplink("HandoverNotify"));
    let moved = ue.n2_handover(&net.gnb(1));
    soon(notify.struck()).await;
    assert!(only(net.peers.modify_sessions(&ue.supi()).await).succeeded());
    moment().await;
    assert!(ngap!(net, PduSessionResourceModifyRequest).is_empty());
    drop(notify);
    moved.await.unwrap();
    moment().await;
    assert_eq!(net.session(&ue).modifications, 1);
    net.assert_kept().await;
}
