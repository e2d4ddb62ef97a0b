//! The Raft store through failures and changes of its members.

mod disk;
mod format;
mod linearizability;

use std::{sync::Arc, time::Duration};

use amfset_cluster::Transport;
use amfset_udsf::{Condition, Error, Fence, Filter, Operator, RaftStore, Store, Write, raft};
use futures::future::join_all;
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use crate::{
    cluster::{Cluster, eventually, own_address},
    conformance::{self, compare, find, get, put},
};

/// Counters that each rise by conditional writes, so that a lost or a repeated write shows.
pub struct Load {
    stop: CancellationToken,
    writes: watch::Sender<u64>,
    counters: JoinSet<(String, u64)>,
}

impl Load {
    pub fn start(store: Arc<dyn Store>) -> Self {
        let (stop, writes) = (CancellationToken::new(), watch::Sender::new(0));
        let counters =
            (0..20).map(|n| count(store.clone(), format!("counter-{n}"), stop.clone(), writes.clone())).collect();
        Self { stop, writes, counters }
    }

    /// Waits for enough writes to compact the log.
    pub async fn progress(&self) {
        let goal = *self.writes.borrow() + 200;
        eventually(async || (*self.writes.borrow() >= goal).then_some(()).ok_or("writes do not flow")).await;
    }

    pub async fn finish(self) -> Counts {
        self.progress().await;
        self.stop.cancel();
        Counts(self.counters.join_all().await)
    }
}

pub struct Counts(Vec<(String, u64)>);

impl Counts {
    pub async fn check(&self, store: &dyn Store) {
        for (id, count) in &self.0 {
            let record = eventually(async || store.get(id).await).await.unwrap();
            assert_eq!(record.blocks["count"], count.to_string(), "{id}");
        }
        assert_eq!(find(store, compare(Operator::Eq, "kind", "counter"), 100).await.len(), self.0.len());
    }
}

async fn count(
    store: Arc<dyn Store>,
    id: String,
    stop: CancellationToken,
    writes: watch::Sender<u64>,
) -> (String, u64) {
    let (mut count, mut condition) = (0, Condition::Absent);
    while !stop.is_cancelled() || count == 0 {
        count += 1;
        let text = count.to_string();
        let write =
            put(&id, condition, &[("kind", "counter")], &[("count", Some(text.as_bytes())), ("fill", Some(&[1; 500]))]);
        let mut in_doubt = false;
        condition = Condition::Is(loop {
            match store.write(write.clone()).await {
                Ok(version) => break version,
                Err(Error::Unavailable(_)) => in_doubt = true,
                Err(Error::Conflict) if in_doubt => {
                    if let Ok(record) = store.get(&id).await {
                        let record = record.unwrap();
                        assert_eq!(record.blocks["count"], text);
                        break record.version;
                    }
                }
                Err(error) => panic!("{id} at {count}: {error}"),
            }
        });
        writes.send_modify(|writes| *writes += 1);
    }
    (id, count)
}

#[tokio::test]
async fn a_follower_conforms() {
    let cluster = Cluster::start(3).await;
    conformance::run(&*cluster.store((cluster.settle(3).await + 1) % 3)).await;
}

#[tokio::test]
async fn a_single_member_conforms_and_cannot_be_spared() {
    let cluster = Cluster::start(1).await;
    conformance::run(&*cluster.store(0)).await;
    assert!(matches!(cluster.store(0).can_spare_this_member().await, Err(Error::Refused(_))));
}

#[tokio::test]
async fn calls_ride_through_the_death_of_each_leader() {
    let mut cluster = Cluster::start(3).await;
    let load = Load::start(Arc::new(cluster.client()));
    for _ in 0..4 {
        load.progress().await;
        let leader = cluster.settle(3).await;
        cluster.kill(leader).await;
        load.progress().await;
        cluster.run(leader).await;
    }
    load.finish().await.check(&*cluster.store(0)).await;
}

