//! A UE that goes to another AMF Set, or comes from one (TS 23.502 4.2.2.2.2 steps 4, 5 and 10).

use std::sync::Arc;

use amfset_sbi::{Handler, async_trait, nrf::Registration};
use amfset_sbi_model::{ApiRoot, Body, NfInstanceId, Response, Service, media, multipart::Part, nrf::NfProfile};
use parking_lot::Mutex;

use super::*;

/// Asks for the UE's context as a new AMF would, with the Registration Request that the UE sends.
async fn fetch(net: &Net, ue: &Ue, damage: u8) -> (String, Response) {
    let path = format!("/namf-comm/v1/ue-contexts/{}", ue.view().guti.unwrap());
    let initial = net.intercept(ue, Rule::uplink("InitialUeMessage").times(1));
    ue.configure(|config| config.attempts = 1);
    drop(ue.update_registration(RegistrationKind::Mobility));
    let Message::InitialUeMessage(message) = only(initial.held()) else { unreachable!() };
    ue.forget();
    // Dropping the rule would let the message go on to this Set.
    std::mem::forget(initial);
    let mut pdu = message.nas_pdu.to_vec();
    pdu[2] ^= damage;
    let container = json!({ "n1MessageClass": "5GMM", "n1MessageContent": { "contentId": "n1" } });
    let data = json!({ "reason": "MOBI_REG", "accessType": "3GPP_ACCESS", "regRequest": container });
    let body = Body::json_with(&data, [Part::new("n1", media::NAS, pdu)]);
    let answer = net.call(1, Request::post(format!("{path}/transfer")).with_body(body)).await;
    (path, answer)
}

async fn report(net: &Net, context: &str, status: &str) {
    let request = Request::post(format!("{context}/transfer-update")).with_json(&json!({ "transferStatus": status }));
    assert_eq!(net.call(2, request).await.status, 200);
    moment().await;
}

/// The UE's next Registration Request has a 5G-GUTI of AMF Set 9.
fn arrive_from_set_9(net: &Net, ue: &Ue) {
    net.tamper(&net.gnb(0), ue, "InitialUeMessage", |message| {
        let Message::InitialUeMessage(initial) = message else { return };
        let mut plain = nas::Message::decode(&initial.nas_pdu[7..]).unwrap();
        if let nas::Message::RegistrationRequest(request) = &mut plain
            && let nas::MobileIdentity::Guti(guti) = &mut request.identity
        {
            guti.guami.amf_id.set = 9;
        }
        (initial.nas_pdu, initial.s_tmsi) = ([&initial.nas_pdu[..7], &plain.encode().unwrap()].concat().into(), None);
    });
}

struct OldAmf {
    context: Response,
    told: Mutex<Vec<Value>>,
}

#[async_trait]
impl Handler for OldAmf {
    async fn handle(&self, request: Request) -> Response {
        if request.path.ends_with("/transfer") {
            return self.context.clone();
        }
        self.told.lock().push(request.json().unwrap());
        Response::ok(&json!({ "regStatusTransferComplete": true }))
    }
}

#[tokio::test(start_paused = true)]
async fn a_ue_goes_to_another_set_and_comes_back_with_its_session() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let (path, context) = fetch(&net, &ue, 0).await;
    let given = &context.json::<Value>().unwrap()["ueContext"];
    assert_eq!((&given["supi"], &given["sessionContextList"][0]["dnn"]), (&json!(ue.supi()), &json!("internet")));
    report(&net, &path, "TRANSFERRED").await;
    assert!(!net.is_registered(&ue).await && net.session(&ue).phase == Phase::Active);

    let mut guami = ue.view().guti.unwrap().guami;
    guami.amf_id.set = 9;
    let info = json!({ "amfSetId": "009", "amfRegionId": "02", "guamiList": [guami] });
    let profile = NfProfile::new(NfInstanceId::from_name("set 9"), NfType::Amf, &other_nf(), &[Service::NamfComm]);
    let profile = NfProfile { amf_info: Some(serde_json::from_value(info).unwrap()), ..profile };
    let nrf = ApiRoot::http(([127, 0, 2, 200], 7777).into());
    let _registration = Registration::start(net.sbi.client(&other_nf()), nrf, profile);
    let old = Arc::new(OldAmf { context, told: Mutex::default() });
    net.sbi.bind(&other_nf(), old.clone());
    moment().await;

    let session = net.session(&ue).context;
    arrive_from_set_9(&net, &ue);
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    ue.service_request().await.unwrap();
    moment().await;
    assert_eq!(net.told(&ue), ["AuthenticationRequest", "SecurityModeCommand", "RegistrationAccept", "ServiceAccept"]);
    assert_eq!(*old.told.lock(), [json!({ "transferStatus": "TRANSFERRED" })]);
    assert_eq!((net.session(&ue).context, net.session(&ue).amf.guami), (session, ue.view().guti.map(|it| it.guami)));
    net.assert_user_plane(&ue);
}

#[tokio::test(start_paused = true)]
async fn a_ue_whose_old_set_cannot_be_found_is_identified_afresh() {
    let net = Net::start().await;
    let ue = net.idle().await;
    arrive_from_set_9(&net, &ue);
    ue.update_registration(RegistrationKind::Mobility).await.unwrap();
    assert_eq!(
        net.told(&ue),
        ["IdentityRequest", "AuthenticationRequest", "SecurityModeCommand", "RegistrationAccept"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_context_is_given_only_for_a_genuine_request_and_stays_if_the_transfer_fails() {
    let net = Net::start().await;
    let ue = net.idle().await;
    let (_, refusal) = fetch(&net, &ue, 1).await;
    assert!(refusal.status == 403 && refusal.problem().has_cause("INTEGRITY_CHECK_FAIL"));
    let (path, _) = fetch(&net, &ue, 0).await;
    report(&net, &path, "NOT_TRANSFERRED").await;
    ue.service_request().await.unwrap();
    moment().await;
    assert_eq!(ue.view().authentications, 2, "the other AMF may have used the keys");
    net.assert_user_plane(&ue);
}
