//! Keeping the `ran-` records true, and the local release of connections whose link is lost (TS 23.502 4.2.6).

use std::{collections::BTreeSet, num::NonZeroU32, sync::Arc, time::Duration};

use amfset_core::LinkId;
use amfset_ngap::{Cause, NgReset, ResetType};
use amfset_types::{GlobalRanNodeId, Timestamp};
use amfset_udsf::{Error, Operator};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tracing::{debug, info};

use super::{
    interfaces::{self, NON_UE_STREAM},
    ran_node::{Happened, RanNode},
    registry,
};
use crate::{
    amf::Amf,
    control::{self, Pages},
    pace::Pace,
    set::View,
    ue::{record, sweep},
};

const PERIOD: Duration = Duration::from_secs(1);
/// How far back each search for changed records looks, for the members' clocks differ.
const OVERLAP: Duration = Duration::from_secs(5);
/// A node that has had no link for this long is forgotten.
const FORGOTTEN: Duration = Duration::from_secs(600);
/// A commit that began before a link was lost lands within this time, or is caught by its own timer.
const SETTLE: Duration = Duration::from_secs(1);
const WIDTH: usize = 32;

/// Reads the records that have changed since an instant. Members also tell each other, but that may be lost.
pub async fn catch_up(amf: &Amf, since: Timestamp) -> Result<(), Error> {
    let mut pages = Pages::new(&*amf.store, Operator::Gte, record::time_tag(registry::CHANGED, since - OVERLAP));
    while let Some(page) = pages.next().await? {
        let each = stream::iter(page).map(Ok);
        each.try_for_each_concurrent(WIDTH, |id| async move { registry::refresh(amf, &id).await }).await?;
    }
    Ok(())
}

pub async fn run(amf: Arc<Amf>, mut caught_up: Timestamp) {
    let releasing = Arc::new(Mutex::new(BTreeSet::new()));
    // One pace for all nodes, as they share the SMFs.
    let pace = Arc::new(Pace::new(NonZeroU32::new(amf.config.n2.local_release_rate)));
    let (mut changes, mut next_search) = (amf.set.changes(), Instant::now() + PERIOD);
    loop {
        let (view, now) = (amf.set.view(), amf.clock.now());
        if Instant::now() >= next_search {
            next_search = Instant::now() + PERIOD;
            if catch_up(&amf, caught_up).await.is_ok() {
                caught_up = now;
            }
        }
        for node in amf.ran.all() {
            let is_caretaker = view.caretaker(&registry::record_id(node.id)).is_some_and(|m| amf.set.is_me(m));
            if let Err(error) = mend(&amf, &view, &node, is_caretaker).await {
                debug!(node = %node.id, "the upkeep is interrupted: {error}");
                break;
            }
            if is_caretaker && !node.lost.is_empty() && releasing.lock().insert(node.id) {
                let (amf, pace, releasing) = (amf.clone(), pace.clone(), releasing.clone());
                amf.tasks.clone().spawn(async move {
                    if release_lost(&amf, node.id, &pace).await.is_err() {
                        sleep(PERIOD).await;
                    }
                    releasing.lock().remove(&node.id);
                    amf.ran.changed.notify_one();
                });
            }
        }
        tokio::select! {
            biased;
            () = amf.ran.changed.notified() => {}
            _ = changes.changed() => {}
            () = tokio::time::sleep_until(next_search) => {}
        }
    }
}

async fn mend(amf: &Arc<Amf>, view: &View, node: &RanNode, is_caretaker: bool) -> Result<(), Error> {
    let Some(me) = amf.set.me(view) else { return Ok(()) };
    let associations = amf.n2.associations(node.id);
    let here: BTreeSet<_> = associations.iter().map(|association| association.link()).collect();
    let recorded = node.live.iter().filter(|link| link.holder == me.joined).map(|link| link.number);
    // An association that has no link yet is in the middle of its setup.
    if here != recorded.collect() && !here.contains(&0) {
        let all_lost = |record: &mut RanNode| {
            let associations = amf.n2.associations(node.id);
            !associations.is_empty() && associations.iter().all(|a| a.link() != 0 && record.is_lost(a.link()))
        };
        let dropped_by_the_set = interfaces::bind(amf, node.id, Happened::Nothing, all_lost).await?;
        // The Set has released these connections while it had this process for dead, and the node does not know.
        if let Some(association) = associations.first().filter(|_| dropped_by_the_set) {
            let cause = Cause::TRANSPORT_RESOURCE_UNAVAILABLE;
            association.send(NON_UE_STREAM, NgReset { cause, reset_type: ResetType::All });
        }
    } else if is_caretaker && node.live.iter().any(|link| view.holder(link.holder).is_none()) {
        registry::update(amf, node.id, |record| record.prune(view, amf.clock.now())).await?;
    } else if is_forgotten(amf, node) {
        let id = registry::record_id(node.id);
        if is_caretaker && let Some(read) = control::read(&*amf.store, &id).await? {
            if !is_forgotten(amf, &read.value) {
                return registry::refresh(amf, &id).await;
            }
            amf.store.write(control::delete(&id, amfset_udsf::Condition::Is(read.version))).await?;
        }
        amf.ran.forget(node.id);
    }
    Ok(())
}

fn is_forgotten(amf: &Amf, node: &RanNode) -> bool {
    !node.has_connections() && node.lost.is_empty() && amf.clock.now().since(node.changed) > FORGOTTEN
}

/// Any step releases a connection whose link is lost, so each context only has to be woken.
async fn release_lost(amf: &Arc<Amf>, node: GlobalRanNodeId, pace: &Pace) -> Result<(), Error> {
    let mut quiet = Vec::new();
    loop {
        let lost = amf.ran.get(node).map(|record| record.lost.clone()).unwrap_or_default();
        let mut found_empty = Vec::new();
        for &number in &lost {
            let tag = record::link_tag(LinkId { node, number });
            match sweep::wake_all(amf, Operator::Eq, tag, WIDTH, pace, |_| true).await? {
                0 => found_empty.push(number),
                connections => info!(%node, connections, "local release"),
            }
        }
        let ended = |number: &u64| quiet.contains(number) && found_empty.contains(number);
        if lost.iter().any(ended) {
            registry::update(amf, node, |record| record.lost.retain(|number| !ended(number))).await?;
        }
        if lost.iter().all(ended) {
            return Ok(());
        }
        quiet = found_empty;
        sleep(SETTLE).await;
    }
}
