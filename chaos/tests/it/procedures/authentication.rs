//! Identification, authentication and Security Mode (TS 24.501 5.4.1 to 5.4.3).

use amfset_chaos::peers::home_network_key;
use nas::{Ciphering::*, Integrity::*};

use super::*;

#[tokio::test(start_paused = true)]
async fn each_pair_of_algorithms_carries_a_ue_through_a_release_and_back() {
    let net = Net::start().await;
    let pairs = [Nea0, Nea1, Nea2, Nea3].into_iter().flat_map(|nea| [Nia1, Nia2, Nia3].map(|nia| (nea, nia)));
    for (ciphering, integrity) in pairs {
        let capability = nas::SecurityCapability(vec![0x80 >> ciphering as u8, 0x80 >> integrity as u8].into());
        let ue = net.ue_with(&net.gnb(0), UeConfig { capability, ..UeConfig::default() });
        ue.attach().await.unwrap();
        assert_eq!(only(nas!(net, ue, SecurityModeCommand)).algorithms, nas::Algorithms { ciphering, integrity });
        net.release(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_configured_order_decides_and_a_ue_with_only_nia0_is_rejected() {
    let net =
        Net::configured(|it| (it.network.ciphering, it.network.integrity) = (vec![Nea3, Nea2], vec![Nia1, Nia2])).await;
    let ue = net.connected().await;
    assert_eq!(net.status(&ue).await.context.algorithms.unwrap(), "NEA3 NIA1");
    let capability = nas::SecurityCapability(vec![0xf0, 0x80].into());
    let ue = net.ue_with(&net.gnb(0), UeConfig { capability, ..UeConfig::default() });
    assert_eq!(ue.register().await, Err(Failure::Rejected(nas::Cause::SECURITY_CAPABILITIES_MISMATCH)));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn both_5g_aka_and_eap_aka_prime_succeed_also_after_a_resynchronisation() {
    let net = Net::start().await;
    for (eap, sqn) in [(false, 0), (false, 1 << 20), (true, 0), (true, 1 << 20)] {
        let ue = net.subscriber(
            UeConfig { sqn, attempts: 1, ..UeConfig::default() },
            Subscriber { eap, ..Subscriber::default() },
        );
        ue.attach().await.unwrap();
        assert_eq!(only(nas!(net, ue, SecurityModeCommand)).eap.is_some(), eap);
        let at_ausf = net.peers.ue(&ue.supi());
        assert_eq!((at_ausf.authentications, at_ausf.resynchronisations), (1, u32::from(sqn > 0)));
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_suci_that_is_concealed_by_either_profile_is_relayed() {
    let net = Net::start().await;
    for profile_b in [false, true] {
        let config = UeConfig { conceal: Some(home_network_key(profile_b)), ..UeConfig::default() };
        let ue = net.attach(net.ue_with(&net.gnb(0), config)).await;
        assert!(net.is_registered(&ue).await);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_whose_guti_leads_nowhere_is_asked_for_its_suci() {
    let net = Net::configured(|config| config.network.timers.keep_deregistered = seconds(2)).await;
    let ue = net.connected().await;
    for (away, expected) in [(1, &[][..]), (32, &["IdentityRequest", "AuthenticationRequest", "SecurityModeCommand"])] {
        ue.deregister().await.unwrap();
        sleep(seconds(away)).await;
        net.trace.clear();
        ue.register().await.unwrap();
        assert_eq!(net.told(&ue), [expected, &["RegistrationAccept"]].concat());
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_key_a_wrong_answer_and_an_unknown_subscriber_are_rejected_and_released() {
    let net = Net::start().await;
    for eap in [false, true] {
        let ue =
            net.subscriber(UeConfig { k: [1; 16], ..UeConfig::default() }, Subscriber { eap, ..Subscriber::default() });
        assert_eq!(ue.register().await, Err(Failure::AuthenticationRejected));
    }
    let ue = net.ue();
    net.tamper(&net.gnb(0), &ue, "UplinkNasTransport", |message| {
        if let Message::UplinkNasTransport(transport) = message {
            let wrong = nas::AuthenticationResponse { res_star: Some([0; 16]), eap: None };
            transport.nas_pdu = nas::Message::from(wrong).encode().unwrap();
        }
    });
    assert_eq!(ue.register().await, Err(Failure::AuthenticationRejected));
    moment().await;
    assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::AUTHENTICATION_FAILURE);

    let unknown = net.ran.add_ue("imsi-00101123456789".parse().unwrap(), &net.gnb(0));
    assert_eq!(unknown.register().await, Err(Failure::Rejected(nas::Cause::SERVICES_NOT_ALLOWED)));
    moment().await;
    assert_eq!(net.gnb(0).view().contexts, 0);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_challenge_is_sent_five_times_and_then_the_connection_is_released() {
    let net = Net::configured(|config| config.network.timers.nas_retransmission = seconds(1)).await;
    let ue = net.ue_with(&net.gnb(0), UeConfig { attempts: 1, ..UeConfig::default() });
    let _responses = net.intercept(&ue, Rule::uplink("UplinkNasTransport").drop());
    assert_eq!(ue.register().await, Err(Failure::ConnectionLost));
    assert_eq!(net.told(&ue), ["AuthenticationRequest"; 5]);
    net.assert_kept().await;
}
