//! The stand-alone UDSF on real sockets: any member answers, and only to a client with credentials.

use std::{fs, net::SocketAddr, path::Path, sync::Arc};

use amfset_cluster::Transport;
use amfset_nrf::TokenConfig;
use amfset_sbi::{Client, ClientOptions, ClientTls, HttpClient, TlsConfig, oauth::WithTokens};
use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, Request, Scheme, nrf::NfProfile};
use amfset_udsf::{
    Condition, NudsfConfig, NudsfStore, RaftConfig, RaftStore, Store,
    nudsf::process::{UdsfConfig, run},
    raft::Member,
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{net::TcpListener, sync::oneshot};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::storages;
use crate::{
    cluster::{eventually, own_address, own_port},
    conformance::{self, get, put},
};

fn free_address() -> SocketAddr {
    SocketAddr::new(own_address(0), own_port())
}

fn configs(dir: &Path, count: usize) -> Vec<UdsfConfig> {
    let members =
        Vec::from_iter((0..count).map(|n| Member { name: format!("u{n}"), address: free_address().to_string() }));
    let config = |Member { name, address }: &Member| {
        let raft = RaftConfig::new(name, dir.join(name), "test", members.clone());
        UdsfConfig::new(free_address(), address.parse().unwrap(), storages(), raft)
    };
    members.iter().map(config).collect()
}

/// Returns when all are ready. Each stops with its guard.
async fn start(configs: &[UdsfConfig]) -> Vec<DropGuard> {
    let start = |config: UdsfConfig| async move {
        let (stop, (ready, is_ready)) = (CancellationToken::new(), oneshot::channel());
        let guard = stop.clone().drop_guard();
        tokio::spawn(async move { run(&config, stop, || ready.send(()).unwrap()).await.unwrap() });
        is_ready.await.map(|()| guard).unwrap()
    };
    futures::future::join_all(configs.iter().cloned().map(start)).await
}

fn store(api_roots: Vec<ApiRoot>, client: impl Client) -> NudsfStore {
    NudsfStore::new(NudsfConfig { api_roots, realm: "lab".into(), storage: "amf".into() }, Arc::new(client)).unwrap()
}

fn plain() -> HttpClient {
    HttpClient::new(ClientOptions::default())
}

#[tokio::test]
async fn three_members_conform_and_go_on_without_one() {
    let dir = TempDir::new().unwrap();
    let configs = configs(dir.path(), 3);
    let (mut members, roots) =
        (start(&configs).await, Vec::from_iter(configs.iter().map(|it| ApiRoot::http(it.listen))));
    let all = store(roots.clone(), plain());
    conformance::run(&all).await;
    let version = all.write(put("last", Condition::Absent, &[], &[])).await.unwrap();
    for root in roots {
        assert_eq!(get(&store(vec![root], plain()), "last").await.version, version);
    }
    drop(members.remove(0));
    eventually(async || {
        plain().call(&ApiRoot::http(configs[0].listen), Request::get("/")).await.err().ok_or("it serves")
    })
    .await;
    eventually(async || all.write(put("last", Condition::Always, &[], &[])).await).await;
}

/// A new CA, and a certificate from it for this test's address.
fn credentials(dir: &Path) -> amfset_cluster::TlsConfig {
    let mut ca = CertificateParams::default();
    ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    ca.distinguished_name.push(DnType::CommonName, "test");
    let (ca, key) =
        (CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap(), KeyPair::generate().unwrap());
    let certificate = CertificateParams::new([own_address(0).to_string()]).unwrap().signed_by(&key, &ca).unwrap();
    let write = |name, pem: String| fs::write(dir.join(name), pem).map(|()| dir.join(name)).unwrap();
    amfset_cluster::TlsConfig {
        ca: write("ca", ca.pem()),
        cert: write("crt", certificate.pem()),
        key: write("key", key.serialize_pem()),
    }
}

#[tokio::test]
async fn it_registers_and_asks_for_a_certificate_and_a_token() {
    let (dir, signing) = (TempDir::new().unwrap(), KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());
    let (signing_key, public_key, files) =
        (dir.path().join("token"), dir.path().join("token.pub"), credentials(dir.path()));
    fs::write(&signing_key, signing.serialize_pem()).and(fs::write(&public_key, signing.public_key_pem())).unwrap();
    let listener = TcpListener::bind((own_address(0), 0)).await.unwrap();
    let nrf = ApiRoot::http(listener.local_addr().unwrap());
    let tokens = Some(TokenConfig { signing_key, lifetime: std::time::Duration::from_secs(600) });
    tokio::spawn(async {
        amfset_nrf::run_on(listener, &amfset_nrf::Config { tokens, ..Default::default() }, Default::default()).await
    });

    let tls =
        TlsConfig { certificate: Some(files.cert.clone()), key: Some(files.key.clone()), ca: Some(files.ca.clone()) };
    let mut config = configs(dir.path(), 1).remove(0);
    (config.nrf, config.token_keys) = (Some(nrf.clone()), vec![public_key]);
    (config.tls, config.cluster_tls) = (Some(tls.clone()), Some(files.clone()));
    let (member, root) = (start(std::slice::from_ref(&config)).await, ApiRoot::new(Scheme::Https, config.listen));
    let discover =
        Request::get("/nnrf-disc/v1/nf-instances?target-nf-type=UDSF&requester-nf-type=AMF&service-names=nudsf-timer");
    let offered = async || {
        let result: Value = plain().call(&nrf, discover.clone()).await.unwrap().json().unwrap();
        result["nfInstances"].as_array().unwrap().len()
    };
    eventually(async || (offered().await == 1).then_some(()).ok_or("it has not registered")).await;

    let client = |tls: &TlsConfig| {
        HttpClient::new(ClientOptions { tls: Some(ClientTls::load(tls).unwrap()), ..Default::default() })
    };
    let (anonymous, read) =
        (TlsConfig { ca: tls.ca.clone(), ..TlsConfig::default() }, Request::get("/nudsf-dr/v1/lab/amf/records"));
    assert!(client(&anonymous).call(&root, read.clone()).await.is_err());
    assert_eq!(client(&tls).call(&root, read).await.unwrap().status, 401);
    let amf = NfInstanceId::from_name("amf");
    let register = Request::put(format!("/nnrf-nfm/v1/nf-instances/{amf}"));
    plain()
        .call(&nrf, register.with_json(&NfProfile::new(amf.clone(), NfType::Amf, &root, &[])))
        .await
        .unwrap()
        .success()
        .unwrap();
    let store = store(vec![root], WithTokens::new(Arc::new(client(&tls)), nrf.clone(), NfType::Amf, amf));
    store.write(put("r", Condition::Absent, &[], &[])).await.unwrap();

    let member_client =
        |tls| RaftStore::connect("test", &config.raft.members, Transport::new(None, tls).unwrap()).unwrap();
    assert!(member_client(Some(&files)).get("r").await.is_ok() && member_client(None).get("r").await.is_err());
    drop(member);
    eventually(async || (offered().await == 0).then_some(()).ok_or("it has not left")).await;
}

/// Only the check runs: nothing listens on these addresses.
#[test]
fn a_listener_off_loopback_needs_credentials_or_a_waiver() {
    let (lab, outside) = (configs(Path::new("unused"), 1).remove(0), "192.0.2.1:7777".parse().unwrap());
    let server_only = TlsConfig { certificate: Some("crt".into()), key: Some("key".into()), ca: None };
    for (config, key) in [
        (UdsfConfig { listen: outside, ..lab.clone() }, "`listen`"),
        (UdsfConfig { listen: outside, tls: Some(server_only.clone()), ..lab.clone() }, "`listen`"),
        (UdsfConfig { listen: outside, token_keys: vec!["pub".into()], ..lab.clone() }, "`listen`"),
        (UdsfConfig { cluster_listen: outside, ..lab.clone() }, "`cluster_listen`"),
    ] {
        assert!(config.check().unwrap_err().to_string().starts_with(key));
        assert_eq!(UdsfConfig { insecure: true, ..config }.check(), Ok(()));
    }
    assert_eq!(
        UdsfConfig { listen: outside, tls: Some(server_only), token_keys: vec!["pub".into()], ..lab }.check(),
        Ok(())
    );
}
