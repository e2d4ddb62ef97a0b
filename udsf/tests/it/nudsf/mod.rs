//! The Nudsf server as an NF sees it, and the store on top of it.

mod client;
mod notifications;
mod outside;
mod process;
mod records;

use std::{sync::Arc, time::Duration};

use amfset_sbi::{Client, Clock, Error, Handler};
use amfset_sbi_model::{
    ApiRoot, Body, DateTime, Request, Response, media,
    multipart::{self, Part},
};
use amfset_types::Timestamp;
use amfset_udsf::{
    MemoryStore, NudsfStore, Store,
    nudsf::{Server, Storages},
};
use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::Value;

const ROOT: &str = "http://udsf.test";
const DATA: &str = "/nudsf-dr/v1/lab/scratch";

pub fn storages() -> Storages {
    [("lab".into(), ["amf".into(), "scratch".into()].into())].into()
}

/// Takes the server's notifications, so that none leaves the process.
#[derive(Default)]
struct Inbox {
    requests: Mutex<Vec<Request>>,
    /// The next so many fail.
    failures: Mutex<usize>,
}

#[async_trait]
impl Client for Inbox {
    async fn call(&self, _: &ApiRoot, request: Request) -> Result<Response, Error> {
        let mut failures = self.failures.lock();
        if let Some(left) = failures.checked_sub(1) {
            *failures = left;
            return Ok(Response::new(503));
        }
        self.requests.lock().push(request);
        Ok(Response::no_content())
    }
}

#[derive(Clone)]
pub struct Udsf {
    server: Arc<Server>,
    inbox: Arc<Inbox>,
    clock: Clock,
}

#[async_trait]
impl Client for Udsf {
    async fn call(&self, _: &ApiRoot, request: Request) -> Result<Response, Error> {
        Ok(self.ask(request).await)
    }
}

impl Udsf {
    pub fn start() -> Self {
        Self::on(Arc::new(MemoryStore::new()))
    }

    pub fn on(store: Arc<dyn Store>) -> Self {
        Self::at(ROOT.parse().unwrap(), store, Clock::simulated(Timestamp(1_800_000_000_000)))
    }

    fn at(root: ApiRoot, store: Arc<dyn Store>, clock: Clock) -> Self {
        let inbox = Arc::new(Inbox::default());
        Self { server: Server::new("udsf", root, storages(), store, inbox.clone(), clock), inbox, clock }
    }

    /// The storage `amf`, through the client.
    pub fn store(&self) -> NudsfStore {
        NudsfStore::new(ROOT.parse().unwrap(), Arc::new(self.clone())).unwrap()
    }

    async fn ask(&self, request: Request) -> Response {
        self.server.handle(request).await
    }

    async fn status(&self, request: Request) -> u16 {
        self.ask(request).await.status
    }

    async fn cause(&self, request: Request) -> (u16, String) {
        let problem = self.ask(request).await.problem();
        (problem.status, problem.cause.unwrap_or_default())
    }

    fn in_seconds(&self, seconds: u64) -> String {
        DateTime(self.clock.now() + Duration::from_secs(seconds)).to_string()
    }

    /// The notifications that have come when so many more seconds have passed.
    async fn after(&self, seconds: u64) -> Vec<Request> {
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        std::mem::take(&mut self.inbox.requests.lock())
    }
}

fn record_path(id: &str) -> String {
    format!("{DATA}/records/{id}")
}

fn put_record(id: &str, meta: Value, blocks: &[(&str, &str)]) -> Request {
    let blocks = blocks.iter().map(|(id, text)| Part::new(*id, "text/plain", text.to_string()));
    let parts: Vec<_> = [Part::new("meta", media::JSON, meta.to_string())].into_iter().chain(blocks).collect();
    Request::put(record_path(id)).with_body(multipart::write(media::MIXED, &parts))
}

fn patch(path: String, operations: Value) -> Request {
    Request::patch(path).with_body(Body::json_as(media::JSON_PATCH, &operations))
}

/// Each part as its ID and its text.
fn parts(body: &Body) -> Vec<String> {
    let parts = multipart::parse(body).unwrap();
    parts.iter().map(|part| format!("{} {}", part.id, String::from_utf8_lossy(&part.body.bytes))).collect()
}
