//! N1N2MessageTransfer of Namf_Communication, and Namf_MT.

use amfset_types::{PduSessionId, Snssai};

use super::UeReachability;
use crate::{ProblemDetails, RefToBinaryData};

enumerations! {
    N1MessageClass { #[serde(rename = "5GMM")] Mm, Sm, Lpp, Sms, Updp }
    N2InformationClass { Sm }
    NgapIeType { PduResSetupReq, PduResRelCmd, PduResModReq }
    N1N2MessageTransferCause {
        AttemptingToReachUe,
        #[serde(rename = "N1_N2_TRANSFER_INITIATED")] TransferInitiated,
        UeNotResponding,
        N1MsgNotTransferred,
        N2MsgNotTransferred,
        UeNotReachableForSession,
        AnNotResponding,
    }
}

objects! {
    struct N1N2MessageTransferReqData {} optional {
        n1_message_container: N1MessageContainer,
        n2_info_container: N2InfoContainer,
        mt_data: RefToBinaryData,
        skip_ind: bool,
        pdu_session_id: PduSessionId,
        #[serde(rename = "n1n2FailureTxfNotifURI")]
        failure_notification_uri: String,
        ext_buf_support: bool,
    }

    struct N1MessageContainer {
        n1_message_class: N1MessageClass,
        n1_message_content: RefToBinaryData,
    }

    struct N2InfoContainer {
        n2_information_class: N2InformationClass,
    } optional {
        sm_info: N2SmInformation,
    }

    struct N2SmInformation {
        pdu_session_id: PduSessionId,
    } optional {
        n2_info_content: N2InfoContent,
        s_nssai: Snssai,
    }

    struct N2InfoContent {
        ngap_data: RefToBinaryData,
    } optional {
        ngap_ie_type: NgapIeType,
    }

    struct N1N2MessageTransferRspData {
        cause: N1N2MessageTransferCause,
    }

    struct N1N2MessageTransferError {
        error: ProblemDetails,
    } optional {
        err_info: N1N2MsgTxfrErrDetail,
    }

    struct N1N2MsgTxfrErrDetail {} optional {
        /// In seconds.
        max_waiting_time: u64,
    }

    struct N1N2MsgTxfrFailureNotification {
        cause: N1N2MessageTransferCause,
        n1n2_msg_data_uri: String,
    }

    /// EnableUeReachabilityReqData and EnableUeReachabilityRspData.
    struct EnableUeReachabilityData {
        reachability: UeReachability,
    }
}
