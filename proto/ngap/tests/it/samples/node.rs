//! Messages that concern a whole node, and those that carry NAS.

use amfset_ngap::*;

use crate::values::*;

fn connections() -> Vec<ConnectionIds> {
    vec![UeNgapIds::pair(AMF, RAN).into(), ConnectionIds { amf: None, ran: Some(RAN) }, ConnectionIds::default()]
}

pub fn interface() -> Vec<Message> {
    vec![
        NgSetupRequest {
            node: GNB,
            name: Some("gnb1".into()),
            supported_tas: supported_tas(),
            default_paging_drx: PagingDrx::V256,
            ues_retained: true,
            nb_iot_default_paging_drx: Some(NbIotDefaultPagingDrx::Rf512),
        }
        .into(),
        NgSetupResponse {
            amf_name: "amf1".into(),
            served_guamis: served_guamis(),
            relative_capacity: 200,
            plmns: plmns(),
            diagnostics: diagnostics(),
            ues_retained: true,
        }
        .into(),
        NgSetupFailure { cause: CAUSE, time_to_wait: Some(TimeToWait::V10s), diagnostics: diagnostics() }.into(),
        RanConfigurationUpdate {
            name: Some("gnb1".into()),
            supported_tas: supported_tas(),
            default_paging_drx: Some(PagingDrx::V256),
            node: Some(GNB),
            tnlas_to_remove: vec![RanTnlaToRemove { ran_address: address(), amf_address: Some(address_with_port()) }],
            nb_iot_default_paging_drx: Some(NbIotDefaultPagingDrx::Rf512),
        }
        .into(),
        RanConfigurationUpdateAcknowledge { diagnostics: diagnostics() }.into(),
        RanConfigurationUpdateFailure {
            cause: CAUSE,
            time_to_wait: Some(TimeToWait::V10s),
            diagnostics: diagnostics(),
        }
        .into(),
        AmfConfigurationUpdate {
            amf_name: Some("amf1".into()),
            served_guamis: served_guamis(),
            relative_capacity: Some(200),
            plmns: plmns(),
            tnlas_to_add: vec![TnlaToAdd { address: address_with_port(), usage: Some(TnlaUsage::Both), weight: 7 }],
            tnlas_to_remove: vec![TnlaToRemove { address: address(), ran_address: Some(address_with_port()) }],
            tnlas_to_update: vec![TnlaToUpdate { address: address(), usage: Some(TnlaUsage::NonUe), weight: Some(0) }],
        }
        .into(),
        AmfConfigurationUpdateAcknowledge {
            tnlas_set_up: vec![address()],
            tnlas_failed: vec![TnlaFailed::new(address_with_port(), Cause::TRANSPORT_UNSPECIFIED)],
            diagnostics: diagnostics(),
        }
        .into(),
        AmfConfigurationUpdateFailure {
            cause: CAUSE,
            time_to_wait: Some(TimeToWait::V10s),
            diagnostics: diagnostics(),
        }
        .into(),
        AmfStatusIndication {
            unavailable_guamis: vec![UnavailableGuami {
                guami: GUAMI,
                timer_approach: true,
                backup_amf_name: Some("amf2".into()),
            }],
        }
        .into(),
        NgReset { cause: CAUSE, reset_type: ResetType::Part(connections()) }.into(),
        NgResetAcknowledge { connections: connections(), diagnostics: diagnostics() }.into(),
        ErrorIndication {
            amf_ue_ngap_id: Some(AMF),
            ran_ue_ngap_id: Some(RAN),
            cause: Some(CAUSE),
            diagnostics: diagnostics(),
            s_tmsi: Some(S_TMSI),
        }
        .into(),
        OverloadStart {
            action: Some(OverloadAction::RejectSignalling),
            reduction_percent: Some(99),
            slices: vec![SliceOverload {
                slices: slices(),
                action: Some(OverloadAction::RejectNonEmergencyMoData),
                reduction_percent: Some(1),
            }],
        }
        .into(),
        OverloadStop {}.into(),
        UplinkRanConfigurationTransfer {
            son: Some(
                SonConfigurationTransfer::request(RanNodeInTa::new(GNB, TAI), RanNodeInTa::new(nodes()[1], TAI))
                    .unwrap(),
            ),
        }
        .into(),
        DownlinkRanConfigurationTransfer {
            son: Some(
                SonConfigurationTransfer::request(RanNodeInTa::new(GNB, TAI), RanNodeInTa::new(nodes()[1], TAI))
                    .unwrap(),
            ),
        }
        .into(),
    ]
}

pub fn nas() -> Vec<Message> {
    vec![
        Paging {
            s_tmsi: Some(S_TMSI),
            paging_drx: Some(PagingDrx::V32),
            tais: vec![TAI],
            priority: Some(8),
            radio_capability_for_paging: capability_for_paging(),
            non_3gpp_origin: true,
            assistance: Some(paging_assistance()),
            nb_iot_edrx: Some(NbIotEdrx { cycle: NbIotEdrxCycle::Hf1024, time_window: Some(16) }),
            nb_iot_paging_drx: Some(NbIotPagingDrx::Rf1024),
            eutra_edrx: Some(EutraEdrx { cycle: EutraEdrxCycle::Hf256, time_window: Some(1) }),
            nr_edrx: Some(NrEdrx { cycle: NrEdrxCycle::Hf1024, time_window: Some(32) }),
        }
        .into(),
        InitialUeMessage {
            ran_ue_ngap_id: RAN,
            nas_pdu: NAS,
            location: location(),
            rrc_establishment_cause: RrcEstablishmentCause::MoExceptionData,
            s_tmsi: Some(S_TMSI),
            amf_set_id: Some(0x3f8),
            ue_context_requested: true,
            allowed_nssai: slices(),
            selected_plmn: Some(PLMN),
            iab_node: true,
        }
        .into(),
        DownlinkNasTransport {
            amf_ue_ngap_id: AMF,
            ran_ue_ngap_id: RAN,
            old_amf: Some("amf0".into()),
            ran_paging_priority: Some(256),
            nas_pdu: NAS,
            rfsp_index: Some(255),
            ue_ambr: Some(AMBR),
            allowed_nssai: slices(),
            radio_capability: Some(OCTETS),
        }
        .into(),
        UplinkNasTransport { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, nas_pdu: NAS, location: Some(location()) }
            .into(),
        NasNonDeliveryIndication { amf_ue_ngap_id: AMF, ran_ue_ngap_id: RAN, nas_pdu: NAS, cause: CAUSE }.into(),
        RerouteNasRequest {
            ran_ue_ngap_id: RAN,
            amf_ue_ngap_id: Some(AMF),
            ngap_message: OCTETS,
            amf_set_id: 0x3f8,
            allowed_nssai: slices(),
        }
        .into(),
    ]
}
