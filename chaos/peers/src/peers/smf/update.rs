//! UpdateSMContext (TS 29.502 5.2.2.3).

use amfset_nas::gsm;
use amfset_ngap::{
    Cause,
    transfer::{CauseTransfer, HandoverCommandTransfer, PathSwitchRequestAcknowledgeTransfer},
};
use amfset_sbi_model::{NfInstanceId, ProblemDetails, Request, Response};
use bytes::Bytes;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;
use tokio::time::Instant;

use super::{
    origination,
    payload::{FromRan, Payload, Received},
};
use crate::peers::{
    Answer, Handover, Peers, Phase, ServingAmf, Session, SmfChange, UpCnxState, Update,
    json::{self, BackupAmfInfo, GuamiJson, NgApCause, PlmnId, RefToBinary, Uri, UserLocation, required},
    state::push_bounded,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpdateData {
    serving_nf_id: Option<NfInstanceId>,
    guami: Option<GuamiJson>,
    serving_network: Option<PlmnId>,
    sm_context_status_uri: Option<Uri>,
    #[serde(default, deserialize_with = "json::nullable")]
    backup_amf_info: Option<Option<Vec<BackupAmfInfo>>>,
    up_cnx_state: Option<UpCnxState>,
    ho_state: Option<HoState>,
    target_id: Option<IgnoredAny>,
    #[serde(default)]
    to_be_switched: bool,
    #[serde(default)]
    failed_to_be_switched: bool,
    #[serde(default)]
    release: bool,
    cause: Option<String>,
    ng_ap_cause: Option<NgApCause>,
    n1_sm_msg: Option<RefToBinary>,
    n2_sm_info: Option<RefToBinary>,
    n2_sm_info_type: Option<String>,
    #[serde(rename = "ueLocation")]
    _location: Option<UserLocation>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum HoState {
    Preparing,
    Prepared,
    Completed,
    Cancelled,
}

impl UpdateData {
    /// The serving AMF after this update (5.2.2.3.6).
    fn serving_amf(&mut self, old: &ServingAmf) -> Result<ServingAmf, ProblemDetails> {
        let mut amf = old.clone();
        if self.serving_nf_id.is_some() && self.serving_nf_id != old.instance {
            required(self.guami, "guami")?;
            required(self.serving_network, "servingNetwork")?;
            required(self.sm_context_status_uri.as_ref(), "smContextStatusUri")?;
            (amf.instance, amf.backup) = (self.serving_nf_id.take(), None);
        }
        amf.guami = self.guami.map(Into::into).or(amf.guami);
        if let Some(Uri(root, path)) = self.sm_context_status_uri.take() {
            (amf.callback_root, amf.callback_path) = (root, path);
        }
        if let Some(backups) = self.backup_amf_info.take() {
            amf.backup = json::backup_for(amf.guami, backups);
        }
        Ok(amf)
    }
}

impl Peers {
    pub(super) fn update(&self, request: &Request, context: &str) -> Answer {
        let (mut data, received): (UpdateData, _) = Received::parse(&request.body)?;
        let n2 = received.n2(data.n2_sm_info.as_ref(), data.n2_sm_info_type.as_deref())?;
        let (cause, sent) = (data.ng_ap_cause.map(NgApCause::cause).transpose()?, origination(request)?);
        let (usage, history) = (n2.as_ref().and_then(FromRan::usage), self.0.config.history);

        let mut state = self.0.state.lock();
        let (supi, ue, number) = state.owner(context)?;
        let session = ue.view.context(number)?;
        session.check_order(sent, self.0.config.duties.refuse_late_updates)?;
        let n1 = data.n1_sm_msg.as_ref().map(|reference| received.n1(reference, session.id)).transpose()?;
        let amf = data.serving_amf(&session.amf)?;
        let (tunnel_before, had_gbr_flow, phase) = (session.an_tunnel, session.has_gbr_flow, session.phase);
        let response = session.apply(&data, n1, n2, cause)?;

        // A copy, as the request's octets are a slice of the connection's large buffer.
        let (json, requested) = (Bytes::copy_from_slice(&received.json), data.up_cnx_state);
        let update =
            Update { at: Instant::now(), json, requested, cause, tunnel_before, tunnel_after: session.an_tunnel };
        push_bounded(&mut session.updates, update, history);
        (session.amf, session.newest_request) = (amf.clone(), sent.max(session.newest_request));
        if session.phase == Phase::Released {
            self.notify_released(&supi, amf.clone(), data.cause.as_deref().filter(|_| data.release));
        }
        let id = session.id;
        if phase == Phase::Active && session.phase != Phase::Active {
            self.emit(&supi, id, if data.release { SmfChange::Released } else { SmfChange::Withdrawn });
        } else if session.an_tunnel != tunnel_before {
            self.emit(&supi, id, SmfChange::Tunnel { before: tunnel_before, after: session.an_tunnel, cause });
        }
        if had_gbr_flow && !session.has_gbr_flow {
            self.remove_gbr_flow(&supi, session)?;
            ue.view.gbr_flows_lost += 1;
        }
        self.record_usage(&supi, &mut ue.view, id, usage);
        self.meet(&mut state, &amf);
        Ok(response)
    }
}

fn out_of_place(what: &str) -> ProblemDetails {
    ProblemDetails::new(403, "MODIFICATION_NOT_ALLOWED").with_detail(what)
}

impl Session {
    fn apply(
        &mut self,
        data: &UpdateData,
        n1: Option<gsm::Message>,
        n2: Option<FromRan>,
        cause: Option<Cause>,
    ) -> Answer {
        if data.release {
            let tells_ue = data.cause.as_deref() != Some("REL_DUE_TO_DUPLICATE_SESSION_ID");
            return self.start_release(tells_ue.then_some(0)).answer(200, json!({}));
        }
        if let Some(ho_state) = data.ho_state {
            return self.hand_over(ho_state, data, n2);
        }
        match data.up_cnx_state {
            Some(UpCnxState::Deactivated) => {
                self.deactivate(cause);
                self.answered(false, true);
                Ok(Response::ok(&json!({ "upCnxState": "DEACTIVATED" })))
            }
            Some(UpCnxState::Activating) if self.control_plane_only => Err(out_of_place("it has no user plane")),
            Some(UpCnxState::Activating) if self.phase != Phase::Active => Err(out_of_place("it is being released")),
            Some(UpCnxState::Activating) => {
                self.remove_tunnel(UpCnxState::Activating);
                Payload::for_ran(self.setup_request()).answer(200, json!({ "upCnxState": "ACTIVATING" }))
            }
            Some(UpCnxState::Activated) => Err(ProblemDetails::incorrect("/upCnxState", "only an SMF says ACTIVATED")),
            None => {
                let from_ran = n2.map(|n2| self.hear_ran(n2, data)).transpose()?;
                let from_ue = n1.map(|n1| self.hear_ue(n1)).transpose()?;
                Ok(from_ue.or(from_ran).unwrap_or_else(Response::no_content))
            }
        }
    }

    fn hear_ue(&mut self, message: gsm::Message) -> Answer {
        match message.body {
            gsm::Body::ReleaseRequest(_) => {
                return self.start_release(Some(message.transaction)).answer(200, json!({}));
            }
            gsm::Body::ModificationRequest(_) => return self.modification(message.transaction).answer(200, json!({})),
            gsm::Body::ReleaseComplete(_) => self.answered(true, false),
            gsm::Body::ModificationComplete(_) => self.modifications += 1,
            _ => return Err(ProblemDetails::new(403, "N1_SM_ERROR")),
        }
        Ok(Response::no_content())
    }

    fn hear_ran(&mut self, n2: FromRan, data: &UpdateData) -> Answer {
        match n2 {
            FromRan::SetUp(_) | FromRan::PathSwitch(_) if self.phase != Phase::Active => {
                return Err(out_of_place("it is being released"));
            }
            // Like a real SMF, this one cannot tell a late answer from a timely one.
            FromRan::SetUp(tunnel) => self.set_tunnel(tunnel),
            FromRan::SetupFailed | FromRan::Dropped => self.remove_tunnel(UpCnxState::Deactivated),
            FromRan::PathSwitch(tunnel) => {
                required(data.to_be_switched.then_some(()), "toBeSwitched")?;
                self.set_tunnel(tunnel);
                let acknowledge = PathSwitchRequestAcknowledgeTransfer { uplink_tunnel: None }.encode();
                return Payload::for_ran(("PATH_SWITCH_REQ_ACK", acknowledge)).answer(200, json!({}));
            }
            FromRan::PathSwitchFailed => {
                required(data.failed_to_be_switched.then_some(()), "failedToBeSwitched")?;
                self.remove_tunnel(UpCnxState::Deactivated);
                return Ok(Response::no_content());
            }
            FromRan::Released(_) => {
                self.answered(false, true);
                return Ok(Response::no_content());
            }
            FromRan::Usage(_) | FromRan::Noted => return Ok(Response::no_content()),
            FromRan::HandoverRequired | FromRan::HandoverAdmitted(_) | FromRan::HandoverRefused(_) => {
                return Err(ProblemDetails::missing("/hoState"));
            }
        }
        Ok(Response::ok(&json!({ "upCnxState": self.up })))
    }

    /// 5.2.2.3.4. Each step may be repeated.
    fn hand_over(&mut self, ho_state: HoState, data: &UpdateData, n2: Option<FromRan>) -> Answer {
        let under_way = matches!(self.handover, Handover::Preparing | Handover::Prepared(_));
        let (state, n2) = match (ho_state, n2, self.handover) {
            (HoState::Preparing, ..) if self.phase != Phase::Active => {
                return Err(out_of_place("it is being released"));
            }
            (HoState::Preparing, Some(FromRan::HandoverRequired), _) => {
                required(data.target_id, "targetId")?;
                self.handover = Handover::Preparing;
                ("PREPARING", Some(self.setup_request()))
            }
            (HoState::Prepared, Some(FromRan::HandoverAdmitted(tunnel)), _) if under_way => {
                self.handover = Handover::Prepared(tunnel);
                let command = HandoverCommandTransfer { forwarding_tunnel: None, forwarded_flows: Vec::new() };
                ("PREPARED", Some(("HANDOVER_CMD", command.encode())))
            }
            (HoState::Prepared, Some(FromRan::HandoverRefused(cause)), _) => {
                self.handover = Handover::None;
                let error = json!({ "error": ProblemDetails::new(403, "HANDOVER_RESOURCE_ALLOCATION_FAILURE") });
                return Payload::for_ran(("HANDOVER_PREP_FAIL", CauseTransfer { cause }.encode())).answer(403, error);
            }
            (HoState::Completed, _, Handover::Prepared(tunnel)) => {
                self.set_tunnel(tunnel);
                self.handover = Handover::Completed;
                ("COMPLETED", None)
            }
            (HoState::Completed, _, Handover::Completed) => ("COMPLETED", None),
            (HoState::Cancelled, ..) => {
                self.handover = Handover::None;
                ("CANCELLED", None)
            }
            (HoState::Prepared, Some(FromRan::HandoverAdmitted(_)), _) | (HoState::Completed, ..) => {
                return Err(out_of_place("no handover has come this far"));
            }
            _ => return Err(ProblemDetails::incorrect("/n2SmInfoType", "it does not fit hoState")),
        };
        Payload { n1: None, n2 }.answer(200, json!({ "hoState": state }))
    }
}
