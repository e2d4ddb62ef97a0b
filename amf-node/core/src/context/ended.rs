//! What is kept of a connection after its end, for messages that a slow member still holds.

use amfset_types::{AmfUeNgapId, GlobalRanNodeId, RanUeNgapId, Timestamp, stored::Unknown, stored_struct};

use crate::LinkId;

/// Oldest first, and only those of which a message may still be on its way.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Ended {
    pub connections: Vec<EndedConnection>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct EndedConnection {
    pub amf_ids: Vec<AmfUeNgapId>,
    pub node: GlobalRanNodeId,
    pub ran_id: RanUeNgapId,
    /// The serial of the last uplink message on each of its links.
    pub last_uplinks: Vec<(LinkId, u64)>,
    /// The instances of the UE's sessions at the time.
    pub sessions: Vec<u64>,
    pub at: Timestamp,
    pub unknown: Unknown,
}

stored_struct!(Ended { 1: connections });
stored_struct!(EndedConnection { 1: amf_ids, 2: node, 3: ran_id, 4: last_uplinks, 5: sessions, 6: at, ..unknown });
