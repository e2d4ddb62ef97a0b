//! Identifiers of the access network and of a UE's connection through it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Plmn, stored_enum, stored_newtype, stored_struct};

/// TS 38.413 9.3.3.1. Unique in the whole Set (TS 23.501 5.9.9).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct AmfUeNgapId(pub u64);

impl AmfUeNgapId {
    pub const BITS: u32 = 40;
}

impl fmt::Display for AmfUeNgapId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// TS 38.413 9.3.3.2. Unique only in one node, which reuses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RanUeNgapId(pub u32);

impl fmt::Display for RanUeNgapId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum AccessType {
    #[serde(rename = "3GPP_ACCESS")]
    ThreeGpp,
    #[serde(rename = "NON_3GPP_ACCESS")]
    Non3Gpp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RanNodeKind {
    Gnb,
    NgEnb,
    N3iwf,
    Tngf,
    Twif,
    Wagf,
}

/// TS 38.413 9.3.1.5.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GlobalRanNodeId {
    pub plmn: Plmn,
    pub kind: RanNodeKind,
    pub id: u32,
    /// The length of `id`. It tells a macro ng-eNB (20) from a short (18) and a long (21) one.
    pub bits: u8,
}

impl GlobalRanNodeId {
    pub fn access_type(self) -> AccessType {
        match self.kind {
            RanNodeKind::Gnb | RanNodeKind::NgEnb => AccessType::ThreeGpp,
            RanNodeKind::N3iwf | RanNodeKind::Tngf | RanNodeKind::Twif | RanNodeKind::Wagf => AccessType::Non3Gpp,
        }
    }
}

/// Names records and tags in the store, so it must not change.
impl fmt::Display for GlobalRanNodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            RanNodeKind::Gnb => "gnb",
            RanNodeKind::NgEnb => "ngenb",
            RanNodeKind::N3iwf => "n3iwf",
            RanNodeKind::Tngf => "tngf",
            RanNodeKind::Twif => "twif",
            RanNodeKind::Wagf => "wagf",
        };
        write!(f, "{kind}-{}-{:x}.{}", self.plmn, self.id, self.bits)
    }
}

/// One NG Setup on one association.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId {
    pub node: GlobalRanNodeId,
    pub number: u64,
}

stored_newtype!(AmfUeNgapId, RanUeNgapId);
stored_enum!(AccessType { 1: ThreeGpp, 2: Non3Gpp });
stored_enum!(RanNodeKind { 1: Gnb, 2: NgEnb, 3: N3iwf, 4: Tngf, 5: Twif, 6: Wagf });
stored_struct!(GlobalRanNodeId { 1: plmn, 2: kind, 3: id, 4: bits });
stored_struct!(LinkId { 1: node, 2: number });
