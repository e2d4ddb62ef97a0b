//! AMFStatusChange (TS 29.518 5.2.2.5): peer NFs learn that a member's GUAMIs are unavailable, or are back.

use std::{sync::Arc, time::Duration};

use amfset_sbi::Client;
use amfset_sbi_model::{
    ApiRoot, Method, ProblemDetails, Request, Response,
    amf_status::{self, AmfStatusChangeNotification, AmfStatusInfo, SubscriptionData},
    header,
};
use amfset_set::{Membership, Name, Reason, Tasks, View};
use amfset_udsf::Error;
use futures::future::join_all;
use tokio::time::sleep;
use tracing::warn;

use super::{Subscriptions, subscriptions::Kind::AmfStatus};

const ATTEMPTS: u32 = 4;
const RETRY: Duration = Duration::from_millis(500);

pub struct StatusChange {
    pub set: Arc<Membership>,
    pub subscriptions: Arc<Subscriptions>,
    pub client: Arc<dyn Client>,
    pub api_root: ApiRoot,
    /// With a UDSF any member will do for a UE, so no target is named.
    pub without_udsf: bool,
    pub tasks: Tasks,
}

impl StatusChange {
    pub async fn subscribe(&self, request: &Request) -> Result<Response, Error> {
        let subscription = match (request.method, parse(request)) {
            (Method::Post, Ok(subscription)) => subscription,
            (Method::Post, Err(problem)) => return Ok(problem.into()),
            _ => return Ok(Response::method_not_allowed(&[Method::Post])),
        };
        let id = self.subscriptions.new_id(AmfStatus);
        let location = self.api_root.uri(&format!("{}/{id}", request.resource()));
        self.subscriptions.create(AmfStatus, &id, &request.body, Response::created(location, &subscription)).await
    }

    pub async fn change(&self, id: &str, request: &Request) -> Result<Response, Error> {
        match (request.method, parse(request)) {
            (Method::Delete, _) => self.subscriptions.change(AmfStatus, id, None).await,
            (Method::Put, Ok(_)) => self.subscriptions.change(AmfStatus, id, Some(&request.body)).await,
            (Method::Put, Err(problem)) => Ok(problem.into()),
            _ => Ok(Response::method_not_allowed(&[Method::Put, Method::Delete])),
        }
    }

    /// [`Self::notify`] in the background.
    pub fn notify_soon(self: &Arc<Self>, member: Name) {
        let notifier = self.clone();
        self.tasks.spawn(async move { notifier.notify(&member).await });
    }

    /// Tells the subscribers how a member stands.
    pub async fn notify(&self, member: &str) {
        for attempt in 1..=ATTEMPTS {
            if let Ok(stored) = self.subscriptions.all(AmfStatus).await {
                let subscriptions = stored.iter().filter_map(|(_, body)| body.parse().ok());
                join_all(subscriptions.map(|subscription| self.notify_one(member, subscription))).await;
                return;
            }
            sleep(RETRY * attempt).await;
        }
        warn!(%member, "AMFStatusChange is not sent: the store does not answer");
    }

    async fn notify_one(&self, member: &str, subscription: SubscriptionData) {
        let Ok((root, path)) = ApiRoot::split(&subscription.amf_status_uri) else { return };
        for attempt in 1..=ATTEMPTS {
            // Made anew each time, so that a late repeat does not undo the news of a return.
            let amf_status_info_list = self.status(&self.set.view(), member, &subscription);
            if amf_status_info_list.is_empty() {
                return;
            }
            let request = Request::post(&path)
                .with_header(header::CALLBACK, "Namf_Communication_AMFStatusChangeNotify")
                .with_json(&AmfStatusChangeNotification { amf_status_info_list });
            if self.client.call(&root, request).await.is_ok_and(|response| response.status < 500) {
                return;
            }
            sleep(RETRY * attempt).await;
        }
        warn!(peer = %root, "AMFStatusChange is not answered");
    }

    fn status(&self, view: &View, name: &str, subscription: &SubscriptionData) -> Vec<AmfStatusInfo> {
        let Some(member) = view.members.get(name) else { return Vec::new() };
        let (status_change, guamis) = if member.is_unavailable() {
            (amf_status::StatusChange::AmfUnavailable, view.guamis_lost_with(member))
        } else {
            (amf_status::StatusChange::AmfAvailable, view.guamis(member, Reason::Failure))
        };
        let names_target = member.is_unavailable() && self.without_udsf;
        let covered = guamis.into_iter().filter(|(guami, _)| subscription.covers(*guami));
        let info = covered.map(|(guami, backup)| {
            let target =
                |reason| backup.filter(|_| names_target && member.reason() == reason).map(|b| b.amf_name.clone());
            AmfStatusInfo {
                guami_list: vec![guami],
                status_change,
                target_amf_removal: target(Reason::Removal),
                target_amf_failure: target(Reason::Failure),
            }
        });
        info.collect()
    }
}

fn parse(request: &Request) -> Result<SubscriptionData, ProblemDetails> {
    let subscription: SubscriptionData = request.json()?;
    ApiRoot::split(&subscription.amf_status_uri).map_err(|error| ProblemDetails::incorrect("/amfStatusUri", error))?;
    Ok(subscription)
}
