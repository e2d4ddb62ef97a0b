use amfset_nas::{Suci, keys, milenage::Milenage};
use base64::{Engine, engine::general_purpose::STANDARD as BASE64};

use super::*;

const AUTHENTICATIONS: &str = "/nausf-auth/v1/ue-authentications";
const NETWORK: &str = "5G:mnc001.mcc001.3gppnetwork.org";

fn usim() -> Milenage {
    Milenage::new(Subscriber::default().k, Subscriber::default().opc)
}

fn octets(value: &Value) -> [u8; 16] {
    hex::FromHex::from_hex(value.as_str().unwrap()).unwrap()
}

pub async fn aka_resynchronises_and_reveals_a_suci(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    for key in [None, Some(home_network_key(false)), Some(home_network_key(true))] {
        let suci = Suci::conceal(&supi(), Plmn::TEST, key.as_ref()).unwrap();
        let info = json!({ "supiOrSuci": suci.to_string(), "servingNetworkName": NETWORK });
        let first: Value = lab.post(AUTHENTICATIONS, info.clone()).await.json().unwrap();
        let rand = octets(&first["5gAuthData"]["rand"]);
        let resynchronization = json!({ "rand": hex::encode(rand), "auts": hex::encode(usim().auts(&rand, 1 << 30)) });
        let second =
            lab.post(AUTHENTICATIONS, merged(info, json!({ "resynchronizationInfo": resynchronization }))).await;
        let second: Value = second.json().unwrap();
        let vector =
            usim().check(&octets(&second["5gAuthData"]["rand"]), &octets(&second["5gAuthData"]["autn"])).unwrap();
        assert!(vector.sqn > 1 << 30);

        let confirm = async |res_star| {
            let path = path_of(second["_links"]["5g-aka"]["href"].as_str().unwrap());
            lab.call(Request::put(path).with_json(&json!({ "resStar": hex::encode(res_star) })))
                .await
                .json::<Value>()
                .unwrap()
        };
        assert_eq!(confirm([0; 16]).await, json!({ "authResult": "AUTHENTICATION_FAILURE" }));
        let confirmed = confirm(vector.res_star(NETWORK)).await;
        assert_eq!(
            (&confirmed["supi"], &confirmed["kseaf"]),
            (&json!(supi()), &json!(hex::encode(vector.kseaf(NETWORK).0)))
        );
    }
    let ue = lab.peers.ue(&supi());
    assert_eq!((ue.challenges, ue.resynchronisations, ue.authentications), (6, 3, 3));
    let stranger = json!({ "supiOrSuci": "imsi-999990000000001", "servingNetworkName": NETWORK });
    assert!(lab.post(AUTHENTICATIONS, stranger).await.problem().has_cause("USER_NOT_FOUND"));
}

pub async fn eap_aka_prime_gives_the_peers_key(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    lab.peers.set_subscriber(&supi(), Subscriber { eap: true, ..Subscriber::default() });
    let answer = async |to: &Value, packet: Vec<u8>| {
        let uri = to["_links"]["eap-session"]["href"].as_str().unwrap();
        lab.post(uri, json!({ "eapPayload": BASE64.encode(packet) })).await.json::<Value>().unwrap()
    };
    let first = lab.post(AUTHENTICATIONS, json!({ "supiOrSuci": supi(), "servingNetworkName": NETWORK })).await;
    let first: Value = first.json().unwrap();
    let octets = BASE64.decode(first["5gAuthData"].as_str().unwrap()).unwrap();
    let packet = eap::Packet::parse(&octets).unwrap();
    let auts = usim().auts(&packet.rand_and_autn().unwrap().0, 1 << 30);

    let second = answer(&first, eap::synchronization_failure(packet.id, &auts)).await;
    let octets = BASE64.decode(second["eapPayload"].as_str().unwrap()).unwrap();
    let packet = eap::Packet::parse(&octets).unwrap();
    let vector = packet.rand_and_autn().and_then(|(rand, autn)| usim().check(&rand, &autn)).unwrap();
    let keys = eap::Keys::new(&vector, NETWORK, &supi());
    assert!(keys.verify(&packet) && vector.sqn > 1 << 30);

    let mut forged = keys.response(packet.id, &vector);
    *forged.last_mut().unwrap() ^= 1;
    for bad in [forged, eap::reject(packet.id)] {
        assert_eq!(answer(&second, bad).await["authResult"], "AUTHENTICATION_FAILURE");
    }
    let result = answer(&second, keys.response(packet.id, &vector)).await;
    assert_eq!(result["kSeaf"], hex::encode(keys::kseaf(&keys.kausf, NETWORK).0));
}

