//! The store as a node opens it: on Raft and gRPC.

use std::sync::Arc;

use amfset_cluster::Transport;
use amfset_udsf::{
    Condition, Host, RaftConfig, Store, StoreConfig,
    backup::{Roster, Seat},
    open,
    raft::Member,
};
use tempfile::TempDir;
use tokio::{net::TcpListener, runtime::Runtime};

use super::{by, count, fill, set::name};
use crate::{cluster::eventually, conformance::get};

fn arrange(stores: &[Arc<dyn Store>], members: &[Member], revision: u64) {
    let seat = |member: &Member| Seat { address: member.address.clone(), backup: None, target: None };
    let seats = members.iter().map(|member| (member.name.as_str().into(), seat(member))).collect();
    let roster = Roster { revision, seats, seated: false };
    stores.iter().for_each(|store| store.arrange(roster.clone()));
}

#[test]
fn a_set_of_two_fails_over_with_a_third_voter_that_holds_nothing() {
    let runtime = || tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (dir, mut runtimes) = (TempDir::new().unwrap(), Vec::from([(); 3].map(|()| runtime())));
    let bind = |runtime: &Runtime| runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let listeners: Vec<_> = runtimes.iter().map(bind).collect();
    let member = |n: usize| Member { name: name(n), address: listeners[n].local_addr().unwrap().to_string() };
    let members = [0, 1, 2].map(member);
    let mut stores = Vec::new();
    for (n, listener) in listeners.into_iter().enumerate() {
        let config = RaftConfig::new(name(n), dir.path().join(name(n)), "test", members.to_vec());
        let config = if n == 2 { StoreConfig::Raft(config) } else { StoreConfig::Backup(config) };
        let opened = runtimes[n].block_on(open(&config, Host::default())).unwrap();
        runtimes[n].spawn(async move { Transport::default().serve(listener, opened.routes).await });
        stores.push(opened.store);
    }

    arrange(&stores, &members[..2], 1);
    runtimes[0].block_on(async {
        eventually(async || stores[0].write(by(0, "ue-first", Condition::Always, b"")).await).await;
        eventually(async || stores[1].write(by(1, "ue-first", Condition::Always, &[7; 900_000])).await).await;
        eventually(async || stores[0].can_spare_this_member().await).await;
        fill(&*stores[0], 0, 300).await;
    });

    drop(runtimes.remove(0));
    arrange(&stores, &members[1..2], 2);
    runtimes[0].block_on(async {
        eventually(async || stores[1].write(by(1, "ue-0-0299", Condition::Always, b"taken")).await).await;
        assert_eq!(count(&*stores[1]).await, 301);
        assert_eq!(get(&*stores[1], "ue-first").await.blocks["value"].len(), 900_000);
    });
}
