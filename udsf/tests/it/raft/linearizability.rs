//! Histories of reads, searches and conditional writes while members are killed, paused and cut off.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_udsf::{Error, Fence, Health, MemoryStore, Query, Record, RecordId, Store, Version, Write};
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::{task::JoinSet, time::sleep};

use crate::{
    cluster::{Cluster, eventually},
    history::{Call, History, Outcome, assert_porcupine_agrees, is_linearizable},
    nudsf::Udsf,
};

/// Longer than an election.
const OUTAGE: Duration = Duration::from_millis(1500);

fn start_clients(cluster: &Cluster, history: &History, n: usize) {
    for _ in 0..2 {
        cluster.spawn(n, history.clone().client(cluster.store(n), format!("m{n}"), rand::random()));
    }
}

async fn progress(history: &History) {
    let goal = history.writes(Outcome::Done) + 10;
    eventually(async || (history.writes(Outcome::Done) >= goal).then_some(()).ok_or("writes do not flow")).await;
}

/// Each fault strikes the leader, then a follower. One history is of clients in the members, the other through Nudsf.
#[tokio::main(flavor = "current_thread")]
async fn with_faults() -> Vec<Vec<Call>> {
    let mut cluster = Cluster::start(3).await;
    let (direct, through_nudsf, mut clients) = (History::new(), History::new(), JoinSet::new());
    let udsf = Udsf::on(Arc::new(cluster.client()));
    for n in 0..3 {
        start_clients(&cluster, &direct, n);
        clients.spawn(through_nudsf.clone().client(Arc::new(udsf.store()), format!("nf{n}"), rand::random()));
    }
    for round in 0..6 {
        progress(&direct).await;
        let victim = (cluster.settle(3).await + round / 3) % 3;
        let paused = (round % 3 == 0).then(|| cluster.pause(victim));
        match round % 3 {
            1 => cluster.cut_off(&[victim]),
            2 => cluster.kill(victim).await,
            _ => {}
        }
        sleep(OUTAGE).await;
        progress(&direct).await;
        drop(paused);
        cluster.cut_off(&[]);
        if round % 3 == 2 {
            cluster.run(victim).await;
            start_clients(&cluster, &direct, victim);
        }
    }
    progress(&through_nudsf).await;
    // One more read of each record, so that a lost write shows.
    for (history, store) in [(&direct, &cluster.client() as &dyn Store), (&through_nudsf, &udsf.store())] {
        for key in 0..history.keys() {
            eventually(async || history.get(store, key).await).await;
        }
        assert!(history.writes(Outcome::Conflict) > 0);
    }
    [direct.records(), through_nudsf.records()].concat()
}

/// Answers one read as a deposed leader would: with what the record was before its last write.
#[derive(Default)]
struct OneStaleRead {
    store: MemoryStore,
    earlier: Mutex<BTreeMap<RecordId, Record>>,
    planted: Mutex<bool>,
}

#[async_trait]
impl Store for OneStaleRead {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        let earlier = self.earlier.lock().get(id).cloned();
        match earlier.filter(|_| !std::mem::replace(&mut *self.planted.lock(), true)) {
            Some(stale) => Ok(Some(stale)),
            None => self.store.get(id).await,
        }
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        let (id, before) = (write.id.clone(), self.store.get(&write.id).await?);
        let version = self.store.write(write).await?;
        self.earlier.lock().extend(before.map(|before| (id, before)));
        Ok(version)
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        self.store.search(query).await
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.store.raise_fence(fence).await
    }

    fn health(&self) -> Health {
        self.store.health()
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn with_a_stale_read() -> Vec<Vec<Call>> {
    let (store, history) = (Arc::new(OneStaleRead::default()), History::new());
    let _clients = JoinSet::from_iter((0..6).map(|seed| history.clone().client(store.clone(), "m".into(), seed)));
    sleep(Duration::from_secs(5)).await;
    history.records()
}

#[test]
fn histories_are_linearizable() {
    assert_eq!(with_faults().iter().find(|calls| !is_linearizable(calls)), None);
}

#[test]
fn the_check_notices_one_stale_read() {
    assert_eq!(with_a_stale_read().iter().filter(|calls| !is_linearizable(calls)).count(), 1);
}

#[test]
#[ignore = "needs to fetch and build porcupine-rs"]
fn porcupine_agrees() {
    assert_porcupine_agrees(&with_faults(), &with_a_stale_read());
}
