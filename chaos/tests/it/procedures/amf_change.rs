//! The duties of a newly selected AMF (TS 23.501 5.21.2).

use super::*;

/// The member that the SMF, the UDM (for its registration and its data) and the PCF would call, with its GUAMI.
fn assert_peers_know(net: &Net, ue: &Ue, member: u8) {
    let view = net.peers.ue(&ue.supi());
    let at_others = view.registrations.values().chain(view.data_subscriptions.values()).chain(view.policies.values());
    let known: Vec<_> = view.live_sessions().map(|it| &it.amf).chain(at_others.map(Box::as_ref)).collect();
    assert_eq!(known.len(), 4, "{known:?}");
    for amf in known {
        assert_eq!(amf.callback_root, net.api_root(member));
        assert!(amf.guami.is_none_or(|guami| guami.amf_id.pointer == member), "{amf:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_new_amf_tells_the_peers_at_the_ue_s_next_transaction_and_not_before() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let old = net.serving(&ue).unwrap();
    net.release(&ue).await;
    sleep(seconds(1)).await;
    net.kill(old);
    sleep(seconds(3)).await;
    assert_peers_know(&net, &ue, old);
    ue.service_request().await.unwrap();
    moment().await;
    assert_peers_know(&net, &ue, net.serving(&ue).unwrap());
    assert_eq!(ue.view().authentications, 1);
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_udm_s_notice_to_the_old_amf_does_not_delete_the_shared_context() {
    let net = Net::start().await;
    let ue = net.idle().await;
    for member in [1, 2, 3, 1] {
        ue.prefer(Some(net.n2(member)));
        ue.service_request().await.unwrap();
        moment().await;
        assert_peers_know(&net, &ue, member);
        assert_eq!(ue.view().guti.unwrap().guami.amf_id.pointer, member);
        net.release(&ue).await;
    }
    let sent = net.peers.ue(&ue.supi()).sent;
    let notices =
        sent.iter().filter(|it| it.operation.ends_with("DeregistrationNotification") && it.delivery.succeeded());
    assert!(notices.count() >= 3);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_connected_ue_gets_a_new_guti_and_its_gnb_the_new_guami_and_ue_identity_index() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let (old, connection) = (net.serving(&ue).unwrap(), ids(&ue));
    net.gnb(0).abort(net.n2(old));
    sleep(Duration::from_millis(20)).await;
    ue.modify_session(1).await.unwrap();
    moment().await;
    let (new, guti) = (net.serving(&ue).unwrap(), ue.view().guti.unwrap());
    assert!(new != old && guti.guami.amf_id.pointer == new);
    let modification = only(ngap!(net, ue, UeContextModificationRequest));
    assert_eq!(modification.new_guami, Some(guti.guami));
    assert_eq!(u32::from(modification.core_network_assistance.unwrap().ue_identity_index), guti.tmsi.0 % 1024);
    assert_eq!((ids(&ue), net.session(&ue).tunnels_removed), (connection, 0));
    assert_peers_know(&net, &ue, new);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_callback_uri_of_a_dead_member_means_the_same_at_any_other() {
    let net = Net::start().await;
    let ue = net.connected().await;
    net.lose_member(net.serving(&ue)).await;
    assert!(only(net.peers.update_policy(&ue.supi(), 9).await).succeeded());
    net.peers.drop_sessions(&ue.supi());
    sleep(seconds(2)).await;
    assert!(net.status(&ue).await.context.sessions.is_empty());
    assert!(only(net.peers.withdraw(&ue.supi()).await).succeeded());
    moment().await;
    net.assert_deregistered(&ue).await;
}

#[tokio::test(start_paused = true)]
async fn a_pcf_that_refuses_the_update_gets_a_new_association() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let pcf = net.peers.inject(Matcher::to(NfType::Pcf).containing("/update"), Fault::NotFound);
    let other = ue.view().guti.unwrap().guami.amf_id.pointer % 3 + 1;
    ue.prefer(Some(net.n2(other)));
    ue.service_request().await.unwrap();
    moment().await;
    assert_eq!(pcf.hits(), 1);
    assert_peers_know(&net, &ue, other);
}
