use amfset_ngap::{EncodeError, NtpSeconds, transfer::*};
use bytes::Bytes;

use super::*;

fn tunnel(teid: u32) -> GtpTunnel {
    GtpTunnel { address: [127, 0, 0, 1].into(), teid }
}

impl Lab {
    async fn n2(&self, path: &str, kind: &str, octets: Result<Bytes, EncodeError>, more: Value) -> Response {
        let data = merged(json!({ "n2SmInfo": { "contentId": "n2" }, "n2SmInfoType": kind }), more);
        let body = Body::json_with(&data, [Part::new("n2", media::NGAP, octets.unwrap())]);
        self.call(Request::post(path).with_body(body)).await.success().unwrap()
    }

    async fn n1(&self, path: &str, body: impl Into<gsm::Body>) -> Response {
        let body = Body::json_with(&json!({ "n1SmMsg": { "contentId": "n1" } }), [n1(body)]);
        self.call(Request::post(path).with_body(body)).await.success().unwrap()
    }

    async fn set_up(&self, path: &str, teid: u32) {
        let downlink = TunnelFlows { tunnel: tunnel(teid), flows: vec![AssociatedFlow { qfi: Qfi(1), only: None }] };
        let transfer = SetupResponseTransfer { downlink, failed_flows: Vec::new() };
        self.n2(path, "PDU_RES_SETUP_RSP", transfer.encode(), json!({})).await;
        assert_eq!((self.session().up, self.session().an_tunnel), (UpCnxState::Activated, Some(tunnel(teid))));
    }
}

fn deactivation(cause: u8) -> Value {
    json!({ "upCnxState": "DEACTIVATED", "ngApCause": { "group": 0, "value": cause } })
}

pub async fn the_cause_of_a_release_decides_on_the_gbr_flow(recording: &Recording) {
    let subscriber = Subscriber { gbr: true, ..Subscriber::default() };
    let lab = Lab::start(PeersConfig { subscriber, ..PeersConfig::default() }, recording).await;
    let path = lab.create(0, json!({})).await;
    let volume = TimedVolume { start: NtpSeconds(1), end: NtpSeconds(2), uplink_octets: 3, downlink_octets: 4 };
    let session = Some(SessionUsage { rat: SecondaryRat::Nr, volumes: vec![volume] });
    let usage = SecondaryRatUsage { session, flows: Vec::new() };
    for (cause, flows) in [(20, 2), (41, 2), (44, 2), (21, 1)] {
        lab.set_up(&path, cause.into()).await;
        let report = ReleaseResponseTransfer { usage: Some(usage.clone()) };
        lab.n2(&path, "PDU_RES_REL_RSP", report.encode(), deactivation(cause)).await;
        assert_eq!((lab.session().up, lab.session().an_tunnel), (UpCnxState::Deactivated, None));
        let activating = lab.post(&path, json!({ "upCnxState": "ACTIVATING" })).await;
        let (_, parts) = activating.body.parse_with_binaries::<Value>().unwrap();
        assert_eq!(SetupRequestTransfer::decode(&parts.0[0].body.bytes).unwrap().flows.len(), flows, "{cause}");
    }
    settle().await;
    let ue = lab.peers.ue(&supi());
    assert_eq!(
        (ue.gbr_flows_lost, ue.usage.len(), &ue.usage[0].usage, lab.session().tunnels_removed),
        (1, 4, &usage, 4)
    );
    assert_eq!(lab.amfs[0].got("n1-n2-messages")[1]["skipInd"], true);
    let view: Value = lab.call(Request::get(format!("/lab/ues/{}", supi()))).await.json().unwrap();
    assert_eq!((&view["sessions"][0]["id"], &view["sessions"][0]["upCnxState"]), (&json!(5), &json!("ACTIVATING")));
    assert_eq!(view["sessions"][0]["updates"][1]["ngApCause"]["value"], 20);
}

pub async fn downlink_data_pages_or_learns_why_not(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    let (path, amf) = (lab.create(0, json!({})).await, &lab.amfs[0]);
    lab.post(&path, deactivation(20)).await;
    let paging = Response::new(202).with_header("location", amf.root.uri("/1"));
    amf.answers.lock().push_back(paging.with_json(&json!({ "cause": "ATTEMPTING_TO_REACH_UE" })));
    let answer: Value = lab.call(Request::post(format!("/lab/ues/{}/downlink", supi()))).await.json().unwrap();
    assert_eq!((&answer["answers"][0]["status"], lab.session().up), (&json!(202), UpCnxState::Activating));
    let uri = amf.got("n1-n2-messages")[1]["n1n2FailureTxfNotifURI"].clone();
    lab.post(uri.as_str().unwrap(), json!({ "cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": amf.root.uri("/1") }))
        .await;
    let session = lab.session();
    assert_eq!((session.up, session.buffered), (UpCnxState::Deactivated, 1));
    assert_eq!(session.unreachable.unwrap(), "UE_NOT_RESPONDING");

    lab.create(0, json!({ "cpCiotEnabled": true, "cpOnlyInd": true })).await;
    let asleep = json!({ "error": { "status": 504, "cause": "UE_NOT_REACHABLE" }, "errInfo": { "maxWaitingTime": 9 } });
    amf.answers.lock().push_back(Response::new(504).with_json(&asleep));
    assert_eq!(lab.peers.downlink(&supi()).await[0].max_waiting_time, Some(9));
    assert_eq!(lab.session().unreachable.unwrap(), "UE_NOT_REACHABLE");
}

