//! Messages about a UE's context, sessions and mobility.

use amfset_ngap::*;
use amfset_types::{AmfUeNgapId, PduSessionId};

use super::transfers::*;
use crate::values::*;

pub fn context() -> Vec<Message> {
    vec![
        InitialContextSetupRequest {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            old_amf: Some("amf0".into()),
            ue_ambr: Some(AMBR),
            core_network_assistance: assistance(),
            guami: GUAMI,
            sessions: vec![SessionToSetup {
                id: SESSION,
                nas_pdu: Some(NAS),
                snssai: SLICE,
                transfer: setup_request(),
            }],
            allowed_nssai: slices(),
            security_capabilities: CAPABILITIES,
            security_key: KEY,
            radio_capability: Some(OCTETS),
            rfsp_index: Some(255),
            masked_imeisv: Some(0x8123_4567_89ff_ff01),
            nas_pdu: Some(NAS),
            rrc_inactive_report_request: Some(RrcInactiveReportRequest::Cancel),
            radio_capability_for_paging: capability_for_paging(),
        }
        .into(),
        InitialContextSetupResponse {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(setup_response()),
            failed: session(unsuccessful()),
            diagnostics: diagnostics(),
        }
        .into(),
        InitialContextSetupFailure {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            failed: session(unsuccessful()),
            cause: CAUSE,
            diagnostics: diagnostics(),
        }
        .into(),
        UeContextReleaseRequest {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            sessions: vec![SESSION, PduSessionId(255)],
            cause: CAUSE,
        }
        .into(),
        UeContextReleaseCommand { ids: UeNgapIds::pair(AMF, RAN), cause: CAUSE }.into(),
        UeContextReleaseComplete {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            location: Some(location()),
            recommended_for_paging: Some(recommended()),
            sessions: vec![
                ReleasedSession { id: SESSION, transfer: Some(release_response()) },
                ReleasedSession::new(PduSessionId(6)),
            ],
            diagnostics: diagnostics(),
            ce_paging_assistance: ce_assistance(),
        }
        .into(),
        UeContextModificationRequest {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            ran_paging_priority: Some(256),
            security_key: Some(KEY),
            rfsp_index: Some(255),
            ue_ambr: Some(AMBR),
            security_capabilities: Some(CAPABILITIES),
            core_network_assistance: assistance(),
            new_amf_ue_ngap_id: Some(AmfUeNgapId(1)),
            rrc_inactive_report_request: Some(RrcInactiveReportRequest::Cancel),
            new_guami: Some(GUAMI),
        }
        .into(),
        UeContextModificationResponse {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            rrc_state: Some(RrcState::Connected),
            location: Some(location()),
            diagnostics: diagnostics(),
        }
        .into(),
        UeContextModificationFailure {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            cause: CAUSE,
            diagnostics: diagnostics(),
        }
        .into(),
        RrcInactiveTransitionReport {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            rrc_state: Some(RrcState::Connected),
            location: Some(location()),
        }
        .into(),
        LocationReport {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            location: Some(location()),
            request_type: Some(LocationReportingRequestType::new(LocationEvent::ChangeOfServingCell, ReportArea::Cell)),
        }
        .into(),
        UeTnlaBindingReleaseRequest { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN }.into(),
        UeRadioCapabilityInfoIndication {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            radio_capability: Some(OCTETS),
            radio_capability_for_paging: capability_for_paging(),
            radio_capability_eutra_format: Some(NAS),
        }
        .into(),
        SecondaryRatDataUsageReport {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(usage_report()),
            handover_preparation: true,
            location: Some(location()),
        }
        .into(),
    ]
}

