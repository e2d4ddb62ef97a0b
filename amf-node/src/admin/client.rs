//! The other end of the admin API.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering},
    },
    time::Duration,
};

use amfset_sbi_model::{ApiRoot, Request, Response, encode_segment, header};
use amfset_types::Supi;
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};

use super::{NodeState, NodeStatus, RanNodeStatus, SetStatus, Status, UeStatus};
use crate::{
    config::Token,
    set::{DrainOptions, DrainPlan, Tnla},
};

const POLL: Duration = Duration::from_millis(50);
/// A node that has not said by then that it lives is passed over.
const LIVENESS: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The Set has answered no.
    #[error("{reason}")]
    Refused { status: u16, reason: String },
    #[error("no member answers: {0}")]
    Unreachable(String),
}

pub struct Client {
    http: Arc<dyn amfset_sbi::Client>,
    roots: Vec<ApiRoot>,
    token: Option<Token>,
    /// The one that answered last.
    preferred: AtomicUsize,
    next_order: AtomicU64,
}

impl Client {
    /// Tries the admin ports in turn. Every order may be repeated.
    pub fn new(http: Arc<dyn amfset_sbi::Client>, roots: Vec<ApiRoot>) -> Self {
        Self { http, roots, token: None, preferred: 0.into(), next_order: rand::random::<u64>().into() }
    }

    /// Numbers the orders from here and not at random, for a run that must replay.
    pub fn with_first_order(self, number: u64) -> Self {
        Self { next_order: number.into(), ..self }
    }

    pub fn with_token(self, token: Option<Token>) -> Self {
        Self { token, ..self }
    }

    /// `settles` says whether a success ends the search. If none does, the first is returned.
    async fn search(&self, request: Request, settles: impl Fn(&Response) -> bool) -> Result<Response, Error> {
        let request = match &self.token {
            Some(token) => request.with_header(header::AUTHORIZATION, format!("Bearer {}", token.reveal())),
            None => request,
        };
        let roots = self.roots.iter().enumerate().cycle().skip(self.preferred.load(Ordering::Relaxed));
        let mut outcome = None;
        for (index, root) in roots.take(self.roots.len()) {
            let answer = match timeout(LIVENESS, self.http.call(root, Request::get("/healthz"))).await {
                Ok(Ok(_)) => self.http.call(root, request.clone()).await,
                Ok(Err(error)) => Err(error),
                Err(_) => Err(amfset_sbi::Error::Timeout),
            };
            let answer = answer.map_err(|error| Error::Unreachable(format!("{root}: {error}"))).and_then(|response| {
                response.success().map_err(|problem| Error::Refused {
                    status: problem.status,
                    reason: problem.detail.clone().unwrap_or_else(|| problem.to_string()),
                })
            });
            match (&answer, &outcome) {
                (Ok(response), _) if settles(response) => {}
                (Err(Error::Refused { status, .. }), _) if *status != 503 => {}
                (_, None) | (Ok(_) | Err(Error::Refused { .. }), Some(Err(_))) => {
                    outcome = Some(answer);
                    continue;
                }
                _ => continue,
            }
            self.preferred.store(index, Ordering::Relaxed);
            return answer;
        }
        outcome.unwrap_or_else(|| Err(Error::Unreachable("no admin address is given".into())))
    }

    pub async fn send(&self, request: Request) -> Result<Response, Error> {
        self.search(request, |_| true).await
    }

    async fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T, Error> {
        parse(&self.send(request).await?)
    }

    pub async fn status(&self) -> Result<Status, Error> {
        self.status_with(true).await
    }

    pub async fn status_with(&self, ue_counts: bool) -> Result<Status, Error> {
        parse(&self.current_status(ue_counts).await?)
    }

    /// With the members' versions.
    pub async fn set_status(&self, ue_counts: bool) -> Result<SetStatus, Error> {
        parse(&self.current_status(ue_counts).await?)
    }

    /// A member that is cut off from the store has an old view, so another's is preferred.
    async fn current_status(&self, ue_counts: bool) -> Result<Response, Error> {
        let is_current = |response: &Response| parse::<Status>(response).is_ok_and(|status| status.store.available);
        self.search(Request::get("/status").with_query("count", ue_counts), is_current).await
    }

