//! A recorded run of UERANSIM and Open5GS, with this AMF in the place of Open5GS's.

use amfset_ngap::Message;
use amfset_sbi_model::{Body, Request, Response};
use amfset_types::{AmfUeNgapId, Timestamp, Tmsi};
use serde_json::Value;

use super::bench::Bench;

fn lines(name: &str) -> Vec<Value> {
    let path = format!("{}/../../../shared/traffic/open5gs-ueransim/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn body(message: &Value) -> Body {
    let content_type = text(&message["headers"]["content-type"]);
    match (&message["body_hex"], &message["body"]) {
        (Value::String(octets), _) => Body::new(content_type, hex::decode(octets).unwrap()),
        (_, Value::Null) => Body::default(),
        (_, json) => Body::json_as(content_type, json),
    }
}

fn response(exchange: &Value) -> Response {
    let headers = exchange["response"]["headers"].as_object().unwrap();
    let headers = headers.iter().map(|(name, value)| (name.clone(), text(value).into())).collect();
    Response { status: exchange["status"].as_u64().unwrap() as u16, headers, body: body(&exchange["response"]) }
}

/// The gNB repeats the AMF's ID, and this AMF picks others.
fn renumber(message: &mut Message, id: AmfUeNgapId) {
    match message {
        Message::UplinkNasTransport(it) => it.amf_ue_ngap_id = id,
        Message::UeContextReleaseRequest(it) => it.amf_ue_ngap_id = id,
        Message::UeContextReleaseComplete(it) => it.amf_ue_ngap_id = Some(id),
        Message::InitialContextSetupResponse(it) => it.amf_ue_ngap_id = Some(id),
        Message::PduSessionResourceSetupResponse(it) => it.amf_ue_ngap_id = Some(id),
        _ => {}
    }
}

/// What must be the same whichever AMF sends a message.
fn essence(message: &Message) -> String {
    match message {
        Message::InitialContextSetupRequest(it) => {
            format!("{:?}", (it.security_key.0, it.security_capabilities, it.guami, &it.allowed_nssai, &it.sessions))
        }
        Message::PduSessionResourceSetupRequest(it) => format!("{:?}", (it.sessions[0].id, &it.sessions[0].transfer)),
        Message::UeContextReleaseCommand(it) => it.cause.to_string(),
        Message::Paging(it) => format!("{:?}", (it.s_tmsi, &it.tais)),
        // The challenges and the Security Mode Command, to the last bit of its MAC.
        Message::DownlinkNasTransport(it) if it.nas_pdu[1] != 2 => hex::encode(&it.nas_pdu),
        other => other.name().into(),
    }
}

#[test]
#[ignore = "needs ../shared"]
fn real_peers_get_what_open5gs_gave_them() {
    let (sbi, mut frames) = (lines("nea2.sbi.jsonl"), lines("nea2.ngap.jsonl"));
    frames.extend(sbi.iter().filter(|it| it["server"] == "amf").cloned());
    frames.sort_by_key(|frame| frame["frame"].as_u64());
    let mut unused: Vec<_> = sbi.iter().filter(|it| it["client"] == "amf" && it["server"] != "nrf").collect();

    let mut bench = Bench::new(Timestamp(1_797_753_620_000));
    bench.ids.tmsis = [Tmsi(0xc000_02d0), Tmsi(0xc000_028d)].into();
    let mut theirs = Vec::new();
    // Frame 613 gives the network's name and time, which this AMF does not send.
    for frame in frames.iter().filter(|frame| !text(&frame["message"]).starts_with("NGSetup") && frame["frame"] != 613)
    {
        if frame["server"] == "amf" {
            let answer = bench.request(Request::post(text(&frame["path"])).with_body(body(&frame["request"])));
            assert_eq!((answer.status, answer.json::<Value>()), (response(frame).status, response(frame).json()));
        } else {
            let mut message = Message::decode(&hex::decode(text(&frame["hex"])).unwrap().into()).unwrap().message;
            if frame["direction"] == "amf->gnb" {
                theirs.push(essence(&message));
                continue;
            }
            let id = bench.downlink.iter().rev().find_map(Message::amf_ue_ngap_id);
            id.into_iter().for_each(|id| renumber(&mut message, id));
            assert_eq!(bench.uplink(message), crate::Outcome::Done, "{frame}");
        }
        bench.answer(|request| {
            let same = |it: &&Value| it["method"] == request.method.as_str() && it["path"] == request.path;
            let at = unused.iter().position(same).unwrap_or_else(|| panic!("Open5GS did not send {request:?}"));
            Ok(response(unused.remove(at)))
        });
    }
    assert_eq!(bench.downlink.iter().map(essence).collect::<Vec<_>>(), theirs);
    let left_out: Vec<_> = unused.iter().map(|it| text(&it["path"]).rsplit('/').next().unwrap()).collect();
    assert!(matches!(left_out[..], [data, "5g-aka-confirmation"] if data.starts_with("ue-context-in-smf-data")));
    assert!(!bench.ue().is_registered() && !bench.ue().is_busy());
}
