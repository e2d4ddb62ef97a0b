//! The certificates, keys and tokens that a configuration names, and the clients and guards made of them.

use std::{net::IpAddr, sync::Arc};

use amfset_sbi::{
    Client, ClientOptions, ClientTls, Clock, Handler, HttpClient, ServerTls, ViaScp,
    oauth::{RequireToken, VerifyingKey, WithTokens},
};
use amfset_sbi_model::{
    NfType,
    nrf::{NfProfile, NfStatus},
};

use crate::{Error, admin, config::Config, sbi::SERVICES};

/// What the admin and SBI listeners ask of their clients.
pub struct Credentials {
    pub admin_keys: admin::Keys,
    pub admin_tls: Option<ServerTls>,
    pub sbi_keys: Vec<VerifyingKey>,
    pub sbi_tls: Option<ServerTls>,
}

impl Credentials {
    pub fn load(config: &Config) -> Result<Self, Error> {
        Ok(Self {
            admin_keys: admin::Keys::load(&config.admin)?,
            admin_tls: config.admin.tls.as_ref().map(ServerTls::load).transpose()?,
            sbi_keys: config.sbi.token_keys.iter().map(|path| VerifyingKey::read(path)).collect::<Result<_, _>>()?,
            sbi_tls: config.sbi.tls.as_ref().filter(|_| config.serves_tls()).map(ServerTls::load).transpose()?,
        })
    }
}

/// Notifications carry no token (TS 29.500 6.7.3).
pub fn guard_sbi(config: &Config, keys: Vec<VerifyingKey>, sbi: Arc<dyn Handler>) -> Arc<dyn Handler> {
    if keys.is_empty() {
        return sbi;
    }
    let guard = RequireToken::new(sbi, keys, NfType::Amf, config.instance_id(), Clock::default());
    Arc::new(guard.except(&format!("{}/", amfset_core::CALLBACKS)))
}

fn direct_client(config: &Config, source: Option<IpAddr>) -> Result<Arc<dyn Client>, Error> {
    Ok(Arc::new(HttpClient::new(ClientOptions {
        local_address: source.filter(|address| !address.is_unspecified()),
        tls: config.sbi.tls.as_ref().filter(|tls| tls.ca.is_some()).map(ClientTls::load).transpose()?,
        ..ClientOptions::for_nf(NfType::Amf, &config.instance_id())
    })))
}

fn routed(config: &Config, direct: Arc<dyn Client>) -> Arc<dyn Client> {
    match &config.sbi.scp {
        Some(scp) => Arc::new(ViaScp::new(direct, scp.clone())),
        None => direct,
    }
}

fn with_tokens(config: &Config, client: Arc<dyn Client>) -> Option<WithTokens> {
    let nrf = config.nrf().filter(|_| config.sbi.request_tokens)?;
    Some(WithTokens::new(client, nrf.clone(), NfType::Amf, config.instance_id()))
}

pub fn sbi_client(config: &Config) -> Result<Arc<dyn Client>, Error> {
    let client = routed(config, direct_client(config, Some(config.sbi_listen().ip()))?);
    Ok(with_tokens(config, client.clone()).map_or(client, |with_tokens| Arc::new(with_tokens)))
}

/// Every commit waits for the UDSF, so it is not reached through an SCP.
pub fn nudsf_client(config: &Config, source: Option<IpAddr>) -> Result<Arc<dyn Client>, Error> {
    let direct = direct_client(config, source)?;
    let Some(with_tokens) = with_tokens(config, direct.clone()) else { return Ok(direct) };
    // A node registers once it has joined the Set, and it joins through the store.
    let profile = NfProfile::new(config.instance_id(), NfType::Amf, &config.api_root(), &SERVICES);
    let profile = NfProfile { nf_status: NfStatus::Undiscoverable, ..profile };
    Ok(Arc::new(with_tokens.enrolling(routed(config, direct), profile)))
}
