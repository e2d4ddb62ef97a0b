//! The Set's own certificate authority.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, ensure};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use ring::digest::{SHA256, digest};

use super::{
    Host,
    folder::{Folder, Secrecy},
};

/// In a folder of its own, because it goes to no node.
const KEY: &str = "authority/ca.key";
const CERTIFICATE: &str = "ca.crt";
const DAY: Duration = Duration::from_secs(86_400);
const DAYS_VALID: u32 = 3650;

pub struct Authority(Issuer<'static, KeyPair>);

fn parameters(name: &str, hosts: Vec<String>) -> anyhow::Result<CertificateParams> {
    let mut parameters = CertificateParams::new(hosts)?;
    parameters.distinguished_name.push(DnType::CommonName, name);
    let now = rcgen::date_time_ymd(1970, 1, 1) + SystemTime::now().duration_since(UNIX_EPOCH)?;
    // A day early, for hosts whose clocks are behind.
    (parameters.not_before, parameters.not_after) = (now - DAY, now + DAY * DAYS_VALID);
    Ok(parameters)
}

fn key(folder: &mut Folder, file: &str) -> anyhow::Result<KeyPair> {
    let pem =
        folder.put(file, Secrecy::Secret, &KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?.serialize_pem())?;
    KeyPair::from_pem(&pem).with_context(|| format!("{file} is not a private key"))
}

impl Authority {
    /// The folder's, or a new one.
    pub fn open(folder: &mut Folder) -> anyhow::Result<Self> {
        ensure!(folder.has(KEY) || !folder.has(CERTIFICATE), "{CERTIFICATE} is there without its key: put {KEY} back");
        let (key, mut parameters) = (key(folder, KEY)?, parameters("AMF Set CA", Vec::new())?);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        folder.put(CERTIFICATE, Secrecy::Public, &parameters.self_signed(&key)?.pem())?;
        Ok(Self(Issuer::new(parameters, key)))
    }

    pub fn certify(&self, folder: &mut Folder, name: &str, host: &Host) -> anyhow::Result<()> {
        let (key_file, file) = (format!("{name}.key"), format!("{name}.crt"));
        ensure!(folder.has(&key_file) || !folder.has(&file), "{file} is there without {key_file}: remove it");
        let (key, mut parameters) = (key(folder, &key_file)?, parameters(name, vec![host.to_string()])?);
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        folder.put(&file, Secrecy::Public, &parameters.signed_by(&key, &self.0)?.pem()).map(drop)
    }

    /// Tells this Set from any other, and stays the same when a node is added.
    pub fn fingerprint(&self) -> String {
        hex::encode(digest(&SHA256, self.0.key().public_key_raw())).chars().take(8).collect()
    }
}
