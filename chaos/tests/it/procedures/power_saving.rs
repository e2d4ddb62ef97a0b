//! The Service Gap, extended DRX, MICO mode and data in NAS (TS 23.501 5.31; TS 23.502 4.2.6).

use super::{events::reported, *};

const GAP: Duration = Duration::from_secs(10);
const CONGESTION: Result<(), Failure> = Err(Failure::Rejected(nas::Cause::CONGESTION));
/// 5.12 s in NR.
const EDRX: nas::ExtendedDrx = nas::ExtendedDrx { paging_time_window: 1, value: 1 };

/// Idle, and with no gap running, since its only connection was for a registration.
async fn with_gap(net: &Net, gap: Duration, config: UeConfig) -> Ue {
    let ue = net.attach(net.subscriber(config, Subscriber { service_gap: Some(gap), ..Subscriber::default() })).await;
    net.release(&ue).await;
    ue
}

#[tokio::test(start_paused = true)]
async fn the_service_gap_starts_on_entering_idle_is_enforced_and_is_not_restarted() {
    let net = Net::start().await;
    let ue = with_gap(&net, GAP, UeConfig::default()).await;
    ue.service_request().await.unwrap();
    sleep(seconds(3)).await;
    net.lose_member(net.serving(&ue)).await;
    net.release(&ue).await;
    sleep(seconds(4)).await;
    assert_eq!(ue.service_request().await, CONGESTION);
    assert_eq!(only(nas!(net, ue, ServiceReject)).t3346.unwrap().duration(), Some(seconds(6)));
    sleep(seconds(5)).await;
    assert_eq!(ue.service_request().await, CONGESTION);
    sleep(seconds(1)).await;
    ue.service_request().await.unwrap();
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn paging_a_registration_without_uplink_data_and_exception_data_start_no_service_gap() {
    let net = Net::start().await;
    let ue = with_gap(&net, GAP, UeConfig::default()).await;
    net.peers.downlink(&ue.supi()).await;
    soon(ue.connected()).await;
    net.release(&ue).await;

    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    net.release(&ue).await;

    for cause in [ngap::RrcEstablishmentCause::MoExceptionData, ngap::RrcEstablishmentCause::Emergency] {
        net.tamper(&net.gnb(0), &ue, "InitialUeMessage", move |message| {
            if let Message::InitialUeMessage(initial) = message {
                initial.rrc_establishment_cause = cause;
            }
        });
        ue.service_request().await.unwrap();
        net.release(&ue).await;
    }
    ue.service_request().await.unwrap();
    net.release(&ue).await;
    assert_eq!(ue.service_request().await, CONGESTION);
}

#[tokio::test(start_paused = true)]
async fn during_the_service_gap_a_ue_can_be_paged_and_can_register_but_starts_no_session() {
    let net = Net::start().await;
    let ue = with_gap(&net, GAP, UeConfig::default()).await;
    ue.service_request().await.unwrap();
    net.release(&ue).await;
    net.peers.downlink(&ue.supi()).await;
    moment().await;
    net.assert_user_plane(&ue);
    net.release(&ue).await;

    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    moment().await;
    assert_eq!(ue.view().contexts, 0, "its follow-on request is not heeded");
    assert_eq!(ue.establish_session(2).await, CONGESTION);
}

#[tokio::test(start_paused = true)]
async fn a_ue_that_runs_the_service_gap_itself_is_told_it_and_barred_four_minutes_less() {
    let net = Net::start().await;
    let ue = with_gap(&net, seconds(270), UeConfig { service_gap: true, ..UeConfig::default() }).await;
    assert_eq!(ue.view().accept.unwrap().t3447.unwrap().duration(), Some(seconds(270)));
    ue.service_request().await.unwrap();
    net.release(&ue).await;
    assert_eq!(ue.service_request().await, CONGESTION);
    assert_eq!(only(nas!(net, ue, ServiceReject)).t3346.unwrap().duration(), Some(seconds(30)));
}

#[tokio::test(start_paused = true)]
async fn extended_drx_is_negotiated_and_used_in_paging() {
    let net = Net::start().await;
    let asking = || UeConfig { edrx: Some(EDRX), ..UeConfig::default() };
    for (subscribed, cycle) in [(None, ngap::NrEdrxCycle::HfHalf), (Some(3), ngap::NrEdrxCycle::Hf2)] {
        let ue = net.attach(net.subscriber(asking(), Subscriber { edrx: subscribed, ..Subscriber::default() })).await;
        assert_eq!(ue.view().accept.unwrap().extended_drx.unwrap().value, subscribed.unwrap_or(EDRX.value));
        net.release(&ue).await;
        net.peers.modify_sessions(&ue.supi()).await;
        moment().await;
        assert_eq!(ngap!(net, Paging)[0].nr_edrx, Some(ngap::NrEdrx { cycle, time_window: Some(2) }));
        assert_eq!(net.session(&ue).modifications, 1);
    }
    let net = Net::configured(|config| (config.network.extended_drx, config.network.mico) = (false, false)).await;
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { mico: true, ..asking() })).await;
    assert!(ue.view().accept.is_some_and(|accept| accept.extended_drx.is_none() && accept.mico.is_none()));
}