#[tokio::test]
async fn a_reset_elects_without_the_timers_and_a_false_alarm_does_not() {
    let mut cluster = Cluster::new(3);
    for n in 0..3 {
        cluster.configs[n].election_timeout = Duration::from_secs(60);
    }
    for n in [1, 2, 0] {
        cluster.run(n).await;
    }
    let leader = cluster.settle(3).await;
    let load = Load::start(cluster.store((leader + 1) % 3));
    (0..3).for_each(|n| cluster.store(n).suspect(&cluster.member(leader).name));
    load.progress().await;
    assert_eq!(cluster.settle(3).await, leader);
    cluster.kill(leader).await;
    tokio::time::timeout(Duration::from_secs(40), load.finish()).await.unwrap();
}

#[tokio::test]
async fn a_hung_leader_is_replaced_and_returns() {
    let cluster = Cluster::start(3).await;
    let leader = cluster.settle(3).await;
    let load = Load::start(cluster.store((leader + 1) % 3));
    load.progress().await;
    let paused = cluster.pause(leader);
    let counts = load.finish().await;
    drop(paused);
    counts.check(&*cluster.store(leader)).await;
}

#[tokio::test]
async fn everything_survives_a_restart_of_all() {
    let mut cluster = Cluster::start(3).await;
    let fence = |epoch| Fence { writer: "w".into(), epoch };
    eventually(async || cluster.store(0).raise_fence(&fence(2)).await).await;
    let counts = Load::start(cluster.store(1)).finish().await;
    for n in 0..3 {
        cluster.kill(n).await;
    }
    for n in 0..2 {
        cluster.run(n).await;
    }
    counts.check(&*cluster.store(0)).await;
    let late = Write { fence: Some(fence(1)), ..put("x", Condition::Always, &[], &[]) };
    assert_eq!(cluster.store(1).write(late).await, Err(Error::Fenced));
}

#[tokio::test]
async fn a_minority_neither_reads_nor_writes() {
    let cluster = Cluster::start(3).await;
    let leader = cluster.settle(3).await;
    cluster.cut_off(&[leader]);
    let store = cluster.store(leader);
    let (read, write) = tokio::join!(store.get("x"), store.write(put("x", Condition::Always, &[], &[])));
    assert!(matches!((read, write), (Err(Error::Unavailable(_)), Err(Error::Unavailable(_)))));
}

#[tokio::test]
async fn a_member_stands_aside_and_only_one_can_be_spared() {
    let cluster = Cluster::start(3).await;
    let leader = cluster.settle(3).await;
    let (first, second) = (cluster.store(leader), cluster.store((leader + 1) % 3));
    let load = Load::start(first.clone());
    eventually(async || first.can_spare_this_member().await).await;
    eventually(async || first.stand_aside(true).await).await;
    eventually(async || (cluster.leader_seen_by(leader).await != leader).then_some(()).ok_or("it leads")).await;
    assert!(second.can_spare_this_member().await.is_err());
    first.stand_aside(false).await.unwrap();
    eventually(async || second.can_spare_this_member().await).await;
    load.finish().await.check(&*second).await;
}

#[tokio::test]
async fn members_are_added_removed_and_replaced_under_load() {
    let mut cluster = Cluster::start(3).await;
    let admin = cluster.client();
    assert!(matches!(admin.add_member(cluster.member(3)).await, Err(Error::Refused(_))), "it is not running");
    cluster.run(3).await;
    // Before it is added, it is a client.
    let load = Load::start(cluster.store(3));
    load.progress().await;
    eventually(async || admin.add_member(cluster.member(3)).await).await;
    cluster.settle(4).await;

    cluster.kill(0).await;
    cluster.wipe(0);
    load.progress().await;
    cluster.run(0).await;
    cluster.settle(4).await;

    // Only the two new data directories remain in the end.
    for (gone, left) in [(1, 3), (2, 2)] {
        eventually(async || admin.remove_member(&cluster.member(gone).name).await).await;
        cluster.settle(left).await;
        load.progress().await;
    }
    assert!(matches!(admin.add_member(cluster.member(1)).await, Err(Error::Refused(_))), "it has old data");
    cluster.kill(1).await;
    cluster.kill(2).await;
    load.finish().await.check(&*cluster.store(0)).await;
}

