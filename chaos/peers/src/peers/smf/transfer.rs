//! What the SMF starts, by N1N2MessageTransfer (TS 29.518 5.2.2.3.1).

use std::time::Duration;

use amfset_sbi_model::{Body, ProblemDetails, Request, Response, media, multipart::Part};
use amfset_types::Supi;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::payload::{N1_ID, N2_ID, Payload};
use crate::peers::{
    Answer, Delivery, Peers, Phase, Session, SmfChange, UpCnxState,
    json::{self, Uri},
};

/// The SMF is not told when an AN release ends, and a modification must not come before that.
const AFTER_RELEASE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Establishment,
    Downlink,
    Modification,
    Release,
}

struct Transfer {
    purpose: Purpose,
    context: u64,
    data: Value,
    parts: Vec<Part>,
}

impl Transfer {
    fn new(purpose: Purpose, session: &Session, payload: Payload) -> Result<Self, ProblemDetails> {
        let mut data = json!({ "pduSessionId": session.id.0 });
        if payload.n1.is_some() {
            data["n1MessageContainer"] = json!({ "n1MessageClass": "SM", "n1MessageContent": { "contentId": N1_ID } });
        }
        if let Some((kind, _)) = &payload.n2 {
            let content = json!({ "ngapIeType": kind, "ngapData": { "contentId": N2_ID } });
            let info = json!({ "pduSessionId": session.id.0, "sNssai": json::snssai(session.snssai), "n2InfoContent": content });
            data["n2InfoContainer"] = json!({ "n2InformationClass": "SM", "smInfo": info });
        }
        Ok(Self { purpose, context: session.context, data, parts: payload.into_parts()? })
    }

    /// TS 23.502 4.2.3.3, or 4.24.2 for the control plane.
    fn downlink(session: &mut Session) -> Result<Self, ProblemDetails> {
        let payload =
            if session.control_plane_only { Payload::default() } else { Payload::for_ran(session.setup_request()) };
        let mut transfer = Self::new(Purpose::Downlink, session, payload)?;
        transfer.data["extBufSupport"] = json!(true);
        if session.control_plane_only {
            transfer.data["mtData"] = json!({ "contentId": "mt-data" });
            transfer.parts.push(Part::new("mt-data", media::NAS, "downlink"));
        } else if session.an_tunnel.is_none() {
            (session.up, session.buffered) = (UpCnxState::Activating, session.buffered.saturating_add(1));
        }
        Ok(transfer)
    }
}

impl Session {
    fn not_reached(&mut self, cause: Option<String>) {
        self.unreachable = cause;
        if self.up == UpCnxState::Activating {
            self.up = UpCnxState::Deactivated;
        }
    }
}

impl Peers {
    /// Downlink data arrives in each of the UE's sessions. A session that has a tunnel asks for its set-up
    /// too, as it would after the tunnel had failed.
    pub async fn downlink(&self, supi: &Supi) -> Vec<Delivery> {
        self.transfer_each(supi, Transfer::downlink).await
    }

    /// The network modifies each of the UE's sessions (TS 23.502 4.3.3.2).
    pub async fn modify_sessions(&self, supi: &Supi) -> Vec<Delivery> {
        self.transfer_each(supi, |session| Transfer::new(Purpose::Modification, session, session.modification(0))).await
    }

    /// The network releases each of the UE's sessions (TS 23.502 4.3.4.2).
    pub async fn release_sessions(&self, supi: &Supi) -> Vec<Delivery> {
        let release = |session: &mut Session| {
            self.emit(supi, session.id, SmfChange::Withdrawn);
            let payload = session.start_release(Some(0));
            Transfer::new(Purpose::Release, session, payload)
        };
        self.transfer_each(supi, release).await
    }

    /// The SMF drops each of the UE's sessions and tells only the AMF.
    pub fn drop_sessions(&self, supi: &Supi) {
        let mut state = self.0.state.lock();
        let sessions = state.ues.get_mut(supi).into_iter().flat_map(|ue| ue.view.sessions.values_mut());
        sessions.filter(|session| session.phase != Phase::Released).for_each(|session| self.abandon(supi, session));
    }

