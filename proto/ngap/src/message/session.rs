//! PDU session management (9.2.1).

use amfset_types::{AmfUeNgapId, RanUeNgapId};
use bytes::Bytes;

use crate::{ie::*, per::Int};

messages! {
    /// 9.2.1.1.
    PduSessionResourceSetupRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        83 Ignore O ran_paging_priority: Option<u16> as Int<1, 256>,
        38 Reject O nas_pdu: Option<Bytes>,
        74 Reject M sessions: Vec<SessionToSetup> as Sessions,
        110 Ignore O ue_ambr: Option<Ambr>,
    }

    /// 9.2.1.2.
    PduSessionResourceSetupResponse {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        75 Ignore O sessions: Vec<SessionTransfer> as Sessions,
        58 Ignore O failed: Vec<SessionTransfer> as Sessions,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
        121 Ignore O location: Option<UserLocation>,
    }

    /// 9.2.1.3.
    PduSessionResourceReleaseCommand {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        83 Ignore O ran_paging_priority: Option<u16> as Int<1, 256>,
        38 Ignore O nas_pdu: Option<Bytes>,
        79 Reject M sessions: Vec<SessionTransfer> as Sessions,
    }

    /// 9.2.1.4.
    PduSessionResourceReleaseResponse {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        70 Ignore L sessions: Vec<SessionTransfer> as Sessions,
        121 Ignore O location: Option<UserLocation>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.1.5.
    PduSessionResourceModifyRequest {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        83 Ignore O ran_paging_priority: Option<u16> as Int<1, 256>,
        64 Reject M sessions: Vec<SessionToModify> as Sessions,
    }

    /// 9.2.1.6.
    PduSessionResourceModifyResponse {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        65 Ignore O sessions: Vec<SessionTransfer> as Sessions,
        54 Ignore O failed: Vec<SessionTransfer> as Sessions,
        121 Ignore O location: Option<UserLocation>,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// 9.2.1.7.
    PduSessionResourceNotify {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        66 Reject O sessions: Vec<SessionTransfer> as Sessions,
        67 Ignore O released: Vec<SessionTransfer> as Sessions,
        121 Ignore O location: Option<UserLocation>,
    }

    /// 9.2.1.8.
    PduSessionResourceModifyIndication {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        63 Reject M sessions: Vec<SessionTransfer> as Sessions,
        121 Ignore O location: Option<UserLocation>,
    }

    /// 9.2.1.9.
    PduSessionResourceModifyConfirm {
        10 Ignore L amf_ue_ngap_id: Option<AmfUeNgapId>,
        85 Ignore L ran_ue_ngap_id: Option<RanUeNgapId>,
        62 Ignore O sessions: Vec<SessionTransfer> as Sessions,
        131 Ignore O failed: Vec<SessionTransfer> as Sessions,
        19 Ignore O diagnostics: Option<CriticalityDiagnostics>,
    }
}
