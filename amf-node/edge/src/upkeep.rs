//! Keeping the `ran-` records true, and waking the connections whose link is lost or doubted.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use amfset_set::{Epoch, Membership, RateLimit, SetClock, Tasks, View};
use amfset_types::{GlobalRanNodeId, LinkId, Timestamp};
use amfset_udsf::Error;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, info, warn};

use crate::{Interfaces, Link, RanNode, Registry, Ues, ran_node::InterfaceEvent, registry};

const PERIOD: Duration = Duration::from_secs(1);
/// A commit that began before a link was lost lands within this time, or is caught by its own timer.
const SETTLE: Duration = Duration::from_secs(1);

pub struct Upkeep {
    pub(crate) set: Arc<Membership>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) interfaces: Arc<Interfaces>,
    pub(crate) ues: Arc<dyn Ues>,
    /// One for all RAN nodes, as they share the SMFs.
    pub(crate) release_rate: RateLimit,
    /// The RAN nodes whose connections are being woken.
    pub(crate) releasing: Mutex<BTreeSet<GlobalRanNodeId>>,
    pub(crate) clock: SetClock,
    pub(crate) tasks: Tasks,
}

/// What a member must do about one `ran-` record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Chore {
    /// The record disagrees with this member's associations.
    Bind,
    /// It has a link of a member that is gone, or nobody has reached the node for long.
    Prune,
    /// The node has been away for long, and its record goes.
    Delete,
    /// The same, where deleting is another member's job.
    Forget,
}

/// `here` is the links of this member's associations with the node, and `me` its [`amfset_set::Member::joined`].
fn chore(
    node: &RanNode,
    view: &View,
    me: Epoch,
    here: &BTreeSet<u64>,
    caretaker: bool,
    now: Timestamp,
) -> Option<Chore> {
    let recorded = node.live.iter().filter(|link| link.holder == me).map(|link| link.number);
    let is_orphaned = |link: &Link| view.holder(link.holder).is_none();
    // An association that has no link yet is in the middle of its setup.
    if *here != recorded.collect() && !here.contains(&0) {
        Some(Chore::Bind)
    } else if caretaker && (node.live.iter().any(is_orphaned) || node.is_out_of_reach(now)) {
        Some(Chore::Prune)
    } else {
        node.is_expired(now).then_some(if caretaker { Chore::Delete } else { Chore::Forget })
    }
}

impl Upkeep {
    /// The registry has the records as of `caught_up`.
    pub async fn run(self, mut caught_up: Timestamp) {
        let upkeep = Arc::new(self);
        let Self { set, registry, clock, tasks, releasing, .. } = &*upkeep;
        let (mut changes, mut next_search) = (set.changes(), Instant::now() + PERIOD);
        loop {
            let (view, now) = (set.view(), clock.now());
            if Instant::now() >= next_search {
                next_search = Instant::now() + PERIOD;
                if registry.catch_up(caught_up).await.is_ok() {
                    caught_up = now;
                }
            }
            for node in registry.all() {
                let is_caretaker = set.is_caretaker(&view, &registry::record_id(node.id));
                if let Err(error) = upkeep.look_after(&view, &node, is_caretaker).await {
                    debug!(node = %node.id, "the upkeep is interrupted: {error}");
                    break;
                }
                if is_caretaker && !node.unsettled().is_empty() && releasing.lock().insert(node.id) {
                    tasks.spawn(upkeep.clone().release(node.id));
                }
            }
            tokio::select! {
                biased;
                () = registry.changed.notified() => {}
                _ = changes.changed() => {}
                () = sleep_until(next_search) => {}
            }
        }
    }

    async fn look_after(&self, view: &View, node: &RanNode, is_caretaker: bool) -> Result<(), Error> {
        let Some(me) = self.set.me(view) else { return Ok(()) };
        let here = self.interfaces.associations(node.id).iter().map(|association| association.link()).collect();
        match chore(node, view, me.joined, &here, is_caretaker, self.clock.now()) {
            Some(Chore::Bind) => self.bind(node.id).await?,
            Some(Chore::Prune) => self.registry.update(node.id, |record| record.prune(view, self.clock.now())).await?,
            Some(Chore::Delete) => self.registry.delete_if_expired(node.id).await?,
            Some(Chore::Forget) => self.registry.forget(node.id),
            None => {}
        }
        Ok(())
    }

