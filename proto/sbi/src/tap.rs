//! Watching exchanges, to check them against the OpenAPI files or to find one in a test.

use std::sync::Arc;

use amfset_sbi_model::{Body, Request, Response, multipart};
use async_trait::async_trait;
use serde_json::{Map, Value, json};

use crate::Handler;

/// A request that reached a server, and what the server answered.
#[derive(Debug, Clone, Copy)]
pub struct Exchange<'a> {
    pub client: &'a str,
    pub server: &'a str,
    pub request: &'a Request,
    pub response: &'a Response,
}

pub type Tap = Arc<dyn Fn(Exchange<'_>) + Send + Sync>;

impl Exchange<'_> {
    /// The whole exchange, keys included: for test networks only.
    pub fn to_json(self) -> Value {
        let Self { client, server, request, response } = self;
        json!({
            "client": client,
            "server": server,
            "method": request.method,
            "path": request.path,
            "status": response.status,
            "request": message(&request.headers, &request.body),
            "response": message(&response.headers, &response.body),
        })
    }
}

fn message(headers: &[(String, String)], body: &Body) -> Value {
    let mut headers: Map<_, _> = headers.iter().map(|(name, value)| (name.to_lowercase(), json!(value))).collect();
    if !body.content_type.is_empty() {
        headers.insert("content-type".into(), json!(body.content_type));
    }
    match (json_of(body), multipart::parse(body)) {
        _ if body.is_empty() => json!({ "headers": headers }),
        (Some(body), _) => json!({ "headers": headers, "body": body }),
        (_, Ok(parts)) => json!({ "headers": headers, "parts": parts.iter().map(part).collect::<Vec<_>>() }),
        _ => json!({ "headers": headers, "body_hex": hex::encode(&body.bytes) }),
    }
}

fn part(part: &multipart::Part) -> Value {
    let headers = json!({ "content-id": part.id, "content-type": part.body.content_type });
    match json_of(&part.body) {
        Some(value) => json!({ "headers": headers, "json": value }),
        None => json!({ "headers": headers, "hex": hex::encode(&part.body.bytes) }),
    }
}

fn json_of(body: &Body) -> Option<Value> {
    body.is_json().then(|| body.parse().ok())?
}

/// Shows a tap all that a handler answers. The client is named by its User-Agent.
pub struct Tapped {
    pub name: String,
    pub inner: Arc<dyn Handler>,
    pub tap: Tap,
}

#[async_trait]
impl Handler for Tapped {
    async fn handle(&self, request: Request) -> Response {
        let response = self.inner.handle(request.clone()).await;
        let client = request.header(amfset_sbi_model::header::USER_AGENT).unwrap_or_default();
        (self.tap)(Exchange { client, server: &self.name, request: &request, response: &response });
        response
    }
}
