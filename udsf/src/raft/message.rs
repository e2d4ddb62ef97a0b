//! What members and clients say to each other.

use std::fmt;

use bytes::Bytes;
use openraft::raft::{AppendEntriesRequest, TransferLeaderRequest, VoteRequest};

use super::{
    Member,
    types::{NodeId, Types, size_of_entries},
};
use crate::{
    Error, Filter, Operator, Query,
    codec::{Decode, Encode, Malformed, codec_enum, codec_struct, take},
    limits,
};

/// Above any batch, any answer and any run of entries.
pub const LONGEST_MESSAGE: usize = 16 << 20;

pub enum Request {
    /// Answered with a [`Greeting`].
    Hello,
    // Raft's own calls name the data directory that they are meant for.
    Append(NodeId, AppendEntriesRequest<Types>),
    Vote(NodeId, VoteRequest<Types>),
    PreVote(NodeId, VoteRequest<Types>),
    TransferLeader(NodeId, TransferLeaderRequest<Types>),
    // The rest is for the leader.
    /// An encoded [`Batch`](super::machine::Batch), answered with the outcome of each command.
    Write(Bytes),
    /// Encoded [`Read`]s, answered with the results of one or more of the first.
    Read(Bytes),
    Members,
    Add(Member),
    Remove(String),
    /// The member with this name has a new data directory.
    Rejoin(String),
}

codec_enum!(Request {
    1: Hello,
    2: Append(target, request),
    3: Vote(target, request),
    4: PreVote(target, request),
    5: TransferLeader(target, request),
    6: Write(batch),
    7: Read(reads),
    8: Members,
    9: Add(member),
    10: Remove(name),
    11: Rejoin(name),
});

impl Request {
    /// Encodes it without growing the buffer, which would copy a batch again.
    pub fn to_body(&self) -> Bytes {
        let contents = match self {
            Self::Append(_, request) => size_of_entries(&request.entries),
            Self::Write(calls) | Self::Read(calls) => calls.len(),
            _ => 0,
        };
        let mut body = Vec::with_capacity(128 + contents);
        self.encode(&mut body);
        body.into()
    }
}

pub type Answer = Result<Bytes, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Ask this member, if any.
    NotLeader(Option<Member>),
    Store(Error),
}

codec_enum!(Failure { 1: NotLeader(leader), 2: Store(error) });
codec_enum!(Error { 1: Conflict, 2: Fenced, 3: Unavailable(reason), 4: Refused(reason) });

impl Failure {
    pub fn unavailable(reason: impl fmt::Display) -> Self {
        Self::Store(Error::Unavailable(reason.to_string()))
    }

    pub fn refused(reason: impl fmt::Display) -> Self {
        Self::Store(Error::Refused(reason.to_string()))
    }
}

impl From<Malformed> for Failure {
    fn from(malformed: Malformed) -> Self {
        Self::Store(malformed.into())
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::NotLeader(_) => Self::Unavailable("no leader has a quorum".into()),
            Failure::Store(error) => error,
        }
    }
}

pub struct Greeting {
    pub name: String,
    pub id: NodeId,
    /// It has taken part in a cluster.
    pub initialized: bool,
    pub aside: bool,
    pub founders: Vec<Member>,
    /// Its table is far behind its log.
    pub applying: bool,
}

codec_struct!(Greeting { name, id, initialized, aside, founders, applying });

pub enum Read<'a> {
    Get(&'a str),
    Search(Query),
}

impl Read<'_> {
    pub fn get(id: &str) -> Vec<u8> {
        (false, id).encoded()
    }

    pub fn search(query: &Query) -> Vec<u8> {
        (true, query).encoded()
    }
}

impl<'a> Decode<'a> for Read<'a> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        if take(input)? { take(input).map(Self::Search) } else { take(input).map(Self::Get) }
    }
}

codec_struct!(Query { filter, after, limit });
codec_enum!(Operator { 1: Eq, 2: Neq, 3: Gt, 4: Gte, 5: Lt, 6: Lte });

impl Encode for Filter {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Compare(operator, tag) => (1u64, operator, tag).encode(out),
            Self::And(units) => (2u64, units).encode(out),
            Self::Or(units) => (3u64, units).encode(out),
            Self::Not(unit) => (4u64, &**unit).encode(out),
        }
    }
}

impl Decode<'_> for Filter {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        decode_filter(input, limits::FILTER_UNITS)
    }
}

fn decode_filter(input: &mut &[u8], depth: usize) -> Result<Filter, Malformed> {
    let depth = depth.checked_sub(1).ok_or(Malformed)?;
    let units = |input: &mut &[u8]| (0..take::<u64>(input)?).map(|_| decode_filter(input, depth)).collect();
    match take(input)? {
        1u64 => Ok(Filter::Compare(take(input)?, take(input)?)),
        2 => Result::map(units(input), Filter::And),
        3 => Result::map(units(input), Filter::Or),
        4 => Ok(Filter::Not(Box::new(decode_filter(input, depth)?))),
        _ => Err(Malformed),
    }
}
