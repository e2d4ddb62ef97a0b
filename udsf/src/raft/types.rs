//! The types that openraft is instantiated with, and their encoding.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use bytes::Bytes;
use openraft::{
    EntryPayload,
    raft::{AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest, VoteResponse},
};
use serde::{Deserialize, Serialize};

use super::{Member, machine::Machine, runtime::Runtime};
use crate::codec::{Decode, Encode, Malformed, codec_struct, take};

/// Names a data directory, not a member: drawn at random when the directory is made. A member that
/// has lost its disk thus cannot vote twice, or be counted for entries that it no longer has.
pub type NodeId = u64;

/// An encoded [`Batch`](super::machine::Batch).
#[derive(Clone, Serialize, Deserialize)]
pub struct Payload(pub Bytes);

impl fmt::Display for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} octets", self.0.len())
    }
}

/// The contents stay out of logs: they may hold keys.
impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

openraft::declare_raft_types!(pub Types: D = Payload, R = Bytes, Node = Member, AsyncRuntime = Runtime);

pub type Raft = openraft::Raft<Types, Machine>;
pub type Entry = openraft::Entry<LeaderId, EntryPayload<Payload, NodeId, Member>>;
pub type LeaderId = openraft::impls::leader_id_adv::LeaderId<u64, NodeId>;
pub type LogId = openraft::LogId<LeaderId>;
pub type Vote = openraft::Vote<LeaderId>;
pub type Membership = openraft::Membership<NodeId, Member>;
pub type StoredMembership = openraft::StoredMembership<LeaderId, NodeId, Member>;
pub type SnapshotMeta = openraft::SnapshotMeta<LeaderId, NodeId, Member>;

codec_struct!(Member { name, address });
codec_struct!(LeaderId { term, node_id });
codec_struct!(LogId { leader_id, index });
codec_struct!(Vote { leader_id, committed });
codec_struct!(SnapshotMeta { last_log_id, last_membership });
codec_struct!(AppendEntriesRequest<Types> { vote, prev_log_id, leader_commit, entries });
codec_struct!(VoteRequest<Types> { vote, last_log_id, leadership_transfer });
codec_struct!(VoteResponse<Types> { vote, vote_granted, last_log_id });

impl Encode for Membership {
    fn encode(&self, out: &mut Vec<u8>) {
        let voters: Vec<Vec<_>> = self.get_joint_config().iter().map(Vec::from_iter).collect();
        (voters, Vec::from_iter(self.nodes())).encode(out);
    }
}

impl Decode<'_> for Membership {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        let (voters, nodes): (Vec<Vec<NodeId>>, BTreeMap<NodeId, Member>) = take(input)?;
        Self::new(voters.into_iter().map(BTreeSet::from_iter).collect(), nodes).map_err(|_| Malformed)
    }
}

impl Encode for StoredMembership {
    fn encode(&self, out: &mut Vec<u8>) {
        (self.log_id(), self.membership()).encode(out);
    }
}

impl Decode<'_> for StoredMembership {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self::new(take(input)?, take(input)?))
    }
}

/// About the size of these entries when encoded.
pub fn size_of_entries(entries: &[Entry]) -> usize {
    let payload = |entry: &Entry| if let EntryPayload::Normal(payload) = &entry.payload { payload.0.len() } else { 0 };
    entries.iter().map(|entry| 48 + payload(entry)).sum()
}

impl Encode for Entry {
    fn encode(&self, out: &mut Vec<u8>) {
        self.log_id.encode(out);
        match &self.payload {
            EntryPayload::Blank => 0u64.encode(out),
            EntryPayload::Normal(payload) => (1u64, &payload.0).encode(out),
            EntryPayload::Membership(membership) => (2u64, membership).encode(out),
        }
    }
}

impl Decode<'_> for Entry {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        let log_id = take(input)?;
        let payload = match take(input)? {
            0u64 => EntryPayload::Blank,
            1 => EntryPayload::Normal(Payload(take(input)?)),
            2 => EntryPayload::Membership(take(input)?),
            _ => return Err(Malformed),
        };
        Ok(Self { log_id, payload })
    }
}

impl Encode for AppendEntriesResponse<Types> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Success => 0u64.encode(out),
            Self::PartialSuccess(matching) => (1u64, matching).encode(out),
            Self::Conflict => 2u64.encode(out),
            Self::HigherVote(vote) => (3u64, vote).encode(out),
        }
    }
}

impl Decode<'_> for AppendEntriesResponse<Types> {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        match take(input)? {
            0u64 => Ok(Self::Success),
            1 => take(input).map(Self::PartialSuccess),
            2 => Ok(Self::Conflict),
            3 => take(input).map(Self::HigherVote),
            _ => Err(Malformed),
        }
    }
}

impl Encode for TransferLeaderRequest<Types> {
    fn encode(&self, out: &mut Vec<u8>) {
        (self.from_leader(), self.to_node_id(), self.last_log_id()).encode(out);
    }
}

impl Decode<'_> for TransferLeaderRequest<Types> {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self::new(take(input)?, take(input)?, take(input)?))
    }
}
