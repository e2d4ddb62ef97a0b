//! Each listener refuses a client without credentials, and serves one that has them.

use std::{fs, net::IpAddr};

use amfset_chaos::{
    lab::{Lab, Plan, Store},
    ran::lab_supi,
};
use amfset_node::config::{ADMIN_PORT, CLUSTER_PORT, Config, SBI_PORT};
use amfset_sbi::{
    Client, ClientOptions, ClientTls, HttpClient, TlsConfig,
    model::{ApiRoot, NfType, Request, Scheme},
    oauth::WithTokens,
};

use crate::{
    secured::{self, configure, file, token},
    support::{BINARY, amfset, ran, soon},
};

/// Trusts the lab's CA, and shows the certificate of that name, if any.
fn client(lab: &Lab, identity: Option<&str>) -> HttpClient {
    let own = |extension| identity.map(|name| lab.dir().join(format!("{name}.{extension}")));
    let tls = TlsConfig { certificate: own("crt"), key: own("key"), ca: Some(lab.dir().join("ca.crt")) };
    HttpClient::new(ClientOptions { tls: Some(ClientTls::load(&tls).unwrap()), ..ClientOptions::default() })
}

/// `None` if there is no answer.
async fn status(client: &dyn Client, root: &ApiRoot, request: Request) -> Option<u16> {
    client.call(root, request).await.ok().map(|response| response.status)
}

fn root(scheme: Scheme, address: IpAddr, port: u16) -> ApiRoot {
    ApiRoot::new(scheme, (address, port).into())
}

#[tokio::test]
async fn the_set_that_init_writes_serves_and_admits_only_its_own() {
    let mut lab = secured::lab(2, true).await;
    lab.launch().await.unwrap();
    let (ran, gnb, _) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    soon("an attach", ran.add_ue(lab_supi(1), &gnb).attach()).await.unwrap();
    amfset(&["init", "--dir", &file(&lab, "other")]).await.with(0);

    for host in ["amf-1", "front"].map(|name| lab.host(name).unwrap()) {
        let [clear, cluster] = [Scheme::Http, Scheme::Https].map(|scheme| root(scheme, host.address, CLUSTER_PORT));
        for (root, identity, expected) in [
            (&cluster, Some("amf-2"), Some(200)),
            (&cluster, Some("other/amf-2"), None),
            (&cluster, None, None),
            (&clear, None, None),
        ] {
            assert_eq!(
                status(&client(&lab, identity), root, Request::post("/")).await,
                expected,
                "{root} {identity:?}"
            );
        }

        let tokens =
            [None, Some("other/admin"), Some("viewer"), Some("admin")].map(|name| name.map(|it| token(&lab, it)));
        let release = Request::post(format!("/ues/{}/release", lab_supi(1)));
        for (request, expected) in [
            (Request::get("/readyz"), [204, 204, 204, 204]),
            (Request::get("/"), [200, 200, 200, 200]),
            (Request::get("/metrics"), [401, 401, 200, 200]),
            (Request::get("/status"), [401, 401, 200, 200]),
            (Request::get("/ues"), [401, 401, 403, 200]),
            (Request::post("/failpoint"), [401, 401, 403, 400]),
            (release.clone().with_header("origin", "http://example.org"), [403, 403, 403, 403]),
            (release, [401, 401, 403, 204]),
        ] {
            for (token, expected) in tokens.iter().zip(expected) {
                let headers = token.iter().map(|token| format!("Bearer {}", token.reveal()));
                let shown =
                    headers.fold(request.clone(), |request, bearer| request.with_header("authorization", bearer));
                assert_eq!(status(&*lab.http(), &host.admin(), shown).await, Some(expected), "{}", request.path);
            }
        }
    }

    let admin = lab.host("amf-1").unwrap().admin().to_string();
    assert!(amfset(&["status", "--admin", &admin]).await.with(1).stderr.contains("--token-file"));
    amfset(&["status", "--admin", &admin, "--token-file", &file(&lab, "viewer.token")]).await.with(0);
    for command in ["ready", "status"] {
        amfset(&[command, "--config", &file(&lab, "amf-2.toml")]).await.with(0);
    }
    let log = fs::read_to_string(file(&lab, "amf-1.log")).unwrap();
    assert!(log.contains("admin request refused") && !log.contains(token(&lab, "other/admin").reveal()), "{log}");
}

#[tokio::test]
async fn with_a_ca_the_sbi_and_the_admin_port_ask_for_a_certificate() {
    let lab = secured::lab(1, false).await;
    let tls = "{ ca = 'ca.crt', certificate = 'amf-1.crt', key = 'amf-1.key' }";
    configure(&lab, "amf", &format!("sbi.tls = {tls}\nadmin.tls = {tls}"));
    lab.spawn("amf-1").unwrap();
    let config = file(&lab, "amf-1.toml");
    crate::support::until("the node", async || amfset(&["ready", "--config", &config]).await.code == Some(0)).await;
    for (port, answer) in [(SBI_PORT, 404), (ADMIN_PORT, 204)] {
        let [clear, secure] = [Scheme::Http, Scheme::Https].map(|scheme| root(scheme, lab.subnet().host(1), port));
        for (root, identity, expected) in
            [(&secure, Some("amf-1"), Some(answer)), (&secure, None, None), (&clear, None, None)]
        {
            assert_eq!(
                status(&client(&lab, identity), root, Request::get("/healthz")).await,
                expected,
                "{root} {identity:?}"
            );
        }
    }
}

/// The node can start at all only if it gets a token for the UDSF before it has registered.
#[tokio::test]
async fn the_amf_and_the_udsf_ask_for_the_nrfs_tokens_and_the_amf_shows_them() {
    let mut lab = Lab::prepare(Plan { nodes: Some(1), store: Store::Udsf, ..Plan::new(BINARY) }).await.unwrap();
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    fs::write(file(&lab, "nrf.key"), key.serialize_pem()).unwrap();
    fs::write(file(&lab, "nrf.pub"), key.public_key_pem()).unwrap();
    configure(&lab, "nrf", "tokens = { signing_key = 'nrf.key', lifetime = '1h' }");
    secured::be_patient(&lab);
    configure(&lab, "udsf", "token_keys = ['nrf.pub']");
    configure(&lab, "amf", "sbi = { request_tokens = true, token_keys = ['nrf.pub'] }");
    lab.launch().await.unwrap();
    let (ran, gnb, _) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    soon("a registration", ran.add_ue(lab_supi(1), &gnb).register()).await.unwrap();

    let instance = Config::load(&lab.dir().join("amf-1.toml")).unwrap().instance_id();
    let with_tokens = WithTokens::new(lab.http(), ApiRoot::http(lab.subnet().nrf()), NfType::Amf, instance);
    let at = |name| root(Scheme::Http, lab.host(name).unwrap().address, SBI_PORT);
    for (root, request) in [
        (at("amf-1"), Request::delete("/namf-comm/v1/subscriptions/1")),
        (at("udsf-1"), Request::get("/nudsf-dr/v1/lab/amf/records/absent")),
    ] {
        assert_eq!(status(&*lab.http(), &root, request.clone()).await, Some(401), "{root}");
        assert_eq!(
            status(&*lab.http(), &root, request.clone().with_header("authorization", "Bearer a.b.c")).await,
            Some(401)
        );
        assert_eq!(status(&with_tokens, &root, request).await, Some(404), "{root}");
    }
    assert_eq!(status(&*lab.http(), &at("amf-1"), Request::post("/namf-callback/v1/absent")).await, Some(404));
}