    pub async fn ue(&self, supi: &Supi) -> Result<UeStatus, Error> {
        self.ask(Request::get(format!("/ues/{supi}"))).await
    }

    pub async fn ues(&self, after: Option<&Supi>, limit: usize) -> Result<Vec<UeStatus>, Error> {
        let request = Request::get("/ues").with_query("limit", limit);
        self.ask(after.into_iter().fold(request, |request, supi| request.with_query("after", supi))).await
    }

    pub async fn ran_nodes(&self) -> Result<Vec<RanNodeStatus>, Error> {
        self.ask(Request::get("/ran-nodes")).await
    }

    /// Numbered, since a node that fails may have passed it on before the next is asked.
    async fn order(&self, request: Request) -> Result<(), Error> {
        self.send(request.with_query("order", self.next_order.fetch_add(1, Ordering::Relaxed))).await.map(drop)
    }

    pub async fn release(&self, supi: &Supi) -> Result<(), Error> {
        self.order(Request::post(format!("/ues/{supi}/release"))).await
    }

    pub async fn deregister(&self, supi: &Supi, reregister: bool) -> Result<(), Error> {
        self.order(Request::post(format!("/ues/{supi}/deregister")).with_query("reregister", reregister)).await
    }

    /// Begins a drain, or with `dry_run` only checks it. `None` if the node is down.
    pub async fn begin_drain(
        &self,
        name: &str,
        options: DrainOptions,
        dry_run: bool,
    ) -> Result<Option<DrainPlan>, Error> {
        self.ask(Request::post(node_path(name, "/drain")).with_query("dry-run", dry_run).with_json(&options)).await
    }

    /// Follows a drain until the node may be stopped. The caller bounds the wait.
    pub async fn await_drained(&self, name: &str, mut progress: impl FnMut(&NodeStatus)) -> Result<NodeStatus, Error> {
        loop {
            let status = self.status_with(false).await.ok().filter(|status| status.store.available);
            if let Some(node) = status.as_ref().and_then(|status| status.node(name)) {
                progress(node);
                match node.state {
                    NodeState::Drained | NodeState::Failed if !node.taking_over => return Ok(node.clone()),
                    NodeState::Serving => {
                        return Err(Error::Refused { status: 409, reason: format!("{name} serves again") });
                    }
                    _ => {}
                }
            }
            sleep(POLL).await;
        }
    }

    /// Waits until the node serves, and has as many RAN nodes as any other. The caller bounds the wait.
    pub async fn await_serving(&self, name: &str, mut lacking: impl FnMut(String)) -> NodeStatus {
        loop {
            match self.status_with(false).await.map_err(|error| error.to_string()).and_then(|it| it.ready(name)) {
                Ok(node) => return node,
                Err(reason) => lacking(reason),
            }
            sleep(POLL).await;
        }
    }

    /// Returns when the node may be stopped.
    pub async fn drain(&self, name: &str, options: DrainOptions) -> Result<NodeStatus, Error> {
        self.begin_drain(name, options, false).await?;
        self.await_drained(name, |_| {}).await
    }

    pub async fn undrain(&self, name: &str) -> Result<(), Error> {
        self.send(Request::post(node_path(name, "/undrain"))).await.map(drop)
    }

    pub async fn forget(&self, name: &str) -> Result<(), Error> {
        self.send(Request::delete(node_path(name, ""))).await.map(drop)
    }

    pub async fn move_pointer(&self, pointer: u8, to: &str) -> Result<(), Error> {
        self.send(Request::put(node_path(to, &format!("/pointers/{pointer}")))).await.map(drop)
    }

    pub async fn put_tnla(&self, name: &str, tnla: Tnla) -> Result<(), Error> {
        self.send(Request::put(node_path(name, "/tnlas")).with_json(&tnla)).await.map(drop)
    }

    pub async fn remove_tnla(&self, name: &str, address: SocketAddr) -> Result<(), Error> {
        let path = node_path(name, &format!("/tnlas/{}", encode_segment(&address.to_string())));
        self.send(Request::delete(path)).await.map(drop)
    }
}

fn node_path(name: &str, rest: &str) -> String {
    format!("/nodes/{}{rest}", encode_segment(name))
}

fn parse<T: DeserializeOwned>(response: &Response) -> Result<T, Error> {
    response.json().map_err(|problem| Error::Unreachable(format!("that is no admin port: {problem}")))
}
