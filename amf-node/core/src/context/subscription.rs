//! A peer NF's subscription to the events of a UE (TS 29.518 5.3).

use amfset_sbi_model::namf::AmfEventType;
use amfset_types::{Timestamp, stored_struct};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Subscription {
    pub number: u64,
    pub events: Vec<AmfEventType>,
    pub uri: String,
    pub correlation_id: String,
    pub reports_left: Option<u32>,
    pub expiry: Option<Timestamp>,
}

stored_struct!(Subscription { 1: number, 2: events, 3: uri, 4: correlation_id, 5: reports_left, 6: expiry });
