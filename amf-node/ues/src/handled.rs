//! The uplink messages that other members have lately passed to this one.
//!
//! A member repeats a call that has failed, and the first copy may still arrive, long after. A connection drops such a
//! repeat itself, but not once it has ended or has moved to another context.

use std::collections::HashSet;

use amfset_core::{Event, LinkId};
use parking_lot::Mutex;

const GENERATION: usize = 28_000;

/// A link, and the serial of a message on it.
type MessageId = (LinkId, u64);

/// The newer generation and the older.
#[derive(Default)]
pub struct Handled(Mutex<[HashSet<MessageId>; 2]>);

impl Handled {
    pub fn contains(&self, event: &Event) -> bool {
        id_of(event).is_some_and(|id| self.0.lock().iter().any(|generation| generation.contains(&id)))
    }

    pub fn insert(&self, event: &Event) {
        let Some(id) = id_of(event) else { return };
        let [newer, older] = &mut *self.0.lock();
        if newer.len() >= GENERATION {
            std::mem::swap(newer, older);
            newer.clear();
        }
        newer.insert(id);
    }
}

fn id_of(event: &Event) -> Option<MessageId> {
    let Event::Uplink(uplink) = event else { return None };
    Some((uplink.link, uplink.serial?))
}
