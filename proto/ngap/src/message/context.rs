//! UE context management (9.2.2), and the reports and requests that concern one context.

use amfset_types::{AmfUeNgapId, Guami, PduSessionId, RanUeNgapId, Snssai};
use bytes::Bytes;

use crate::{
    ie::*,
    per::{Bits, Int, IntExt, Item, List},
};

messages! {
    /// 9.2.2.1.
    InitialContextSetupRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        48 Reject O old_amf: Option<String>,
        /// Required if there are sessions.
        110 Reject O ue_ambr: Option<Ambr>,
        18 Ignore O core_network_assistance: Option<CoreNetworkAssistance>,
        28 Reject M guami: Guami,
        71 Reject O sessions: Vec<SessionToSetup> as Sessions,
        0 Reject M allowed_nssai: Vec<Snssai> as AllowedNssai,
        119 Reject M security_capabilities: UeSecurityCapabilities,
        94 Reject M security_key: SecurityKey,
        117 Ignore O radio_capability: Option<Bytes>,
        31 Ignore O rfsp_index: Option<u16> as IntExt<1, 256>,
        34 Ignore O masked_imeisv: Option<u64> as Bits<64>,
        38 Ignore O nas_pdu: Option<Bytes>,
        91 Ignore O rrc_inactive_report_request: Option<RrcInactiveReportRequest>,
        118 Ignore O radio_capability_for_paging: Option<RadioCapabilityForPaging>,
    }

    /// 9.2.2.2.
    InitialContextSetupResponse {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        72 Ignore O sessions: Vec<SessionTransfer> as Sessions,
        55 Ignore O failed: Vec<SessionTransfer> as Sessions,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.2.3.
    InitialContextSetupFailure {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        132 Ignore O failed: Vec<SessionTransfer> as Sessions,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.2.4.
    UeContextReleaseRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        /// The sessions with an active N3 user plane.
        133 Reject O sessions: Vec<PduSessionId> as List<256, Item>,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
    }

    /// 9.2.2.5.
    UeContextReleaseCommand {
        114 Reject M ids: UeNgapIds,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
    }

    /// 9.2.2.6.
    UeContextReleaseComplete {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        121 Ignore O location: Option<UserLocation>,
        32 Ignore O recommended_for_paging: Option<RecommendedForPaging>,
        60 Reject O sessions: Vec<ReleasedSession> as Sessions,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        207 Ignore O ce_paging_assistance: Option<CePagingAssistance>,
    }

    /// 9.2.2.7.
    UeContextModificationRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        83 Ignore O ran_paging_priority: Option<u16> as Int<1, 256>,
        94 Reject O security_key: Option<SecurityKey>,
        31 Ignore O rfsp_index: Option<u16> as IntExt<1, 256>,
        110 Ignore O ue_ambr: Option<Ambr>,
        119 Reject O security_capabilities: Option<UeSecurityCapabilities>,
        18 Ignore O core_network_assistance: Option<CoreNetworkAssistance>,
        40 Reject O new_amf_ue_ngap_id: Option<AmfUeNgapId>,
        91 Ignore O rrc_inactive_report_request: Option<RrcInactiveReportRequest>,
        162 Reject O new_guami: Option<Guami>,
    }

    /// 9.2.2.8.
    UeContextModificationResponse {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        92 Ignore O rrc_state: Option<RrcState>,
        121 Ignore O location: Option<UserLocation>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.2.9.
    UeContextModificationFailure {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.2.10.
    RrcInactiveTransitionReport {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        92 Ignore L rrc_state: Option<RrcState>,
        121 Ignore L location: Option<UserLocation>,
    }

    /// 9.2.11.3.
    LocationReport {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        121 Ignore L location: Option<UserLocation>,
        33 Ignore L request_type: Option<LocationReportingRequestType>,
    }

    /// 9.2.12.1.
    UeTnlaBindingReleaseRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
    }

    /// 9.2.13.1.
    UeRadioCapabilityInfoIndication {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        /// From an NB-IoT tracking area, this is the capability specific to NB-IoT.
        117 Ignore L radio_capability: Option<Bytes>,
        118 Ignore O radio_capability_for_paging: Option<RadioCapabilityForPaging>,
        265 Ignore O radio_capability_eutra_format: Option<Bytes>,
    }

    /// 9.2.14.1.
    SecondaryRatDataUsageReport {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        142 Ignore L sessions: Vec<SessionTransfer> as Sessions,
        143 Ignore O handover_preparation: bool,
        121 Ignore O location: Option<UserLocation>,
    }
}
