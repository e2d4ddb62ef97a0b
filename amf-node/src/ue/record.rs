//! A UE's context as a record in the store.

use std::time::Duration;

use amfset_core::{LinkId, UeContext, UeKey};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, RanUeNgapId, STmsi, Timestamp, stored::Message, stored_struct};
use amfset_udsf::{Record, RecordId, Tag};
use compact_str::{ToCompactString, format_compact};

use crate::set::{Epoch, Name};

pub const OWNER_BLOCK: &str = "owner";
/// The tag that every registered UE has. Its value is the owner's name.
pub const REGISTERED: &str = "registered";

/// Who owns the record, and which write made it so.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stamp {
    pub owner: Name,
    pub epoch: Epoch,
    /// The writer's epoch and the number of its write. By it a write whose answer was lost is recognised.
    pub write: (Epoch, u64),
}

stored_struct!(Stamp { 1: owner, 2: epoch, 3: write });

pub fn id(key: &UeKey) -> RecordId {
    match key {
        UeKey::Supi(supi) => RecordId::const_new("ue-") + supi.as_str(),
        UeKey::Connection(id) => format_compact!("conn-{id}"),
    }
}

pub fn key(id: &str) -> Option<UeKey> {
    match id.split_once('-')? {
        ("ue", supi) => supi.parse().ok().map(UeKey::Supi),
        ("conn", id) => id.parse().ok().map(|id| UeKey::Connection(AmfUeNgapId(id))),
        _ => None,
    }
}

pub fn stamp(record: &Record) -> Result<Stamp, String> {
    let block = record.blocks.get(OWNER_BLOCK).ok_or("it names no owner")?;
    Stamp::decode(block).map_err(|error| error.to_string())
}

pub fn context(record: &Record) -> Result<UeContext, String> {
    UeContext::from_blocks(|name| record.blocks.get(name).cloned()).map_err(|error| error.to_string())
}

pub fn tags(ue: &UeContext, stamp: &Stamp, now: Timestamp) -> Vec<Tag> {
    let mut tags = Vec::with_capacity(8);
    tags.extend(ue.s_tmsis().map(s_tmsi_tag));
    for connection in ue.connections() {
        tags.extend([ngap_id_tag(connection.amf), link_tag(connection.link)]);
        tags.extend(connection.ran.map(|ran| ran_ue_tag(connection.link.node, ran)));
    }
    // An unsent effect is due now: should all else fail, the sweep finds it.
    let due = ue.effects().next().map(|_| now).or_else(|| ue.next_timer());
    tags.extend(due.map(due_tag));
    tags.extend(ue.is_busy().then(|| busy_tag(stamp.epoch)));
    tags.extend(ue.is_registered().then(|| Tag::new(REGISTERED, &*stamp.owner)));
    tags.sort_unstable();
    tags.dedup();
    tags
}

pub fn s_tmsi_tag(s_tmsi: STmsi) -> Tag {
    Tag::new("tmsi", s_tmsi.to_compact_string())
}

pub fn ngap_id_tag(id: AmfUeNgapId) -> Tag {
    Tag::new("ngap-id", id.0.to_compact_string())
}

pub fn ran_ue_tag(node: GlobalRanNodeId, id: RanUeNgapId) -> Tag {
    Tag::new("ran-ue", format_compact!("{node}-{id}"))
}

pub fn link_tag(link: LinkId) -> Tag {
    Tag::new("link", format_compact!("{}-{}", link.node, link.number))
}

pub fn busy_tag(epoch: Epoch) -> Tag {
    Tag::new("busy", epoch.0.to_compact_string())
}

pub fn due_tag(due: Timestamp) -> Tag {
    time_tag("due", due)
}

/// Seconds, padded so that they compare as text.
pub fn time_tag(name: &str, time: Timestamp) -> Tag {
    Tag::new(name, format_compact!("{:011}", Duration::from_millis(time.0).as_secs()))
}
