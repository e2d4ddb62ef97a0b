//! The producer's check of access tokens (TS 29.500 6.7.3).

use std::{collections::BTreeMap, sync::Arc};

use amfset_sbi_model::{NfInstanceId, NfType, ProblemDetails, Request, Response, header};
use async_trait::async_trait;
use parking_lot::Mutex;

use super::{Claims, VerifyingKey};
use crate::{Clock, Handler};

const MAX_REMEMBERED: usize = 1024;

/// Passes on only the requests whose token names this NF and the service in their path.
pub struct RequireToken {
    inner: Arc<dyn Handler>,
    keys: Vec<VerifyingKey>,
    nf_type: NfType,
    instance: NfInstanceId,
    clock: Clock,
    open_prefixes: Vec<String>,
    /// Checking a signature costs more than most requests do.
    verified: Mutex<BTreeMap<String, Arc<Claims>>>,
}

impl RequireToken {
    /// Any of `keys` will do, so that the NRF's key can be changed without a pause.
    pub fn new(
        inner: Arc<dyn Handler>,
        keys: Vec<VerifyingKey>,
        nf_type: NfType,
        instance: NfInstanceId,
        clock: Clock,
    ) -> Self {
        Self { inner, keys, nf_type, instance, clock, open_prefixes: Vec::new(), verified: Mutex::default() }
    }

    /// Lets paths that start so through: notifications carry no token.
    pub fn except(mut self, prefix: &str) -> Self {
        self.open_prefixes.push(prefix.into());
        self
    }

    fn claims(&self, token: &str) -> Option<Arc<Claims>> {
        if let Some(claims) = self.verified.lock().get(token) {
            return Some(claims.clone());
        }
        let claims = Arc::new(self.keys.iter().find_map(|key| key.verify(token))?);
        let mut verified = self.verified.lock();
        if verified.len() >= MAX_REMEMBERED {
            verified.clear();
        }
        verified.insert(token.into(), claims.clone());
        Some(claims)
    }

    /// The error is the status and challenge of RFC 6750 3.
    fn check(&self, request: &Request) -> Result<(), (u16, &'static str)> {
        if self.open_prefixes.iter().any(|prefix| request.path.starts_with(prefix)) {
            return Ok(());
        }
        let credentials = request.header(header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let (_, token) =
            credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).ok_or((401, "Bearer"))?;
        let valid = |claims: &Arc<Claims>| {
            claims.exp > self.clock.now().0 / 1000 && claims.aud.includes(self.nf_type, &self.instance)
        };
        let claims = self.claims(token.trim()).filter(valid).ok_or((401, r#"Bearer error="invalid_token""#))?;
        let service = request.resource().split('/').nth(1);
        let in_scope = claims.scope.split_whitespace().any(|scope| Some(scope) == service);
        if in_scope { Ok(()) } else { Err((403, r#"Bearer error="insufficient_scope""#)) }
    }
}

#[async_trait]
impl Handler for RequireToken {
    async fn handle(&self, request: Request) -> Response {
        match self.check(&request) {
            Ok(()) => self.inner.handle(request).await,
            Err((status, challenge)) => {
                tracing::warn!(status, challenge, "SBI request refused for its access token");
                Response::from(ProblemDetails::status(status)).with_header("www-authenticate", challenge)
            }
        }
    }
}
