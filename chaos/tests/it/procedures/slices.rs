//! Several PLMNs and slices (TS 23.501 5.15.5 and 6.3.2).

use std::sync::Arc;

use amfset_chaos::peers::{Peers, PeersConfig};
use amfset_types::Sd;

use super::*;

const URLLC: Snssai = Snssai { sst: 2, sd: Some(Sd(0xabcdef)) };
const MIOT: Snssai = Snssai { sst: 3, sd: None };

fn subscribed_to(slices: &[Snssai]) -> Subscriber {
    let slice = |snssai: &Snssai| Slice { snssai: *snssai, dnns: vec!["internet".into(), "ims".into()] };
    Subscriber { slices: slices.iter().map(slice).collect(), ..Subscriber::default() }
}

fn requesting(slices: &[Snssai]) -> UeConfig {
    UeConfig { requested_nssai: slices.to_vec(), ..UeConfig::default() }
}

/// The Set serves all three slices. Its first gNB has eMBB only, and the one that is returned has URLLC too.
async fn sliced(peers: PeersConfig) -> (Net, Gnb) {
    let configure =
        Arc::new(|it: &mut amfset_node::config::Config| it.network.plmns[0].slices = vec![EMBB, URLLC, MIOT]);
    let net = Net::of(WorldConfig { peers, configure, ..WorldConfig::default() }).await;
    let gnb = net.node_with(|it| GnbConfig { tas: ta(Plmn::TEST, 1, &[EMBB, URLLC]), ..it }).await;
    (net, gnb)
}

