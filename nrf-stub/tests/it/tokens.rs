use amfset_nrf::TokenConfig;
use amfset_sbi::{
    Error,
    oauth::{RequireToken, VerifyingKey, WithTokens},
};
use amfset_sbi_model::header::AUTHORIZATION;
use serde_json::json;
use tokio::time::sleep;

use crate::*;

#[tokio::test(start_paused = true)]
async fn a_producer_serves_only_those_with_a_fitting_token() {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, key.serialize_pem()).unwrap();
    let tokens = Some(TokenConfig { signing_key: file.path().into(), lifetime: 10 * MINUTE });
    let (lab, inbox) = (Lab::new(&Config { tokens, ..Config::default() }), Arc::new(Inbox::default()));
    let keys = vec![VerifyingKey::from_pem(key.public_key_pem().as_bytes()).unwrap()];
    let guard = RequireToken::new(inbox.clone(), keys, NfType::Amf, NfInstanceId::from_name("amf"), lab.clock);
    lab.network.bind(&root("amf"), Arc::new(guard.except("/callback/")));
    let smf = WithTokens::new(lab.client.clone(), root("nrf"), NfType::Smf, NfInstanceId::from_name("smf"));
    let call = async |path| smf.call(&root("amf"), Request::get(path)).await.map(|response| response.status);
    let plain = async |request| lab.client.call(&root("amf"), request).await.unwrap().status;

    assert!(matches!(call("/namf-comm/v1/a").await, Err(Error::Unsendable(_))), "it is not registered");
    let _registration = lab.register(profile("smf", Service::NsmfPduSession)).await;
    sleep(MINUTE).await;
    let answers = futures::future::join_all((0..10).map(|_| call("/namf-comm/v1/a"))).await;
    assert_eq!((answers, lab.count("/oauth2")), (vec![Ok(204); 10], 2));
    assert_eq!(call("/nudm-sdm/v2/a").await, Ok(401), "the token is for a UDM");

    let token = inbox.0.lock()[0].header(AUTHORIZATION).unwrap().to_owned();
    let with_token = |path| Request::get(path).with_header(AUTHORIZATION, &token);
    assert_eq!(plain(with_token("/namf-comm/v1/a")).await, 204);
    assert_eq!(plain(with_token("/namf-mt/v1/a")).await, 403);
    assert_eq!(plain(Request::get("/namf-comm/v1/a")).await, 401);
    assert_eq!(plain(Request::get("/callback/a")).await, 204);

    lab.network.isolate(&root("nrf"));
    sleep(8 * MINUTE).await;
    assert_eq!(call("/namf-comm/v1/a").await, Ok(204));
    sleep(8 * MINUTE).await;
    assert_eq!(plain(with_token("/namf-comm/v1/a")).await, 401);
    lab.network.heal(&root("nrf"));
    sleep(MINUTE).await;
    assert_eq!(call("/namf-comm/v1/a").await, Ok(204));

    let mut choosy = json!(profile("amf", Service::NamfMt));
    choosy["allowedNfTypes"] = json!(["UDM"]);
    let path = format!("/nnrf-nfm/v1/nf-instances/{}", NfInstanceId::from_name("amf"));
    assert_eq!(lab.call(Request::put(path).with_json(&choosy)).await.status, 201);
    assert!(matches!(call("/namf-mt/v1/a").await, Err(Error::Unsendable(_))));
    assert!(lab.find(&Discovery::new(Service::NamfMt)).await.is_empty());
}
