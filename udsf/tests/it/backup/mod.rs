//! The deployment without UDSF.

mod faults;
mod grpc;
mod set;

use std::time::Duration;

use amfset_udsf::{
    Condition, Error, Fence, Filter, Operator, Query, Store, Version, Write,
    backup::{BackupStore, UE_RECORDS},
};
use futures::future::join_all;
use tokio::time::{Instant, sleep};

use self::set::{Set, name};
use crate::{
    cluster::eventually,
    conformance::{self, compare, find, get, put},
};

const ALL: &[&str] = &[""];

fn by(n: usize, id: &str, condition: Condition, value: &[u8]) -> Write {
    let fence = Some(Fence { writer: name(n).into(), epoch: 1 });
    Write { fence, ..put(id, condition, &[("kind", "ue")], &[("value", Some(value))]) }
}

async fn fill(store: &dyn Store, n: usize, count: usize) -> Vec<Version> {
    let writes = (0..count).map(|i| store.write(by(n, &format!("ue-{n}-{i:04}"), Condition::Absent, b"first")));
    join_all(writes).await.into_iter().map(Result::unwrap).collect()
}

async fn count(store: &dyn Store) -> usize {
    find(store, compare(Operator::Eq, "kind", "ue"), 1000).await.len()
}

async fn holders(store: &BackupStore, id: &str) -> String {
    store.holders(id).await.unwrap().join(" ")
}

async fn comes_to(store: &BackupStore, id: &str, wanted: &str) {
    eventually(async || Some(holders(store, id).await).filter(|now| now != wanted).map_or(Ok(()), Err)).await;
}

fn is_unavailable<T>(result: Result<T, Error>) -> bool {
    matches!(result, Err(Error::Unavailable(_)))
}

