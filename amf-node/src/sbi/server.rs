//! Requests from peer NFs. Any member answers for any UE (TS 29.500 6.5.2).

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup, Route, follow_up, route};
use amfset_edge::Load;
use amfset_sbi::Handler;
use amfset_sbi_model::{ProblemDetails, Request, Response, cause, header};
use amfset_set::{Membership, Tasks};
use amfset_ues::{Current, Delivery, Router};
use async_trait::async_trait;
use prometheus_client::metrics::counter::Counter;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::{StatusChange, Subscriptions};

/// Within what a peer waits for an answer.
const PATIENCE: Duration = Duration::from_secs(4);
/// Between two looks at a UE that a request has had paged.
const FOLLOW_UP: Duration = Duration::from_millis(50);

pub struct Server {
    pub producer: Arc<Producer>,
    pub tasks: Tasks,
}

pub struct Producer {
    pub set: Arc<Membership>,
    pub router: Arc<Router>,
    pub current: Arc<Current>,
    pub subscriptions: Arc<Subscriptions>,
    pub status_change: Arc<StatusChange>,
    pub load: Arc<Load>,
    pub refused: Counter,
    /// Answer 307 for another member's UE, instead of forwarding the request.
    pub redirects: bool,
}

#[async_trait]
impl Handler for Server {
    async fn handle(&self, request: Request) -> Response {
        let producer = self.producer.clone();
        let joined = producer.set.joined();
        let answer = async move {
            tokio::select! {
                biased;
                // P3: a request from before the Set gave this member up may have been carried out, and overtaken since.
                _ = producer.set.until(|view| joined.is_some_and(|joined| view.holder(joined).is_none())) => None,
                answer = timeout(PATIENCE, producer.answer(request)) => answer.ok(),
            }
        };
        self.tasks.run(answer).await.flatten().unwrap_or_else(unavailable)
    }
}

fn unavailable() -> Response {
    Response::from(ProblemDetails::congestion()).with_header(header::RETRY_AFTER, "1")
}

impl Producer {
    async fn answer(&self, request: Request) -> Response {
        if self.load.is_saturated() {
            self.refused.inc();
            return unavailable();
        }
        let _work = self.load.begin();
        let answer = match request.segments()[..] {
            ["namf-comm", "v1", "subscriptions"] => self.status_change.subscribe(&request).await,
            ["namf-comm", "v1", "subscriptions", id] => self.status_change.change(id, &request).await,
            _ => match route(&request) {
                Route::Ue { lookup, absent } => match self.for_ue(lookup, request.clone()).await {
                    // The step has logged what it refused.
                    Some(response) => return response,
                    None => Ok(absent),
                },
                Route::SubscribeAnyUe => self.subscriptions.subscribe_any_ue(&request, self.current.identity()).await,
                Route::UnsubscribeAnyUe { id } => self.subscriptions.unsubscribe_any_ue(&id).await,
                Route::Answer(response) => Ok(response),
            },
        };
        let response = answer.unwrap_or_else(|_| unavailable());
        if (400..500).contains(&response.status) {
            warn!(path = ?request.resource(), "bad request: {:?}", response.problem().to_string());
        }
        response
    }

    /// `None` if there is no such UE.
    async fn for_ue(&self, lookup: Lookup, request: Request) -> Option<Response> {
        let path = self.redirects.then(|| request.path.clone());
        let event = Arc::new(Event::Request(request));
        let mut delivery = Delivery::Retry;
        if let Some(path) = path {
            delivery = self.router.deliver_here(&lookup, &event).await;
            if let Delivery::Elsewhere { member, .. } = &delivery
                && let Some(redirect) = self.redirect(member, &path)
            {
                return Some(redirect);
            }
        }
        if matches!(delivery, Delivery::Retry | Delivery::Elsewhere { .. } | Delivery::Redirect(_)) {
            delivery = self.router.deliver(lookup.clone(), &event, None).await;
        }
        while let (Event::Request(request), Delivery::Reply(response)) = (&*event, &delivery)
            && let Some(request) = follow_up(request, response)
        {
            sleep(FOLLOW_UP).await;
            delivery = self.router.deliver(lookup.clone(), &Arc::new(Event::Request(request)), None).await;
        }
        match delivery {
            Delivery::Reply(response) => Some(response),
            Delivery::Absent | Delivery::WrongConnection => None,
            Delivery::Retry => Some(unavailable()),
            _ => Some(ProblemDetails::new(500, cause::SYSTEM_FAILURE).into()),
        }
    }

    /// TS 29.500 6.10.9.1. An AMF that is being removed gets this one transaction only (TS 23.501 5.21.2.2.2).
    fn redirect(&self, owner: &str, path: &str) -> Option<Response> {
        let view = self.set.view();
        let owner = view.members.get(owner)?;
        let profile = owner.amf.as_ref()?;
        let response = Response::redirect(307, profile.api_root.uri(path))
            .with_header(header::TARGET_NF_ID, format!("nfinst={}", profile.instance));
        let one_transaction = serde_json::json!({ "cause": "NF_CONSUMER_REDIRECT_ONE_TXN" });
        Some(if owner.is_serving() { response } else { response.with_json(&one_transaction) })
    }
}
