//! What the stand-ins know of a UE, from what reached them and nothing else.

use std::collections::{BTreeMap, VecDeque};

use amfset_ngap::{
    Cause,
    transfer::{GtpTunnel, SecondaryRatUsage},
};
use amfset_sbi_model::{ApiRoot, NfInstanceId};
use amfset_types::{AccessType, Guami, PduSessionId, Snssai, Timestamp};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::Delivery;

/// Every history is oldest first, and keeps its latest [`super::PeersConfig::history`] entries.
///
/// The values are boxed because a map of one entry has room for eleven.
#[derive(Debug, Clone, Default)]
pub struct UeView {
    /// The challenges that the AUSF made, those after a resynchronisation included.
    pub challenges: u32,
    pub resynchronisations: u32,
    /// The challenges that were answered correctly.
    pub authentications: u32,
    /// At the UDM. A purge ends one.
    pub registrations: BTreeMap<AccessType, Box<ServingAmf>>,
    /// At the UDM, by number.
    pub data_subscriptions: BTreeMap<u64, Box<ServingAmf>>,
    /// At the PCF, by number.
    pub policies: BTreeMap<u64, Box<ServingAmf>>,
    /// At the SMF. A released session stays until its ID is used again.
    pub sessions: BTreeMap<PduSessionId, Box<Session>>,
    /// Sessions that a second creation replaced while they were alive.
    pub sessions_replaced: u32,
    /// A report that came twice is here twice.
    pub usage: VecDeque<UsageReport>,
    /// Released in step 6a of TS 23.502 4.2.6 because of the cause.
    pub gbr_flows_lost: u32,
    /// All that the stand-ins sent to an AMF about this UE.
    pub sent: VecDeque<Sent>,
}

impl UeView {
    /// The sessions that are not released.
    pub fn live_sessions(&self) -> impl Iterator<Item = &Session> {
        self.sessions.values().map(Box::as_ref).filter(|session| session.phase != Phase::Released)
    }
}

/// An AMF, as it introduced itself to one NF.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServingAmf {
    pub instance: Option<NfInstanceId>,
    pub guami: Option<Guami>,
    /// The name in `backupAmfInfo`.
    pub backup: Option<String>,
    pub callback_root: ApiRoot,
    pub callback_path: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum UpCnxState {
    Activating,
    Activated,
    Deactivated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Active,
    /// A release command is out, and these answers are still to come.
    Releasing {
        ue: bool,
        ran: bool,
    },
    Released,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    None,
    Preparing,
    /// With the target's tunnel.
    Prepared(GtpTunnel),
    Completed,
}

#[derive(Debug, Clone)]
pub struct Session {
    pub id: PduSessionId,
    /// Tells this SM context from others that had the same session ID.
    pub context: u64,
    pub snssai: Snssai,
    pub dnn: String,
    pub amf: ServingAmf,
    pub phase: Phase,
    pub up: UpCnxState,
    /// Where the UPF would send downlink data. Without one it buffers.
    pub an_tunnel: Option<GtpTunnel>,
    /// How often an AN tunnel was taken away, other than by a handover.
    pub tunnels_removed: u32,
    pub handover: Handover,
    pub control_plane_only: bool,
    pub has_gbr_flow: bool,
    /// Downlink packets that wait for a tunnel.
    pub buffered: u32,
    /// Those that came over the control plane.
    pub uplink_packets: u32,
    /// The cause, if the AMF has said since the last activation that it cannot reach the UE.
    pub unreachable: Option<String>,
    /// Modifications that the UE has completed.
    pub modifications: u32,
    pub updates: VecDeque<Update>,
    pub(super) newest_request: Option<Timestamp>,
}

/// One UpdateSMContext that was accepted.
#[derive(Debug, Clone)]
pub struct Update {
    pub at: Instant,
    /// The SmContextUpdateData as it came.
    pub json: Bytes,
    /// Its `upCnxState`.
    pub requested: Option<UpCnxState>,
    /// Its `ngApCause`.
    pub cause: Option<Cause>,
    pub tunnel_before: Option<GtpTunnel>,
    pub tunnel_after: Option<GtpTunnel>,
}

impl Update {
    pub fn data(&self) -> serde_json::Value {
        serde_json::from_slice(&self.json).unwrap_or_default()
    }
}

#[derive(Debug, Clone)]
pub struct UsageReport {
    pub at: Instant,
    pub session: PduSessionId,
    pub usage: SecondaryRatUsage,
}

#[derive(Debug, Clone)]
pub struct Sent {
    /// When it was answered or given up.
    pub at: Instant,
    /// Such as `Namf_Communication_N1N2MessageTransfer`.
    pub operation: &'static str,
    pub delivery: Delivery,
}
