//! Handover targets, and what one RAN node passes to another.

use amfset_types::{GlobalRanNodeId, Plmn, Tai, stored_struct};
use bytes::Bytes;
use oxirush_ngap::ngap as asn;

use super::node::PlmnAndId;
use crate::{
    EncodeError,
    per::{self, Bits, Encoded, Per, Preamble},
};

enumerations! {
    HandoverType { Intra5gs, FivegsToEps, EpsTo5gs; ... FivegsToUtran }
    LocationEvent {
        Direct, ChangeOfServingCell, UePresenceInAreaOfInterest, StopChangeOfServingCell,
        StopUePresenceInAreaOfInterest, CancelLocationReporting; ...
    }
    ReportArea { Cell; ... }
}

sequences! {
    /// The source or the target of a handover or a configuration transfer.
    #[derive(Copy)]
    RanNodeInTa {
        M node: GlobalRanNodeId,
        M tai: Tai,
    }

    #[derive(Copy)]
    TargetEnb {
        M node: GlobalRanNodeId as PlmnAndId,
        M tai: EpsTai,
    }

    #[derive(Copy)]
    EpsTai {
        M plmn: Plmn,
        M tac: u16 as Bits<16>,
    }

    #[derive(Copy)]
    LocationReportingRequestType {
        M event: LocationEvent,
        M area: ReportArea => [asn::AreaOfInterestList, asn::LocationReportingReferenceID],
    }
}

choices! {
    #[derive(Copy)]
    TargetId {
        0 RanNode(RanNodeInTa),
        1 Enb(TargetEnb),
    }
}

stored_struct!(RanNodeInTa { 1: node, 2: tai });

/// SON Configuration Transfer (9.3.3.6), left encoded: the AMF only passes it to its target.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SonConfigurationTransfer(pub Bytes);

newtypes! {
    SonConfigurationTransfer as Encoded,
}

impl SonConfigurationTransfer {
    /// Asks the target for its Xn addresses.
    pub fn request(target: RanNodeInTa, source: RanNodeInTa) -> Result<Self, EncodeError> {
        let encoded = per::encode(|out| {
            out.bits(0, 3);
            target.write(out)?;
            source.write(out)?;
            out.index(0, 3, false);
            true.write(out)
        });
        encoded.map(Self).map_err(|error| EncodeError::new("SonConfigurationTransfer", &error))
    }

    pub fn target(&self) -> Option<RanNodeInTa> {
        per::decode(&self.0, |input| Preamble::read(input, 1).and_then(|_| Per::read(input))).ok()
    }
}
