//! TLS for the SBI (TS 33.501 13.1).

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use serde::{Deserialize, Serialize};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// PEM files.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsConfig {
    /// Our chain. A server needs it; a client shows it if it has one.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Who signs the peers' certificates. A client needs it; a server that has it demands a certificate.
    pub ca: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("TLS needs {0}")]
    Missing(&'static str),
    #[error("{}: {reason}", path.display())]
    File { path: PathBuf, reason: String },
    #[error("the TLS credentials cannot be used: {0}")]
    Unusable(#[from] rustls::Error),
}

#[allow(deprecated, reason = "for want of post-quantum key exchange, which TS 33.210 does not ask for")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn in_file<E: ToString>(path: &Path) -> impl Fn(E) -> TlsError {
    |error| TlsError::File { path: path.into(), reason: error.to_string() }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let chain: Vec<_> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect).map_err(in_file(path))?;
    if chain.is_empty() { Err(in_file(path)("there is no PEM certificate in it")) } else { Ok(chain) }
}

fn roots(path: &Path) -> Result<RootCertStore, TlsError> {
    let mut store = RootCertStore::empty();
    certificates(path)?.into_iter().try_for_each(|certificate| store.add(certificate)).map_err(in_file(path))?;
    Ok(store)
}

impl TlsConfig {
    fn identity(&self) -> Result<Option<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)>, TlsError> {
        match (&self.certificate, &self.key) {
            (Some(chain), Some(key)) => {
                Ok(Some((certificates(chain)?, PrivateKeyDer::from_pem_file(key).map_err(in_file(key))?)))
            }
            (None, None) => Ok(None),
            _ => Err(TlsError::Missing("`certificate` and `key` together")),
        }
    }
}

#[derive(Clone)]
pub struct ServerTls(pub(crate) TlsAcceptor);

impl ServerTls {
    pub fn load(config: &TlsConfig) -> Result<Self, TlsError> {
        let provider = provider();
        let verifier = match &config.ca {
            Some(ca) => WebPkiClientVerifier::builder_with_provider(roots(ca)?.into(), provider.clone())
                .build()
                .map_err(in_file(ca))?,
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let (chain, key) = config.identity()?.ok_or(TlsError::Missing("`certificate` and `key` to serve"))?;
        let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let mut tls = builder.with_client_cert_verifier(verifier).with_single_cert(chain, key)?;
        tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Self(Arc::new(tls).into()))
    }
}

#[derive(Clone)]
pub struct ClientTls(pub(crate) TlsConnector);

impl ClientTls {
    pub fn load(config: &TlsConfig) -> Result<Self, TlsError> {
        let ca = config.ca.as_ref().ok_or(TlsError::Missing("`ca` to check servers"))?;
        let builder = ClientConfig::builder_with_provider(provider());
        let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots(ca)?);
        let mut tls = match config.identity()? {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key)?,
            None => builder.with_no_client_auth(),
        };
        tls.alpn_protocols = vec![b"h2".into()];
        Ok(Self(Arc::new(tls).into()))
    }
}
