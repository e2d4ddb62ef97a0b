//! UEContextTransfer and RegistrationStatusUpdate of Namf_Communication.

use amfset_types::{AccessType, PduSessionId, Snssai, Supi};

use super::N1MessageContainer;
use crate::common::{Ambr, Base64, Hex};

enumerations! {
    TransferReason { InitReg, MobiReg, MobiRegUeValidated }
    UeContextTransferStatus { Transferred, NotTransferred }
    ScType { Native, Mapped }
    KeyAmfType { Kamf, Kprimeamf }
}

objects! {
    struct UeContextTransferReqData {
        reason: TransferReason,
        access_type: AccessType,
    } optional {
        reg_request: N1MessageContainer,
    }

    struct UeContextTransferRspData {
        ue_context: UeContext,
    }

    struct UeContext {} optional {
        supi: Supi,
        pei: String,
        sub_ue_ambr: Ambr,
        seaf_data: SeafData,
        mm_context_list: Vec<MmContext>,
        session_context_list: Vec<PduSessionContext>,
    }

    struct SeafData {
        ng_ksi: NgKsi,
        key_amf: KeyAmf,
    }

    struct NgKsi {
        tsc: ScType,
        ksi: u8,
    }

    struct KeyAmf {
        key_type: KeyAmfType,
        key_val: Hex<32>,
    }

    struct MmContext {
        access_type: AccessType,
    } optional {
        nas_security_mode: NasSecurityMode,
        nas_downlink_count: u32,
        nas_uplink_count: u32,
        ue_security_capability: Base64,
        allowed_nssai: Vec<Snssai>,
    }

    struct NasSecurityMode {
        integrity_algorithm: String,
        ciphering_algorithm: String,
    }

    struct PduSessionContext {
        pdu_session_id: PduSessionId,
        sm_context_ref: String,
        s_nssai: Snssai,
        dnn: String,
        access_type: AccessType,
    }

    struct UeRegStatusUpdateReqData {
        transfer_status: UeContextTransferStatus,
    } optional {
        to_release_session_list: Vec<PduSessionId>,
    }

    struct UeRegStatusUpdateRspData {
        reg_status_transfer_complete: bool,
    }
}
