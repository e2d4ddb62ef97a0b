//! NG Setup, NG Reset, RAN Configuration Update and wrong IDs (TS 38.413 8.7 and 10.6).

use amfset_types::{AmfUeNgapId, RanUeNgapId};
use ngap::ConnectionIds;

use super::*;

#[tokio::test(start_paused = true)]
async fn ng_setup_fails_without_a_plmn_or_a_slice_in_common() {
    let net = Net::start().await;
    let foreign = [
        (ta(Plmn::new("999", "99").unwrap(), 1, &[EMBB]), Cause::UNKNOWN_PLMN_OR_SNPN),
        (ta(Plmn::TEST, 1, &[Snssai { sst: 9, sd: None }]), Cause::SLICE_NOT_SUPPORTED),
    ];
    for (id, (tas, cause)) in (10..).zip(foreign) {
        net.trace.clear();
        net.ran.add_gnb(GnbConfig { tas, reconnect: None, ..net.gnb_config(id) });
        moment().await;
        assert_eq!(Vec::from_iter(ngap!(net, NgSetupFailure).iter().map(|it| it.cause)), [cause; 3]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_whole_reset_releases_the_ues_of_that_gnb_alone() {
    let net = Net::start().await;
    let (first, second) = (net.connected().await, net.connected().await);
    let bystander = net.attach(net.ue_with(&net.gnb(1), UeConfig::default())).await;
    net.gnb(0).reset(None);
    sleep(seconds(3)).await;
    assert_eq!(ngap!(net, NgResetAcknowledge).len(), 3);
    for ue in [&first, &second] {
        assert_eq!(net.sequence(ue), [DEACTIVATED]);
        net.assert_idle(ue).await;
    }
    net.assert_user_plane(&bystander);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_partial_reset_releases_what_it_lists_by_either_id_and_is_acknowledged_in_order() {
    let net = Net::start().await;
    let ues = [net.connected().await, net.connected().await, net.connected().await];
    let of_another_gnb = net.attach(net.ue_with(&net.gnb(1), UeConfig::default())).await;
    let listed = vec![
        ConnectionIds { amf: Some(AmfUeNgapId(1 << 39)), ran: Some(RanUeNgapId(999)) },
        ConnectionIds { amf: None, ran: Some(ids(&ues[1]).1) },
        ConnectionIds { amf: Some(ids(&ues[0]).0), ran: None },
        ConnectionIds { amf: Some(ids(&of_another_gnb).0), ran: None },
    ];
    ues[..2].iter().for_each(Ue::forget);
    net.inject(&net.gnb(0), ngap::NgReset::new(Cause::UNSPECIFIED, ngap::ResetType::Part(listed.clone())));
    moment().await;
    assert_eq!(only(ngap!(net, NgResetAcknowledge)).connections, listed);
    net.assert_idle(&ues[0]).await;
    net.assert_idle(&ues[1]).await;
    net.assert_user_plane(&ues[2]);
    net.assert_user_plane(&of_another_gnb);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ran_configuration_update_changes_where_a_ue_is_paged() {
    let net = Net::configured(|config| config.network.plmns[0].tacs = (1..=17).map(Tac).collect()).await;
    let ue = net.idle().await;
    net.gnb(1).update_configuration(ta(Plmn::TEST, 17, &[EMBB]));
    moment().await;
    assert_eq!(ngap!(net, RanConfigurationUpdateAcknowledge).len(), 3);
    net.peers.downlink(&ue.supi()).await;
    moment().await;
    assert_eq!(net.paged_nodes(), [0]);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_request_with_a_wrong_id_gets_an_error_indication_and_a_complete_gets_nothing() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let ((amf, ran), unknown, unused) = (ids(&ue), AmfUeNgapId(1 << 39), RanUeNgapId(999));
    let wrong = [
        (0, unknown, unused, Cause::UNKNOWN_LOCAL_UE_NGAP_ID),
        (0, amf, unused, Cause::INCONSISTENT_REMOTE_UE_NGAP_ID),
        (1, amf, ran, Cause::INCONSISTENT_REMOTE_UE_NGAP_ID),
    ];
    for (gnb, amf, ran, cause) in wrong {
        net.trace.clear();
        net.inject(&net.gnb(gnb), ngap::UeContextReleaseComplete::new(amf, ran));
        net.inject(&net.gnb(gnb), ngap::UeContextReleaseRequest::new(amf, ran, Cause::UNSPECIFIED));
        moment().await;
        let ids = ConnectionIds { amf: Some(amf), ran: Some(ran) };
        assert_eq!(only(ngap!(net, ErrorIndication)), ngap::ErrorIndication::about(ids, cause));
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_error_indication_releases_a_connection_only_if_the_ran_does_not_know_it() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let (amf, ran) = ids(&ue);
    let error = |cause| ngap::ErrorIndication::about(ConnectionIds { amf: Some(amf), ran: Some(ran) }, cause);
    net.inject(&net.gnb(0), error(Cause::SEMANTIC_ERROR));
    moment().await;
    net.assert_user_plane(&ue);
    ue.forget();
    net.inject(&net.gnb(0), error(Cause::UNKNOWN_LOCAL_UE_NGAP_ID));
    moment().await;
    assert_eq!(net.sequence(&ue), [DEACTIVATED]);
    net.assert_kept().await;
}
