//! Registration, and the UDM's and the PCF's part in it (TS 23.502 4.2.2.2.2).

use amfset_chaos::peers::PeersConfig;

use super::*;

async fn with_short_timers() -> Net {
    Net::configured(|config| {
        let timers = &mut config.network.timers;
        (timers.t3512, timers.reachable_margin, timers.implicit_deregistration) = (seconds(4), seconds(2), seconds(3));
    })
    .await
}

#[tokio::test(start_paused = true)]
async fn an_initial_registration_involves_the_ausf_the_udm_and_the_pcf() {
    let net = Net::start().await;
    let ue = net.ue();
    ue.register().await.unwrap();
    moment().await;
    assert_eq!(net.told(&ue), ["AuthenticationRequest", "SecurityModeCommand", "RegistrationAccept"]);
    let (at_peers, guti) = (net.peers.ue(&ue.supi()), ue.view().guti.unwrap());
    assert_eq!(at_peers.registrations[&AccessType::ThreeGpp].guami, Some(guti.guami));
    assert_eq!((at_peers.authentications, at_peers.data_subscriptions.len(), at_peers.policies.len()), (1, 1, 1));
    let setup = only(ngap!(net, ue, InitialContextSetupRequest));
    assert_eq!((setup.guami, setup.allowed_nssai), (guti.guami, vec![EMBB]));
    assert_eq!(net.status(&ue).await.context.pei.unwrap(), "imeisv-4370816125816151");
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_registers_without_a_pcf_and_in_spite_of_a_silent_one() {
    let functions = vec![NfType::Ausf, NfType::Udm, NfType::Smf];
    let net =
        Net::of(WorldConfig { peers: PeersConfig { functions, ..PeersConfig::default() }, ..WorldConfig::default() })
            .await;
    let began = Instant::now();
    net.connected().await;
    assert!(began.elapsed() < seconds(1));

    let net = Net::start().await;
    let _pcf = net.peers.inject(Matcher::to(NfType::Pcf), Fault::Silent);
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { attempts: 1, ..UeConfig::default() })).await;
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn a_ue_is_not_rejected_for_an_outage_of_the_ausf_or_the_udm_and_tries_again() {
    let net = Net::start().await;
    for nf_type in [NfType::Ausf, NfType::Udm] {
        let (ue, down) = (net.ue(), net.peers.inject(Matcher::to(nf_type), Fault::Down));
        let registered = ue.register();
        sleep(seconds(2)).await;
        drop(down);
        registered.await.unwrap();
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_mobility_registration_gives_a_new_area_and_guti_without_authentication() {
    let net = Net::configured(|config| config.network.plmns[0].tacs = (1..=18).map(Tac).collect()).await;
    let ue = net.idle().await;
    let (old, area) =
        (ue.view().guti, || Vec::from_iter(ue.view().accept.unwrap().tai_list.iter().flatten().map(|it| it.tac.0)));
    assert_eq!(area(), Vec::from_iter(1..=16));
    ue.camp_on(&net.node_with(|it| GnbConfig { tas: ta(Plmn::TEST, 18, &[EMBB]), ..it }).await);
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    assert_eq!((net.told(&ue), area()), (vec!["RegistrationAccept"], vec![18, 17]));
    assert_ne!(ue.view().guti, old);
    net.release(&ue).await;
    net.peers.downlink(&ue.supi()).await;
    moment().await;
    assert_eq!(net.paged_nodes(), [2]);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn periodic_registration_keeps_an_idle_ue_registered() {
    let net = with_short_timers().await;
    let ue = net.idle().await;
    ue.configure(|config| config.follow_on = false);
    let guti = ue.view().guti;
    sleep(seconds(14)).await;
    assert_eq!((net.told(&ue), ue.view().guti), (vec!["RegistrationAccept"; 3], guti));
    assert!(ngap!(net, ue, UeContextReleaseCommand).iter().all(|command| command.cause == Cause::NORMAL_RELEASE));
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_silent_ue_is_no_longer_paged_and_then_deregistered_although_its_member_is_dead() {
    let net = with_short_timers().await;
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { periodic: false, ..UeConfig::default() })).await;
    let member = net.serving(&ue).unwrap();
    net.release(&ue).await;
    sleep(seconds(1)).await;
    net.kill(member);
    sleep(seconds(6)).await;
    assert_eq!(only(net.peers.downlink(&ue.supi()).await).status, Some(504));
    assert!(net.is_registered(&ue).await && net.paged_nodes().is_empty());
    sleep(seconds(3)).await;
    assert_eq!(ue.service_request().await, Err(Failure::Rejected(nas::Cause::IMPLICITLY_DEREGISTERED)));
    moment().await;
    net.assert_deregistered(&ue).await;
}

#[tokio::test(start_paused = true)]
async fn the_subscription_s_periodic_timer_goes_before_the_configured_one() {
    let net = Net::start().await;
    let subscriber = Subscriber { periodic_registration: Some(seconds(7200)), ..Subscriber::default() };
    let ue = net.attach(net.subscriber(UeConfig::default(), subscriber)).await;
    assert_eq!(ue.view().accept.unwrap().t3512.unwrap().duration(), Some(seconds(7200)));
}

#[tokio::test(start_paused = true)]
async fn an_unconfirmed_accept_is_sent_five_times_and_the_ue_stays_registered() {
    let net = Net::configured(|config| config.network.timers.nas_retransmission = seconds(1)).await;
    let ue = net.idle().await;
    let completes = net.intercept(&ue, Rule::uplink("UplinkNasTransport").times(5).drop());
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    sleep(seconds(7)).await;
    assert_eq!(completes.hits(), 5);
    assert_eq!(net.told(&ue), [&["RegistrationAccept"; 5][..], &["ConfigurationUpdateCommand"]].concat());
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_tracking_area_that_is_not_served_and_an_emergency_registration_are_rejected() {
    let net = Net::start().await;
    let elsewhere =
        net.node_with(|it| GnbConfig { tas: [ta(Plmn::TEST, 9, &[EMBB]), it.tas.clone()].concat(), ..it }).await;
    let ue = net.ue_with(&elsewhere, UeConfig::default());
    assert_eq!(ue.register().await, Err(Failure::Rejected(nas::Cause::TRACKING_AREA_NOT_ALLOWED)));
    let emergency = net.ue().update_registration(RegistrationKind::Emergency).await;
    assert_eq!(emergency, Err(Failure::Rejected(nas::Cause::NO_SUITABLE_CELLS)));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_pcf_changes_the_policy_and_ends_the_association() {
    let net = Net::start().await;
    let ue = net.connected().await;
    assert!(only(net.peers.update_policy(&ue.supi(), 7).await).succeeded());
    moment().await;
    assert_eq!(only(ngap!(net, ue, UeContextModificationRequest)).rfsp_index, Some(7));
    assert!(only(net.peers.terminate_policy(&ue.supi()).await).succeeded());
    net.release(&ue).await;
    assert!(net.peers.ue(&ue.supi()).policies.is_empty());
    ue.service_request().await.unwrap();
    assert_eq!(only(ngap!(net, ue, InitialContextSetupRequest)).rfsp_index, Some(7));
    net.assert_kept().await;
}
