//! A UE's context as a record in the store.

use amfset_core::{LinkId, UeContext, UeKey};
use amfset_set::{Epoch, Name, control::time_tag};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, RanUeNgapId, STmsi, Timestamp, stored::Message, stored_struct};
use amfset_udsf::{Error, Filter, Operator, Query, Record, RecordId, Store, Tag};
use compact_str::{ToCompactString, format_compact};

pub(crate) const OWNER_BLOCK: &str = "owner";
/// The tag that every registered UE has. Its value is the owner's name.
pub const REGISTERED: &str = "registered";
/// With the other tags, within the store's limit.
const MOST_ENDED: usize = 16;

/// Who owns the record, and which write made it so.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Owner {
    pub name: Name,
    pub epoch: Epoch,
    /// The writer's epoch and the number of its write. By it a write whose answer was lost is recognised.
    pub write: (Epoch, u64),
}

stored_struct!(Owner { 1: name, 2: epoch, 3: write });

pub fn id(key: &UeKey) -> RecordId {
    match key {
        UeKey::Supi(supi) => RecordId::const_new("ue-") + supi.as_str(),
        UeKey::Connection(id) => format_compact!("conn-{id}"),
    }
}

pub(crate) fn key(id: &str) -> Option<UeKey> {
    match id.split_once('-')? {
        ("ue", supi) => supi.parse().ok().map(UeKey::Supi),
        ("conn", id) => id.parse().ok().map(|id| UeKey::Connection(AmfUeNgapId(id))),
        _ => None,
    }
}

pub fn owner(record: &Record) -> Result<Owner, String> {
    let block = record.blocks.get(OWNER_BLOCK).ok_or("it names no owner")?;
    Owner::decode(block).map_err(|error| error.to_string())
}

pub fn context(record: &Record) -> Result<UeContext, String> {
    UeContext::from_blocks(|name| record.blocks.get(name).cloned()).map_err(|error| error.to_string())
}

pub(crate) fn tags(ue: &UeContext, owner: &Owner, now: Timestamp) -> Vec<Tag> {
    let mut tags = Vec::with_capacity(8);
    tags.extend(ue.s_tmsis().map(s_tmsi_tag));
    for connection in ue.connections() {
        tags.extend([ngap_id_tag(connection.amf), link_tag(connection.link)]);
        tags.extend(connection.ran.map(|ran| ran_ue_tag(connection.link.node, ran)));
    }
    tags.extend(ue.ended_connections().take(MOST_ENDED).map(ended_tag));
    // An unsent effect is due now: should all else fail, the sweep finds it.
    let due = ue.effects().next().map(|_| now).or_else(|| ue.next_timer());
    tags.extend(due.map(due_tag));
    tags.extend(ue.is_busy().then(|| busy_tag(owner.epoch)));
    tags.extend(ue.is_registered().then(|| Tag::new(REGISTERED, &*owner.name)));
    tags.sort_unstable();
    tags.dedup();
    tags
}

pub(crate) fn s_tmsi_tag(s_tmsi: STmsi) -> Tag {
    Tag::new("tmsi", s_tmsi.to_compact_string())
}

pub(crate) fn ngap_id_tag(id: AmfUeNgapId) -> Tag {
    Tag::new("ngap-id", id.0.to_compact_string())
}

pub(crate) fn ended_tag(id: AmfUeNgapId) -> Tag {
    Tag::new("ended-ngap-id", id.0.to_compact_string())
}

pub(crate) fn ran_ue_tag(node: GlobalRanNodeId, id: RanUeNgapId) -> Tag {
    Tag::new("ran-ue", format_compact!("{node}-{id}"))
}

pub(crate) fn link_tag(link: LinkId) -> Tag {
    Tag::new("link", format_compact!("{}-{}", link.node, link.number))
}

pub fn busy_tag(epoch: Epoch) -> Tag {
    Tag::new("busy", epoch.0.to_compact_string())
}

pub(crate) fn due_tag(due: Timestamp) -> Tag {
    time_tag("due", due)
}

/// The few contexts that have a tag, a SUPI's before a `conn-` context.
pub(crate) async fn search(store: &dyn Store, tag: Tag) -> Result<Vec<UeKey>, Error> {
    let query = Query { filter: Filter::Compare(Operator::Eq, tag), after: None, limit: 8 };
    Ok(store.search(&query).await?.iter().rev().filter_map(|id| key(id)).collect())
}
