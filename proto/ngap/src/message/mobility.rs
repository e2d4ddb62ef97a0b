//! UE mobility management (9.2.3).

use amfset_types::{AmfUeNgapId, Guami, RanUeNgapId, Snssai};
use bytes::Bytes;

use crate::{
    ie::*,
    per::{Bits, Encoded},
};

messages! {
    /// 9.2.3.1.
    HandoverRequired {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        29 Reject M handover_type: HandoverType,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        105 Reject M target: TargetId,
        22 Ignore O direct_forwarding_path: bool,
        61 Reject M sessions: Vec<SessionTransfer> as Sessions,
        101 Reject M source_to_target: Bytes,
    }

    /// 9.2.3.2.
    HandoverCommand {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        29 Reject M handover_type: HandoverType,
        59 Ignore O sessions: Vec<SessionTransfer> as Sessions,
        78 Ignore O released: Vec<SessionTransfer> as Sessions,
        106 Reject M target_to_source: Bytes,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.3.3.
    HandoverPreparationFailure {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        262 Ignore O target_to_source: Option<Bytes>,
    }

    /// 9.2.3.4.
    HandoverRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        29 Reject M handover_type: HandoverType,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        110 Reject M ue_ambr: Ambr,
        18 Ignore O core_network_assistance: Option<CoreNetworkAssistance>,
        119 Reject M security_capabilities: UeSecurityCapabilities,
        93 Reject M security_context: SecurityContext,
        41 Reject O new_security_context: bool,
        37 Reject O nas_container: Option<Bytes>,
        73 Reject M sessions: Vec<SessionToHandOver> as Sessions,
        0 Reject M allowed_nssai: Vec<Snssai> as AllowedNssai,
        34 Ignore O masked_imeisv: Option<u64> as Bits<64>,
        101 Reject M source_to_target: Bytes,
        91 Ignore O rrc_inactive_report_request: Option<RrcInactiveReportRequest>,
        28 Reject M guami: Guami,
    }

    /// 9.2.3.5.
    HandoverRequestAcknowledge {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        53 Ignore L sessions: Vec<SessionTransfer> as Sessions,
        56 Ignore O failed: Vec<SessionTransfer> as Sessions,
        106 Reject M target_to_source: Bytes,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.3.6.
    HandoverFailure {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        262 Ignore O target_to_source: Option<Bytes>,
    }

    /// 9.2.3.7.
    HandoverNotify {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        121 Ignore L location: Option<UserLocation>,
    }

    /// 9.2.3.8.
    PathSwitchRequest {
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        100 Reject M source_amf_ue_ngap_id: AmfUeNgapId,
        121 Ignore L location: Option<UserLocation>,
        119 Ignore L security_capabilities: Option<UeSecurityCapabilities>,
        76 Reject M sessions: Vec<SessionTransfer> as Sessions,
        57 Ignore O failed: Vec<SessionTransfer> as Sessions,
    }

    /// 9.2.3.9.
    PathSwitchRequestAcknowledge {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        119 Reject O security_capabilities: Option<UeSecurityCapabilities>,
        93 Reject M security_context: SecurityContext,
        41 Reject O new_security_context: bool,
        77 Ignore L sessions: Vec<SessionTransfer> as Sessions,
        68 Ignore O released: Vec<SessionTransfer> as Sessions,
        0 Reject M allowed_nssai: Vec<Snssai> as AllowedNssai,
        18 Ignore O core_network_assistance: Option<CoreNetworkAssistance>,
        91 Ignore O rrc_inactive_report_request: Option<RrcInactiveReportRequest>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.3.10.
    PathSwitchRequestFailure {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        69 Ignore L released: Vec<SessionTransfer> as Sessions,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.3.11.
    HandoverCancel {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
    }

    /// 9.2.3.12.
    HandoverCancelAcknowledge {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.3.13.
    UplinkRanStatusTransfer {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        84 Reject M container: Bytes as Encoded,
    }

    /// 9.2.3.14.
    DownlinkRanStatusTransfer {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        84 Reject M container: Bytes as Encoded,
    }
}
