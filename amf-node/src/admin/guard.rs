//! Checks the bearer token of a request to the admin port (RFC 6750).

use std::sync::Arc;

use amfset_sbi::Handler;
use amfset_sbi_model::{Method, ProblemDetails, Request, Response, header};
use async_trait::async_trait;
use ring::digest::{Digest, SHA256, digest};
use tracing::warn;

use super::page;
use crate::config::{self, Token};

struct Guard {
    inner: Arc<dyn Handler>,
    keys: Keys,
}

/// Digests, so that the time that a comparison takes tells nothing of a token.
pub struct Keys {
    /// With none, the port is open.
    operators: Vec<Digest>,
    viewer: Option<Digest>,
}

impl Keys {
    pub fn load(config: &config::Admin) -> Result<Self, config::Error> {
        let hash = |token: &Token| digest(&SHA256, token.reveal().as_bytes());
        let viewer = config.viewer_token_file.as_deref().map(Token::read).transpose()?;
        Ok(Self { operators: config.tokens()?.iter().map(hash).collect(), viewer: viewer.as_ref().map(hash) })
    }

    pub fn guard(self, inner: Arc<dyn Handler>) -> Arc<dyn Handler> {
        Arc::new(Guard { inner, keys: self })
    }

    fn check(&self, request: &Request) -> Result<(), (u16, &'static str)> {
        let (reads, path) = (request.method == Method::Get, request.resource());
        // A page from anywhere could otherwise make the operator's browser drain a node of an open lab.
        if !reads && request.header("origin").is_some() {
            return Err((403, "a browser cannot give orders"));
        }
        let is_public = reads && (matches!(path, "/healthz" | "/readyz") || page::file(path).is_some());
        if is_public || self.operators.is_empty() {
            return Ok(());
        }
        let credentials = request.header(header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let bearer = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, token) =
            bearer.ok_or((401, "the admin API needs its token: give --config, --token-file or AMFSET_TOKEN"))?;
        let shown = digest(&SHA256, token.trim().as_bytes());
        let is_shown = |key: &Digest| key.as_ref() == shown.as_ref();
        match (self.operators.iter().any(is_shown), self.viewer.iter().any(is_shown)) {
            (true, _) => Ok(()),
            (_, true) if reads && matches!(path, "/metrics" | "/status" | "/ran-nodes") => Ok(()),
            (_, true) => Err((403, "the viewer's token allows only the status and the metrics")),
            _ => Err((401, "the token is wrong")),
        }
    }
}

#[async_trait]
impl Handler for Guard {
    async fn handle(&self, request: Request) -> Response {
        let Err((status, reason)) = self.keys.check(&request) else { return self.inner.handle(request).await };
        warn!(status, method = %request.method, "admin request refused: {reason}");
        Response::from(ProblemDetails::status(status).with_detail(reason)).with_header("www-authenticate", "Bearer")
    }
}
