//! Effects that are committed with the context and sent afterwards.

use amfset_sbi_model::{ApiRoot, Request, nrf::Discovery};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, stored_enum, stored_newtype};
use bytes::Bytes;

use crate::{LinkId, UeKey};

/// Never given twice for one `UeKey`, not even after the record was deleted and made anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EffectId(pub u64);

#[derive(Debug, Clone, PartialEq)]
pub enum Effect {
    /// A UE-associated PDU. If the link is no longer live it takes another to the same node; if it is lost, it is dropped.
    Downlink {
        link: LinkId,
        stream: u16,
        connection: AmfUeNgapId,
        /// Rises along the connection, so that the N2 front can drop repeats.
        serial: u64,
        pdu: Bytes,
    },
    /// A Paging PDU, sent once to each of these nodes.
    Page { nodes: Vec<GlobalRanNodeId>, pdu: Bytes },
    /// One attempt at a request, which ends in an `Event::Answer` within the call time-out.
    Call { to: Target, request: Request },
    /// A message to another context, which is created if need be. Answered with 204 once that one has committed it.
    Transfer { to: UeKey, payload: Bytes },
}

#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    /// Whichever instance discovery yields.
    Discover(Discovery),
    /// The instance that holds the resource, or a callback's authority.
    At(ApiRoot),
}

stored_newtype!(EffectId);
stored_enum!(Effect {
    1: Downlink { 1: link, 2: stream, 3: connection, 4: serial, 5: pdu },
    2: Page { 1: nodes, 2: pdu },
    3: Call { 1: to, 2: request },
    4: Transfer { 1: to, 2: payload },
});
stored_enum!(Target { 1: Discover(discovery), 2: At(root) });
