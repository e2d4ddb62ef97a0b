//! A sample of every message, with every field set.

mod node;
pub mod transfers;
mod ue;

use amfset_ngap::*;

use crate::values::*;

pub fn full() -> Vec<Message> {
    [node::interface(), node::nas(), ue::context(), ue::sessions(), ue::mobility()].concat()
}

/// The alternatives of CHOICEs that the full samples do not take.
pub fn alternatives() -> Vec<Message> {
    let enb = TargetId::Enb(TargetEnb::new(nodes()[1], EpsTai::new(PLMN, 0x1234)));
    let sessions = session(transfers::handover_required());
    let mut messages = vec![
        NgReset::new(Cause::OM_INTERVENTION, ResetType::All).into(),
        UeContextReleaseCommand::new(UeNgapIds { amf: AMF, ran: None }, Cause::UE_NOT_IN_PLMN_SERVING_AREA).into(),
        HandoverRequired::new(AMF, RAN, HandoverType::FivegsToEps, Cause::SEMANTIC_ERROR, enb, sessions, OCTETS).into(),
    ];
    messages
        .extend(nodes().into_iter().map(|id| RanConfigurationUpdate { node: Some(id), ..Default::default() }.into()));
    messages.extend(other_locations().into_iter().map(|location| HandoverNotify::new(AMF, RAN, location).into()));
    messages
}

pub fn all() -> Vec<Message> {
    [full(), alternatives()].concat()
}
