//! The checker can fail: for each promise, a defect that is planted between a node and its store or its peers.

use std::{sync::Arc, time::Duration};

use amfset_checker::Promise;
use amfset_node::{Action, Moment, Tasks};
use amfset_peers::ran::Ue;
use amfset_sbi::Client;
use amfset_sbi_model::{ApiRoot, Request, Response};
use amfset_udsf::{
    Change, Condition, Error, Fence, Health, MemoryStore, Query, Record, RecordId, Store, Version, Write,
};
use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    sim::play,
    world::{DiskTrouble, Rewire, Stop, StoreKind, World, WorldConfig},
};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Defect {
    /// Contexts stay in the memory of the node that wrote them.
    ContextNotReplicated,
    /// A record is not indexed by its timers or its unfinished work.
    TimerNotStored,
    /// The store takes every write, and a node that has overslept trusts its old view of the Set.
    NoFencing,
    /// A commit is acknowledged at once and written later.
    SendBeforeCommit,
    /// A deactivation is repeated without regard to what has happened since.
    StaleRetry,
    /// A block of identifiers is used without being reserved.
    CounterNotStored,
    /// A successor takes the user plane down as it introduces itself.
    TakeoverDeactivates,
    /// Usage counts as delivered without being sent.
    UsageDropped,
    /// A write that takes long is given up and begun again.
    ImpatientWrites,
}

struct Flawed {
    defect: Defect,
    store: Arc<dyn Store>,
    sbi: Arc<dyn Client>,
    tasks: Tasks,
    own: MemoryStore,
    last_view: Mutex<Option<(Instant, Option<Record>)>>,
}

fn is_context(id: &str) -> bool {
    id.starts_with("ue-") || id.starts_with("conn-")
}

#[async_trait]
impl Store for Flawed {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        match self.defect {
            Defect::ContextNotReplicated if is_context(id) => self.own.get(id).await,
            Defect::NoFencing if id == "set" => {
                if let Some((_, old)) = self.last_view.lock().clone().filter(|(read, _)| read.elapsed() > SECOND / 2) {
                    return Ok(old);
                }
                let view = self.store.get(id).await?;
                *self.last_view.lock() = Some((Instant::now(), view.clone()));
                Ok(view)
            }
            _ => self.store.get(id).await,
        }
    }

    async fn write(&self, mut write: Write) -> Result<Version, Error> {
        let blindly = |write| Write { condition: Condition::Always, fence: None, ..write };
        match (self.defect, &mut write.change) {
            (Defect::CounterNotStored, _) if write.id.starts_with("counter-") => return Ok(Version::Number(1)),
            _ if !is_context(&write.id) => {}
            (Defect::ContextNotReplicated, _) => return self.own.write(write).await,
            (Defect::TimerNotStored, Change::Put { tags, .. }) => {
                tags.retain(|tag| !matches!(&*tag.name, "due" | "busy"))
            }
            (Defect::NoFencing, _) => write = blindly(write),
            (Defect::ImpatientWrites, _) => {
                // A trial comes first, so that no write lands after it was given up.
                let probe = Write { id: "probe".into(), change: Change::Delete, ..blindly(write.clone()) };
                timeout(SECOND / 10, self.store.write(probe))
                    .await
                    .map_err(|it| Error::Unavailable(it.to_string()))??;
            }
            (Defect::SendBeforeCommit, _) if write.id.starts_with("ue-") => {
                let store = self.store.clone();
                self.tasks.spawn(async move {
                    sleep(SECOND / 4).await;
                    store.write(blindly(write)).await
                });
                return Ok(Version::Number(1));
            }
            _ => {}
        }
        self.store.write(write).await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        Ok([self.store.search(query).await?, self.own.search(query).await?].concat())
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.store.raise_fence(fence).await
    }

    fn arrange(&self, roster: amfset_udsf::backup::Roster) {
        self.store.arrange(roster);
    }

    fn health(&self) -> Health {
        self.store.health()
    }
}

#[async_trait]
impl Client for Flawed {
    async fn call(&self, to: &ApiRoot, mut request: Request) -> Result<Response, amfset_sbi::Error> {
        let says =
            |text| request.path.ends_with("/modify") && String::from_utf8_lossy(&request.body.bytes).contains(text);
        match self.defect {
            Defect::StaleRetry if says("DEACTIVATED") => {
                let (sbi, to, request) = (self.sbi.clone(), to.clone(), request.clone());
                self.tasks.spawn(async move {
                    sleep(SECOND / 5).await;
                    sbi.call(&to, request).await
                });
            }
            Defect::TakeoverDeactivates if says("servingNfId") && !says("upCnxState") && !says("contentId") => {
                let mut data: Value = request.json().unwrap();
                data["upCnxState"] = "DEACTIVATED".into();
                request = request.with_json(&data);
            }
            Defect::UsageDropped if says("SECONDARY_RAT_USAGE") => return Ok(Response::no_content()),
            _ => {}
        }
        self.sbi.call(to, request).await
    }
}

