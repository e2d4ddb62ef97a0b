//! The `conn-` contexts that other members have lately had this one open.
//!
//! Such a context is deleted once its UE is authenticated. A copy of the Initial UE Message that was held up on its way
//! must not make it again, as it would have the AMF UE NGAP ID of a live connection.

use std::collections::VecDeque;

use amfset_core::{Event, Lookup, UeKey, Uplink};
use amfset_ngap::Message;
use amfset_types::AmfUeNgapId;
use parking_lot::Mutex;

const REMEMBERED: usize = 8192;

#[derive(Default)]
pub struct Opened(Mutex<VecDeque<AmfUeNgapId>>);

impl Opened {
    /// The context that this delivery would open.
    pub fn named_by(lookup: &Lookup, event: &Event) -> Option<AmfUeNgapId> {
        match (lookup, event) {
            (
                Lookup::Key(UeKey::Connection(id)),
                Event::Uplink(Uplink { message: Message::InitialUeMessage(_), .. }),
            ) => Some(*id),
            _ => None,
        }
    }

    pub fn contains(&self, id: AmfUeNgapId) -> bool {
        self.0.lock().contains(&id)
    }

    pub fn insert(&self, id: AmfUeNgapId) {
        let mut ids = self.0.lock();
        ids.truncate(REMEMBERED - 1);
        ids.push_front(id);
    }
}
