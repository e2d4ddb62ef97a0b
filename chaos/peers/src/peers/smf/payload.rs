//! The N1 and N2 parts of the SMF's messages.

use amfset_nas::gsm;
use amfset_ngap::{EncodeError, transfer::*};
use amfset_sbi_model::{
    Body, ProblemDetails, Response, cause, media,
    multipart::{self, Part},
};
use amfset_types::PduSessionId;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::peers::{
    Answer,
    json::{RefToBinary, required},
};

pub(super) const N1_ID: &str = "5gnas-sm";
pub(super) const N2_ID: &str = "ngap-sm";

/// What the RAN says in an N2 SM transfer.
pub(super) enum FromRan {
    SetUp(GtpTunnel),
    SetupFailed,
    Released(Option<SecondaryRatUsage>),
    Usage(Option<SecondaryRatUsage>),
    /// The RAN has let the session go by itself.
    Dropped,
    PathSwitch(GtpTunnel),
    PathSwitchFailed,
    HandoverRequired,
    HandoverAdmitted(GtpTunnel),
    HandoverRefused(amfset_ngap::Cause),
    /// It changes nothing that the stand-in models.
    Noted,
}

impl FromRan {
    fn decode(kind: &str, octets: &Bytes) -> Result<Option<Self>, TransferError> {
        Ok(Some(match kind {
            "PDU_RES_SETUP_RSP" => Self::SetUp(SetupResponseTransfer::decode(octets)?.downlink.tunnel),
            "PDU_RES_SETUP_FAIL" => UnsuccessfulTransfer::decode(octets).map(|_| Self::SetupFailed)?,
            "PDU_RES_REL_RSP" => Self::Released(ReleaseResponseTransfer::decode(octets)?.usage),
            "SECONDARY_RAT_USAGE" => Self::Usage(UsageReportTransfer::decode(octets)?.usage),
            "PDU_RES_MOD_RSP" => ModifyResponseTransfer::decode(octets).map(|_| Self::Noted)?,
            "PDU_RES_MOD_FAIL" => UnsuccessfulTransfer::decode(octets).map(|_| Self::Noted)?,
            "PDU_RES_NTY" => Self::Noted,
            "PDU_RES_NTY_REL" => Self::Dropped,
            "PATH_SWITCH_REQ" => Self::PathSwitch(PathSwitchRequestTransfer::decode(octets)?.downlink_tunnel),
            "PATH_SWITCH_SETUP_FAIL" => CauseTransfer::decode(octets).map(|_| Self::PathSwitchFailed)?,
            "HANDOVER_REQUIRED" => HandoverRequiredTransfer::decode(octets).map(|_| Self::HandoverRequired)?,
            "HANDOVER_REQ_ACK" => {
                Self::HandoverAdmitted(HandoverRequestAcknowledgeTransfer::decode(octets)?.downlink_tunnel)
            }
            "HANDOVER_RES_ALLOC_FAIL" => Self::HandoverRefused(UnsuccessfulTransfer::decode(octets)?.cause),
            _ => return Ok(None),
        }))
    }

    pub fn usage(&self) -> Option<SecondaryRatUsage> {
        match self {
            Self::Released(usage) | Self::Usage(usage) => usage.clone(),
            _ => None,
        }
    }
}

/// A request's JSON as it came, and its binary parts.
pub(super) struct Received {
    pub json: Bytes,
    parts: Vec<Part>,
}

impl Received {
    pub fn parse<T: DeserializeOwned>(body: &Body) -> Result<(T, Self), ProblemDetails> {
        let parts = if body.is(media::RELATED) { multipart::parse(body)? } else { Vec::new() };
        let root = parts.first().map_or(body, |root| &root.body).clone();
        Ok((root.parse()?, Self { json: root.bytes, parts }))
    }

    pub fn part(&self, reference: &RefToBinary, media_type: &str, pointer: &str) -> Result<&Bytes, ProblemDetails> {
        let part = self.parts.iter().find(|part| part.id == reference.content_id && part.body.is(media_type));
        let absent = || ProblemDetails::incorrect(pointer, format_args!("no {media_type} part has this Content-Id"));
        part.map(|part| &part.body.bytes).ok_or_else(absent)
    }

    pub fn n1(&self, reference: &RefToBinary, session: PduSessionId) -> Result<gsm::Message, ProblemDetails> {
        let message = gsm::Message::decode(self.part(reference, media::NAS, "/n1SmMsg")?);
        let message = message.map_err(|error| ProblemDetails::new(403, "N1_SM_ERROR").with_detail(error))?;
        let foreign = || ProblemDetails::incorrect("/n1SmMsg", "it belongs to another PDU session");
        (message.session == session).then_some(message).ok_or_else(foreign)
    }

    pub fn n2(&self, reference: Option<&RefToBinary>, kind: Option<&str>) -> Result<Option<FromRan>, ProblemDetails> {
        if reference.is_none() && kind.is_none() {
            return Ok(None);
        }
        let octets = self.part(required(reference, "n2SmInfo")?, media::NGAP, "/n2SmInfo")?;
        let kind = required(kind, "n2SmInfoType")?;
        let decoded = FromRan::decode(kind, octets).map_err(|error| ProblemDetails::incorrect("/n2SmInfo", error))?;
        decoded.map(Some).ok_or_else(|| ProblemDetails::incorrect("/n2SmInfoType", kind))
    }
}

/// An N2 SM transfer and the name of its type.
pub(super) type ToRan = (&'static str, Result<Bytes, EncodeError>);

/// What the SMF has for the UE and the RAN.
#[derive(Default)]
pub(super) struct Payload {
    pub n1: Option<gsm::Message>,
    pub n2: Option<ToRan>,
}

impl Payload {
    pub fn for_ran(n2: ToRan) -> Self {
        Self { n1: None, n2: Some(n2) }
    }

    pub fn into_parts(self) -> Result<Vec<Part>, ProblemDetails> {
        let failed = |error: String| ProblemDetails::new(500, cause::SYSTEM_FAILURE).with_detail(error);
        let n1 = self.n1.map(|message| message.encode()).transpose().map_err(|error| failed(error.to_string()))?;
        let n2 = self.n2.map(|(_, octets)| octets).transpose().map_err(|error| failed(error.to_string()))?;
        let parts = [
            n1.map(|octets| Part::new(N1_ID, media::NAS, octets)),
            n2.map(|octets| Part::new(N2_ID, media::NGAP, octets)),
        ];
        Ok(parts.into_iter().flatten().collect())
    }

    /// `data` is an object, which gains the references to the parts.
    pub fn answer(self, status: u16, mut data: Value) -> Answer {
        if self.n1.is_some() {
            data["n1SmMsg"] = json!({ "contentId": N1_ID });
        }
        if let Some((kind, _)) = &self.n2 {
            (data["n2SmInfo"], data["n2SmInfoType"]) = (json!({ "contentId": N2_ID }), json!(kind));
        }
        Ok(Response::new(status).with_body(Body::json_with(&data, self.into_parts()?)))
    }
}
