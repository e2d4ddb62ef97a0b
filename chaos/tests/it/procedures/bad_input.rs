//! Each bad message gets the standard's answer and one line in the log, and harms no context.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use amfset_chaos::world::follow_log;
use amfset_sbi_model::{Body, media};
use tracing::{Level, subscriber::DefaultGuard};

use super::*;

/// The function gives the number of the nodes' warnings since its last call.
fn count_warnings() -> (DefaultGuard, impl Fn() -> usize) {
    let count = Arc::new(AtomicUsize::new(0));
    let counted = count.clone();
    let guard = follow_log(move |event| {
        let metadata = event.metadata();
        let is_warning = *metadata.level() <= Level::WARN && !metadata.target().starts_with("amfset_peers");
        counted.fetch_add(is_warning.into(), Ordering::Relaxed);
    });
    (guard, move || count.swap(0, Ordering::Relaxed))
}

#[tokio::test(start_paused = true)]
async fn a_cut_unknown_or_misplaced_ngap_message_gets_the_answer_of_clause_10() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let ((amf, ran), (_guard, warnings)) = (ids(&ue), count_warnings());
    let request = Message::from(ngap::UeContextReleaseRequest::new(amf, ran, Cause::UNSPECIFIED)).encode().unwrap();
    let cut = (1..request.len()).map(|length| (request.slice(..length), Some(Cause::TRANSFER_SYNTAX_ERROR)));
    let from_hex = |text| Bytes::from(hex::decode(text).unwrap());
    let misplaced = Message::from(ngap::DownlinkNasTransport::new(amf, ran, from_hex("7e0055"))).encode().unwrap();
    let others = [
        // Procedure 250, to be rejected, to be notified and to be ignored.
        (from_hex("00fa0003000000"), Some(Cause::ABSTRACT_SYNTAX_ERROR_REJECT)),
        (from_hex("00fa8003000000"), Some(Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY)),
        (from_hex("00fa4003000000"), None),
        // A UE Context Release Request without its IEs.
        (from_hex("002a4003000000"), Some(Cause::ABSTRACT_SYNTAX_ERROR_REJECT)),
        (misplaced, Some(Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE)),
    ];
    for (pdu, cause) in cut.chain(others) {
        net.trace.clear();
        net.gnb(0).inject(net.n2(net.serving(&ue).unwrap()), 1, pdu.clone());
        sleep(Duration::from_millis(20)).await;
        let answers: Vec<_> = ngap!(net, ErrorIndication).iter().filter_map(|it| it.cause).collect();
        assert_eq!((answers, warnings()), (Vec::from_iter(cause), 1), "{}", hex::encode(pdu));
    }
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_nas_message_with_a_bad_mac_or_none_is_dropped_and_so_is_a_replay() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.modify_session(1).await.unwrap();
    moment().await;
    let genuine = ngap!(net, ue, UplinkNasTransport).remove(0).nas_pdu;
    let kind =
        nas::DeregistrationType { switch_off: true, reregistration_required: false, accesses: nas::Accesses::BOTH };
    let leave =
        nas::DeregistrationRequestFromUe::new(kind, nas::Ksi(0), nas::MobileIdentity::Guti(ue.view().guti.unwrap()));
    let plain = nas::Message::from(leave).encode().unwrap();
    let forged = Bytes::from([&[0x7e, 1, 1, 2, 3, 4, 9], &plain[..]].concat());
    let (_guard, warnings) = count_warnings();
    for pdu in (0..genuine.len()).map(|length| genuine.slice(..=length)).chain([plain, forged]) {
        net.trace.clear();
        ue.send_raw_nas(pdu.clone());
        sleep(Duration::from_millis(20)).await;
        assert_eq!((net.sequence(&ue), warnings()), (vec!["UplinkNasTransport"], 1), "{}", hex::encode(pdu));
    }
    ue.modify_session(1).await.unwrap();
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_bad_first_nas_message_is_answered_by_clause_7_and_its_connection_released() {
    let net = Net::start().await;
    let (_guard, warnings) = count_warnings();
    let answers = [
        ("7e", None),
        ("2e0101c1ffff", None),
        // Registration Complete, which opens no connection.
        ("7e0043", None),
        // An unknown type: 5GMM STATUS #97.
        ("7e00ff", Some("7e006461")),
        // A Registration Request and a Service Request that are cut: their rejects, with #96.
        ("7e004179000d01", Some("7e004460")),
        ("7e004c11", Some("7e004d60")),
    ];
    for (pdu, answer) in answers {
        let ue = net.ue();
        ue.send_raw_nas(hex::decode(pdu).unwrap().into());
        moment().await;
        let given = ngap!(net, ue, DownlinkNasTransport).pop().map(|it| hex::encode(it.nas_pdu));
        assert_eq!((given.as_deref(), warnings(), ue.view().contexts), (answer, 1, 0), "{pdu}");
    }
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_service_request_with_a_bad_mac_is_rejected_and_leaves_the_context_as_it_was() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let request = nas::ServiceRequest::new(nas::Ksi(0), nas::ServiceType::DATA, ue.view().guti.unwrap().s_tmsi());
    let forger = net.ue();
    forger.send_raw_nas(
        [&[0x7e, 1, 1, 2, 3, 4, 200], &nas::Message::from(request).encode().unwrap()[..]].concat().into(),
    );
    moment().await;
    assert_eq!(only(nas!(net, forger, ServiceReject)).cause, nas::Cause::UE_IDENTITY_CANNOT_BE_DERIVED);
    net.assert_idle(&ue).await;
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_genuine_message_that_the_amf_has_no_use_for_is_answered_on_the_open_connection() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.send_nas(nas::ServiceAccept::new());
    ue.send_nas(nas::UlNasTransport::new(nas::PayloadType::SMS, Bytes::from_static(b"text")));
    moment().await;
    assert_eq!(only(nas!(net, ue, Status)).cause, nas::Cause::MESSAGE_TYPE_NOT_IMPLEMENTED);
    assert_eq!(only(nas!(net, ue, DlNasTransport)).cause, Some(nas::Cause::PAYLOAD_NOT_FORWARDED));
    net.assert_user_plane(&ue);
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_request_of_a_peer_gets_a_problem_report() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let transfer = |supi: &str| Request::post(format!("/namf-comm/v1/ue-contexts/{supi}/n1-n2-messages"));
    let with = |content_type, text: &'static str| transfer(ue.supi().as_str()).with_body(Body::new(content_type, text));
    let no_part =
        r#"{"pduSessionId":1,"n1MessageContainer":{"n1MessageClass":"SM","n1MessageContent":{"contentId":"x"}}}"#;
    let empty = json!({});
    let wrong = [
        (with(media::JSON, "{\"pduSessionId\":"), 400, Some("INVALID_MSG_FORMAT")),
        (with(media::JSON, "{\"pduSessionId\":\"one\"}"), 400, Some("MANDATORY_IE_INCORRECT")),
        (with(media::JSON, "{}"), 400, Some("MANDATORY_IE_MISSING")),
        (with(media::JSON, no_part), 400, Some("MANDATORY_IE_MISSING")),
        (with("multipart/related; boundary=b", "--b\r\ncut"), 400, Some("INVALID_MSG_FORMAT")),
        (with("text/plain", "{}"), 415, None),
        (transfer("imsi-001019999999999").with_json(&empty), 404, Some("CONTEXT_NOT_FOUND")),
        (transfer("nobody").with_json(&empty), 404, Some("CONTEXT_NOT_FOUND")),
        (Request::get(transfer("nobody").path), 405, None),
        (Request::post("/namf-comm/v1/nothing").with_json(&empty), 404, None),
        (Request::post("/namf-evts/v1/subscriptions").with_json(&empty), 400, Some("MANDATORY_IE_MISSING")),
        (Request::post(net.session(&ue).amf.callback_path).with_json(&empty), 400, Some("MANDATORY_IE_MISSING")),
    ];
    let (_guard, warnings) = count_warnings();
    for (request, status, cause) in wrong {
        let answer = net.call(1, request.clone()).await;
        assert_eq!((answer.status, warnings()), (status, 1), "{request:?}");
        assert!(
            answer.body.is(media::PROBLEM) && cause.is_none_or(|it| answer.problem().has_cause(it)),
            "{}",
            answer.problem()
        );
    }
    assert!(net.sequence(&ue).is_empty());
    net.assert_kept().await;
}
