//! The messages of TS 38.413 9.2, and the procedures that they belong to (9.4.3).

mod context;
mod interface;
mod mobility;
mod nas;
mod session;

use amfset_types::{AmfUeNgapId, RanUeNgapId};
pub use context::*;
pub use interface::*;
pub use mobility::*;
pub use nas::*;
pub use session::*;

use crate::{
    ConnectionIds, Criticality, Header, MessageKind,
    per::{Input, Per, Result, Writer},
};

macro_rules! procedures {
    ($($code:literal $criticality:ident $signalling:ident { $($kind:ident $name:ident),+ })*) => {
        // A message lives for one step, so a box would only add an allocation.
        #[allow(clippy::large_enum_variant)]
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum Message { $($($name($name),)+)* }

        $($(impl From<$name> for Message {
            fn from(message: $name) -> Self {
                Self::$name(message)
            }
        })+)*

        impl Header {
            /// The name of the message, if it is one that this crate has.
            pub fn name(self) -> Option<&'static str> {
                match (self.procedure_code, self.kind) {
                    $($(($code, MessageKind::$kind) => Some(stringify!($name)),)+)*
                    _ => None,
                }
            }
        }

        impl Message {
            pub fn name(&self) -> &'static str {
                match self { $($(Self::$name(_) => stringify!($name),)+)* }
            }

            pub fn header(&self) -> Header {
                match self {$($(
                    Self::$name(_) => {
                        Header { kind: MessageKind::$kind, procedure_code: $code, criticality: Criticality::$criticality }
                    }
                )+)*}
            }

            /// For a Path Switch Request the AMF's ID is the source's.
            pub fn connection_ids(&self) -> ConnectionIds {
                match self { $($(Self::$name(message) => message.connection_ids(),)+)* }
            }

            fn signalling(&self) -> Signalling {
                match self { $($(Self::$name(_))|+ => Signalling::$signalling,)* }
            }

            pub(crate) fn reader(header: Header) -> Option<fn(&mut Input<'_>) -> Result<Self>> {
                match (header.procedure_code, header.kind) {
                    $($(($code, MessageKind::$kind) => Some(|input| Per::read(input).map(Self::$name)),)+)*
                    _ => None,
                }
            }

            pub(crate) fn write_ies(&self, out: &mut Writer<'_>) -> Result {
                match self { $($(Self::$name(message) => message.write(out),)+)* }
            }
        }
    };
}

enum Signalling {
    Ue,
    NonUe,
    Either,
}

procedures! {
    0 Reject NonUe {
        Initiating AmfConfigurationUpdate,
        Successful AmfConfigurationUpdateAcknowledge,
        Unsuccessful AmfConfigurationUpdateFailure
    }
    1 Ignore NonUe { Initiating AmfStatusIndication }
    4 Ignore Ue { Initiating DownlinkNasTransport }
    6 Ignore NonUe { Initiating DownlinkRanConfigurationTransfer }
    7 Ignore Ue { Initiating DownlinkRanStatusTransfer }
    9 Ignore Either { Initiating ErrorIndication }
    10 Reject Ue { Initiating HandoverCancel, Successful HandoverCancelAcknowledge }
    11 Ignore Ue { Initiating HandoverNotify }
    12 Reject Ue { Initiating HandoverRequired, Successful HandoverCommand, Unsuccessful HandoverPreparationFailure }
    13 Reject Ue { Initiating HandoverRequest, Successful HandoverRequestAcknowledge, Unsuccessful HandoverFailure }
    14 Reject Ue {
        Initiating InitialContextSetupRequest,
        Successful InitialContextSetupResponse,
        Unsuccessful InitialContextSetupFailure
    }
    15 Ignore Ue { Initiating InitialUeMessage }
    18 Ignore Ue { Initiating LocationReport }
    19 Ignore Ue { Initiating NasNonDeliveryIndication }
    20 Reject NonUe { Initiating NgReset, Successful NgResetAcknowledge }
    21 Reject NonUe { Initiating NgSetupRequest, Successful NgSetupResponse, Unsuccessful NgSetupFailure }
    22 Ignore NonUe { Initiating OverloadStart }
    23 Reject NonUe { Initiating OverloadStop }
    24 Ignore NonUe { Initiating Paging }
    25 Reject Ue {
        Initiating PathSwitchRequest,
        Successful PathSwitchRequestAcknowledge,
        Unsuccessful PathSwitchRequestFailure
    }
    26 Reject Ue { Initiating PduSessionResourceModifyRequest, Successful PduSessionResourceModifyResponse }
    27 Reject Ue { Initiating PduSessionResourceModifyIndication, Successful PduSessionResourceModifyConfirm }
    28 Reject Ue { Initiating PduSessionResourceReleaseCommand, Successful PduSessionResourceReleaseResponse }
    29 Reject Ue { Initiating PduSessionResourceSetupRequest, Successful PduSessionResourceSetupResponse }
    30 Ignore Ue { Initiating PduSessionResourceNotify }
    35 Reject NonUe {
        Initiating RanConfigurationUpdate,
        Successful RanConfigurationUpdateAcknowledge,
        Unsuccessful RanConfigurationUpdateFailure
    }
    36 Reject Ue { Initiating RerouteNasRequest }
    37 Ignore Ue { Initiating RrcInactiveTransitionReport }
    40 Reject Ue {
        Initiating UeContextModificationRequest,
        Successful UeContextModificationResponse,
        Unsuccessful UeContextModificationFailure
    }
    41 Reject Ue { Initiating UeContextReleaseCommand, Successful UeContextReleaseComplete }
    42 Ignore Ue { Initiating UeContextReleaseRequest }
    44 Ignore Ue { Initiating UeRadioCapabilityInfoIndication }
    45 Ignore Ue { Initiating UeTnlaBindingReleaseRequest }
    46 Ignore Ue { Initiating UplinkNasTransport }
    48 Ignore NonUe { Initiating UplinkRanConfigurationTransfer }
    49 Ignore Ue { Initiating UplinkRanStatusTransfer }
    52 Ignore Ue { Initiating SecondaryRatDataUsageReport }
}

impl Message {
    /// For a Path Switch Request, the source's.
    pub fn amf_ue_ngap_id(&self) -> Option<AmfUeNgapId> {
        self.connection_ids().amf
    }

    pub fn ran_ue_ngap_id(&self) -> Option<RanUeNgapId> {
        self.connection_ids().ran
    }

    /// Whether it belongs on a UE's stream (TS 38.412 clause 7). An Error Indication does if it has an ID.
    pub fn is_ue_associated(&self) -> bool {
        match self.signalling() {
            Signalling::Ue => true,
            Signalling::NonUe => false,
            Signalling::Either => self.connection_ids() != ConnectionIds::default(),
        }
    }
}

impl ErrorIndication {
    pub fn about(ids: ConnectionIds, cause: crate::Cause) -> Self {
        Self { amf_ue_ngap_id: ids.amf, ran_ue_ngap_id: ids.ran, cause: Some(cause), ..Self::default() }
    }
}
