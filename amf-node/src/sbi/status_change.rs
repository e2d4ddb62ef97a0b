//! AMFStatusChange (TS 29.518 5.2.2.5): peer NFs learn that a member's GUAMIs are unavailable, or are back.

use std::{sync::Arc, time::Duration};

use amfset_sbi_model::{
    ApiRoot, Method, ProblemDetails, Request, Response,
    amf_status::{AmfStatusChangeNotification, AmfStatusInfo, StatusChange, SubscriptionData},
    header,
};
use amfset_udsf::Error;
use futures::future::join_all;
use tokio::time::sleep;
use tracing::warn;

use super::subscriptions::Kind;
use crate::{
    amf::Amf,
    set::{Name, Reason, View},
};

const ATTEMPTS: u32 = 4;
const RETRY: Duration = Duration::from_millis(500);

fn parse(request: &Request) -> Result<SubscriptionData, ProblemDetails> {
    let subscription: SubscriptionData = request.json()?;
    ApiRoot::split(&subscription.amf_status_uri).map_err(|error| ProblemDetails::incorrect("/amfStatusUri", error))?;
    Ok(subscription)
}

pub async fn subscribe(amf: &Amf, request: &Request) -> Result<Response, Error> {
    let subscription = match (request.method, parse(request)) {
        (Method::Post, Ok(subscription)) => subscription,
        (Method::Post, Err(problem)) => return Ok(problem.into()),
        _ => return Ok(Response::method_not_allowed(&[Method::Post])),
    };
    let id = Kind::AmfStatus.new_id(amf);
    let location = amf.config.api_root().uri(&format!("{}/{id}", request.resource()));
    Kind::AmfStatus.create(amf, &id, &request.body, Response::created(location, &subscription)).await
}

pub async fn change(amf: &Amf, id: &str, request: &Request) -> Result<Response, Error> {
    match (request.method, parse(request)) {
        (Method::Delete, _) => Kind::AmfStatus.change(amf, id, None).await,
        (Method::Put, Ok(_)) => Kind::AmfStatus.change(amf, id, Some(&request.body)).await,
        (Method::Put, Err(problem)) => Ok(problem.into()),
        _ => Ok(Response::method_not_allowed(&[Method::Put, Method::Delete])),
    }
}

/// Tells the subscribers how a member stands.
pub async fn notify(amf: Arc<Amf>, member: Name) {
    for attempt in 1..=ATTEMPTS {
        if let Ok(stored) = Kind::AmfStatus.all(&amf).await {
            let subscriptions = stored.iter().filter_map(|(_, body)| body.parse().ok());
            join_all(subscriptions.map(|subscription| notify_one(&amf, &member, subscription))).await;
            return;
        }
        sleep(RETRY * attempt).await;
    }
    warn!(%member, "AMFStatusChange is not sent: the store does not answer");
}

async fn notify_one(amf: &Amf, member: &str, subscription: SubscriptionData) {
    let Ok((root, path)) = ApiRoot::split(&subscription.amf_status_uri) else { return };
    for attempt in 1..=ATTEMPTS {
        // Made anew each time, so that a late repeat does not undo the news of a return.
        let amf_status_info_list = status(amf, &amf.set.view(), member, &subscription);
        if amf_status_info_list.is_empty() {
            return;
        }
        let request = Request::post(&path)
            .with_header(header::CALLBACK, "Namf_Communication_AMFStatusChangeNotify")
            .with_json(&AmfStatusChangeNotification { amf_status_info_list });
        if amf.sbi.call(&root, request).await.is_ok_and(|response| response.status < 500) {
            return;
        }
        sleep(RETRY * attempt).await;
    }
    warn!(peer = %root, "AMFStatusChange is not answered");
}

fn status(amf: &Amf, view: &View, name: &str, subscription: &SubscriptionData) -> Vec<AmfStatusInfo> {
    let Some(member) = view.members.get(name) else { return Vec::new() };
    let (status_change, guamis) = if member.is_unavailable() {
        (StatusChange::AmfUnavailable, view.guamis_lost_with(member))
    } else {
        (StatusChange::AmfAvailable, view.guamis(member, Reason::Failure))
    };
    // With a UDSF any member will do, so none is named.
    let names_target = member.is_unavailable() && amf.is_without_udsf();
    let covered = guamis.into_iter().filter(|(guami, _)| subscription.covers(*guami));
    let info = covered.map(|(guami, backup)| {
        let target = |reason| backup.filter(|_| names_target && member.reason() == reason).map(|b| b.amf_name.clone());
        AmfStatusInfo {
            guami_list: vec![guami],
            status_change,
            target_amf_removal: target(Reason::Removal),
            target_amf_failure: target(Reason::Failure),
        }
    });
    info.collect()
}
