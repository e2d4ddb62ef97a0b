//! In debug builds only, for tests: `POST /failpoint {"ue": SUPI, "at": TEXTS, "skip": N}` on the admin port logs each commit
//! and send of that UE, and makes the process die at the one that has all the texts and comes after N such others.

use std::sync::{Arc, Mutex, PoisonError};

use amfset_node::{Node, Point, Probe, config::Config, process};
use amfset_sbi::{
    Handler, async_trait,
    model::{Request, Response},
};
use amfset_types::Supi;
use serde::Deserialize;

#[derive(Deserialize)]
struct Order {
    ue: Supi,
    at: Vec<String>,
    skip: u32,
}

#[derive(Default)]
struct Failpoint(Mutex<Option<Order>>);

struct Routes(Arc<Failpoint>, Arc<dyn Handler>);

pub async fn start(config: Config) -> Result<Node, amfset_node::Error> {
    let failpoint = Arc::new(Failpoint::default());
    process::start_with(config, Some(failpoint.clone()), |admin| Arc::new(Routes(failpoint, admin))).await
}

#[async_trait]
impl Probe for Failpoint {
    async fn at(&self, point: Point) {
        let mut order = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(order) = order.as_mut().filter(|order| point.ue.to_string().ends_with(order.ue.as_str())) else {
            return;
        };
        let point = format!("{:?} {:?} {}", point.moment, point.action, point.what);
        tracing::error!("failpoint: {point}");
        if order.at.iter().all(|text| point.contains(text)) {
            order.skip = order.skip.checked_sub(1).unwrap_or_else(|| std::process::abort());
        }
    }
}

#[async_trait]
impl Handler for Routes {
    async fn handle(&self, request: Request) -> Response {
        if request.resource() != "/failpoint" {
            return self.1.handle(request).await;
        }
        request.json().map_or_else(Response::from, |order| {
            *self.0.0.lock().unwrap_or_else(PoisonError::into_inner) = order;
            Response::no_content()
        })
    }
}