fn plant(defect: Defect) -> Rewire {
    Arc::new(move |_, ports| {
        let (store, sbi, tasks) = (ports.store.clone(), ports.sbi.clone(), ports.tasks.clone());
        let flawed =
            Arc::new(Flawed { defect, store, sbi, tasks, own: MemoryStore::new(), last_view: Mutex::new(None) });
        (ports.store, ports.sbi) = (flawed.clone(), flawed);
    })
}

/// The story passes on sound nodes, and breaks the promise on flawed ones.
async fn assert_caught(defect: Defect, promise: Promise, story: impl AsyncFn(&World, &Ue, u8)) {
    for rewire in [None, Some(plant(defect))] {
        let is_flawed = rewire.is_some();
        let world = World::start(WorldConfig { rewire, ..WorldConfig::default() }).await.unwrap();
        let ue = world.attached().await.unwrap();
        sleep(SECOND).await;
        story(&world, &ue, world.serving(&ue).unwrap()).await;
        let verdict = world.settle().await;
        assert!(if is_flawed { !verdict.kept(promise) } else { verdict.passed() }, "{}{verdict}", world.trace);
    }
}

#[tokio::test(start_paused = true)]
async fn p1_a_context_that_is_not_replicated_is_caught() {
    assert_caught(Defect::ContextNotReplicated, Promise::P1, async |world, ue, owner| {
        ue.release().await.unwrap();
        sleep(SECOND).await;
        world.kill(owner);
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p2_a_timer_that_is_not_stored_is_caught() {
    assert_caught(Defect::TimerNotStored, Promise::P2, async |world, ue, _| {
        let before_command = |_, point: &amfset_node::Point| {
            (point.action, point.moment, &*point.what) == (Action::Send, Moment::Before, "UeContextReleaseCommand")
        };
        let trap = world.stop_when(before_command, Stop::Kill);
        ue.release();
        trap.until_sprung().await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p3_a_store_without_fencing_is_caught() {
    assert_caught(Defect::NoFencing, Promise::P3, async |world, ue, owner| {
        world.pause(owner);
        ue.send_data(1, None).await.unwrap();
        sleep(3 * SECOND).await;
        ue.service_request().await.unwrap();
        world.resume(owner);
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p4_sending_before_the_commit_is_caught() {
    assert_caught(Defect::SendBeforeCommit, Promise::P4, async |world, ue, owner| {
        ue.modify_session(1).await.unwrap();
        world.kill(owner);
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p5_a_stale_retry_is_caught() {
    assert_caught(Defect::StaleRetry, Promise::P5, async |_, ue, _| {
        ue.release().await.unwrap();
        ue.service_request().await.unwrap();
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p6_a_counter_that_is_not_stored_is_caught() {
    assert_caught(Defect::CounterNotStored, Promise::P6, async |world, ue, owner| {
        // Each member gives out its first ID, and then its second.
        let other = world.ue();
        other.prefer(Some(world.n2(owner % 3 + 1)));
        ue.release().await.unwrap();
        sleep(SECOND).await;
        other.attach().await.unwrap();
        other.release().await.unwrap();
        ue.service_request();
        other.service_request();
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p7_a_takeover_that_touches_n3_is_caught() {
    assert_caught(Defect::TakeoverDeactivates, Promise::P7, async |world, _, owner| {
        world.kill(owner);
        sleep(SECOND).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn p8_dropped_usage_is_caught() {
    assert_caught(Defect::UsageDropped, Promise::P8, async |_, ue, _| ue.report_usage()).await;
}

#[tokio::test(start_paused = true)]
async fn p9_a_time_out_that_does_not_wait_for_a_slow_disk_is_caught() {
    for rewire in [None, Some(plant(Defect::ImpatientWrites))] {
        let is_flawed = rewire.is_some();
        let world =
            World::start(WorldConfig { store: StoreKind::Raft, rewire, ..WorldConfig::default() }).await.unwrap();
        (1..=3).for_each(|n| world.set_disk_trouble(n, DiskTrouble { sync: SECOND / 3, full: false }));
        world.demand_service(30 * SECOND).await;
        let p9 = world.checker.verdict().tally(Promise::P9);
        assert_eq!((p9.checks, p9.broken), if is_flawed { (0, 1) } else { (1, 0) }, "{}", world.trace);
    }
}

#[test]
fn the_seeds_find_a_defect_by_themselves_and_show_the_way_to_it() {
    let rewire = Some(plant(Defect::SendBeforeCommit));
    let found =
        (0..100).map(|seed| play(seed, false, rewire.clone())).find(|it| !it.verdict.violations.is_empty()).unwrap();
    assert!((1..=30).contains(&found.sequence.len()), "{found}");
    assert_eq!(play(found.seed, false, rewire).to_string(), found.to_string());
}
