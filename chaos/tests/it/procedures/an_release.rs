//! AN Release with signalling (TS 23.502 4.2.6; TS 38.413 8.3.2 and 8.3.3).

use amfset_sbi_model::DateTime;

use super::*;

const UNLISTED: Release =
    Release { cause: Cause::USER_INACTIVITY, list_sessions: false, usage: false, recommend: false, ce: false };

fn deactivation() -> Matcher {
    Matcher::to(NfType::Smf).containing("DEACTIVATED")
}

#[tokio::test(start_paused = true)]
async fn listed_sessions_are_deactivated_before_the_command() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let smf = net.peers.inject(deactivation(), Fault::HoldAnswer);
    let released = ue.release();
    moment().await;
    assert_eq!(net.sequence(&ue), [REQUEST, DEACTIVATED]);
    drop(smf);
    released.await.unwrap();
    moment().await;
    assert_eq!(net.sequence(&ue), [REQUEST, DEACTIVATED, COMMAND, COMPLETE]);
    net.assert_idle(&ue).await;
    assert_eq!(net.deactivations(&ue).len(), 1);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn without_a_list_sessions_are_deactivated_after_complete_and_the_ue_is_idle_only_then() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let complete = net.intercept(&ue, Rule::uplink(COMPLETE));
    ue.release_with(UNLISTED).await.unwrap();
    moment().await;
    assert_eq!(net.status(&ue).await.context.cm_state, "CONNECTED");
    drop(complete);
    moment().await;
    assert_eq!(net.sequence(&ue), [REQUEST, COMMAND, COMPLETE, DEACTIVATED]);
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_command_has_both_ids_and_the_ran_s_cause_and_so_has_the_smf() {
    let net = Net::start().await;
    let of_a_later_release = Cause { value: 70, ..Cause::UNSPECIFIED };
    let causes = [
        (Cause::USER_INACTIVITY, [0, 20]),
        (Cause::RADIO_CONNECTION_WITH_UE_LOST, [0, 21]),
        (Cause::IMS_VOICE_FALLBACK_TRIGGERED, [0, 36]),
        (Cause::REDIRECTION, [0, 41]),
        (of_a_later_release, [0, 70]),
        (Cause::UE_NOT_IN_PLMN_SERVING_AREA, [2, 4]),
        (Cause::MOBILE_IAB_NOT_AUTHORIZED, [2, 5]),
        (Cause::OM_INTERVENTION, [4, 3]),
    ];
    for ((cause, [group, value]), list_sessions) in causes.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let ue = net.connected().await;
        let (amf, ran) = ids(&ue);
        ue.release_with(Release { list_sessions, ..Release::because(cause) }).await.unwrap();
        moment().await;
        let command = only(ngap!(net, ue, UeContextReleaseCommand));
        assert_eq!((command.ids, command.cause), (ngap::UeNgapIds::pair(amf, ran), cause));
        assert_eq!(only(net.deactivations(&ue))["ngApCause"], json!({ "group": group, "value": value }));
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_amf_releases_with_a_cause_of_its_own() {
    let net = Net::start().await;
    let ue = net.connected().await;
    net.checker.expect_release(&ue);
    net.any_admin().release(&ue.supi()).await.unwrap();
    moment().await;
    assert_eq!(net.sequence(&ue), [COMMAND, COMPLETE, DEACTIVATED]);
    assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::OM_INTERVENTION);
    assert_eq!(only(net.deactivations(&ue))["ngApCause"], json!({ "group": 4, "value": 3 }));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_command_has_the_amf_id_alone_when_the_ran_has_given_none() {
    let net = Net::configured(|config| config.network.timers.ran = seconds(1)).await;
    let ue = net.connected().await;
    let _answer = net.gnb(1).intercept(Rule::uplink("HandoverRequestAcknowledge").drop());
    assert_eq!(ue.n2_handover(&net.gnb(1)).await, Err(Failure::Refused(Cause::HO_FAILURE_IN_TARGET)));
    moment().await;
    let amf = only(ngap!(net, HandoverRequest)).amf_ue_ngap_id;
    assert_eq!(only(ngap!(net, UeContextReleaseCommand)).ids, ngap::UeNgapIds { amf, ran: None });
    assert_eq!(net.gnb(1).view().contexts, 0);
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_location_in_complete_is_stored_and_reaches_the_smf_with_its_age() {
    let net = Net::configured(|config| config.network.plmns[0].tacs.push(Tac(2))).await;
    let ue = net.connected().await;
    let now = net.status(&ue).await.context.created;
    let then = amfset_types::Timestamp(now.0 / 1000 * 1000) - seconds(7 * 60);
    net.tamper(&net.gnb(0), &ue, COMPLETE, move |message| {
        if let Message::UeContextReleaseComplete(complete) = message
            && let Some(ngap::UserLocation::Nr(at)) = &mut complete.location
        {
            (at.cgi.cell, at.tai.tac, at.time_stamp) = (0x1f, Tac(2), Some(then.into()));
        }
    });
    net.release_with(&ue, UNLISTED).await;
    let at = &only(net.deactivations(&ue))["ueLocation"]["nrLocation"];
    assert_eq!((&at["ncgi"]["nrCellId"], &at["tai"]["tac"]), (&json!("00000001f"), &json!("000002")));
    assert_eq!((&at["ageOfLocationInformation"], &at["ueLocationTimestamp"]), (&json!(7), &json!(DateTime(then))));
    assert_eq!(net.status(&ue).await.context.tai.unwrap().tac, Tac(2));
}

#[tokio::test(start_paused = true)]
async fn fifteen_sessions_among_256_listed_are_deactivated_side_by_side() {
    let net = Net::start().await;
    let ue = net.connected().await;
    for id in 2..=15 {
        ue.establish_session(id).await.unwrap();
    }
    moment().await;
    net.tamper(&net.gnb(0), &ue, REQUEST, |message| {
        if let Message::UeContextReleaseRequest(request) = message {
            request.sessions = (0..=255).map(PduSessionId).collect();
        }
    });
    let (slow, began) = (net.peers.inject(deactivation(), Fault::Slow(Duration::from_millis(300))), Instant::now());
    ue.release().await.unwrap();
    assert!((300..400).contains(&began.elapsed().as_millis()), "{:?}", began.elapsed());
    assert_eq!(slow.hits(), 15);
    moment().await;
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn inactivity_does_not_release_a_ue_that_has_downlink_data_waiting() {
    let net = Net::start().await;
    for (cause, goes_ahead) in [(Cause::USER_INACTIVITY, false), (Cause::RADIO_CONNECTION_WITH_UE_LOST, true)] {
        let ue = net.idle().await;
        ue.signalling_request().await.unwrap();
        moment().await;
        let setup = net.intercept(&ue, Rule::downlink("PduSessionResourceSetupRequest").times(1));
        assert!(only(net.peers.downlink(&ue.supi()).await).succeeded());
        soon(setup.struck()).await;
        drop(ue.release_with(Release::because(cause)));
        moment().await;
        drop(setup);
        sleep(seconds(3)).await;
        assert_eq!(net.sequence(&ue).contains(&COMMAND), goes_ahead, "{cause}");
        // Either way the data arrives: at once, or after paging.
        assert_eq!(ue.view().pagings, u32::from(goes_ahead));
        net.assert_user_plane(&ue);
    }
}

#[tokio::test(start_paused = true)]
async fn inactivity_does_not_release_a_ue_whose_smf_is_about_to_answer() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let smf = net.peers.inject(Matcher::to(NfType::Smf).containing("n1SmMsg").times(1), Fault::HoldAnswer);
    let modified = ue.modify_session(1);
    soon(smf.struck()).await;
    drop(ue.release());
    moment().await;
    drop(smf);
    modified.await.unwrap();
    sleep(seconds(3)).await;
    assert!(!net.sequence(&ue).contains(&COMMAND));
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn inactivity_waits_for_a_nas_procedure_to_end() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let update = net.intercept(&ue, Rule::downlink("DownlinkNasTransport"));
    net.peers.downlink(&ue.supi()).await;
    soon(update.struck()).await;
    let released = ue.release();
    sleep(seconds(2)).await;
    assert!(!net.sequence(&ue).contains(&COMMAND));
    drop(update);
    released.await.unwrap();
    assert_eq!(net.told(&ue), ["ServiceAccept", "ConfigurationUpdateCommand"]);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_satellite_ue_outside_the_plmn_and_an_unauthorised_mbsr_are_deregistered_first_by_configuration() {
    let net = Net::configured(|config| {
        (config.network.deregister_outside_plmn_area, config.network.deregister_unauthorized_mbsr) = (true, true);
    })
    .await;
    for (cause, nas_cause) in [(Cause::UE_NOT_IN_PLMN_SERVING_AREA, 78), (Cause::MOBILE_IAB_NOT_AUTHORIZED, 36)] {
        let ue = net.connected().await;
        ue.release_with(Release::because(cause)).await.unwrap();
        moment().await;
        assert_eq!(net.trace.names(&ue), [REQUEST, "DownlinkNasTransport", "UplinkNasTransport", COMMAND, COMPLETE]);
        assert_eq!(only(nas!(net, ue, DeregistrationRequestToUe)).cause, Some(nas::Cause(nas_cause)));
        assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, cause);
        net.assert_deregistered(&ue).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_connection_releases_the_old_one_and_the_gbr_flow_is_kept() {
    let net = Net::start().await;
    for registers in [false, true] {
        let ue =
            net.attach(net.subscriber(UeConfig::default(), Subscriber { gbr: true, ..Subscriber::default() })).await;
        let (amf, ran) = ids(&ue);
        ue.lose_radio();
        ue.camp_on(&net.gnb(1));
        if registers {
            ue.update_registration(RegistrationKind::Mobility).await.unwrap();
        }
        ue.service_request().await.unwrap();
        moment().await;
        let command = only(ngap!(net, ue, UeContextReleaseCommand));
        assert_eq!(command.ids, ngap::UeNgapIds::pair(amf, ran));
        assert_eq!(command.cause, Cause::RELEASE_DUE_TO_CN_DETECTED_MOBILITY);
        assert_eq!(only(net.deactivations(&ue))["ngApCause"], json!({ "group": 0, "value": 44 }));
        assert!(net.session(&ue).has_gbr_flow && ue.view().contexts == 1);
        net.assert_user_plane(&ue);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn the_cause_decides_whether_the_smf_keeps_a_gbr_flow() {
    let net = Net::start().await;
    for (cause, kept) in [(Cause::USER_INACTIVITY, true), (Cause::REDIRECTION, true), (Cause::UNSPECIFIED, false)] {
        let ue =
            net.attach(net.subscriber(UeConfig::default(), Subscriber { gbr: true, ..Subscriber::default() })).await;
        net.release_with(&ue, Release::because(cause)).await;
        sleep(seconds(2)).await;
        assert_eq!((net.session(&ue).has_gbr_flow, ue.view().pagings), (kept, 0), "{cause}");
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_new_connection_that_is_not_authenticated_releases_nothing() {
    let net = Net::start().await;
    let ue = net.idle().await;
    ue.service_request().await.unwrap();
    moment().await;
    let connection = ids(&ue);
    ue.replay();
    let wrong_key = std::sync::Arc::new(UeConfig { k: [0; 16], ..UeConfig::default() });
    let impostor = net.ran.add_ue_with(ue.supi(), &net.gnb(1), wrong_key);
    assert_eq!(impostor.register().await, Err(Failure::AuthenticationRejected));
    moment().await;
    assert_eq!((ids(&ue), ue.view().contexts), (connection, 1));
    net.assert_user_plane(&ue);

    // With the right key, the old connection lasts until Security Mode is complete.
    let twin = net.ran.add_ue(ue.supi(), &net.gnb(1));
    let challenge = net.intercept(&twin, Rule::uplink("UplinkNasTransport").times(1));
    let registered = twin.register();
    soon(challenge.struck()).await;
    let security_mode = net.intercept(&twin, Rule::downlink("DownlinkNasTransport").times(1));
    drop(challenge);
    soon(security_mode.struck()).await;
    moment().await;
    assert_eq!(ids(&ue), connection);
    drop(security_mode);
    registered.await.unwrap();
    moment().await;
    assert_eq!(ue.view().contexts, 0);
}

#[tokio::test(start_paused = true)]
async fn the_latest_radio_capability_is_kept_and_nb_iot_s_apart_from_it() {
    let net = Net::configured(|config| {
        config.network.plmns[0].tacs.push(Tac(2));
        config.network.nb_iot_tacs = vec![Tac(2)];
    })
    .await;
    let nb_iot =
        net.node_with(|it| GnbConfig { tas: ta(Plmn::TEST, 2, &[EMBB]), ..it.of_kind(RanNodeKind::NgEnb) }).await;
    let capability = |octet: u8| Some(Bytes::from(vec![octet; 3000]));
    let ue =
        net.attach(net.ue_with(&net.gnb(0), UeConfig { radio_capability: capability(1), ..UeConfig::default() })).await;
    let (amf, ran) = ids(&ue);
    ue.send_ngap(ngap::UeRadioCapabilityInfoIndication::new(amf, ran, capability(2)));
    ue.configure(|config| config.radio_capability = capability(3));
    let given_at = async |node: &Gnb| {
        net.release(&ue).await;
        ue.camp_on(node);
        ue.update_registration(RegistrationKind::Mobility).await.unwrap();
        only(ngap!(net, ue, InitialContextSetupRequest)).radio_capability
    };
    assert_eq!(given_at(&net.gnb(0)).await, capability(2));
    assert_eq!(given_at(&nb_iot).await, None);
    assert_eq!(given_at(&net.gnb(1)).await, capability(2));
    moment().await;
    net.lose_member(net.serving(&ue)).await;
    assert_eq!(given_at(&nb_iot).await, capability(3));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn usage_in_complete_goes_with_the_deactivation_or_in_a_second_update() {
    let net = Net::start().await;
    for list_sessions in [false, true] {
        let ue = net.connected().await;
        let before = net.session(&ue).updates.len();
        ue.release_with(Release { list_sessions, usage: true, ..Release::default() }).await.unwrap();
        moment().await;
        let updates: Vec<_> = net.session(&ue).updates.iter().skip(before).map(|it| it.data()).collect();
        let parts: Vec<_> = updates.iter().map(|it| [it["upCnxState"].as_str(), it["n2SmInfoType"].as_str()]).collect();
        match list_sessions {
            false => assert_eq!(parts, [[Some("DEACTIVATED"), Some("PDU_RES_REL_RSP")]]),
            true => assert_eq!(parts, [[Some("DEACTIVATED"), None], [None, Some("PDU_RES_REL_RSP")]]),
        }
        assert_eq!(net.peers.ue(&ue.supi()).usage.len(), 1);
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_stand_alone_usage_report_reaches_the_smf_even_after_an_outage() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let down = net.peers.inject(Matcher::to(NfType::Smf), Fault::Down);
    ue.report_usage();
    sleep(seconds(3)).await;
    net.checker.usage_committed(&ue);
    net.lose_member(net.serving(&ue)).await;
    drop(down);
    sleep(seconds(6)).await;
    assert_eq!(net.peers.ue(&ue.supi()).usage.len(), 1);
    assert!(net.session(&ue).updates.iter().any(|it| it.data()["n2SmInfoType"] == "SECONDARY_RAT_USAGE"));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn an_smf_that_is_slow_or_down_delays_the_command_by_a_second_at_most_and_loses_no_deactivation() {
    let net = Net::start().await;
    for fault in [Fault::Slow(seconds(3)), Fault::Silent, Fault::Down] {
        let ue = net.connected().await;
        let (smf, began) = (net.peers.inject(deactivation(), fault), Instant::now());
        ue.release().await.unwrap();
        assert!(began.elapsed() < Duration::from_millis(1050), "{fault:?}: {:?}", began.elapsed());
        sleep(seconds(12)).await;
        drop(smf);
        sleep(seconds(6)).await;
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_session_that_its_smf_does_not_know_is_forgotten_and_holds_up_no_other() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.establish_session(2).await.unwrap();
    moment().await;
    let first = format!("/{}-{}/modify", net.session(&ue).context, ue.supi());
    let (smf, began) = (net.peers.inject(Matcher::to(NfType::Smf).containing(&first), Fault::NotFound), Instant::now());
    ue.release().await.unwrap();
    assert!(began.elapsed() < Duration::from_millis(100));
    sleep(seconds(2)).await;
    assert_eq!(smf.hits(), 1);
    assert_eq!(net.peers.ue(&ue.supi()).sessions[&PduSessionId(2)].up, UpCnxState::Deactivated);
    ue.service_request().await.unwrap();
    assert_eq!(ue.view().sessions.iter().collect::<Vec<_>>(), [PduSessionId(2)]);
}

#[tokio::test(start_paused = true)]
async fn a_lost_command_is_repeated_and_silence_or_an_error_indication_counts_as_released() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let _command = net.intercept(&ue, Rule::downlink(COMMAND).times(1).drop());
    ue.release().await.unwrap();
    moment().await;
    net.assert_idle(&ue).await;

    for answers in [true, false] {
        let ue = net.connected().await;
        let _complete = net.intercept(&ue, Rule::uplink(COMPLETE).drop());
        let _error = net.intercept(&ue, Rule::uplink("ErrorIndication").times(u32::from(!answers)).drop());
        ue.release_with(UNLISTED).await.unwrap();
        sleep(seconds(if answers { 2 } else { 4 })).await;
        moment().await;
        assert_eq!(ngap!(net, ue, UeContextReleaseCommand).len(), 2);
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_repeated_request_starts_no_second_release() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let (amf, ran) = ids(&ue);
    let smf = net.peers.inject(deactivation(), Fault::HoldAnswer);
    let released = ue.release();
    ue.send_ngap(ngap::UeContextReleaseRequest::new(amf, ran, Cause::UNSPECIFIED));
    moment().await;
    drop(smf);
    released.await.unwrap();
    moment().await;
    assert_eq!(only(ngap!(net, ue, UeContextReleaseCommand)).cause, Cause::USER_INACTIVITY);
    assert_eq!(net.deactivations(&ue).len(), 1);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_connection_is_released_before_its_ue_is_known() {
    let net = Net::start().await;
    let ue = net.ue_with(&net.gnb(0), UeConfig { attempts: 1, ..UeConfig::default() });
    let response = net.intercept(&ue, Rule::uplink("UplinkNasTransport").drop());
    let registered = ue.register();
    soon(response.struck()).await;
    ue.release_with(Release::because(Cause::RADIO_CONNECTION_WITH_UE_LOST)).await.unwrap();
    assert_eq!(registered.await, Err(Failure::ConnectionLost));
    net.trace.clear();
    sleep(seconds(8)).await;
    assert!(net.trace.names(&ue).is_empty());
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_ue_behind_an_n3iwf_a_tngf_a_twif_or_a_w_agf_is_released_alike() {
    let net = Net::start().await;
    let kinds = [
        (RanNodeKind::N3iwf, "portNumber"),
        (RanNodeKind::Tngf, "tnapId"),
        (RanNodeKind::Twif, "twapId"),
        (RanNodeKind::Wagf, "gli"),
    ];
    for (kind, member) in kinds {
        let node = net.node_with(|it| it.of_kind(kind)).await;
        let ue = net.attach(net.ue_with(&node, UeConfig::default())).await;
        ue.release().await.unwrap();
        moment().await;
        assert_eq!(net.sequence(&ue), [REQUEST, DEACTIVATED, COMMAND, COMPLETE]);
        assert!(!only(net.deactivations(&ue))["ueLocation"]["n3gaLocation"][member].is_null(), "{kind:?}");
        assert_eq!(net.status(&ue).await.context.accesses, [AccessType::Non3Gpp]);
        net.assert_idle(&ue).await;
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn each_access_has_a_cm_state_of_its_own() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let wifi = ue.over(&net.node_with(|it| it.of_kind(RanNodeKind::N3iwf)).await);
    wifi.register().await.unwrap();
    wifi.establish_session(2).await.unwrap();
    assert_eq!(wifi.view().accept.unwrap().result, nas::Accesses::BOTH);
    let states = || Vec::from_iter(net.peers.ue(&ue.supi()).live_sessions().map(|it| it.up));
    net.release(&wifi).await;
    assert_eq!((states(), ue.view().contexts), (vec![UpCnxState::Activated, UpCnxState::Deactivated], 1));
    wifi.service_request().await.unwrap();
    net.release(&ue).await;
    assert_eq!((states(), wifi.view().contexts), (vec![UpCnxState::Deactivated, UpCnxState::Activated], 1));
    assert_eq!(net.status(&ue).await.context.cm_state, "CONNECTED");
    net.assert_kept().await;
}
