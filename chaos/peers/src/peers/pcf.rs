//! Npcf_AMPolicyControl (TS 29.507 4.2).

use amfset_sbi_model::{Method, ProblemDetails, Request, Response};
use amfset_types::Supi;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Answer, Delivery, Peers, ServingAmf,
    json::{GuamiJson, Uri, UserLocation},
    state::{context_not_found, insert_bounded},
};

const COLLECTION: &str = "/npcf-am-policy-control/v1/policies";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AssociationRequest {
    notification_uri: Uri,
    supi: String,
    guami: Option<GuamiJson>,
    #[serde(rename = "suppFeat")]
    _features: String,
    #[serde(rename = "userLoc")]
    _location: Option<UserLocation>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpdateRequest {
    notification_uri: Option<Uri>,
    guami: Option<GuamiJson>,
}

impl Peers {
    /// Gives the UE a new RFSP index, in each of its associations.
    pub async fn update_policy(&self, supi: &Supi, rfsp: u16) -> Vec<Delivery> {
        self.notify_policies(supi, "update", ("rfsp", json!(rfsp))).await
    }

    /// Asks the AMF to end the UE's associations.
    pub async fn terminate_policy(&self, supi: &Supi) -> Vec<Delivery> {
        self.notify_policies(supi, "terminate", ("cause", json!("UNSPECIFIED"))).await
    }

    async fn notify_policies(&self, supi: &Supi, operation: &str, (name, value): (&str, Value)) -> Vec<Delivery> {
        let notifications = self.with_ue(supi, |ue| ue.policies.clone()).into_iter().map(|(number, amf)| {
            let amf = ServingAmf { callback_path: format!("{}/{operation}", amf.callback_path), ..*amf };
            let body = json!({ "resourceUri": self.resource(COLLECTION, number, supi), name: value });
            self.notify(supi, amf, "Npcf_AMPolicyControl_UpdateNotify", body)
        });
        futures::future::join_all(notifications).await
    }

    pub(super) fn pcf(&self, request: &Request, path: &[&str]) -> Answer {
        let mut state = self.0.state.lock();
        match (path, request.method) {
            ([], Method::Post) => {
                let data: AssociationRequest = request.json()?;
                let supi = data.supi.parse().map_err(|error| ProblemDetails::incorrect("/supi", error))?;
                let number = state.number();
                let ue = state.subscriber(&supi, &self.0.config)?;
                insert_bounded(&mut ue.view.policies, number, data.notification_uri.into_amf(None, data.guami));
                Ok(Response::created(self.resource(COLLECTION, number, &supi), &json!({ "suppFeat": "0" })))
            }
            ([id, "update"], Method::Post) => {
                let data: UpdateRequest = request.json()?;
                let (supi, ue, number) = state.owner(id)?;
                let amf = ue.view.policies.get_mut(&number).ok_or_else(context_not_found)?;
                amf.guami = data.guami.map(Into::into).or(amf.guami);
                if let Some(Uri(root, path)) = data.notification_uri {
                    (amf.callback_root, amf.callback_path) = (root, path);
                }
                Ok(Response::ok(&json!({ "resourceUri": self.resource(COLLECTION, number, &supi) })))
            }
            ([id], Method::Delete) => {
                let (_, ue, number) = state.owner(id)?;
                ue.view.policies.remove(&number).map(|_| Response::no_content()).ok_or_else(context_not_found)
            }
            _ => Err(ProblemDetails::no_such_path()),
        }
    }
}