pub fn sessions() -> Vec<Message> {
    vec![
        PduSessionResourceSetupRequest {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            ran_paging_priority: Some(256),
            nas_pdu: Some(NAS),
            sessions: vec![SessionToSetup {
                id: SESSION,
                nas_pdu: Some(NAS),
                snssai: SLICE,
                transfer: setup_request(),
            }],
            ue_ambr: Some(AMBR),
        }
        .into(),
        PduSessionResourceSetupResponse {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(setup_response()),
            failed: session(unsuccessful()),
            diagnostics: diagnostics(),
            location: Some(location()),
        }
        .into(),
        PduSessionResourceReleaseCommand {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            ran_paging_priority: Some(256),
            nas_pdu: Some(NAS),
            sessions: session(cause_only()),
        }
        .into(),
        PduSessionResourceReleaseResponse {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(release_response()),
            location: Some(location()),
            diagnostics: diagnostics(),
        }
        .into(),
        PduSessionResourceModifyRequest {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            ran_paging_priority: Some(256),
            sessions: vec![SessionToModify {
                id: SESSION,
                nas_pdu: Some(NAS),
                transfer: modify_request(),
                snssai: Some(SLICE),
            }],
        }
        .into(),
        PduSessionResourceModifyResponse {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(modify_response()),
            failed: session(unsuccessful()),
            location: Some(location()),
            diagnostics: diagnostics(),
        }
        .into(),
        PduSessionResourceNotify {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            sessions: session(NOTIFY),
            released: session(cause_only()),
            location: Some(location()),
        }
        .into(),
        PduSessionResourceModifyIndication {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            sessions: session(MODIFY_INDICATION),
            location: Some(location()),
        }
        .into(),
        PduSessionResourceModifyConfirm {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(MODIFY_CONFIRM),
            failed: session(cause_only()),
            diagnostics: diagnostics(),
        }
        .into(),
    ]
}

pub fn mobility() -> Vec<Message> {
    vec![
        HandoverRequired {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            handover_type: HandoverType::EpsTo5gs,
            cause: CAUSE,
            target: TargetId::RanNode(RanNodeInTa::new(GNB, TAI)),
            direct_forwarding_path: true,
            sessions: session(handover_required()),
            source_to_target: OCTETS,
        }
        .into(),
        HandoverCommand {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            handover_type: HandoverType::EpsTo5gs,
            sessions: session(handover_command()),
            released: session(cause_only()),
            target_to_source: OCTETS,
            diagnostics: diagnostics(),
        }
        .into(),
        HandoverPreparationFailure {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            cause: CAUSE,
            diagnostics: diagnostics(),
            target_to_source: Some(OCTETS),
        }
        .into(),
        HandoverRequest {
            amf_ue_ngap_id: AMF,
            handover_type: HandoverType::EpsTo5gs,
            cause: CAUSE,
            ue_ambr: AMBR,
            core_network_assistance: assistance(),
            security_capabilities: CAPABILITIES,
            security_context: SECURITY,
            new_security_context: true,
            nas_container: Some(NAS),
            sessions: vec![SessionToHandOver::new(SESSION, SLICE, setup_request())],
            allowed_nssai: slices(),
            masked_imeisv: Some(0x8123_4567_89ff_ff01),
            source_to_target: OCTETS,
            rrc_inactive_report_request: Some(RrcInactiveReportRequest::Cancel),
            guami: GUAMI,
        }
        .into(),
        HandoverRequestAcknowledge {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            sessions: session(handover_acknowledge()),
            failed: session(unsuccessful()),
            target_to_source: OCTETS,
            diagnostics: diagnostics(),
        }
        .into(),
        HandoverFailure {
            amf_ue_ngap_id: Some(AMF),
            cause: CAUSE,
            diagnostics: diagnostics(),
            target_to_source: Some(OCTETS),
        }
        .into(),
        HandoverNotify { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, location: Some(location()) }.into(),
        PathSwitchRequest {
            ran_ue_ngap_id: RAN,
            source_amf_ue_ngap_id: AMF,
            location: Some(location()),
            security_capabilities: Some(CAPABILITIES),
            sessions: session(path_switch()),
            failed: session(cause_only()),
        }
        .into(),
        PathSwitchRequestAcknowledge {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            security_capabilities: Some(CAPABILITIES),
            security_context: SECURITY,
            new_security_context: true,
            sessions: session(path_switch_acknowledge()),
            released: session(cause_only()),
            allowed_nssai: slices(),
            core_network_assistance: assistance(),
            rrc_inactive_report_request: Some(RrcInactiveReportRequest::Cancel),
            diagnostics: diagnostics(),
        }
        .into(),
        PathSwitchRequestFailure {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            released: session(cause_only()),
            diagnostics: diagnostics(),
        }
        .into(),
        HandoverCancel { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, cause: CAUSE }.into(),
        HandoverCancelAcknowledge { amf_ue_ngap_id: Some(AMF), ran_ue_ngap_id: Some(RAN), diagnostics: diagnostics() }
            .into(),
        UplinkRanStatusTransfer { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, container: RAN_STATUS }.into(),
        DownlinkRanStatusTransfer { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, container: RAN_STATUS }.into(),
    ]
}
