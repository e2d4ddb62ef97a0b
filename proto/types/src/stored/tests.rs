use std::collections::BTreeMap;

use super::*;
use crate::{stored_enum, stored_struct};

#[derive(Debug, Clone, PartialEq)]
enum State {
    Idle,
    Active(u32),
    Releasing { cause: u8, note: String },
}
stored_enum!(State { 1: Idle, 2: Active(tunnel), 3: Releasing { 1: cause, 2: note } });

#[derive(Debug, PartialEq)]
struct Old {
    id: u64,
    unknown: Unknown,
}
stored_struct!(Old { 1: id, ..unknown });

#[derive(Debug, PartialEq)]
struct New {
    id: u64,
    count: Option<u32>,
    states: BTreeMap<u8, State>,
}
stored_struct!(New { 1: id, 2: count, 3: states });

fn sample() -> New {
    let releasing = State::Releasing { cause: 20, note: "long ".repeat(60) };
    New { id: 7, count: Some(0), states: [(0, State::Idle), (1, State::Active(0)), (2, releasing)].into() }
}

#[test]
fn a_value_round_trips() {
    assert_eq!(New::decode(&sample().encode()), Ok(sample()));
}

#[test]
fn prost_reads_it_as_protobuf() {
    #[derive(prost::Message)]
    struct Generated {
        #[prost(uint64, tag = "1")]
        id: u64,
        #[prost(uint32, optional, tag = "2")]
        count: Option<u32>,
        #[prost(btree_map = "uint32, bytes", tag = "3")]
        states: BTreeMap<u32, Vec<u8>>,
    }
    let read = <Generated as prost::Message>::decode(&*sample().encode()).unwrap();
    assert_eq!((read.id, read.count), (7, Some(0)));
    assert_eq!(read.states[&0], [0x0a, 0x00]);
}

#[test]
fn an_older_release_carries_newer_fields_along() {
    let mut old = Old::decode(&sample().encode()).unwrap();
    old.id = 8;
    assert_eq!(New::decode(&old.encode()), Ok(New { id: 8, ..sample() }));
}

#[test]
fn a_newer_state_is_refused() {
    assert_eq!(State::decode(&[0x22, 0x00]), Err(Error::UnknownVariant("State")));
}

#[test]
fn a_cut_message_never_reads_as_the_whole() {
    let bytes = sample().encode();
    for length in 0..bytes.len() {
        assert_ne!(New::decode(&bytes[..length]), Ok(sample()));
    }
}
