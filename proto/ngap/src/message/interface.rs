//! Interface management (9.2.6) and configuration transfer (9.2.7).

use amfset_types::{AmfUeNgapId, GlobalRanNodeId, RanUeNgapId, STmsi};

use crate::{
    ie::*,
    per::{Int, Item, List, Only},
};

messages! {
    /// 9.2.6.1.
    NgSetupRequest {
        27 Reject M node: GlobalRanNodeId,
        82 Ignore O name: Option<String>,
        102 Reject M supported_tas: Vec<SupportedTa> as List<256>,
        21 Ignore M default_paging_drx: PagingDrx = PagingDrx::V128,
        147 Ignore O ues_retained: bool,
        204 Ignore O nb_iot_default_paging_drx: Option<NbIotDefaultPagingDrx>,
    }

    /// 9.2.6.2.
    NgSetupResponse {
        1 Reject M amf_name: String,
        96 Reject M served_guamis: Vec<ServedGuami> as List<256>,
        86 Ignore M relative_capacity: u8 as Int<0, 255> = u8::MAX,
        80 Reject M plmns: Vec<PlmnSupport> as List<12>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        147 Ignore O ues_retained: bool,
    }

    /// 9.2.6.3.
    NgSetupFailure {
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        107 Ignore O time_to_wait: Option<TimeToWait>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.4. What is absent has not changed.
    RanConfigurationUpdate {
        82 Ignore O name: Option<String>,
        102 Reject O supported_tas: Vec<SupportedTa> as List<256>,
        21 Ignore O default_paging_drx: Option<PagingDrx>,
        27 Ignore O node: Option<GlobalRanNodeId>,
        167 Reject O tnlas_to_remove: Vec<RanTnlaToRemove> as List<32>,
        204 Ignore O nb_iot_default_paging_drx: Option<NbIotDefaultPagingDrx>,
    }

    /// 9.2.6.5.
    RanConfigurationUpdateAcknowledge {
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.6.
    RanConfigurationUpdateFailure {
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        107 Ignore O time_to_wait: Option<TimeToWait>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.7. What is absent has not changed.
    AmfConfigurationUpdate {
        1 Reject O amf_name: Option<String>,
        96 Reject O served_guamis: Vec<ServedGuami> as List<256>,
        86 Ignore O relative_capacity: Option<u8> as Int<0, 255>,
        80 Reject O plmns: Vec<PlmnSupport> as List<12>,
        6 Ignore O tnlas_to_add: Vec<TnlaToAdd> as List<32>,
        7 Ignore O tnlas_to_remove: Vec<TnlaToRemove> as List<32>,
        8 Ignore O tnlas_to_update: Vec<TnlaToUpdate> as List<32>,
    }

    /// 9.2.6.8.
    AmfConfigurationUpdateAcknowledge {
        5 Ignore O tnlas_set_up: Vec<TnlAddress> as List<32, Item>,
        4 Ignore O tnlas_failed: Vec<TnlaFailed> as List<32>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.9.
    AmfConfigurationUpdateFailure {
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        107 Ignore O time_to_wait: Option<TimeToWait>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.10.
    AmfStatusIndication {
        120 Reject M unavailable_guamis: Vec<UnavailableGuami> as List<256>,
    }

    /// 9.2.6.11.
    NgReset {
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
        88 Reject M reset_type: ResetType,
    }

    /// 9.2.6.12.
    NgResetAcknowledge {
        111 Ignore O connections: Vec<ConnectionIds> as Connections,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.6.13.
    ErrorIndication {
        10 Ignore O amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore O ran_ue_ngap_id: Option<RanUeNgapId>,
        15 Ignore O cause: Option<Cause>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        26 Ignore O s_tmsi: Option<STmsi>,
    }

    /// 9.2.6.14.
    OverloadStart {
        2 Reject O action: Option<OverloadAction> as Only,
        9 Ignore O reduction_percent: Option<u8> as Int<1, 99>,
        49 Ignore O slices: Vec<SliceOverload> as List<1024>,
    }

    /// 9.2.6.15.
    OverloadStop {}

    /// 9.2.7.1.
    UplinkRanConfigurationTransfer {
        99 Ignore O son: Option<SonConfigurationTransfer>,
    }

    /// 9.2.7.2.
    DownlinkRanConfigurationTransfer {
        98 Ignore O son: Option<SonConfigurationTransfer>,
    }
}