    fn abandon(&self, supi: &Supi, session: &mut Session) {
        session.end();
        self.emit(supi, session.id, SmfChange::Withdrawn);
        self.notify_released(supi, session.amf.clone(), None);
    }

    pub(super) fn establish(&self, supi: &Supi, session: &Session, transaction: u8) -> Result<(), ProblemDetails> {
        let transfer = Transfer::new(Purpose::Establishment, session, session.accept(transaction))?;
        let (peers, supi) = (self.clone(), supi.clone());
        tokio::spawn(async move { peers.transfer(&supi, transfer).await });
        Ok(())
    }

    /// The end of step 6a of TS 23.502 4.2.6. An idle UE is not paged for it.
    pub(super) fn remove_gbr_flow(&self, supi: &Supi, session: &Session) -> Result<(), ProblemDetails> {
        let mut transfer = Transfer::new(Purpose::Modification, session, session.gbr_removal())?;
        transfer.data["skipInd"] = json!(true);
        let (peers, supi) = (self.clone(), supi.clone());
        tokio::spawn(async move {
            sleep(AFTER_RELEASE).await;
            peers.transfer(&supi, transfer).await
        });
        Ok(())
    }

    async fn transfer_each(
        &self,
        supi: &Supi,
        start: impl Fn(&mut Session) -> Result<Transfer, ProblemDetails>,
    ) -> Vec<Delivery> {
        let transfers: Vec<_> = {
            let mut state = self.0.state.lock();
            let sessions = state.ues.get_mut(supi).into_iter().flat_map(|ue| ue.view.sessions.values_mut());
            sessions.map(Box::as_mut).filter(|session| session.phase == Phase::Active).flat_map(start).collect()
        };
        futures::future::join_all(transfers.into_iter().map(|transfer| self.transfer(supi, transfer))).await
    }

    fn with_context<T>(&self, supi: &Supi, context: u64, act: impl FnOnce(&mut Session) -> T) -> Option<T> {
        self.0.state.lock().ues.get_mut(supi)?.view.context(context).ok().map(act)
    }

    async fn transfer(&self, supi: &Supi, Transfer { purpose, context, mut data, parts }: Transfer) -> Delivery {
        match purpose {
            Purpose::Establishment => {}
            Purpose::Release => data["skipInd"] = json!(true),
            _ => data["n1n2FailureTxfNotifURI"] = json!(self.resource("/callback/n1n2-failure", context, supi)),
        }
        let request = |old_guami: Option<Value>| {
            let mut data = data.clone();
            old_guami.into_iter().for_each(|guami| data["oldGuami"] = guami);
            let path = format!("/namf-comm/v1/ue-contexts/{supi}/n1-n2-messages");
            Request::post(path).with_body(Body::json_with(&data, parts.clone()))
        };
        let serving = || self.with_context(supi, context, |session| session.amf.clone());
        let delivery =
            self.deliver(supi, "Namf_Communication_N1N2MessageTransfer", serving, |_, old| request(old)).await;
        let skipped = delivery.cause.as_deref() == Some("N1_MSG_NOT_TRANSFERRED");
        self.with_context(supi, context, |session| match purpose {
            Purpose::Establishment | Purpose::Release if skipped || !delivery.succeeded() => {
                self.abandon(supi, session)
            }
            // A 409 tells of paging that is already under way.
            Purpose::Downlink if !delivery.succeeded() && delivery.status != Some(409) => {
                session.not_reached(delivery.cause.clone());
            }
            _ => {}
        });
        delivery
    }

    /// 5.2.2.3.2.
    pub(in crate::peers) fn on_transfer_failure(&self, request: &Request, context: &str) -> Answer {
        #[derive(Deserialize)]
        struct FailureNotification {
            cause: String,
            #[serde(rename = "n1n2MsgDataUri")]
            _transfer: Uri,
        }
        let notification: FailureNotification = request.json()?;
        let mut state = self.0.state.lock();
        let (_, ue, number) = state.owner(context)?;
        ue.view.context(number)?.not_reached(Some(notification.cause));
        Ok(Response::no_content())
    }
}
