//! Service Request and PDU sessions (TS 23.502 4.2.3.2 and 4.3.2 to 4.3.4).

use ngap::{SessionTransfer, transfer::CauseTransfer};

use super::*;

#[tokio::test(start_paused = true)]
async fn a_service_request_activates_the_sessions_that_it_asks_for() {
    let net = Net::start().await;
    let ue = net.idle().await;
    ue.signalling_request().await.unwrap();
    moment().await;
    assert_eq!(net.sequence(&ue), ["InitialUeMessage", "InitialContextSetupRequest", "InitialContextSetupResponse"]);
    ue.service_request().await.unwrap();
    moment().await;
    assert_eq!(
        net.sequence(&ue)[4..],
        ["PduSessionResourceSetupRequest", "PduSessionResourceSetupResponse", ACTIVATED]
    );
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_silent_smf_delays_the_service_accept_by_a_bound_and_costs_no_session() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let (smf, began) = (net.peers.inject(Matcher::to(NfType::Smf), Fault::Silent), Instant::now());
    ue.service_request().await.unwrap();
    assert!(began.elapsed() < Duration::from_millis(4100));
    let accept = only(nas!(net, ue, ServiceAccept));
    assert_eq!(
        (accept.reactivation_result, accept.session_status),
        (Some(ue.view().sessions), Some(ue.view().sessions))
    );
    drop(smf);
    net.assert_kept().await;
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn a_context_setup_that_fails_or_is_not_answered_ends_in_a_release() {
    let net = Net::configured(|config| config.network.timers.ran = seconds(1)).await;
    for cause in [Cause::RADIO_CONNECTION_WITH_UE_LOST, Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON] {
        let ue = net.idle().await;
        ue.configure(|config| config.attempts = 1);
        let setup = net.intercept(&ue, Rule::downlink("InitialContextSetupRequest").times(1));
        drop(ue.service_request());
        soon(setup.struck()).await;
        ue.lose_radio();
        let _unanswered = (cause != Cause::RADIO_CONNECTION_WITH_UE_LOST).then_some(setup);
        sleep(seconds(2)).await;
        assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, cause);
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_ue_and_the_network_each_modify_a_session() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.modify_session(1).await.unwrap();
    net.peers.modify_sessions(&ue.supi()).await;
    moment().await;
    assert_eq!(ngap!(net, ue, PduSessionResourceModifyRequest).len(), 2);
    net.release(&ue).await;
    assert_eq!(only(net.peers.modify_sessions(&ue.supi()).await).status, Some(202));
    moment().await;
    let answers = net.session(&ue).updates.iter().filter(|it| it.data()["n2SmInfoType"] == "PDU_RES_MOD_RSP").count();
    assert_eq!((net.session(&ue).modifications, answers), (3, 2));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_ue_and_the_network_each_release_a_session_whose_id_can_then_be_used_again() {
    let net = Net::start().await;
    let ue = net.connected().await;
    for by_ue in [true, false] {
        match by_ue {
            true => ue.release_session(1).await.unwrap(),
            false => assert!(only(net.peers.release_sessions(&ue.supi()).await).succeeded()),
        }
        moment().await;
        assert_eq!(net.session(&ue).phase, Phase::Released);
        assert!(ue.view().sessions.is_empty() && ue.view().connection.unwrap().tunnels.is_empty());
        assert!(net.status(&ue).await.context.sessions.is_empty());
        ue.establish_session(1).await.unwrap();
        moment().await;
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_idle_ue_learns_of_a_session_s_end_from_its_next_accept() {
    let net = Net::start().await;
    for by_status_notice in [true, false] {
        let ue = net.idle().await;
        match by_status_notice {
            true => net.peers.drop_sessions(&ue.supi()),
            false => {
                assert_eq!(only(net.peers.release_sessions(&ue.supi()).await).cause.unwrap(), "N1_MSG_NOT_TRANSFERRED")
            }
        }
        moment().await;
        assert!(net.status(&ue).await.context.sessions.is_empty() && net.paged_nodes().is_empty());
        ue.service_request().await.unwrap();
        assert!(ue.view().sessions.is_empty());
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_session_id_that_is_used_again_replaces_its_session_whose_late_notice_is_harmless() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let old = net.session(&ue);
    ue.establish_session(1).await.unwrap();
    let notice =
        Request::post(old.amf.callback_path).with_json(&json!({ "statusInfo": { "resourceStatus": "RELEASED" } }));
    assert_eq!(net.call(1, notice).await.status, 204);
    net.release(&ue).await;
    assert_ne!(net.session(&ue).context, old.context);
    net.assert_kept().await;
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn a_session_id_that_is_used_again_on_its_connection_is_set_up_anew() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.configure(|config| config.attempts = 1);
    ue.establish_session(1).await.unwrap();
    moment().await;
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_ue_gets_its_request_back_when_no_smf_takes_it() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let down = net.peers.inject(Matcher::to(NfType::Smf), Fault::Down);
    assert_eq!(ue.establish_session(2).await, Err(Failure::Rejected(nas::Cause::PAYLOAD_NOT_FORWARDED)));
    drop(down);
    assert_eq!(net.status(&ue).await.context.sessions.len(), 1);
    ue.establish_session(2).await.unwrap();
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_smf_hears_of_a_session_that_the_ran_has_dropped() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let ((amf, ran), transfer) = (ids(&ue), CauseTransfer::new(Cause::RELEASE_DUE_TO_PRE_EMPTION).encode().unwrap());
    let released = vec![SessionTransfer::new(PduSessionId(1), transfer)];
    ue.send_ngap(ngap::PduSessionResourceNotify { released, ..ngap::PduSessionResourceNotify::new(amf, ran) });
    moment().await;
    assert_eq!(net.session(&ue).updates.back().unwrap().data()["n2SmInfoType"], "PDU_RES_NTY_REL");
    assert!(net.session(&ue).up == UpCnxState::Deactivated && !net.status(&ue).await.context.sessions[0].active);
}
