//! In debug builds only, for tests: `POST /failpoint {"ue": SUPI, "skip": N}` on the admin port makes the process die at the
//! point of that UE that comes after N others.

use std::sync::{Arc, Mutex, PoisonError};

use amfset_node::{Node, Point, Probe, config::Config, process};
use amfset_sbi::{
    Handler, async_trait,
    model::{Request, Response},
};
use serde::Deserialize;

#[derive(Deserialize)]
struct Order {
    ue: String,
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
        let Some(order) = order.as_mut().filter(|order| order.ue == point.ue.to_string()) else { return };
        let Some(left) = order.skip.checked_sub(1) else {
            tracing::error!("failpoint: {:?} {:?} {}", point.moment, point.action, point.what);
            std::process::abort();
        };
        order.skip = left;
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
