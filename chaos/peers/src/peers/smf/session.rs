//! One PDU session and the UPF's part in it.

use std::net::Ipv4Addr;

use amfset_nas::{Dnn, gsm};
use amfset_ngap::{Ambr, Cause, transfer::*};
use amfset_sbi_model::ProblemDetails;
use amfset_types::{PduSessionId, Supi, Timestamp};
use bytes::Bytes;
use tokio::time::Instant;

use super::payload::{Payload, ToRan};
use crate::peers::{Handover, Peers, Phase, Session, SmfChange, UeView, UpCnxState, UsageReport, state::push_bounded};

const UPF: Ipv4Addr = Ipv4Addr::new(127, 0, 2, 202);
const AMBR: Ambr = Ambr { downlink: 1_000_000_000, uplink: 1_000_000_000 };
const ARP: Arp = Arp {
    priority: 8,
    capability: PreemptionCapability::ShallNotTrigger,
    vulnerability: PreemptionVulnerability::Preemptable,
};
const DEFAULT_FLOW: QosFlow = QosFlow { qfi: Qfi(1), qos: QosParameters { five_qi: 9, arp: ARP, gbr: None } };
const VOICE: Gbr =
    Gbr { maximum_downlink: 128_000, maximum_uplink: 128_000, guaranteed_downlink: 64_000, guaranteed_uplink: 64_000 };
const GBR_FLOW: QosFlow = QosFlow { qfi: Qfi(2), qos: QosParameters { five_qi: 1, arp: ARP, gbr: Some(VOICE) } };
/// Rule 2 sends RTP's port 5004 to the GBR flow (TS 24.501 9.11.4.13).
const CREATE_GBR_RULE: &[u8] = &[2, 0, 8, 0x21, 0x31, 3, 0x50, 0x13, 0x8c, 0x10, 2];
const DELETE_GBR_RULE: &[u8] = &[2, 0, 1, 0x40];

impl Peers {
    pub(super) fn record_usage(
        &self,
        supi: &Supi,
        ue: &mut UeView,
        session: PduSessionId,
        usage: Option<SecondaryRatUsage>,
    ) {
        if let Some(usage) = usage {
            self.emit(supi, session, SmfChange::Usage(usage.clone()));
            push_bounded(&mut ue.usage, UsageReport { at: Instant::now(), session, usage }, self.0.config.history);
        }
    }
}

impl Session {
    pub(super) fn check_order(&self, sent: Option<Timestamp>, enforced: bool) -> Result<(), ProblemDetails> {
        let late = enforced && sent.is_some() && sent < self.newest_request;
        if late { Err(ProblemDetails::new(403, "LATE_OVERLAPPING_REQUEST")) } else { Ok(()) }
    }

    /// The UPF buffers from now on.
    pub(super) fn remove_tunnel(&mut self, up: UpCnxState) {
        self.tunnels_removed += u32::from(self.an_tunnel.take().is_some());
        (self.up, self.handover) = (up, Handover::None);
    }

    pub(super) fn set_tunnel(&mut self, tunnel: GtpTunnel) {
        (self.up, self.an_tunnel, self.buffered, self.unreachable) = (UpCnxState::Activated, Some(tunnel), 0, None);
    }

    /// Step 6a of TS 23.502 4.2.6. The cause for a newer NAS connection is the one that TS 38.413
    /// 9.3.1.2 gives to a UE that is already served through another NG connection.
    pub(super) fn deactivate(&mut self, cause: Option<Cause>) {
        const HARMLESS: [Cause; 3] =
            [Cause::USER_INACTIVITY, Cause::REDIRECTION, Cause::RELEASE_DUE_TO_CN_DETECTED_MOBILITY];
        self.has_gbr_flow &= self.an_tunnel.is_none() || cause.is_some_and(|cause| HARMLESS.contains(&cause));
        self.remove_tunnel(UpCnxState::Deactivated);
    }

    pub(super) fn end(&mut self) {
        self.remove_tunnel(UpCnxState::Deactivated);
        self.phase = Phase::Released;
    }

    /// Ends a release once the UE and the RAN have both answered, or no longer can.
    pub(super) fn answered(&mut self, by_ue: bool, by_ran: bool) {
        if let Phase::Releasing { ue, ran } = self.phase {
            self.phase = match (ue && !by_ue, ran && !by_ran) {
                (false, false) => Phase::Released,
                (ue, ran) => Phase::Releasing { ue, ran },
            };
        }
    }

    pub(super) fn setup_request(&self) -> ToRan {
        let transfer = SetupRequestTransfer {
            session_ambr: Some(AMBR),
            uplink_tunnel: GtpTunnel { address: UPF.into(), teid: self.context as u32 },
            session_type: PduSessionType::Ipv4,
            flows: [DEFAULT_FLOW].into_iter().chain(self.has_gbr_flow.then_some(GBR_FLOW)).collect(),
        };
        ("PDU_RES_SETUP_REQ", transfer.encode())
    }

    fn message(&self, transaction: u8, body: impl Into<gsm::Body>) -> Option<gsm::Message> {
        Some(gsm::Message::new(self.id, transaction, body))
    }

    pub(super) fn accept(&self, transaction: u8) -> Payload {
        let [.., b, c, d] = self.context.to_be_bytes();
        let mut accept = gsm::EstablishmentAccept::ipv4(Ipv4Addr::new(10, b, c, d));
        (accept.snssai, accept.dnn) = (Some(self.snssai), Some(Dnn(self.dnn.clone())));
        accept.control_plane_only = self.control_plane_only.then_some(true);
        if self.has_gbr_flow {
            accept.qos_rules = [&accept.qos_rules, CREATE_GBR_RULE].concat().into();
        }
        Payload { n1: self.message(transaction, accept), n2: (!self.control_plane_only).then(|| self.setup_request()) }
    }

    /// Confirms the session's bit rate, which is enough to take a modification through every step.
    pub(super) fn modification(&self, transaction: u8) -> Payload {
        let command = gsm::ModificationCommand { ambr: Some([0x0b, 0, 1, 0x0b, 0, 1]), qos_rules: None };
        let transfer =
            ModifyRequestTransfer { session_ambr: Some(AMBR), flows: Vec::new(), released_flows: Vec::new() };
        Payload {
            n1: self.message(transaction, command),
            n2: self.an_tunnel.map(|_| ("PDU_RES_MOD_REQ", transfer.encode())),
        }
    }

    pub(super) fn gbr_removal(&self) -> Payload {
        let command = gsm::ModificationCommand { ambr: None, qos_rules: Some(Bytes::from_static(DELETE_GBR_RULE)) };
        Payload { n1: self.message(0, command), n2: None }
    }

    /// Starts a release (TS 23.502 4.3.4.2). Without a transaction the UE is not told. A repeat gives the same commands.
    pub(super) fn start_release(&mut self, transaction: Option<u8>) -> Payload {
        let ran = self.an_tunnel.is_some() || matches!(self.phase, Phase::Releasing { ran: true, .. });
        self.remove_tunnel(UpCnxState::Deactivated);
        self.phase = Phase::Releasing { ue: transaction.is_some(), ran };
        self.answered(false, false);
        let command = gsm::ReleaseCommand::new(gsm::CAUSE_REGULAR_DEACTIVATION);
        Payload {
            n1: transaction.and_then(|transaction| self.message(transaction, command)),
            n2: ran.then(|| ("PDU_RES_REL_CMD", CauseTransfer { cause: Cause::NORMAL_RELEASE }.encode())),
        }
    }
}