    async fn bind(&self, node: GlobalRanNodeId) -> Result<(), Error> {
        let lost = |record: &mut RanNode| {
            let mut associations = self.interfaces.associations(node);
            associations.retain(|association| association.link() != 0 && record.is_lost(association.link()));
            associations
        };
        let lost = self.interfaces.bind(node, InterfaceEvent::Other, lost).await?;
        if lost.is_empty() {
            return Ok(());
        }
        // The Set has released their connections, and the node does not know. Not every node obeys NG Reset, but each
        // notices an ABORT. The record comes first, so that the node's next NG Setup finds no UEs retained.
        for association in &lost {
            warn!(%node, peer = %association.peer, "aborting an association that the Set had lost for too long");
            self.interfaces.detach(node, association);
        }
        let unbound = self.interfaces.bind(node, InterfaceEvent::Other, |_| ()).await;
        lost.iter().for_each(|association| association.sender.abort());
        unbound
    }

    async fn release(self: Arc<Self>, node: GlobalRanNodeId) {
        if self.release_until_quiet(node).await.is_err() {
            sleep(PERIOD).await;
        }
        self.releasing.lock().remove(&node);
        self.registry.changed.notify_one();
    }

    /// A link is settled when two searches, [`SETTLE`] apart, have found no connection on it.
    async fn release_until_quiet(&self, node: GlobalRanNodeId) -> Result<(), Error> {
        let mut quiet = Vec::new();
        loop {
            let unsettled = self.registry.get(node).map(|record| record.unsettled()).unwrap_or_default();
            let mut found_empty = Vec::new();
            for &number in &unsettled {
                let is_lost = self.registry.get(node).is_some_and(|record| record.is_lost(number));
                match self.ues.wake(LinkId { node, number }, &self.release_rate).await? {
                    0 => found_empty.push(number),
                    connections if is_lost => info!(%node, connections, "local release"),
                    connections => info!(%node, connections, "asking whether the node still has its connections"),
                }
            }
            let ended = |number: &u64| quiet.contains(number) && found_empty.contains(number);
            if unsettled.iter().any(ended) {
                let settle = |record: &mut RanNode| {
                    record.lost.retain(|number| !ended(number));
                    record.doubted.retain(|number| !ended(number));
                };
                self.registry.update(node, settle).await?;
            }
            if unsettled.iter().all(ended) {
                return Ok(());
            }
            quiet = found_empty;
            sleep(SETTLE).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use amfset_set::samples::{amf, view_of};

    use super::{Chore::*, *};
    use crate::ran_node::tests::node_with;

    #[test]
    fn what_a_member_does_about_a_record() {
        let (shared, stale, away) =
            (node_with(&[(11, 1), (12, 2)], &[]), node_with(&[(13, 3)], &[]), node_with(&[], &[]));
        let unreleased = RanNode { lost: vec![9], ..away.clone() };
        let suspended = RanNode { suspended: vec![(stale.live[0].clone(), Timestamp(0))], ..node_with(&[], &[13]) };
        // amf-1 decides. The member of epoch 3 is gone.
        let cases = [
            // The record, the links here, whether it is the caretaker, seconds since the last write, and the chore.
            ("all is well", &shared, &[11][..], true, 0, None),
            ("an association has ended unrecorded", &shared, &[], false, 0, Some(Bind)),
            ("its link is from before it was given up", &shared, &[7], false, 0, Some(Bind)),
            ("an NG Setup is under way", &shared, &[0], false, 0, None),
            ("a dead member's link", &stale, &[], true, 0, Some(Prune)),
            ("which is the caretaker's job", &stale, &[], false, 0, None),
            ("its association may be up", &suspended, &[], true, 30, None),
            ("but not for so long", &suspended, &[], true, 31, Some(Prune)),
            ("a node that may come back", &away, &[], true, 600, None),
            ("one that has not", &away, &[], true, 601, Some(Delete)),
            ("seen by another member", &away, &[], false, 601, Some(Forget)),
            ("its connections are not released yet", &unreleased, &[], true, 601, None),
        ];
        let view = view_of([1, 2].map(amf));
        for (case, node, here, caretaker, seconds, expected) in cases {
            let (here, now) = (here.iter().copied().collect(), Timestamp(seconds * 1000));
            assert_eq!(chore(node, &view, Epoch(1), &here, caretaker, now), expected, "{case}");
        }
    }
}