pub async fn a_handover_moves_the_tunnel_at_its_end(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    let path = lab.create(0, json!({})).await;
    lab.set_up(&path, 1).await;
    let switch = PathSwitchRequestTransfer { downlink_tunnel: tunnel(2), flows: vec![Qfi(1)] };
    lab.n2(&path, "PATH_SWITCH_REQ", switch.encode(), json!({ "toBeSwitched": true })).await;
    assert_eq!(lab.post(&path, json!({ "hoState": "COMPLETED" })).await.status, 403);

    let gnb = json!({ "plmnId": Plmn::TEST, "gNbId": { "bitLength": 24, "gNBValue": "000002" } });
    let target = json!({ "ranNodeId": gnb, "tai": { "plmnId": Plmn::TEST, "tac": "000001" } });
    let required = HandoverRequiredTransfer { direct_forwarding_path: false };
    lab.n2(&path, "HANDOVER_REQUIRED", required.encode(), json!({ "hoState": "PREPARING", "targetId": target })).await;
    let flows = vec![AdmittedFlow { qfi: Qfi(1), forwarding_accepted: false }];
    let admitted = HandoverRequestAcknowledgeTransfer {
        downlink_tunnel: tunnel(3),
        forwarding_tunnel: None,
        flows,
        failed_flows: vec![],
    };
    let prepared = lab.n2(&path, "HANDOVER_REQ_ACK", admitted.encode(), json!({ "hoState": "PREPARED" })).await;
    assert_eq!(prepared.json::<Value>().unwrap()["n2SmInfoType"], "HANDOVER_CMD");
    assert_eq!(lab.session().an_tunnel, Some(tunnel(2)));
    lab.post(&path, merged(lab.amfs[1].introduction(), json!({ "hoState": "COMPLETED" }))).await.success().unwrap();
    let session = lab.session();
    assert_eq!((session.an_tunnel, session.tunnels_removed), (Some(tunnel(3)), 0));
    assert_eq!(lab.peers.modify_sessions(&supi()).await[0].amf.as_ref(), Some(&lab.amfs[1].root));
}

pub async fn a_release_waits_for_the_ue_and_the_ran(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    for (round, by_ue) in [(1, true), (2, false)] {
        let path = lab.create(0, json!({})).await;
        lab.set_up(&path, 1).await;
        if by_ue {
            let commands = lab.n1(&path, gsm::ReleaseRequest { cause: None }).await;
            assert_eq!(commands.body.parse_with_binaries::<Value>().unwrap().1.0.len(), 2);
        } else {
            assert!(lab.peers.release_sessions(&supi()).await[0].succeeded());
        }
        lab.n2(&path, "PDU_RES_REL_RSP", ReleaseResponseTransfer { usage: None }.encode(), json!({})).await;
        assert_eq!(lab.session().phase, Phase::Releasing { ue: true, ran: false });
        lab.n1(&path, gsm::ReleaseComplete {}).await;
        settle().await;
        assert_eq!((lab.session().phase, lab.amfs[0].got("/sm-status").len()), (Phase::Released, round));
        assert_eq!(lab.post(&path, deactivation(20)).await.status, 404);
    }
    let release = lab.create(0, json!({})).await.replace("modify", "release");
    assert_eq!([lab.post(&release, json!({})).await.status, lab.post(&release, json!({})).await.status], [204, 404]);
}

pub async fn a_second_creation_replaces_the_first(recording: &Recording) {
    let config = PeersConfig { smf_slices: Subscriber::default().slices, ..PeersConfig::default() };
    let lab = Lab::start(config, recording).await;
    let first = lab.create(0, json!({})).await;
    let at = |amf, time| lab.creation(amf, json!({})).with_header("3gpp-Sbi-Origination-Timestamp", time);
    assert_eq!(lab.call(at(1, "Mon, 01 Feb 2027 00:00:00.000 GMT")).await.status, 201);
    let late = lab.call(at(0, "Sun, 31 Jan 2027 23:59:59.999 GMT")).await;
    assert!(late.problem().has_cause("LATE_OVERLAPPING_REQUEST"));
    assert!(lab.call(lab.creation(0, json!({ "dnn": "other" }))).await.problem().has_cause("DNN_NOT_SUPPORTED"));
    settle().await;
    assert_eq!(lab.post(&first, deactivation(20)).await.status, 404);
    assert_eq!(lab.amfs[0].got("/sm-status")[0]["statusInfo"]["cause"], "REL_DUE_TO_DUPLICATE_SESSION_ID");
    assert_eq!((lab.peers.ue(&supi()).sessions_replaced, lab.session().amf.instance), (1, Some(lab.amfs[1].id())));
}
