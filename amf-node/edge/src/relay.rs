//! Downlink messages that other members send through this one's associations.

use std::collections::HashMap;

use amfset_set::Name;
use amfset_types::AmfUeNgapId;
use parking_lot::Mutex;

use crate::Downlink;

/// Connections that a front remembers for certain. It keeps up to twice as many.
const REMEMBERED: usize = 1 << 19;

/// For each connection, the serial of the last message and the member that it came from.
type Generation = HashMap<AmfUeNgapId, (u64, Name)>;

pub struct Relay {
    /// The newer generation and the older.
    memory: Option<Mutex<[Generation; 2]>>,
}

impl Relay {
    /// An AMF's: it sends whatever it is given.
    pub fn plain() -> Self {
        Self { memory: None }
    }

    /// A front's. A successor repeats the outbox of a member that has failed, and the RAN node must not notice.
    pub fn dropping_repeats() -> Self {
        Self { memory: Some(Mutex::default()) }
    }

    /// False if the message had to be sent, and `transmit` could not do it.
    pub(crate) fn send(&self, from: Name, downlink: &Downlink, transmit: impl FnOnce() -> bool) -> bool {
        let Some(((connection, serial), memory)) = downlink.place.zip(self.memory.as_ref()) else { return transmit() };
        let mut generations = memory.lock();
        let last = generations.iter().find_map(|generation| generation.get(&connection)).map(|(serial, _)| *serial);
        if last.is_none_or(|last| serial > last) && !transmit() {
            return false;
        }
        let [newer, older] = &mut *generations;
        if newer.len() >= REMEMBERED {
            *older = std::mem::take(newer);
        }
        newer.insert(connection, (serial.max(last.unwrap_or_default()), from));
        true
    }

    /// The member that last sent on a connection, which most likely owns its UE.
    pub(crate) fn owner(&self, connection: AmfUeNgapId) -> Option<Name> {
        let generations = self.memory.as_ref()?.lock();
        generations.iter().find_map(|generation| generation.get(&connection)).map(|(_, owner)| owner.clone())
    }

    pub(crate) fn forget(&self, connection: AmfUeNgapId) {
        let Some(memory) = &self.memory else { return };
        for generation in &mut *memory.lock() {
            generation.remove(&connection);
        }
    }
}