#[tokio::test(start_paused = true)]
async fn a_slice_is_allowed_if_it_is_requested_subscribed_and_served_there() {
    let (net, gnb) = sliced(PeersConfig::default()).await;
    let ue = net.subscriber(requesting(&[URLLC, MIOT]), subscribed_to(&[EMBB, URLLC]));
    let rejected = |snssai, in_area_only| nas::RejectedSnssai { snssai, in_area_only };
    ue.register().await.unwrap();
    let accept = ue.view().accept.unwrap();
    assert_eq!(accept.allowed_nssai, Some(vec![EMBB]));
    assert_eq!(accept.rejected_nssai, Some(vec![rejected(URLLC, true), rejected(MIOT, false)]));
    net.release(&ue).await;
    ue.camp_on(&gnb);
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    assert_eq!(ue.view().accept.unwrap().allowed_nssai, Some(vec![URLLC]));

    let ue = net.subscriber(UeConfig::default(), subscribed_to(&[MIOT]));
    assert_eq!(ue.register().await, Err(Failure::Rejected(nas::Cause::NO_NETWORK_SLICES_AVAILABLE)));
    moment().await;
    net.assert_deregistered(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_smf_is_selected_by_slice_and_dnn() {
    let smf_for = |smf_slices| PeersConfig { smf_slices, ..PeersConfig::default() };
    let (net, gnb) = sliced(smf_for(vec![Slice::new(EMBB, "internet")])).await;
    let second = smf_for(vec![Slice::new(EMBB, "ims"), Slice::new(URLLC, "internet")]);
    let second = Peers::simulated(PeersConfig { root: other_nf(), functions: vec![NfType::Smf], ..second }, &net.sbi);
    assert!(second.registered(seconds(1)).await);
    let ue = net.subscriber(requesting(&[EMBB, URLLC]), subscribed_to(&[EMBB, URLLC]));
    ue.camp_on(&gnb);
    ue.register().await.unwrap();
    let establish = async |id, snssai, dnn: Option<&str>| {
        ue.configure(|config| (config.snssai, config.dnn) = (snssai, dnn.map(String::from)));
        ue.establish_session(id).await
    };
    establish(1, None, None).await.unwrap();
    establish(2, Some(EMBB), Some("ims")).await.unwrap();
    establish(3, Some(URLLC), None).await.unwrap();
    let refused = |cause| Err(Failure::Rejected(cause));
    assert_eq!(establish(4, Some(URLLC), Some("ims")).await, refused(nas::Cause::PAYLOAD_NOT_FORWARDED));
    assert_eq!(establish(4, Some(MIOT), None).await, refused(nas::Cause::PAYLOAD_NOT_FORWARDED));
    assert_eq!(establish(4, None, Some("other")).await, refused(nas::Cause::DNN_NOT_SUPPORTED_IN_SLICE));
    net.release(&ue).await;
    let at = |smf: &Peers| Vec::from_iter(smf.ue(&ue.supi()).live_sessions().map(|it| (it.id.0, it.up)));
    assert_eq!(at(&net.peers), [(1, UpCnxState::Deactivated)]);
    assert_eq!(at(&second), [(2, UpCnxState::Deactivated), (3, UpCnxState::Deactivated)]);
}

#[tokio::test(start_paused = true)]
async fn a_slice_that_the_udm_withdraws_is_taken_from_the_ue_with_its_sessions() {
    let (net, gnb) = sliced(PeersConfig::default()).await;
    let ue =
        net.subscriber(UeConfig { snssai: Some(URLLC), ..requesting(&[EMBB, URLLC]) }, subscribed_to(&[EMBB, URLLC]));
    ue.camp_on(&gnb);
    let ue = net.attach(ue).await;
    net.peers.set_subscriber(&ue.supi(), subscribed_to(&[EMBB]));
    moment().await;
    assert_eq!(only(nas!(net, ue, ConfigurationUpdateCommand)).allowed_nssai, Some(vec![EMBB]));
    assert_eq!(net.session(&ue).phase, Phase::Released);
    assert!(ue.view().sessions.is_empty() && ue.view().connection.unwrap().tunnels.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_ue_whose_slice_another_set_serves_is_rerouted() {
    let reroute = json!([{ "slice": MIOT, "amf_set": 9 }]);
    let net = Net::configured(move |it| it.network.reroute = serde_json::from_value(reroute.clone()).unwrap()).await;
    let ue = net.subscriber(UeConfig { attempts: 1, ..requesting(&[MIOT]) }, subscribed_to(&[EMBB, MIOT]));
    assert_eq!(ue.register().await, Err(Failure::ConnectionLost), "the gNB knows no such Set");
    moment().await;
    let request = only(ngap!(net, ue, RerouteNasRequest));
    assert_eq!((request.amf_set_id, request.allowed_nssai), (9, vec![MIOT]));
    assert_eq!(Message::decode(&request.ngap_message).unwrap().message, net.trace.ngap(&ue)[0]);
    net.assert_deregistered(&ue).await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_is_served_in_each_plmn_under_that_plmn_s_guami() {
    let second = Plmn::new("999", "070").unwrap();
    let configure = Arc::new(move |config: &mut amfset_node::config::Config| {
        let mut served = config.network.plmns[0].clone();
        (served.plmn, served.tacs) = (second, vec![Tac(7)]);
        config.network.plmns.push(served);
    });
    let peers = PeersConfig { plmns: vec![Plmn::TEST, second], ..PeersConfig::default() };
    let net = Net::of(WorldConfig { peers, configure, ..WorldConfig::default() }).await;
    let gnb = net.node_with(|it| GnbConfig { tas: ta(second, 7, &[EMBB]), ..it }).await;
    let at_home = Arc::new(UeConfig { home: second, ..UeConfig::default() });
    let native = net.attach(net.ran.add_ue_with("imsi-999070000000001".parse().unwrap(), &gnb, at_home)).await;
    let visitor = net.idle().await;
    visitor.camp_on(&gnb);
    visitor.update_registration(RegistrationKind::Mobility).await.unwrap();
    for ue in [native, visitor] {
        let at_udm = net.peers.ue(&ue.supi()).registrations[&AccessType::ThreeGpp].guami.unwrap();
        assert_eq!((ue.view().guti.unwrap().guami.plmn, at_udm.plmn), (second, second));
    }
    net.assert_kept().await;
}
