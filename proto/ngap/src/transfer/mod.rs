//! The N2 SM transfers (TS 38.413 9.3.4), which pass between SMF and RAN. An AMF does not open them.

mod parts;

use bytes::Bytes;
use oxirush_ngap::ngap as asn;
pub use parts::*;

use crate::{
    Ambr, Cause, CriticalityDiagnostics, EncodeError,
    per::{self, Item, List, Only, Per},
};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("cannot decode {name}: {reason}")]
pub struct TransferError {
    name: &'static str,
    reason: String,
}

containers! {
    /// PDU Session Resource Setup Request Transfer, which a Handover Request carries too.
    SetupRequestTransfer {
        130 Reject O session_ambr: Option<Ambr>,
        139 Reject M uplink_tunnel: GtpTunnel as Only,
        134 Reject M session_type: PduSessionType,
        136 Reject M flows: Vec<QosFlow> as List<64>,
    }

    /// PDU Session Resource Modify Request Transfer.
    ModifyRequestTransfer {
        130 Reject O session_ambr: Option<Ambr>,
        135 Reject O flows: Vec<QosFlowChange> as List<64>,
        137 Reject O released_flows: Vec<QosFlowWithCause> as List<64>,
    }
}

sequences! {
    /// PDU Session Resource Setup Response Transfer.
    SetupResponseTransfer {
        M downlink: TunnelFlows => [asn::QosFlowPerTNLInformationList, asn::SecurityResult],
        O failed_flows: Vec<QosFlowWithCause> as List<64>,
    }

    /// The PDU Session Resource Setup and Modify, and Handover Resource Allocation, Unsuccessful Transfers.
    UnsuccessfulTransfer {
        M cause: Cause,
        O diagnostics: Option<CriticalityDiagnostics>,
    }

    /// The transfers that are only a cause: PDU Session Resource Release Command, Path Switch Request
    /// Setup Failed and Unsuccessful, and Handover Preparation Unsuccessful.
    CauseTransfer {
        M cause: Cause,
    }

    /// PDU Session Resource Release Response Transfer.
    ReleaseResponseTransfer {
        + 144 Ignore usage: Option<SecondaryRatUsage>,
    }

    /// Secondary RAT Data Usage Report Transfer.
    UsageReportTransfer {
        O usage: Option<SecondaryRatUsage>,
    }

    /// PDU Session Resource Modify Response Transfer.
    ModifyResponseTransfer {
        O downlink_tunnel: Option<GtpTunnel> as Only => [asn::UPTransportLayerInformation],
        O flows: Vec<Qfi> as List<64, Item> => [asn::QosFlowPerTNLInformationList],
        O failed_flows: Vec<QosFlowWithCause> as List<64>,
    }

    PathSwitchRequestTransfer {
        M downlink_tunnel: GtpTunnel as Only => [asn::DLNGUTNLInformationReused, asn::UserPlaneSecurityInformation],
        M flows: Vec<Qfi> as List<64, Item>,
    }

    PathSwitchRequestAcknowledgeTransfer {
        O uplink_tunnel: Option<GtpTunnel> as Only => [asn::SecurityIndication],
    }

    HandoverRequiredTransfer {
        O direct_forwarding_path: bool,
    }

    HandoverRequestAcknowledgeTransfer {
        M downlink_tunnel: GtpTunnel as Only,
        O forwarding_tunnel: Option<GtpTunnel> as Only => [asn::SecurityResult],
        M flows: Vec<AdmittedFlow> as List<64>,
        O failed_flows: Vec<QosFlowWithCause> as List<64> => [asn::DataForwardingResponseDRBList],
    }

    HandoverCommandTransfer {
        O forwarding_tunnel: Option<GtpTunnel> as Only,
        O forwarded_flows: Vec<Qfi> as List<64, Item> => [asn::DataForwardingResponseDRBList],
    }
}

macro_rules! transfers {
    ($($name:ident),*) => {$(
        impl $name {
            pub fn encode(&self) -> Result<Bytes, EncodeError> {
                per::encode(|out| self.write(out)).map_err(|error| EncodeError::new(stringify!($name), &error))
            }

            pub fn decode(octets: &Bytes) -> Result<Self, TransferError> {
                per::decode(octets, Self::read)
                    .map_err(|error| TransferError { name: stringify!($name), reason: error.to_string() })
            }
        }
    )*};
}

transfers!(
    SetupRequestTransfer,
    ModifyRequestTransfer,
    SetupResponseTransfer,
    UnsuccessfulTransfer,
    CauseTransfer,
    ReleaseResponseTransfer,
    UsageReportTransfer,
    ModifyResponseTransfer,
    PathSwitchRequestTransfer,
    PathSwitchRequestAcknowledgeTransfer,
    HandoverRequiredTransfer,
    HandoverRequestAcknowledgeTransfer,
    HandoverCommandTransfer
);
