//! This process's copy of the `ran-` records, and the choice of a link from them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use amfset_core::{LinkId, Ran};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, Snssai, Tai};
use amfset_udsf::Error;
use parking_lot::{RwLock, RwLockReadGuard};
use tokio::sync::Notify;

use super::ran_node::RanNode;
use crate::{
    amf::Amf,
    cluster::{self, Request},
    control::{self, Edit, Read},
    set::{Member, View},
    ue::record::time_tag,
};

/// The tag by which the members find the records that have changed.
pub const CHANGED: &str = "ran-changed";

#[derive(Default)]
pub struct Registry {
    nodes: RwLock<Nodes>,
    pub changed: Notify,
}

#[derive(Default)]
struct Nodes {
    by_id: BTreeMap<GlobalRanNodeId, Arc<RanNode>>,
    by_tai: BTreeSet<(Tai, GlobalRanNodeId)>,
}

pub fn record_id(node: GlobalRanNodeId) -> String {
    format!("ran-{node}")
}

impl Registry {
    pub fn get(&self, id: GlobalRanNodeId) -> Option<Arc<RanNode>> {
        self.nodes.read().by_id.get(&id).cloned()
    }

    pub fn last_link(&self, id: GlobalRanNodeId) -> u64 {
        self.nodes.read().by_id.get(&id).map_or(0, |node| node.last_link)
    }

    pub fn all(&self) -> Vec<Arc<RanNode>> {
        self.nodes.read().by_id.values().cloned().collect()
    }

    pub fn forget(&self, id: GlobalRanNodeId) {
        self.nodes.write().remove(id);
    }

    fn keep(&self, node: RanNode) {
        let mut nodes = self.nodes.write();
        if nodes.by_id.get(&node.id).is_none_or(|known| known.changed < node.changed) {
            nodes.remove(node.id);
            nodes.by_tai.extend(node.tais().filter(|_| !node.live.is_empty()).map(|tai| (tai, node.id)));
            nodes.by_id.insert(node.id, Arc::new(node));
            self.changed.notify_one();
        }
    }

    /// The member whose association a link is, while both live.
    pub fn holder<'a>(&self, view: &'a View, link: LinkId) -> Option<&'a Member> {
        view.holder(self.nodes.read().by_id.get(&link.node)?.link(link.number)?.holder)
    }

    /// The RAN nodes that would have no AMF without this member.
    pub fn reached_only_by(&self, view: &View, member: &Member) -> Vec<GlobalRanNodeId> {
        let stays = |holder| holder != member.joined && view.holder(holder).is_some_and(|m| !m.is_unavailable());
        let mut nodes = self.all();
        nodes.retain(|node| node.is_reached_by(member) && !node.live.iter().any(|link| stays(link.holder)));
        nodes.iter().map(|node| node.id).collect()
    }

    /// `preferred`, unless it has no association with the node and another serving member has.
    pub fn prefer_reaching<'a>(
        &self,
        view: &'a View,
        preferred: Option<&'a Member>,
        node: Option<GlobalRanNodeId>,
    ) -> Option<&'a Member> {
        let node = node.and_then(|node| self.get(node));
        let reaching = |member: &&Member| node.as_ref().is_some_and(|node| node.is_reached_by(member));
        preferred.into_iter().chain(view.serving()).find(reaching).or(preferred)
    }

    pub fn seen_by<'a>(&'a self, view: &'a View, me: Option<&'a Member>) -> Seen<'a> {
        Seen { nodes: self.nodes.read(), view, me }
    }
}

impl Nodes {
    fn remove(&mut self, id: GlobalRanNodeId) {
        for tai in self.by_id.remove(&id).iter().flat_map(|node| node.tais()) {
            self.by_tai.remove(&(tai, id));
        }
    }
}

/// Reads one record again.
pub async fn refresh(amf: &Amf, record: &str) -> Result<(), Error> {
    if let Some(read) = control::read(&*amf.store, record).await? {
        amf.ran.keep(read.value);
    }
    Ok(())
}

/// Changes a record and tells the other members. `edit` may run more than once.
pub async fn update<R>(
    amf: &Arc<Amf>,
    id: GlobalRanNodeId,
    mut edit: impl FnMut(&mut RanNode) -> R,
) -> Result<R, Error> {
    let edit = |read: Option<Read<RanNode>>| {
        let old = read.map_or_else(|| RanNode::new(id), |read| read.value);
        let mut new = old.clone();
        let result = edit(&mut new);
        if new == old {
            return Edit::Keep((old, false, result));
        }
        new.changed.0 = old.changed.0.saturating_add(1).max(amf.clock.now().0);
        Edit::Put(new.clone(), vec![time_tag(CHANGED, new.changed)], (new, true, result))
    };
    let (node, changed, result) = control::update(&*amf.store, &record_id(id), edit).await?;
    amf.ran.keep(node);
    if changed {
        cluster::tell_all(amf, &Request::RanChanged(id));
    }
    Ok(result)
}

/// The registry as one member sees it for the length of a step.
pub struct Seen<'a> {
    nodes: RwLockReadGuard<'a, Nodes>,
    view: &'a View,
    me: Option<&'a Member>,
}

impl Seen<'_> {
    fn is_me(&self, member: &Member) -> bool {
        self.me.is_some_and(|me| me.joined == member.joined)
    }
}

impl Ran for Seen<'_> {
    fn resolve(&self, link: LinkId) -> Option<LinkId> {
        // A link that is newer than this copy of the record is taken on trust.
        let known = self.nodes.by_id.get(&link.node).filter(|node| link.number <= node.last_link);
        let Some(node) = known else { return Some(link) };
        let usable = |holder| {
            holder > self.view.revision
                || self.view.holder(holder).is_some_and(|member| !member.is_unavailable() || self.is_me(member))
        };
        match node.link(link.number) {
            Some(live) if usable(live.holder) => Some(link),
            _ if node.is_lost(link.number) => None,
            _ => self.link_to(link.node).or(Some(link)),
        }
    }

    fn link_to(&self, node: GlobalRanNodeId) -> Option<LinkId> {
        let links = self.nodes.by_id.get(&node)?.live.iter();
        let held = links.filter_map(|link| Some((self.view.holder(link.holder)?, link.number)));
        let (_, number) = held.min_by_key(|(holder, _)| (holder.is_unavailable(), !self.is_me(holder)))?;
        Some(LinkId { node, number })
    }

    fn hides_members(&self, link: LinkId) -> bool {
        let live = self.nodes.by_id.get(&link.node).and_then(|node| node.link(link.number));
        live.and_then(|live| self.view.holder(live.holder)).is_some_and(|holder| holder.amf.is_none())
    }

    /// Every association has a stream 1 (TS 38.412 clause 7), and the one that is used here must stay.
    fn stream_for(&self, _: LinkId, _: AmfUeNgapId) -> u16 {
        1
    }

    fn nodes_serving(&self, tai: Tai) -> Vec<GlobalRanNodeId> {
        let Some((&first, _)) = self.nodes.by_id.first_key_value() else { return Vec::new() };
        self.nodes.by_tai.range((tai, first)..).take_while(|(other, _)| *other == tai).map(|(_, id)| *id).collect()
    }

    fn slices(&self, node: GlobalRanNodeId, tai: Tai) -> Vec<Snssai> {
        let tas = self.nodes.by_id.get(&node).into_iter().flat_map(|node| &node.tas).filter(|ta| ta.tac == tai.tac);
        let supports = tas.flat_map(|ta| &ta.plmns).filter(|support| support.plmn == tai.plmn);
        supports.flat_map(|support| support.slices.iter().copied()).collect()
    }
}
