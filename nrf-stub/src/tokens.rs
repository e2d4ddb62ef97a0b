//! Nnrf_AccessToken (TS 29.510 6.3).

use std::{collections::BTreeMap, time::Duration};

use amfset_sbi::{
    Clock,
    oauth::{Audience, Claims, SigningKey},
};
use amfset_sbi_model::{ApiRoot, NfInstanceId, ProblemDetails, Request, Response, cause, media};
use serde_json::json;

use crate::{Answer, Error, TokenConfig, registry::Registry};

pub(crate) struct Issuer {
    key: SigningKey,
    lifetime: Duration,
    id: NfInstanceId,
    clock: Clock,
}

impl Issuer {
    pub fn new(config: &TokenConfig, root: &ApiRoot, clock: Clock) -> Result<Self, Error> {
        let failed = |reason: String| Error::SigningKey(config.signing_key.clone(), reason);
        let pem = std::fs::read(&config.signing_key).map_err(|error| failed(error.to_string()))?;
        let key = SigningKey::from_pem(&pem).map_err(|error| failed(error.to_string()))?;
        Ok(Self { key, lifetime: config.lifetime, id: NfInstanceId::from_name(root.authority()), clock })
    }

    pub fn issue(&self, registry: &Registry, request: &Request) -> Answer {
        if !request.body.is(media::FORM) {
            return Err(ProblemDetails::unsupported_media_type(&request.body.content_type));
        }
        let response = match self.claims(registry, &form_urlencoded::parse(&request.body.bytes).into_owned().collect())
        {
            Ok(claims) => Response::ok(&json!({
                "access_token": self.key.sign(&claims).ok_or_else(|| ProblemDetails::new(500, cause::SYSTEM_FAILURE))?,
                "token_type": "Bearer",
                "expires_in": self.lifetime.as_secs(),
                "scope": claims.scope,
            })),
            Err(error) => {
                tracing::warn!(error, "access token refused");
                Response::new(400).with_json(&json!({ "error": error }))
            }
        };
        Ok(response.with_header("cache-control", "no-store").with_header("pragma", "no-cache"))
    }

    /// The error is that of RFC 6749 5.2.
    fn claims(&self, registry: &Registry, form: &BTreeMap<String, String>) -> Result<Claims, &'static str> {
        let field = |name: &str| form.get(name).ok_or("invalid_request");
        if field("grant_type")? != "client_credentials" {
            return Err("unsupported_grant_type");
        }
        let consumer = field("nfInstanceId")?.parse().ok().and_then(|id: NfInstanceId| registry.instances.get(&id));
        let consumer = consumer.filter(|it| form.get("nfType").is_none_or(|claimed| claimed == it.nf_type()));
        let (consumer, scope) = (consumer.ok_or("invalid_client")?, field("scope")?);
        let (target, aud) = match form.get("targetNfInstanceId") {
            Some(id) => (id, Audience::Many(vec![id.clone()])),
            None => field("targetNfType").map(|nf_type| (nf_type, Audience::One(nf_type.clone())))?,
        };
        // The token opens every producer that it names, so each of them must allow the consumer.
        let mut producers = registry
            .instances
            .iter()
            .filter(|(id, it)| id.as_str().eq_ignore_ascii_case(target) || it.nf_type().eq_ignore_ascii_case(target));
        let allowed = producers.all(|(_, producer)| {
            let offered = |name: &&str| producer.profile.services().any(|service| service.service_name == *name);
            scope.split_whitespace().filter(offered).all(|name| producer.offer(consumer.nf_type(), &[name]).is_some())
        });
        if !allowed || scope.trim().is_empty() {
            return Err("invalid_scope");
        }
        let (iss, sub) = (self.id.to_string(), consumer.profile.nf_instance_id.to_string());
        Ok(Claims { iss, sub, aud, scope: scope.clone(), exp: (self.clock.now() + self.lifetime).0 / 1000 })
    }
}
