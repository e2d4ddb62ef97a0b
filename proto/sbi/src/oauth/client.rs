//! The consumer's access tokens (TS 29.510 5.4.2.2).

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use amfset_sbi_model::{
    ApiRoot, Body, NfInstanceId, NfType, Request, Response, Service, header, media, nrf::NfProfile,
};
use async_trait::async_trait;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::Instant;

use crate::{
    Client, Error,
    client::follow_redirects,
    nrf::{NrfError, enrol},
};

/// The least time between two requests for one service's token.
const PAUSE: Duration = Duration::from_secs(1);
const DEFAULT_LIFE: u32 = 600;

/// Adds a token to each call of a service other than the NRF's. A token is renewed in the
/// background from half its life on, so a short outage of the NRF is not felt.
pub struct WithTokens(Arc<Shared>);

struct Shared {
    inner: Arc<dyn Client>,
    nrf: ApiRoot,
    nf_type: NfType,
    instance: NfInstanceId,
    /// How the NRF is reached, if not by `inner`, and the profile to register with it.
    enrolment: OnceLock<(Arc<dyn Client>, NfProfile)>,
    slots: Mutex<BTreeMap<Service, Slot>>,
}

#[derive(Default)]
struct Slot {
    /// The Authorization header, and its expiry.
    token: Option<(String, Instant)>,
    renew_at: Option<Instant>,
    last: Arc<tokio::sync::Mutex<Option<Attempt>>>,
}

struct Attempt {
    at: Instant,
    failure: Option<NrfError>,
}

impl WithTokens {
    pub fn new(inner: Arc<dyn Client>, nrf: ApiRoot, nf_type: NfType, instance: NfInstanceId) -> Self {
        Self(Arc::new(Shared { inner, nrf, nf_type, instance, enrolment: OnceLock::new(), slots: Mutex::default() }))
    }

    /// An NRF gives tokens only to the NFs that it knows. This is for one that needs a token before it can register in
    /// earnest: if the NRF has no profile of it, it gets this one.
    pub fn enrolling(self, to_nrf: Arc<dyn Client>, profile: NfProfile) -> Self {
        self.0.enrolment.get_or_init(|| (to_nrf, profile));
        self
    }

    fn cached(&self, service: Service) -> Option<String> {
        let (mut slots, now) = (self.0.slots.lock(), Instant::now());
        let slot = slots.get_mut(&service)?;
        let (token, _) = slot.token.clone().filter(|(_, expiry)| now < *expiry)?;
        if slot.renew_at.take_if(|due| *due <= now).is_some() {
            let shared = self.0.clone();
            tokio::spawn(async move { shared.renew(service).await });
        }
        Some(token)
    }

    async fn fresh(&self, service: Service) -> Result<String, Error> {
        let failure = self.0.renew(service).await;
        self.cached(service).ok_or_else(|| {
            let reason = failure.map_or("it has expired".into(), |failure| failure.to_string());
            Error::Unsendable(format!("there is no access token for {service}: {reason}"))
        })
    }
}

impl Shared {
    /// Callers that meet share one request and its failure.
    async fn renew(&self, service: Service) -> Option<NrfError> {
        let last = self.slots.lock().entry(service).or_default().last.clone();
        let mut last = last.lock().await;
        let (token, failure) = match &*last {
            Some(Attempt { at, failure }) if at.elapsed() < PAUSE => (None, failure.clone()),
            _ => {
                let outcome = self.request(service).await;
                *last = Some(Attempt { at: Instant::now(), failure: outcome.as_ref().err().cloned() });
                outcome.map_or_else(|failure| (None, Some(failure)), |token| (Some(token), None))
            }
        };
        let (mut slots, now) = (self.slots.lock(), Instant::now());
        let slot = slots.entry(service).or_default();
        match token {
            Some((token, life)) => (slot.token, slot.renew_at) = (Some((token, now + life)), Some(now + life / 2)),
            None => slot.renew_at = slot.renew_at.or(Some(now + PAUSE)),
        }
        failure
    }

    async fn request(&self, service: Service) -> Result<(String, Duration), NrfError> {
        #[derive(Deserialize)]
        struct AccessTokenRsp {
            access_token: String,
            expires_in: Option<u32>,
        }
        let (instance, own, target) = (&self.instance, self.nf_type, service.nf_type());
        let form = format!(
            "grant_type=client_credentials&nfInstanceId={instance}&nfType={own}&targetNfType={target}&scope={service}"
        );
        let request = Request::post(super::TOKEN_PATH).with_body(Body::new(media::FORM, form));
        let to_nrf = self.enrolment.get().map_or(&self.inner, |(client, _)| client);
        let mut response = to_nrf.call(&self.nrf, request.clone()).await?;
        if let (400..=404, Some((_, profile))) = (response.status, self.enrolment.get()) {
            enrol(&**to_nrf, &self.nrf, profile).await?;
            response = to_nrf.call(&self.nrf, request).await?;
        }
        let granted: AccessTokenRsp = response.success()?.json()?;
        let life = Duration::from_secs(granted.expires_in.unwrap_or(DEFAULT_LIFE).into());
        Ok((format!("Bearer {}", granted.access_token), life))
    }
}

#[async_trait]
impl Client for WithTokens {
    async fn call(&self, to: &ApiRoot, request: Request) -> Result<Response, Error> {
        follow_redirects(self, to, request).await
    }

    async fn call_without_redirects(&self, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        let inner = &self.0.inner;
        let Some(service) = Service::of_path(&request.path).filter(|service| service.nf_type() != NfType::Nrf) else {
            return inner.call_without_redirects(to, request).await;
        };
        let token = match self.cached(service) {
            Some(token) => token,
            None => self.fresh(service).await?,
        };
        let with = |token: &str| request.clone().with_header(header::AUTHORIZATION, token);
        let response = inner.call_without_redirects(to, &with(&token)).await?;
        if response.status != 401 {
            return Ok(response);
        }
        match self.fresh(service).await {
            Ok(newer) if newer != token => inner.call_without_redirects(to, &with(&newer)).await,
            _ => Ok(response),
        }
    }
}
