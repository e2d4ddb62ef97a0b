//! Nsmf_PDUSession (TS 29.502 5.2.2): the creation and release of SM contexts.

mod payload;
mod session;
mod transfer;
mod update;

use std::collections::VecDeque;

use amfset_nas::gsm;
use amfset_sbi_model::{Body, DateTime, Method, NfInstanceId, ProblemDetails, Request, Response};
use amfset_types::{PduSessionId, Snssai, Supi, Timestamp};
use payload::{Payload, Received};
use serde::Deserialize;
use serde_json::json;

use super::{
    Answer, Handover, Peers, Phase, ServingAmf, Session, SmfChange, UeView, UpCnxState,
    json::{self, BackupAmfInfo, GuamiJson, PlmnId, RefToBinary, SnssaiJson, Uri, UserLocation},
    state::context_not_found,
};

const COLLECTION: &str = "/nsmf-pdusession/v1/sm-contexts";
/// TS 24.501 9.11.4.2.
const MISSING_OR_UNKNOWN_DNN: u8 = 27;

/// With the conditional members that apply to a session which a UE asks for (5.2.2.2.1).
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateData {
    supi: String,
    pdu_session_id: u8,
    dnn: String,
    s_nssai: SnssaiJson,
    serving_nf_id: NfInstanceId,
    guami: GuamiJson,
    n1_sm_msg: RefToBinary,
    an_type: String,
    sm_context_status_uri: Uri,
    backup_amf_info: Option<Vec<BackupAmfInfo>>,
    #[serde(default)]
    cp_only_ind: bool,
    #[serde(rename = "servingNetwork")]
    _network: PlmnId,
    #[serde(rename = "ueLocation")]
    _location: Option<UserLocation>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReleaseData {
    n2_sm_info: Option<RefToBinary>,
    n2_sm_info_type: Option<String>,
    #[serde(rename = "ueLocation")]
    _location: Option<UserLocation>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MoData {
    mo_data: RefToBinary,
}

/// Creation and update wrap their errors (6.1.6.2.6 and 6.1.6.2.7).
pub(super) fn error_response(request: &Request, problem: ProblemDetails) -> Response {
    let path = request.resource();
    let wraps = path == COLLECTION || (path.starts_with(COLLECTION) && path.ends_with("/modify"));
    if wraps && matches!(problem.status, 400 | 403 | 404 | 500 | 503) {
        return Response::new(problem.status).with_json(&json!({ "error": problem }));
    }
    problem.into()
}

/// Reads `Sun, 04 Aug 2019 08:49:37.845 GMT`.
fn origination(request: &Request) -> Result<Option<Timestamp>, ProblemDetails> {
    const NAME: &str = "3gpp-sbi-origination-timestamp";
    const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    let parse = |text: &str| {
        let [_, day, month, year, time, "GMT"] = text.split(' ').collect::<Vec<_>>()[..] else { return None };
        let month = MONTHS.iter().position(|name| *name == month)? + 1;
        format!("{year}-{month:02}-{day}T{time}Z").parse().ok().map(|DateTime(time)| time)
    };
    request.header(NAME).map(|text| parse(text).ok_or_else(|| ProblemDetails::incorrect(NAME, text))).transpose()
}

impl UeView {
    fn context(&mut self, context: u64) -> Result<&mut Session, ProblemDetails> {
        let found = self.sessions.values_mut().find(|it| it.context == context && it.phase != Phase::Released);
        found.map(Box::as_mut).ok_or_else(context_not_found)
    }
}

impl Peers {
    pub(super) fn smf(&self, request: &Request, path: &[&str]) -> Answer {
        match (path, request.method) {
            ([], Method::Post) => self.create(request),
            ([context, "modify"], Method::Post) => self.update(request, context),
            ([context, "release"], Method::Post) => self.release(request, context),
            ([context, "send-mo-data"], Method::Post) => self.uplink_data(request, context),
            _ => Err(ProblemDetails::no_such_path()),
        }
    }

    fn serves(&self, snssai: Snssai, dnn: &str) -> bool {
        let slices = &self.0.config.smf_slices;
        let mut served = slices.iter().filter(|slice| slice.snssai.matches(snssai)).flat_map(|slice| &slice.dnns);
        slices.is_empty() || served.any(|served| served.eq_ignore_ascii_case(dnn))
    }

    fn create(&self, request: &Request) -> Answer {
        let (data, received): (CreateData, _) = Received::parse(&request.body)?;
        let supi: Supi = data.supi.parse().map_err(|error| ProblemDetails::incorrect("/supi", error))?;
        json::check_access_type(&data.an_type, "/anType")?;
        let (id, snssai, sent) = (PduSessionId(data.pdu_session_id), data.s_nssai.into(), origination(request)?);
        let asked = received.n1(&data.n1_sm_msg, id)?;
        if !matches!(asked.body, gsm::Body::EstablishmentRequest(_)) {
            return Err(ProblemDetails::new(403, "N1_SM_ERROR"));
        }
        if !self.serves(snssai, &data.dnn) {
            let reject =
                gsm::Message::new(id, asked.transaction, gsm::EstablishmentReject::new(MISSING_OR_UNKNOWN_DNN));
            let error = json!({ "error": ProblemDetails::new(403, "DNN_NOT_SUPPORTED") });
            return Payload { n1: Some(reject), n2: None }.answer(403, error);
        }
        let mut amf = data.sm_context_status_uri.into_amf(Some(data.serving_nf_id), Some(data.guami));
        amf.backup = json::backup_for(amf.guami, data.backup_amf_info);

        let mut state = self.0.state.lock();
        self.meet(&mut state, &amf);
        let context = state.number();
        let ue = state.subscriber(&supi, &self.0.config)?;
        let has_gbr_flow = ue.subscriber(&self.0.config).gbr && !data.cp_only_ind;
        // 5.2.2.2.1: the same SUPI and PDU session ID replace a context, whose AMF is told if it is another.
        if let Some(old) = ue.view.sessions.get(&id).filter(|old| old.phase != Phase::Released) {
            old.check_order(sent, self.0.config.duties.refuse_late_creates)?;
            if (&old.amf.callback_root, &old.amf.callback_path) != (&amf.callback_root, &amf.callback_path) {
                self.notify_released(&supi, old.amf.clone(), Some("REL_DUE_TO_DUPLICATE_SESSION_ID"));
            }
            ue.view.sessions_replaced += 1;
        }
        let session = Session {
            id,
            context,
            snssai,
            dnn: data.dnn,
            amf,
            phase: Phase::Active,
            up: if data.cp_only_ind { UpCnxState::Deactivated } else { UpCnxState::Activating },
            an_tunnel: None,
            tunnels_removed: 0,
            handover: Handover::None,
            control_plane_only: data.cp_only_ind,
            has_gbr_flow,
            buffered: 0,
            uplink_packets: 0,
            unreachable: None,
            modifications: 0,
            updates: VecDeque::new(),
            newest_request: sent,
        };
        self.establish(&supi, &session, asked.transaction)?;
        ue.view.sessions.insert(id, Box::new(session));
        self.emit(&supi, id, SmfChange::Created);
        let location = self.resource(COLLECTION, context, &supi);
        Ok(Response::new(201).with_header("location", location).with_body(Body::json(&json!({}))))
    }

    fn release(&self, request: &Request, context: &str) -> Answer {
        let mut usage = None;
        if !request.body.is_empty() {
            let (data, received): (ReleaseData, _) = Received::parse(&request.body)?;
            usage = received.n2(data.n2_sm_info.as_ref(), data.n2_sm_info_type.as_deref())?.and_then(|n2| n2.usage());
        }
        let mut state = self.0.state.lock();
        let (supi, ue, number) = state.owner(context)?;
        let session = ue.view.context(number)?;
        session.end();
        let id = session.id;
        self.record_usage(&supi, &mut ue.view, id, usage);
        self.emit(&supi, id, SmfChange::Released);
        Ok(Response::no_content())
    }

    /// SendMOData.
    fn uplink_data(&self, request: &Request, context: &str) -> Answer {
        let (data, received): (MoData, _) = Received::parse(&request.body)?;
        received.part(&data.mo_data, amfset_sbi_model::media::NAS, "/moData")?;
        let mut state = self.0.state.lock();
        let (_, ue, number) = state.owner(context)?;
        ue.view.context(number)?.uplink_packets += 1;
        Ok(Response::no_content())
    }

    /// 5.2.2.5.
    fn notify_released(&self, supi: &Supi, amf: ServingAmf, cause: Option<&str>) {
        let mut status = json!({ "resourceStatus": "RELEASED" });
        cause.into_iter().for_each(|cause| status["cause"] = json!(cause));
        tokio::spawn(self.notify(
            supi,
            amf,
            "Nsmf_PDUSession_smContextStatusNotification",
            json!({ "statusInfo": status }),
        ));
    }
}
