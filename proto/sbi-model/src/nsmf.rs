//! Nsmf_PDUSession (TS 29.502), between AMF and SMF.

use amfset_types::{AccessType, Guami, PduSessionId, Plmn, Snssai, Supi, Tai};

use crate::{
    ProblemDetails, RefToBinaryData,
    common::{BackupAmfInfo, GlobalRanNodeId, NgApCause, RatType, UserLocation},
};

enumerations! {
    UpCnxState { Activated, Deactivated, Activating, Suspended }
    HoState { None, Preparing, Prepared, Completed, Cancelled }
    RequestType { InitialRequest, ExistingPduSession }
    ResourceStatus { Released, Unchanged, Transferred, Updated }
    Cause {
        RelDueToDuplicateSessionId, RelDueToSliceNotAvailable, RelDueToUnspecifiedReason, PduSessionStatusMismatch,
        HoCancel, HoFailure,
    }
    N2SmInfoType {
        PduResSetupReq, PduResSetupRsp, PduResSetupFail, PduResRelCmd, PduResRelRsp, PduResModReq, PduResModRsp,
        PduResModFail, PduResNty, PduResNtyRel, PduResModInd, PduResModCfm, PduResModIndFail, PathSwitchReq,
        PathSwitchSetupFail, PathSwitchReqAck, PathSwitchReqFail, HandoverRequired, HandoverCmd, HandoverPrepFail,
        HandoverReqAck, HandoverResAllocFail, SecondaryRatUsage,
    }
}

objects! {
    struct SmContextCreateData {
        serving_nf_id: String,
        serving_network: Plmn,
        an_type: AccessType,
        sm_context_status_uri: String,
    } optional {
        supi: Supi,
        pei: String,
        gpsi: String,
        pdu_session_id: PduSessionId,
        dnn: String,
        s_nssai: Snssai,
        guami: Guami,
        request_type: RequestType,
        n1_sm_msg: RefToBinaryData,
        rat_type: RatType,
        ue_location: UserLocation,
        backup_amf_info: Vec<BackupAmfInfo>,
        old_pdu_session_id: PduSessionId,
        cp_ciot_enabled: bool,
        cp_only_ind: bool,
    }

    struct SmContextUpdateData {} optional {
        serving_nf_id: String,
        guami: Guami,
        serving_network: Plmn,
        backup_amf_info: Vec<BackupAmfInfo>,
        sm_context_status_uri: String,
        an_type: AccessType,
        rat_type: RatType,
        ue_location: UserLocation,
        up_cnx_state: UpCnxState,
        ho_state: HoState,
        to_be_switched: bool,
        failed_to_be_switched: bool,
        n1_sm_msg: RefToBinaryData,
        n2_sm_info: RefToBinaryData,
        n2_sm_info_type: N2SmInfoType,
        target_id: NgRanTargetId,
        release: bool,
        cause: Cause,
        ng_ap_cause: NgApCause,
    }

    struct NgRanTargetId {
        ran_node_id: GlobalRanNodeId,
        tai: Tai,
    }

    /// SmContextUpdatedData, and with `error` SmContextUpdateError and SmContextCreateError.
    struct SmContextAnswer {} optional {
        error: ProblemDetails,
        up_cnx_state: UpCnxState,
        ho_state: HoState,
        n1_sm_msg: RefToBinaryData,
        n2_sm_info: RefToBinaryData,
        n2_sm_info_type: N2SmInfoType,
    }

    struct SmContextReleaseData {} optional {
        cause: Cause,
        ng_ap_cause: NgApCause,
        ue_location: UserLocation,
    }

    struct SendMoDataReqData {
        mo_data: RefToBinaryData,
    }

    struct SmContextStatusNotification {
        status_info: StatusInfo,
    }

    struct StatusInfo {
        resource_status: ResourceStatus,
    } optional {
        cause: Cause,
    }
}
