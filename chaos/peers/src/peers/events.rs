//! A consumer of Namf_EventExposure (TS 29.518 5.3) and Namf_MT (5.4).

use amfset_sbi_model::{ApiRoot, DateTime, NfType, ProblemDetails, Request, Response, Service};
use amfset_types::{AccessType, Supi};
use anyhow::Context;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::{Answer, Delivery, Peers, state::push_bounded};

const MAX_REPORTS: usize = 65_536;
const CORRELATION_ID: &str = "stand-in";

#[derive(Debug, Clone)]
pub struct EventReport {
    pub at: Instant,
    /// Such as `CONNECTIVITY_STATE_REPORT`.
    pub kind: String,
    pub supi: Option<Supi>,
    /// The AmfEventReport as it came.
    pub json: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reports {
    notify_correlation_id: Option<String>,
    #[serde(default)]
    report_list: Vec<Value>,
}

#[derive(Deserialize)]
struct Report {
    #[serde(rename = "type")]
    kind: String,
    supi: Option<Supi>,
    #[serde(rename = "state")]
    _state: ReportState,
    #[serde(rename = "timeStamp")]
    _time: DateTime,
}

#[derive(Deserialize)]
struct ReportState {
    #[serde(rename = "active")]
    _active: bool,
}

impl Peers {
    /// Subscribes to continuous reports of these AmfEventTypes, for one UE or for any. Returns the subscription's path.
    pub async fn subscribe_events(&self, amf: &ApiRoot, supi: Option<&Supi>, kinds: &[&str]) -> anyhow::Result<String> {
        let (target, value) = supi.map_or(("anyUE", json!(true)), |supi| ("supi", json!(supi.as_str())));
        let subscription = json!({
            "eventList": kinds.iter().map(|kind| json!({ "type": kind })).collect::<Value>(),
            "eventNotifyUri": self.root().uri("/callback/events"),
            "notifyCorrelationId": CORRELATION_ID,
            "nfId": self.instance(NfType::Smf),
            "options": { "trigger": "CONTINUOUS" },
            target: value,
        });
        let request = Request::post("/namf-evts/v1/subscriptions").with_json(&json!({ "subscription": subscription }));
        let response = self.0.client.call(amf, request).await?.success()?;
        self.record(response.json()?)?;
        let location = response.location().context("the answer has no Location")?;
        Ok(ApiRoot::split_at_service(location, Service::NamfEvts)?.1)
    }

    /// The latest reports about a UE, oldest first.
    pub fn event_reports(&self, supi: &Supi) -> Vec<EventReport> {
        self.0.state.lock().reports.iter().filter(|report| report.supi.as_ref() == Some(supi)).cloned().collect()
    }

    /// Asks the AMF that is registered at the UDM to make the UE reachable. `None` if there is none.
    pub async fn enable_reachability(&self, supi: &Supi) -> Option<Delivery> {
        let amf = self.with_ue(supi, |ue| ue.registrations.get(&AccessType::ThreeGpp).map(Box::as_ref).cloned())?;
        let request = |old_guami: Option<Value>| {
            let mut data = json!({ "reachability": "REACHABLE" });
            old_guami.into_iter().for_each(|guami| data["oldGuami"] = guami);
            Request::put(format!("/namf-mt/v1/ue-contexts/{supi}/ue-reachind")).with_json(&data)
        };
        Some(self.deliver(supi, "Namf_MT_EnableUEReachability", || Some(amf.clone()), |_, old| request(old)).await)
    }

    pub(super) fn on_events(&self, request: &Request) -> Answer {
        let reports: Reports = request.json()?;
        if !reports.report_list.is_empty() && reports.notify_correlation_id.as_deref() != Some(CORRELATION_ID) {
            return Err(ProblemDetails::incorrect("/notifyCorrelationId", "it is not the subscription's"));
        }
        self.record(reports).map(|()| Response::no_content())
    }

    fn record(&self, reports: Reports) -> Result<(), ProblemDetails> {
        for json in reports.report_list {
            let Report { kind, supi, .. } = Report::deserialize(&json)?;
            let report = EventReport { at: Instant::now(), kind, supi, json };
            push_bounded(&mut self.0.state.lock().reports, report, MAX_REPORTS);
        }
        Ok(())
    }
}
