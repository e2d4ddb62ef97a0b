use std::{fs, path::Path, sync::atomic::Ordering, time::Duration};

use amfset_sbi::{
    Client, ClientOptions, ClientTls, Error, HttpClient, Limits, ServerTls, TlsConfig,
    model::{ApiRoot, Request},
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::Server;

/// A new CA, and a certificate from it for 127.0.0.1.
fn credentials(folder: &Path, name: &str) -> TlsConfig {
    let mut ca = CertificateParams::default();
    ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    ca.distinguished_name.push(DnType::CommonName, name);
    let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &ca).unwrap();
    let write = |kind, pem: String| {
        let path = folder.join(format!("{name}.{kind}"));
        fs::write(&path, pem).unwrap();
        Some(path)
    };
    TlsConfig {
        certificate: write("crt", certificate.pem()),
        key: write("key", key.serialize_pem()),
        ca: write("ca", ca.pem()),
    }
}

#[tokio::test]
async fn only_a_client_with_a_trusted_certificate_is_served() {
    let folder = tempfile::tempdir().unwrap();
    let (ours, theirs) = (credentials(folder.path(), "ours"), credentials(folder.path(), "theirs"));
    let server = Server::start("127.0.0.1:0", Limits::default(), Some(ServerTls::load(&ours).unwrap())).await.unwrap();
    let plain: ApiRoot = format!("http://{}", server.root.authority()).parse().unwrap();
    let call = async |config: &TlsConfig, root: &ApiRoot, request| {
        let tls = Some(ClientTls::load(config).unwrap());
        let options = ClientOptions { tls, timeout: Duration::from_secs(60), ..ClientOptions::default() };
        HttpClient::new(options).call(root, request).await.map(|response| response.status)
    };

    let anonymous = TlsConfig { ca: ours.ca.clone(), ..TlsConfig::default() };
    let stranger = TlsConfig { ca: ours.ca.clone(), ..theirs.clone() };
    let distrustful = TlsConfig { ca: theirs.ca.clone(), ..ours.clone() };
    for config in [&anonymous, &stranger, &distrustful] {
        assert!(call(config, &server.root, Request::get("/")).await.is_err(), "{config:?}");
    }
    assert!(call(&ours, &plain, Request::get("/")).await.is_err());
    assert_eq!(server.echo.answered.load(Ordering::SeqCst), 0);

    assert_eq!(call(&ours, &server.root, Request::get("/")).await, Ok(200));
    let downgrade = Request::get("/").with_query("to", plain.uri("/"));
    assert_eq!(call(&ours, &server.root, downgrade).await, Err(Error::BadRedirect));
    let swapped = TlsConfig { certificate: ours.key.clone(), ..ours };
    assert!(ServerTls::load(&swapped).err().unwrap().to_string().contains("ours.key"));
}
