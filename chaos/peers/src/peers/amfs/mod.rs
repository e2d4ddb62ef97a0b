//! Reaching a UE's AMF, or the one that has taken its place: the peer NF's side of TS 23.501 5.21.2.

mod directory;

use std::time::Duration;

use amfset_sbi::{MAX_REDIRECTS, redirect_target};
use amfset_sbi_model::{ApiRoot, Request, Response, header};
use amfset_types::{Supi, Timestamp};
pub(super) use directory::{Directory, follow_nrf};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::{Peers, Sent, ServingAmf, json, state::push_bounded};

const ATTEMPTS: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// What became of a request to an AMF.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Delivery {
    /// Who gave the last answer.
    pub amf: Option<ApiRoot>,
    /// `None` if nobody answered.
    pub status: Option<u16>,
    /// From the answer's body, whether it tells of success or of an error.
    pub cause: Option<String>,
    /// Seconds, from the `errInfo` of a 504.
    pub max_waiting_time: Option<u64>,
    pub attempts: u32,
}

impl Delivery {
    pub fn succeeded(&self) -> bool {
        self.status.is_some_and(|status| (200..300).contains(&status))
    }

    fn note(&mut self, amf: ApiRoot, response: &Response) {
        let body: Value = response.json().unwrap_or_default();
        let cause = body.get("cause").or_else(|| body.pointer("/error/cause"));
        (self.amf, self.status, self.cause) =
            (Some(amf), Some(response.status), cause.and_then(Value::as_str).map(String::from));
        self.max_waiting_time = body.pointer("/errInfo/maxWaitingTime").and_then(Value::as_u64);
    }

    fn is_temporary(&self) -> bool {
        matches!(self.status, Some(429 | 500 | 502 | 503))
            || self.cause.as_ref().is_some_and(|it| it.starts_with("TEMPORARY_"))
    }
}

impl Peers {
    /// Posts to an AMF's callback. Another AMF gets the same path under its own root (TS 29.500 6.5.2.2).
    pub(super) fn notify(
        &self,
        supi: &Supi,
        amf: ServingAmf,
        operation: &'static str,
        body: Value,
    ) -> impl Future<Output = Delivery> + use<> {
        let (peers, supi) = (self.clone(), supi.clone());
        let request = move |amf: &ServingAmf, _| {
            Request::post(&amf.callback_path).with_header(header::CALLBACK, operation).with_json(&body)
        };
        async move { peers.deliver(&supi, operation, || Some(amf.clone()), request).await }
    }

    /// Sends until an AMF gives a final answer, or `serving` has no AMF any more. `request` gets the
    /// old GUAMI when it goes to another AMF than the serving one.
    pub(super) async fn deliver(
        &self,
        supi: &Supi,
        operation: &'static str,
        serving: impl Fn() -> Option<ServingAmf>,
        request: impl Fn(&ServingAmf, Option<Value>) -> Request,
    ) -> Delivery {
        let (mut delivery, mut pause) = (Delivery::default(), FIRST_PAUSE);
        while let Some(amf) = serving() {
            let substitute = self.substitute(&amf).await;
            let request = request(&amf, substitute.as_ref().and(amf.guami).map(json::guami));
            let request = request.with_header("3gpp-sbi-sender-timestamp", self.sender_timestamp());
            delivery.attempts += 1;
            match self.send(substitute.unwrap_or(amf.callback_root), request).await {
                Ok((root, response)) => {
                    delivery.note(root, &response);
                    if !delivery.is_temporary() {
                        break;
                    }
                }
                Err(root) => self.0.state.lock().amfs.mark_failed(root),
            }
            if delivery.attempts == ATTEMPTS {
                break;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        if let Some(ue) = self.0.state.lock().ues.get_mut(supi) {
            let sent = Sent { at: Instant::now(), operation, delivery: delivery.clone() };
            push_bounded(&mut ue.view.sent, sent, self.0.config.history);
        }
        delivery
    }

    /// A redirect holds for this transaction only. The error is the AMF that did not answer.
    async fn send(&self, mut to: ApiRoot, mut request: Request) -> Result<(ApiRoot, Response), ApiRoot> {
        let mut hops = if self.0.config.duties.redirects { MAX_REDIRECTS } else { 0 };
        loop {
            let response = self.0.client.call_without_redirects(&to, &request).await.map_err(|_| to.clone())?;
            if response.status == 503 {
                self.0.state.lock().amfs.mark_failed(to.clone());
            }
            match redirect_target(&to, &response).filter(|_| hops > 0 && matches!(response.status, 307 | 308)) {
                Some(target) => ((to, request.path), hops) = (target, hops - 1),
                None => return Ok((to, response)),
            }
        }
    }

    /// TS 29.500 5.2.3.3.2. Open5GS sends it with each request.
    fn sender_timestamp(&self) -> String {
        let now = Timestamp::from(self.0.started.0) + self.0.started.1.elapsed();
        httpdate::fmt_http_date(now.into()).replace(" GMT", &format!(".{:03} GMT", now.0 % 1000))
    }
}
