//! What an operator sees of a context.

use amfset_types::{AccessType, AmfUeNgapId, Guti, PduSessionId, RanUeNgapId, Snssai, Supi, Tai, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Role, UeContext};

/// It has no keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UeSummary {
    pub supi: Option<Supi>,
    /// `REGISTERED` or `DEREGISTERED`.
    pub rm_state: String,
    /// `CONNECTED` or `IDLE`.
    pub cm_state: String,
    pub guti: Option<Guti>,
    pub pei: Option<String>,
    pub accesses: Vec<AccessType>,
    pub tai: Option<Tai>,
    pub allowed_nssai: Vec<Snssai>,
    pub algorithms: Option<String>,
    pub ran_node: Option<String>,
    pub amf_ue_ngap_id: Option<AmfUeNgapId>,
    pub ran_ue_ngap_id: Option<RanUeNgapId>,
    pub sessions: Vec<SessionSummary>,
    /// A procedure or a call is unfinished.
    pub busy: bool,
    pub created: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionSummary {
    pub id: PduSessionId,
    pub dnn: String,
    pub snssai: Snssai,
    pub access: AccessType,
    /// The user plane is up or being set up.
    pub active: bool,
    pub sm_context: Option<String>,
}

impl UeContext {
    pub fn summary(&self) -> UeSummary {
        let first = self.registrations.iter().min_by_key(|registration| registration.access);
        let serving = self.connections.iter().filter(|n2| n2.role == Role::Serving).min_by_key(|n2| n2.access());
        let sessions = self.sessions.iter().map(|session| SessionSummary {
            id: session.id,
            dnn: session.dnn.clone(),
            snssai: session.snssai,
            access: session.access,
            active: session.user_plane.is_some(),
            sm_context: session.context.as_ref().map(|context| context.uri()),
        });
        let algorithms = self.security.as_ref().map(|security| security.algorithms());
        UeSummary {
            supi: self.supi().cloned(),
            rm_state: if self.is_registered() { "REGISTERED" } else { "DEREGISTERED" }.into(),
            cm_state: if self.is_connected() { "CONNECTED" } else { "IDLE" }.into(),
            guti: self.offered_guti.or(self.guti),
            pei: self.pei.clone(),
            accesses: self.registrations.iter().map(|registration| registration.access).collect(),
            tai: first.and_then(|first| self.location(first.access)).map(|location| location.tai),
            allowed_nssai: first.map(|first| first.allowed_nssai.clone()).unwrap_or_default(),
            algorithms: algorithms.map(|both| format!("{:?} {:?}", both.ciphering, both.integrity).to_uppercase()),
            ran_node: serving.map(|n2| n2.link.node.to_string()),
            amf_ue_ngap_id: serving.map(|n2| n2.amf_id),
            ran_ue_ngap_id: serving.and_then(|n2| n2.ran_id),
            sessions: sessions.collect(),
            busy: self.is_busy(),
            created: self.created,
        }
    }
}
