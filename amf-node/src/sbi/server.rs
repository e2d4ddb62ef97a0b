//! Requests from peer NFs. Any member answers for any UE (TS 29.500 6.5.2).

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup, Route, follow_up, route};
use amfset_sbi::Handler;
use amfset_sbi_model::{ProblemDetails, Request, Response, cause, header};
use async_trait::async_trait;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::{status_change, subscriptions};
use crate::{
    amf::Amf,
    ue::{self, Verdict},
};

/// Within what a peer waits for an answer.
const PATIENCE: Duration = Duration::from_secs(4);
/// Between two looks at a UE that a request has had paged.
const FOLLOW_UP: Duration = Duration::from_millis(50);

pub struct Server(pub Arc<Amf>);

#[async_trait]
impl Handler for Server {
    async fn handle(&self, request: Request) -> Response {
        let amf = self.0.clone();
        let joined = amf.joined();
        let answer = async move {
            tokio::select! {
                biased;
                // P3: a request from before the Set gave this member up may have been carried out, and overtaken since.
                _ = amf.set.until(|view| joined.is_some_and(|joined| view.holder(joined).is_none())) => None,
                answer = timeout(PATIENCE, answer(&amf, request)) => answer.ok(),
            }
        };
        self.0.tasks.run(answer).await.flatten().unwrap_or_else(unavailable)
    }
}

pub fn unavailable() -> Response {
    Response::from(ProblemDetails::congestion()).with_header(header::RETRY_AFTER, "1")
}

async fn answer(amf: &Arc<Amf>, request: Request) -> Response {
    if amf.load.is_saturated() {
        amf.metrics.refused.inc();
        return unavailable();
    }
    let _work = amf.load.begin();
    let answer = match request.segments()[..] {
        ["namf-comm", "v1", "subscriptions"] => status_change::subscribe(amf, &request).await,
        ["namf-comm", "v1", "subscriptions", id] => status_change::change(amf, id, &request).await,
        _ => match route(&request) {
            Route::Ue { lookup, absent } => match for_ue(amf, lookup, request.clone()).await {
                // The step has logged what it refused.
                Some(response) => return response,
                None => Ok(absent),
            },
            Route::SubscribeAnyUe => subscriptions::subscribe_any_ue(amf, &request).await,
            Route::UnsubscribeAnyUe { id } => subscriptions::unsubscribe_any_ue(amf, &id).await,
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
async fn for_ue(amf: &Arc<Amf>, lookup: Lookup, request: Request) -> Option<Response> {
    let path = amf.config.sbi.redirect.then(|| request.path.clone());
    let event = Arc::new(Event::Request(request));
    let mut verdict = Verdict::Retry;
    if let Some(path) = path {
        verdict = ue::route::here(amf, &lookup, &event).await;
        if let Verdict::Elsewhere { member, .. } = &verdict
            && let Some(redirect) = redirect(amf, member, &path)
        {
            return Some(redirect);
        }
    }
    if matches!(verdict, Verdict::Retry | Verdict::Elsewhere { .. } | Verdict::Redirect(_)) {
        verdict = ue::route::deliver(amf, lookup.clone(), &event, None).await;
    }
    while let (Event::Request(request), Verdict::Reply(response)) = (&*event, &verdict)
        && let Some(request) = follow_up(request, response)
    {
        sleep(FOLLOW_UP).await;
        verdict = ue::route::deliver(amf, lookup.clone(), &Arc::new(Event::Request(request)), None).await;
    }
    match verdict {
        Verdict::Reply(response) => Some(response),
        Verdict::Absent | Verdict::Stranger => None,
        Verdict::Retry => Some(unavailable()),
        _ => Some(ProblemDetails::new(500, cause::SYSTEM_FAILURE).into()),
    }
}

/// TS 29.500 6.10.9.1. An AMF that is being removed gets this one transaction only (TS 23.501 5.21.2.2.2).
fn redirect(amf: &Amf, owner: &str, path: &str) -> Option<Response> {
    let view = amf.set.view();
    let owner = view.members.get(owner)?;
    let profile = owner.amf.as_ref()?;
    let response = Response::redirect(307, profile.api_root.uri(path))
        .with_header(header::TARGET_NF_ID, format!("nfinst={}", profile.instance));
    let one_transaction = serde_json::json!({ "cause": "NF_CONSUMER_REDIRECT_ONE_TXN" });
    Some(if owner.is_serving() { response } else { response.with_json(&one_transaction) })
}
