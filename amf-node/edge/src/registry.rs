//! This process's copy of the `ran-` records.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use amfset_set::{
    Calls, Member, SetClock, View,
    control::{self, Edit, Pages, Read, time_tag},
};
use amfset_types::{GlobalRanNodeId, LinkId, Tai, Timestamp};
use amfset_udsf::{Condition, Error, Operator, Store};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::RwLock;
use tokio::sync::Notify;

use crate::{Links, RanNode, Request};

/// The tag by which the members find the records that have changed.
const CHANGED: &str = "ran-changed";
/// How far back each search for changed records looks, for the members' clocks differ.
const OVERLAP: Duration = Duration::from_secs(5);
const WIDTH: usize = 32;

pub struct Registry {
    store: Arc<dyn Store>,
    calls: Calls,
    clock: SetClock,
    nodes: RwLock<Nodes>,
    /// Wakes the upkeep.
    pub(crate) changed: Notify,
}

#[derive(Default)]
pub struct Nodes {
    pub by_id: BTreeMap<GlobalRanNodeId, Arc<RanNode>>,
    /// Only nodes that have a live link.
    pub by_tai: BTreeSet<(Tai, GlobalRanNodeId)>,
}

pub fn record_id(node: GlobalRanNodeId) -> String {
    format!("ran-{node}")
}

impl Registry {
    pub(crate) fn new(store: Arc<dyn Store>, calls: Calls, clock: SetClock) -> Self {
        Self { store, calls, clock, nodes: RwLock::default(), changed: Notify::new() }
    }

    pub fn get(&self, id: GlobalRanNodeId) -> Option<Arc<RanNode>> {
        self.nodes.read().by_id.get(&id).cloned()
    }

    pub fn all(&self) -> Vec<Arc<RanNode>> {
        self.nodes.read().by_id.values().cloned().collect()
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

    /// No record changes while the result is kept, so it must not be kept across an `await`.
    pub fn links<'a>(&'a self, view: &'a View, me: Option<&'a Member>) -> Links<'a> {
        Links { nodes: self.nodes.read(), view, me }
    }

    /// Reads the records that have changed since an instant. Members also tell each other, but that may be lost.
    pub async fn catch_up(&self, since: Timestamp) -> Result<(), Error> {
        let mut pages = Pages::new(&*self.store, Operator::Gte, time_tag(CHANGED, since - OVERLAP));
        while let Some(page) = pages.next().await? {
            let each = stream::iter(page).map(Ok);
            each.try_for_each_concurrent(WIDTH, |id| async move { self.read(&id).await }).await?;
        }
        Ok(())
    }

    /// Reads one node's record again.
    pub(crate) async fn refresh(&self, id: GlobalRanNodeId) -> Result<(), Error> {
        self.read(&record_id(id)).await
    }

    async fn read(&self, record: &str) -> Result<(), Error> {
        if let Some(read) = control::read(&*self.store, record).await? {
            self.keep(read.value);
        }
        Ok(())
    }

    /// Changes a record and tells the other members. `edit` may run more than once.
    pub(crate) async fn update<R>(
        &self,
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
            new.changed.0 = old.changed.0.saturating_add(1).max(self.clock.now().0);
            Edit::Put(new.clone(), vec![time_tag(CHANGED, new.changed)], (new, true, result))
        };
        let (node, changed, result) = control::update(&*self.store, &record_id(id), edit).await?;
        self.keep(node);
        if changed {
            self.calls.tell_all(&Request::RanChanged(id));
        }
        Ok(result)
    }

    /// Deletes a node's record, unless the store shows that the node has come back.
    pub(crate) async fn delete_if_expired(&self, id: GlobalRanNodeId) -> Result<(), Error> {
        let record = record_id(id);
        if let Some(read) = control::read::<RanNode>(&*self.store, &record).await? {
            if !read.value.is_expired(self.clock.now()) {
                return self.read(&record).await;
            }
            self.store.write(control::delete(&record, Condition::Is(read.version))).await?;
        }
        self.forget(id);
        Ok(())
    }

    /// Drops this process's copy.
    pub(crate) fn forget(&self, id: GlobalRanNodeId) {
        self.nodes.write().remove(id);
    }

    fn keep(&self, node: RanNode) {
        let mut nodes = self.nodes.write();
        if nodes.by_id.get(&node.id).is_none_or(|known| known.changed < node.changed) {
            nodes.insert(node);
            self.changed.notify_one();
        }
    }
}

impl Nodes {
    pub fn insert(&mut self, node: RanNode) {
        self.remove(node.id);
        self.by_tai.extend(node.tais().filter(|_| !node.live.is_empty()).map(|tai| (tai, node.id)));
        self.by_id.insert(node.id, Arc::new(node));
    }

    fn remove(&mut self, id: GlobalRanNodeId) {
        for tai in self.by_id.remove(&id).iter().flat_map(|node| node.tais()) {
            self.by_tai.remove(&(tai, id));
        }
    }
}