#[tokio::test]
async fn one_failed_connection_does_not_make_a_member_unreachable() {
    let mut cluster = Cluster::start(1).await;
    cluster.run(1).await;
    let (listener, mut member) = (TcpListener::bind((own_address(1), 0)).await.unwrap(), cluster.member(1));
    let behind = std::mem::replace(&mut member.address, listener.local_addr().unwrap().to_string());
    tokio::spawn(async move {
        // As one to the address that the member had before a restart.
        drop(listener.accept().await);
        let (mut near, _) = listener.accept().await.unwrap();
        let _ = copy_bidirectional(&mut near, &mut TcpStream::connect(behind).await.unwrap()).await;
    });
    cluster.store(0).add_member(member).await.unwrap();
    cluster.settle(2).await;
}

#[tokio::test]
async fn a_majority_with_new_disks_starts_no_second_cluster_and_the_survivor_recovers() {
    let mut cluster = Cluster::start(3).await;
    let counts = Load::start(cluster.store(2)).finish().await;
    let survivor = cluster.settle(3).await;
    let before = get(&*cluster.store(2), "counter-0").await;
    for n in 0..3 {
        cluster.kill(n).await;
    }
    for n in (0..3).filter(|n| *n != survivor) {
        cluster.wipe(n);
        cluster.run(n).await;
    }
    let other = cluster.store((survivor + 1) % 3);
    assert!(matches!(other.get("counter-0").await, Err(Error::Unavailable(_))));
    assert!(raft::recover(&cluster.configs[(survivor + 1) % 3]).is_err(), "it is running");

    assert_eq!(raft::recover(&cluster.configs[survivor]), Ok(20));
    cluster.run(survivor).await;
    cluster.settle(3).await;
    cluster.kill(survivor).await;
    counts.check(&*other).await;
    let ids = find(&*other, Filter::And(vec![]), 100).await;
    assert!(join_all(ids.iter().map(|id| get(&*other, id))).await.iter().all(|record| record.stale));
    assert_eq!(other.write(put("counter-0", Condition::Is(before.version), &[], &[])).await, Err(Error::Conflict));
}

#[tokio::test]
async fn members_that_were_thought_lost_give_way_to_the_recovered_one() {
    let mut cluster = Cluster::start(3).await;
    let survivor = cluster.settle(3).await;
    let [old, other] = [1, 2].map(|step| (survivor + step) % 3);
    cluster.kill(survivor).await;
    raft::recover(&cluster.configs[survivor]).unwrap();
    eventually(async || cluster.store(old).write(put("old", Condition::Always, &[], &[])).await).await;
    cluster.run(survivor).await;
    eventually(async || cluster.store(survivor).write(put("new", Condition::Always, &[], &[])).await).await;
    for n in [old, other] {
        eventually(async || cluster.store(n).get("new").await.ok().flatten().ok_or("a second cluster lives on")).await;
        cluster.kill(n).await;
        cluster.wipe(n);
        cluster.run(n).await;
    }
    cluster.settle(3).await;
    assert_eq!(find(&cluster.client(), Filter::And(vec![]), 9).await, ["new"]);
}

#[tokio::test]
async fn another_cluster_is_kept_out() {
    let mut cluster = Cluster::start(1).await;
    let stranger = RaftStore::connect("other", &[cluster.member(0)], Transport::default()).unwrap();
    assert!(stranger.get("x").await.unwrap_err().to_string().contains("another cluster"));

    // A cluster of its own, with the same name.
    cluster.configs[1].members = vec![cluster.member(1)];
    cluster.run(1).await;
    eventually(async || cluster.store(1).get("x").await).await;
    assert!(matches!(cluster.store(0).add_member(cluster.member(1)).await, Err(Error::Refused(_))));

    let twice = RaftStore::open(cluster.configs[0].clone(), Transport::default()).await;
    assert!(twice.err().unwrap().to_string().contains("another process"));
    cluster.kill(0).await;
    cluster.configs[0].cluster = "other".into();
    assert!(cluster.try_run(0).await.unwrap_err().to_string().contains("in cluster `test`"));
}
