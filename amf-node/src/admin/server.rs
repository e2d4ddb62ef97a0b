//! The routes of the admin port.

use std::{sync::Arc, time::Duration};

use amfset_core::Order;
use amfset_sbi::Handler;
use amfset_sbi_model::{Body, Method, ProblemDetails, Request, Response, decode_segment};
use amfset_set::Tasks;
use async_trait::async_trait;
use tokio::time::timeout;

use super::{Orders, Readiness, Reports, page};
use crate::metrics::Scrape;

const PATIENCE: Duration = Duration::from_secs(15);
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub struct Server {
    pub routes: Arc<Routes>,
    pub tasks: Tasks,
}

pub struct Routes {
    pub readiness: Readiness,
    pub reports: Reports,
    pub orders: Orders,
    pub scrape: Scrape,
}

/// An answer other than success.
pub struct Refusal(ProblemDetails);

impl Refusal {
    pub fn new(status: u16, reason: impl std::fmt::Display) -> Self {
        Self(ProblemDetails::status(status).with_detail(reason))
    }
}

impl From<ProblemDetails> for Refusal {
    fn from(problem: ProblemDetails) -> Self {
        Self(problem)
    }
}

impl From<amfset_udsf::Error> for Refusal {
    fn from(error: amfset_udsf::Error) -> Self {
        Self::new(503, error)
    }
}

#[async_trait]
impl Handler for Server {
    async fn handle(&self, request: Request) -> Response {
        let routes = self.routes.clone();
        let answer = self.tasks.run(async move { timeout(PATIENCE, route(&routes, &request)).await.ok() }).await;
        let answer = answer.flatten().unwrap_or_else(|| Err(Refusal::new(503, "the Set does not answer")));
        answer.unwrap_or_else(|Refusal(problem)| problem.into())
    }
}

fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(segment: &str) -> Result<T, Refusal> {
    decode_segment(segment).parse().map_err(|error| Refusal::new(400, error))
}

async fn route(routes: &Routes, request: &Request) -> Result<Response, Refusal> {
    use Method::{Delete, Get, Post, Put};
    let Routes { readiness, reports, orders, scrape } = routes;
    let done = |()| Response::no_content();
    let number = || request.parse_query("order");
    Ok(match (request.method, &request.segments()[..]) {
        (Get, ["healthz"]) => Response::no_content(),
        (Get, ["readyz"]) => done(readiness.check()?),
        (Get, ["metrics"]) => {
            Response::new(200).with_body(Body::new(OPENMETRICS, scrape.render(readiness.check().is_ok())))
        }
        (Get, ["status"]) => Response::ok(&reports.status(request.parse_query("count")?.unwrap_or(true)).await),
        (Get, ["ran-nodes"]) => Response::ok(&reports.ran_nodes()),
        (Get, ["ues"]) => {
            Response::ok(&reports.ues(request.parse_query("after")?, request.parse_query("limit")?).await?)
        }
        (Get, ["ues", supi]) => Response::ok(&reports.ue(parse(supi)?).await?),
        (Post, ["ues", supi, "release"]) => done(orders.order(parse(supi)?, Order::Release, number()?).await?),
        (Post, ["ues", supi, "deregister"]) => {
            let reregister = request.parse_query("reregister")?.unwrap_or(false);
            done(orders.order(parse(supi)?, Order::Deregister { reregister }, number()?).await?)
        }
        (Post, ["nodes", name, "drain"]) => {
            let dry_run = request.parse_query("dry-run")?.unwrap_or(false);
            let options = if request.body.is_empty() { Default::default() } else { request.json()? };
            Response::ok(&orders.drain(name, options, dry_run).await?)
        }
        (Post, ["nodes", name, "undrain"]) => done(orders.undrain(name).await?),
        (Delete, ["nodes", name]) => done(orders.forget(name).await?),
        (Put, ["nodes", name, "pointers", pointer]) => done(orders.move_pointer(parse(pointer)?, name).await?),
        (Put, ["nodes", name, "tnlas"]) => done(orders.put_tnla(name, request.json()?).await?),
        (Delete, ["nodes", name, "tnlas", address]) => done(orders.remove_tnla(name, parse(address)?).await?),
        (Get, _) if let Some(file) = page::file(request.resource()) => file,
        _ => ProblemDetails::no_such_path().into(),
    })
}