/// With a session on the control plane, whose SMF has subscribed to its reachability.
async fn ciot(net: &Net, config: UeConfig) -> Ue {
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { control_plane_ciot: true, ..config })).await;
    assert!(net.session(&ue).control_plane_only);
    net.peers.subscribe_events(&net.api_root(1), Some(&ue.supi()), &["REACHABILITY_REPORT"]).await.unwrap();
    ue
}

#[tokio::test(start_paused = true)]
async fn with_extended_drx_the_smf_learns_at_once_that_a_control_plane_ue_is_unreachable() {
    let net = Net::start().await;
    let ue = ciot(&net, UeConfig { edrx: Some(EDRX), ..UeConfig::default() }).await;
    net.release(&ue).await;
    assert_eq!(reported(&net, &ue), ["UNREACHABLE"]);
    let refusal = only(net.peers.downlink(&ue.supi()).await);
    assert_eq!((refusal.status, refusal.cause.as_deref()), (Some(504), Some("UE_NOT_REACHABLE")));
    assert_eq!(refusal.max_waiting_time, Some(5));
    moment().await;
    assert_eq!(reported(&net, &ue), ["UNREACHABLE", "REACHABLE"]);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn in_mico_mode_the_smf_learns_it_when_the_active_time_ends() {
    let net = Net::start().await;
    let ue = ciot(&net, UeConfig { mico: true, active_time: Some(seconds(4)), ..UeConfig::default() }).await;
    assert_eq!(ue.view().accept.unwrap().t3324.unwrap().duration(), Some(seconds(4)));
    net.release(&ue).await;
    assert_eq!(only(net.peers.downlink(&ue.supi()).await).status, Some(202));
    soon(ue.connected()).await;

    let member = net.serving(&ue).unwrap();
    net.release(&ue).await;
    sleep(seconds(1)).await;
    net.kill(member);
    sleep(seconds(2)).await;
    assert!(reported(&net, &ue).is_empty());
    sleep(seconds(4)).await;
    assert_eq!(reported(&net, &ue), ["UNREACHABLE"]);
    let refusal = only(net.peers.downlink(&ue.supi()).await);
    assert_eq!((refusal.status, refusal.max_waiting_time, ue.view().pagings), (Some(504), Some(3592), 1));
    net.assert_kept().await;
    moment().await;
    assert_eq!(reported(&net, &ue), ["UNREACHABLE", "REACHABLE"]);
}

#[tokio::test(start_paused = true)]
async fn sleep_is_not_reported_for_a_ue_whose_sessions_have_a_user_plane() {
    let net = Net::start().await;
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { mico: true, ..UeConfig::default() })).await;
    net.peers.subscribe_events(&net.api_root(1), Some(&ue.supi()), &["REACHABILITY_REPORT"]).await.unwrap();
    net.release(&ue).await;
    assert_eq!(only(net.peers.downlink(&ue.supi()).await).status, Some(504));
    assert!(reported(&net, &ue).is_empty() && net.paged_nodes().is_empty());
}

#[tokio::test(start_paused = true)]
async fn user_data_travels_in_nas_both_ways_without_a_ran_context() {
    let net = Net::start().await;
    let ue = ciot(&net, UeConfig::default()).await;
    net.release(&ue).await;
    ue.send_data(1, None).await.unwrap();
    net.peers.downlink(&ue.supi()).await;
    moment().await;
    assert_eq!(net.session(&ue).uplink_packets, 1);
    assert_eq!(only(nas!(net, ue, DlNasTransport)).payload, "downlink");
    assert!(ngap!(net, ue, InitialContextSetupRequest).is_empty());
    net.assert_kept().await;
}