fn registration(amf: &Amf) -> Request {
    let data = json!({
        "amfInstanceId": amf.id(), "deregCallbackUri": amf.root.uri("/dereg"), "guami": amf.guami, "ratType": "NR",
    });
    Request::put(format!("/nudm-uecm/v1/{}/registrations/amf-3gpp-access", supi())).with_json(&data)
}

pub async fn the_udm_tells_the_old_amf(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    let [old, new, _] = &lab.amfs;
    for (amf, status) in [(old, 201), (old, 200), (new, 200)] {
        assert_eq!(lab.call(registration(amf)).await.status, status);
    }
    let purge = Body::json_as(media::MERGE_PATCH, &json!({ "guami": old.guami, "purgeFlag": true }));
    assert_eq!(lab.call(Request::patch(registration(old).path).with_body(purge)).await.status, 403);

    let sdm = |rest| format!("/nudm-sdm/v2/{}{rest}", supi());
    let subscription = json!({
        "nfInstanceId": new.id(), "callbackReference": new.root.uri("/sdm"), "monitoredResourceUris": [sdm("/am-data")],
    });
    assert_eq!(lab.post(&sdm("/sdm-subscriptions"), subscription).await.status, 201);
    let subscriber =
        Subscriber { service_gap: Some(MINUTE), mico_allowed: true, edrx: Some(5), ..Subscriber::default() };
    lab.peers.set_subscriber(&supi(), subscriber);
    let sets: Value = lab.call(Request::get(sdm("?dataset-names=AM,SMF_SEL"))).await.json().unwrap();
    assert_eq!(sets["amData"]["serviceGapTime"], 60);
    assert_eq!(sets["smfSelData"]["subscribedSnssaiInfos"]["1"]["dnnInfos"][0]["dnn"], "internet");
    assert!(lab.peers.enable_reachability(&supi()).await.unwrap().succeeded());
    settle().await;
    assert_eq!(new.got("/sdm")[0]["notifyItems"][0]["changes"].as_array().unwrap().len(), 3);

    assert!(lab.peers.withdraw(&supi()).await[0].succeeded());
    let reasons = |amf: &Amf| amf.got("/dereg").iter().map(|data| data["deregReason"].clone()).collect::<Vec<_>>();
    assert_eq!(reasons(old), ["UE_REGISTRATION_AREA_CHANGE"]);
    assert_eq!(reasons(new), ["SUBSCRIPTION_WITHDRAWN"]);
    assert_eq!(lab.call(Request::get(sdm("/am-data"))).await.status, 404);
}

pub async fn policies_and_events_reach_their_callbacks(recording: &Recording) {
    let lab = Lab::start(PeersConfig::default(), recording).await;
    let [old, new, _] = &lab.amfs;
    let request = json!({ "notificationUri": old.root.uri("/pcf"), "supi": supi(), "suppFeat": "0" });
    let uri = lab.post("/npcf-am-policy-control/v1/policies", request).await.location().unwrap().to_owned();
    lab.post(&format!("{uri}/update"), json!({ "notificationUri": new.root.uri("/pcf") })).await.success().unwrap();
    lab.peers.update_policy(&supi(), 7).await;
    lab.peers.terminate_policy(&supi()).await;
    assert_eq!((&new.got("/pcf/update")[0]["rfsp"], new.got("/pcf/terminate").len()), (&json!(7), 1));
    assert_eq!(lab.call(Request::delete(path_of(&uri))).await.status, 204);
    assert!(lab.peers.ue(&supi()).policies.is_empty());

    lab.peers.subscribe_events(&old.root, Some(&supi()), &["REACHABILITY_REPORT"]).await.unwrap();
    let subscription = &old.got("/subscriptions")[0]["subscription"];
    let report = json!({
        "type": "REACHABILITY_REPORT", "state": { "active": true }, "timeStamp": "2030-01-01T00:00:00Z", "supi": supi(),
    });
    let notification = json!({ "notifyCorrelationId": subscription["notifyCorrelationId"], "reportList": [report] });
    lab.post(subscription["eventNotifyUri"].as_str().unwrap(), notification).await.success().unwrap();
    assert_eq!(lab.peers.event_reports(&supi())[0].json, report);
}