#[tokio::test(start_paused = true)]
async fn conforms() {
    // The second time, searches span the members and the control store.
    for held in [ALL, &["s-1", "s-4", "c", "f-", "r", "w"]] {
        let set = Set::start(3, held, 0).await;
        conformance::run(&*set.store(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn conforms_at_a_member_that_holds_nothing() {
    let set = Set::start(3, ALL, 0).await;
    set.store(1).stand_aside(true).await.unwrap();
    conformance::run(&*set.store(1)).await;
}

#[tokio::test(start_paused = true)]
async fn a_record_lives_with_its_writer_and_that_members_backup_and_costs_no_control_write() {
    let mut set = Set::start(3, UE_RECORDS, 0).await;
    set.seat(1, Some(0), None);
    set.settle().await;
    sleep(Duration::from_secs(1)).await;
    let before = set.control_writes();
    let version = set.store(0).write(by(0, "ue-1", Condition::Absent, b"0")).await.unwrap();
    assert_eq!(holders(&set.store(2), "ue-1").await, "m0 m1");
    let version = set.store(1).write(by(1, "ue-1", Condition::Is(version), b"1")).await.unwrap();
    comes_to(&set.store(2), "ue-1", "m1 m0").await;
    assert_eq!(get(&*set.store(2), "ue-1").await.version, version);
    assert_eq!(set.control_writes(), before);
}

#[tokio::test(start_paused = true)]
async fn a_write_is_not_acknowledged_without_the_backup() {
    let set = Set::start(3, UE_RECORDS, 0).await;
    let version = set.store(0).write(by(0, "ue-1", Condition::Absent, b"0")).await.unwrap();
    set.cut("m0", "m1");
    assert!(is_unavailable(set.store(0).write(by(0, "ue-1", Condition::Is(version), b"1")).await));
}

#[tokio::test(start_paused = true)]
async fn one_creator_wins() {
    let set = Set::start(5, UE_RECORDS, 0).await;
    for id in (0..30).map(|n| format!("ue-{n}")) {
        let create = async |n: usize| set.store(n % 5).write(by(n % 5, &id, Condition::Absent, &[n as u8])).await;
        let outcomes = join_all((0..10).map(create)).await;
        assert_eq!(outcomes.iter().filter(|outcome| **outcome == Err(Error::Conflict)).count(), 9);
        let record = get(&*set.store(0), &id).await;
        assert_eq!(outcomes[usize::from(record.blocks["value"][0])], Ok(record.version));
    }
}

#[tokio::test(start_paused = true)]
async fn a_search_misses_no_record_that_moves() {
    let mut set = Set::start(3, UE_RECORDS, 0).await;
    fill(&*set.store(0), 0, 6).await;
    for (n, id) in (0..18).map(|i| (i % 3, format!("ue-0-{:04}", i / 3))) {
        let store = set.store(n);
        set.spawn(n, async move {
            loop {
                let _ = store.write(by(n, &id, Condition::Always, b"")).await;
                sleep(Duration::from_millis(40 + 7 * n as u64)).await;
            }
        });
    }
    set.set_trouble(0.005);
    let (query, mut answered) = (Query { filter: compare(Operator::Eq, "kind", "ue"), after: None, limit: 9 }, 0);
    for n in 0..600 {
        if let Ok(found) = set.store(n % 3).search(&query).await {
            assert_eq!(found.len(), 6);
            answered += 1;
        }
    }
    assert!(answered > 500, "{answered}");
}

#[tokio::test(start_paused = true)]
async fn an_unreachable_holder_is_not_absence_and_a_deposed_one_changes_nothing() {
    let mut set = Set::start(3, UE_RECORDS, 0).await;
    let [deposed, other] = [0, 2].map(|n| set.store(n));
    let version = fill(&*deposed, 0, 1).await.remove(0);
    fill(&*other, 2, 1).await;
    set.cut("m2", "m0");
    assert!(is_unavailable(other.get("ue-0-0000").await));
    assert!(is_unavailable(other.get("ue-never").await));
    assert!(is_unavailable(other.write(by(2, "ue-0-0000", Condition::Absent, b"twin")).await));
    assert!(is_unavailable(other.search(&Query { filter: Filter::And(vec![]), after: None, limit: 9 }).await));

    // It still reaches its backup and has its lease, but cannot learn what the majority decides.
    set.cut("m0", set::CONTROL);
    set.unseat(0);
    other.write(by(2, "ue-0-0000", Condition::Is(version.clone()), b"new")).await.unwrap();
    let late = by(0, "ue-0-0000", Condition::Is(version), b"late");
    let (read, written) = tokio::join!(deposed.get("ue-0-0000"), deposed.write(late));
    assert!(is_unavailable(read) && is_unavailable(written));
    set.heal();
    assert_eq!(get(&*deposed, "ue-0-0000").await.blocks["value"], "new");
}

#[tokio::test(start_paused = true)]
async fn a_fence_holds_in_every_shard() {
    let set = Set::start(3, UE_RECORDS, 0).await;
    fill(&*set.store(0), 0, 1).await;
    set.cut("m0", set::CONTROL);
    let fence = Fence { writer: "m0".into(), epoch: 2 };
    assert!(is_unavailable(set.store(1).raise_fence(&fence).await), "m0 cannot have heard of it");
    set.heal();
    set.store(1).raise_fence(&fence).await.unwrap();
    assert_eq!(set.store(0).write(by(0, "ue-0-0000", Condition::Always, b"")).await, Err(Error::Fenced));
}

#[tokio::test(start_paused = true)]
async fn service_resumes_before_the_bulk_copy_and_then_survives_a_second_failure() {
    let mut set = Set::start(3, UE_RECORDS, 0).await;
    let (backup, last) = (set.store(1), set.store(2));
    let version = fill(&*set.store(0), 0, 4000).await.remove(3999);
    set.kill(0);
    set.unseat(0);
    backup.write(by(1, "ue-0-3999", Condition::Is(version), b"taken")).await.unwrap();
    assert_eq!(holders(&backup, "ue-0-3999").await, "m1 m2", "it was acknowledged with one copy");
    assert_eq!(holders(&backup, "ue-0-3998").await, "m1", "the write has waited for the bulk copy");
    assert!(matches!(backup.can_spare_this_member().await, Err(Error::Refused(_))));

    set.settle().await;
    set.kill(1);
    set.unseat(1);
    assert_eq!(count(&*last).await, 4000);
    assert_eq!(get(&*last, "ue-0-3999").await.blocks["value"], "taken");

    set.run(0);
    set.seat(0, None, None);
    comes_to(&last, "ue-0-3998", "m2 m0").await;
}

#[tokio::test(start_paused = true)]
async fn on_removal_the_records_go_to_the_target_and_its_backup() {
    let mut set = Set::start(4, UE_RECORDS, 0).await;
    set.seat(0, Some(1), Some(2));
    fill(&*set.store(0), 0, 600).await;
    fill(&*set.store(3), 3, 10).await;
    set.store(0).stand_aside(true).await.unwrap();
    assert_eq!(holders(&set.store(0), "ue-0-0599").await, "m2 m3");
    assert_eq!(holders(&set.store(0), "ue-3-0009").await, "m3 m1");

    set.store(0).stand_aside(false).await.unwrap();
    set.store(0).write(by(0, "ue-0-0000", Condition::Always, b"back")).await.unwrap();
    comes_to(&set.store(0), "ue-0-0000", "m0 m1").await;
    assert_eq!(count(&*set.store(1)).await, 610);
}

#[tokio::test(start_paused = true)]
async fn a_pair_that_is_cut_off_is_waited_for_and_then_lost_whole() {
    let mut set = Set::start(5, UE_RECORDS, 0).await;
    let [cut_off, other] = [0, 3].map(|n| set.store(n));
    fill(&*cut_off, 0, 5).await;
    fill(&*set.store(1), 1, 3).await;
    let lose_pair = |set: &mut Set| {
        set.isolate(&[0, 1]);
        [0, 1].into_iter().for_each(|n| set.unseat(n));
    };
    lose_pair(&mut set);
    assert!(is_unavailable(other.get("ue-0-0000").await));
    set.heal();
    [0, 1].into_iter().for_each(|n| set.seat(n, None, None));
    set.settle().await;
    assert_eq!(count(&*other).await, 8);

    cut_off.write(by(0, "ue-0-0000", Condition::Always, b"")).await.unwrap();
    comes_to(&other, "ue-0-0000", "m0 m1").await;
    lose_pair(&mut set);
    let began = Instant::now();
    assert_eq!(eventually(async || other.get("ue-0-0000").await).await, None);
    assert!(began.elapsed() > Duration::from_secs(10));
    assert!(is_unavailable(cut_off.get("ue-0-0000").await), "its lease has not lapsed");
    other.write(by(3, "ue-0-0000", Condition::Absent, b"anew")).await.unwrap();
    set.heal();
    assert_eq!(get(&*cut_off, "ue-0-0000").await.blocks["value"], "anew");
    assert_eq!(get(&*cut_off, "ue-1-0002").await.blocks["value"], "first");
}

#[tokio::test(start_paused = true)]
async fn a_restart_of_the_whole_set_keeps_the_control_records_only() {
    let mut set = Set::start(3, UE_RECORDS, 0).await;
    let old = fill(&*set.store(0), 0, 1).await;
    set.store(0).write(put("counter", Condition::Absent, &[], &[])).await.unwrap();
    [0, 1, 2].into_iter().for_each(|n| set.kill(n));
    [0, 1, 2].into_iter().for_each(|n| set.run(n));
    assert_eq!(eventually(async || set.store(1).get("ue-0-0000").await).await, None);
    assert_eq!(find(&*set.store(1), Filter::And(vec![]), 9).await, ["counter"]);
    assert_ne!(fill(&*set.store(0), 0, 1).await, old);
}
