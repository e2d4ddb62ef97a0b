//! P3, P4 and P6: what must be given out or used only once.
//!
//! Two writers of one UE show outside as a fork: two members that use one COUNT, or two IDs for one connection.

use std::{
    collections::{HashMap, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
    net::SocketAddr,
};

use amfset_peers::ran::{ConnectionId, Event, UeId};
use amfset_types::{AmfUeNgapId, STmsi};

use super::{Promise, judge::Judge};

/// How many of a UE's latest COUNTs and access keys are remembered.
const REMEMBERED: usize = 16;

#[derive(Default)]
pub(super) struct Holders {
    s_tmsis: HashMap<STmsi, UeId>,
    amf_ids: HashMap<AmfUeNgapId, ConnectionId>,
    by_connection: HashMap<ConnectionId, AmfUeNgapId>,
}

impl Holders {
    /// Returns the connection that had it.
    fn assign(&mut self, amf_id: AmfUeNgapId, connection: ConnectionId) -> Option<ConnectionId> {
        self.free(connection);
        self.by_connection.insert(connection, amf_id);
        self.amf_ids.insert(amf_id, connection)
    }

    fn free(&mut self, connection: ConnectionId) {
        if let Some(amf_id) = self.by_connection.remove(&connection)
            && self.amf_ids.get(&amf_id) == Some(&connection)
        {
            self.amf_ids.remove(&amf_id);
        }
    }
}

#[derive(Default)]
pub(super) struct Spent {
    counts: VecDeque<Use>,
    access_keys: VecDeque<(u64, ConnectionId)>,
}

#[derive(Clone, Copy)]
struct Use {
    keys: u64,
    count: u32,
    octets: u64,
    amf: u64,
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn remember<T>(history: &mut VecDeque<T>, entry: T) {
    if history.len() == REMEMBERED {
        history.pop_front();
    }
    history.push_back(entry);
}

impl Judge {
    pub fn follow_identities(&mut self, event: &Event<'_>) {
        match *event {
            Event::Guti { ue, old, new } => {
                old.and_then(|old| self.holders.s_tmsis.remove(&old.s_tmsi()));
                let Some(s_tmsi) = new.map(|new| new.s_tmsi()) else { return };
                self.checked(Promise::P6);
                if let Some(other) = self.holders.s_tmsis.insert(s_tmsi, ue) {
                    let other = self.subscriber(other).supi.clone();
                    self.broken(Promise::P6, ue, format_args!("it was given 5G-S-TMSI {s_tmsi}, which {other} has"));
                }
            }
            Event::Opened { connection, inherited: Some(amf_id), .. } => drop(self.holders.assign(amf_id, connection)),
            Event::Identified { ue, connection, amf_id } => {
                self.checked(Promise::P6);
                if self.holders.assign(amf_id, connection).is_some() {
                    self.broken(Promise::P6, ue, format_args!("it was given AMF UE NGAP ID {amf_id}, which is in use"));
                }
            }
            Event::Closed { connection, .. } => self.holders.free(connection),
            Event::Misidentified { ue, amf_id } => {
                self.broken(
                    Promise::P3,
                    ue,
                    format_args!("its connection was given a second AMF UE NGAP ID, {amf_id}"),
                );
            }
            Event::Protected { ue, keys, count, pdu, amf } => self.count_used(ue, keys, count, pdu, amf),
            Event::AccessKey { ue, connection, fingerprint } => {
                self.checked(Promise::P4);
                let keys = &mut self.ledger(ue).spent.access_keys;
                match keys.iter().find(|(key, _)| *key == fingerprint) {
                    None => remember(keys, (fingerprint, connection)),
                    Some((_, first)) if *first == connection => {}
                    Some(_) => self.broken(Promise::P4, ue, "one uplink message has opened two connections"),
                }
            }
            _ => {}
        }
    }

    fn count_used(&mut self, ue: UeId, keys: u64, count: u32, pdu: &[u8], amf: SocketAddr) {
        self.checked(Promise::P3);
        self.checked(Promise::P4);
        let (new, counts) =
            (Use { keys, count, octets: digest(pdu), amf: digest(amf.ip()) }, &mut self.ledger(ue).spent.counts);
        match counts.iter().find(|old| (old.keys, old.count) == (keys, count)).copied() {
            None => remember(counts, new),
            Some(old) if old.octets == new.octets => {}
            Some(old) => {
                self.broken(Promise::P4, ue, format_args!("downlink COUNT {count} protects two messages"));
                if old.amf != new.amf {
                    self.broken(Promise::P3, ue, format_args!("two members have each used downlink COUNT {count}"));
                }
            }
        }
    }
}
