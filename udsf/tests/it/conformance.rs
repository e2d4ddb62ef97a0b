//! What every back end must do.

use std::collections::BTreeSet;

use amfset_udsf::{
    Change, Condition, Error, Fence, Filter, Operator, Query, Record, Store, Tag, Version, Write, limits,
};
use bytes::Bytes;
use futures::future::join_all;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

/// The store must be empty.
pub async fn run(store: &dyn Store) {
    searches(store).await;
    conditions(store).await;
    blocks(store).await;
    any_octets(store).await;
    one_winner(store).await;
    fences(store).await;
    restores(store).await;
    refusals(store).await;
    random_searches(store).await;
}

pub fn put(id: &str, condition: Condition, tags: &[(&str, &str)], blocks: &[(&str, Option<&[u8]>)]) -> Write {
    let tags = tags.iter().map(|&(name, value)| Tag::new(name, value)).collect();
    let blocks = blocks.iter().map(|&(id, block)| (id.into(), block.map(Bytes::copy_from_slice))).collect();
    Write { id: id.into(), condition, fence: None, change: Change::Put { tags, blocks } }
}

pub fn delete(id: &str, condition: Condition) -> Write {
    Write { id: id.into(), condition, fence: None, change: Change::Delete }
}

pub fn compare(operator: Operator, name: &str, value: &str) -> Filter {
    Filter::Compare(operator, Tag::new(name, value))
}

pub async fn get(store: &dyn Store, id: &str) -> Record {
    store.get(id).await.unwrap().unwrap_or_else(|| panic!("{id} is missing"))
}

/// Pages through all the results.
pub async fn find(store: &dyn Store, filter: Filter, limit: usize) -> Vec<String> {
    let (mut query, mut found) = (Query { filter, after: None, limit }, Vec::new());
    loop {
        let page = store.search(&query).await.unwrap();
        assert!(page.len() <= limit);
        found.extend(page.iter().map(|id| id.to_string()));
        if page.len() < limit {
            return found;
        }
        query.after = page.last().cloned();
    }
}

async fn searches(store: &dyn Store) {
    use Operator::*;
    let id = |n: u32| format!("s-{n:02}");
    let writes = (0..60).map(|n| {
        let (due, link) = (format!("{:03}", 59 - n), format!("link-{}", n % 3));
        let mut tags = vec![("due", &*due), ("link", &link)];
        tags.extend(if n % 10 == 0 { &[("many", "a"), ("many", "ab")][..] } else { &[] });
        store.write(put(&id(n), Condition::Absent, &tags, &[]))
    });
    assert!(join_all(writes).await.iter().all(Result::is_ok));

    let not = |filter| Filter::Not(Box::new(filter));
    type Wanted = fn(u32) -> bool;
    let cases: [(Filter, Wanted); 17] = [
        (compare(Eq, "due", "050"), |n| n == 9),
        (compare(Eq, "link", "link-1"), |n| n % 3 == 1),
        (compare(Eq, "link", "link"), |_| false),
        (compare(Eq, "none", "a"), |_| false),
        (compare(Neq, "link", "link-1"), |n| n % 3 != 1),
        (compare(Neq, "many", "a"), |n| n % 10 == 0),
        (compare(Lt, "due", "005"), |n| n > 54),
        (compare(Lte, "due", "005"), |n| n >= 54),
        (compare(Gt, "due", "005"), |n| n < 54),
        (compare(Gte, "due", "005"), |n| n <= 54),
        (compare(Gte, "many", "a"), |n| n % 10 == 0),
        (compare(Gt, "many", "a"), |n| n % 10 == 0),
        (Filter::And(vec![compare(Eq, "link", "link-0"), compare(Lt, "due", "030")]), |n| n % 3 == 0 && n >= 30),
        (Filter::Or(vec![compare(Eq, "many", "ab"), compare(Eq, "link", "link-2")]), |n| n % 10 == 0 || n % 3 == 2),
        (not(compare(Eq, "many", "a")), |n| n % 10 != 0),
        (Filter::And(vec![]), |_| true),
        (Filter::Or(vec![]), |_| false),
    ];
    for (filter, wanted) in cases {
        let wanted: Vec<_> = (0..60).filter(|n| wanted(*n)).map(id).collect();
        for limit in [2, 100] {
            assert_eq!(find(store, filter.clone(), limit).await, wanted, "{filter:?} in pages of {limit}");
        }
    }

    store.write(put("s-00", Condition::Always, &[("many", "ab"), ("due", "x")], &[])).await.unwrap();
    store.write(delete("s-10", Condition::Always)).await.unwrap();
    assert_eq!(find(store, compare(Eq, "many", "a"), 9).await, ["s-20", "s-30", "s-40", "s-50"]);
    assert_eq!(find(store, compare(Eq, "many", "ab"), 9).await, ["s-00", "s-20", "s-30", "s-40", "s-50"]);
    assert_eq!(find(store, compare(Gt, "due", "058"), 9).await, ["s-00"]);
}

fn random_tag(random: &mut StdRng) -> (&'static str, &'static str) {
    (["p", "q", "pq"].choose(random).unwrap(), ["", "a", "a\0", "aa", "b", "é"].choose(random).unwrap())
}

fn random_filter(random: &mut StdRng, depth: u8) -> Filter {
    use Operator::*;
    let units =
        |random: &mut StdRng| (0..random.random_range(0..3)).map(|_| random_filter(random, depth - 1)).collect();
    match if depth == 0 { 0 } else { random.random_range(0..5) } {
        1 | 2 => Filter::And(units(random)),
        3 => Filter::Or(units(random)),
        4 => Filter::Not(Box::new(random_filter(random, depth - 1))),
        _ => {
            let (name, value) = random_tag(random);
            compare(*[Eq, Eq, Neq, Gt, Gte, Lt, Lte].choose(random).unwrap(), name, value)
        }
    }
}

/// Whatever plan a back end makes of a filter, it finds what a look at each record finds.
async fn random_searches(store: &dyn Store) {
    let (mut random, mut records) = (StdRng::seed_from_u64(0), std::collections::BTreeMap::new());
    for _ in 0..3 {
        for id in (0..12).map(|n| format!("z-{n}")) {
            let tags = Vec::from_iter((0..random.random_range(0..4)).map(|_| random_tag(&mut random)));
            store.write(put(&id, Condition::Always, &tags, &[])).await.unwrap();
            records.insert(id, tags);
        }
        for _ in 0..20 {
            let (filter, limit) = (random_filter(&mut random, 2), random.random_range(1..12));
            let wanted = records.iter().filter(|(_, tags)| filter.matches(tags)).map(|(id, _)| id.as_str().into());
            let wanted = Ok(wanted.take(limit).collect());
            assert_eq!(
                store.search(&Query { filter: filter.clone(), after: Some("z".into()), limit }).await,
                wanted,
                "{filter:?}"
            );
        }
    }
}

async fn conditions(store: &dyn Store) {
    let write = |condition| store.write(put("c", condition, &[("t", "v")], &[("b", Some(b"1"))]));
    assert_eq!(store.get("c").await, Ok(None));
    assert_eq!(write(Condition::Is(Version::Number(0))).await, Err(Error::Conflict));
    let first = write(Condition::Absent).await.unwrap();
    assert_eq!(write(Condition::Absent).await, Err(Error::Conflict));
    let second = write(Condition::Is(first.clone())).await.unwrap();
    assert_ne!(first, second, "the same contents get a new version");
    assert_eq!(write(Condition::Is(first.clone())).await, Err(Error::Conflict));
    assert_eq!(store.write(delete("c", Condition::Is(first.clone()))).await, Err(Error::Conflict));
    assert_eq!(store.write(delete("c", Condition::Absent)).await, Err(Error::Conflict));
    assert_eq!(get(store, "c").await.version, second);

    let gone = store.write(delete("c", Condition::Is(second.clone()))).await.unwrap();
    assert_eq!(store.get("c").await, Ok(None));
    assert_eq!(store.write(delete("c", Condition::Is(second.clone()))).await, Err(Error::Conflict));
    assert_eq!(write(Condition::Is(second.clone())).await, Err(Error::Conflict));
    store.write(delete("c", Condition::Always)).await.unwrap();
    let again = write(Condition::Absent).await.unwrap();
    assert!(![first, second, gone].contains(&again), "a version was used again");
}

async fn blocks(store: &dyn Store) {
    let created = put("b", Condition::Absent, &[("x", "1")], &[("a", Some(b"1")), ("b", Some(b"2")), ("c", Some(b""))]);
    let version = store.write(created).await.unwrap();
    let changed = put("b", Condition::Is(version), &[("y", "2")], &[("a", None), ("b", Some(b"3")), ("z", None)]);
    let version = store.write(changed).await.unwrap();
    let blocks = [("b".into(), Bytes::from("3")), ("c".into(), Bytes::new())].into();
    assert_eq!(get(store, "b").await, Record { version, tags: vec![Tag::new("y", "2")], blocks, stale: false });

    store.write(delete("b", Condition::Always)).await.unwrap();
    store.write(put("b", Condition::Always, &[], &[])).await.unwrap();
    let record = get(store, "b").await;
    assert!(record.tags.is_empty() && record.blocks.is_empty());
}

async fn any_octets(store: &dyn Store) {
    let (id, octets) = ("o/{é} ?%2F#", Vec::from_iter((0..=255).chain(*b"\r\n--\r\n")));
    let tags = [("n\0:é", "v\0\u{1}&= é"), ("n\0:é", "v"), ("empty", "")];
    store.write(put(id, Condition::Absent, &tags, &[("b/é", Some(&octets))])).await.unwrap();
    let record = get(store, id).await;
    assert_eq!(record.blocks["b/é"], octets);
    assert_eq!(BTreeSet::from_iter(record.tags), tags.iter().map(|&(name, value)| Tag::new(name, value)).collect());
    for (name, value) in tags {
        assert_eq!(find(store, compare(Operator::Eq, name, value), 9).await, [id]);
    }
    assert_eq!(find(store, compare(Operator::Gt, "n\0:é", "v"), 9).await, [id]);
    assert!(find(store, compare(Operator::Eq, "n\0:é", "v\0"), 9).await.is_empty());
}

async fn one_winner(store: &dyn Store) {
    let version = store.write(put("w", Condition::Absent, &[], &[])).await.unwrap();
    let writes = (0..20).map(|n| store.write(put("w", Condition::Is(version.clone()), &[], &[("n", Some(&[n]))])));
    let outcomes = join_all(writes).await;
    assert_eq!(outcomes.iter().filter(|outcome| **outcome == Err(Error::Conflict)).count(), 19);
    let record = get(store, "w").await;
    assert_eq!(outcomes[usize::from(record.blocks["n"][0])], Ok(record.version));
}

async fn fences(store: &dyn Store) {
    let fence = |writer: &str, epoch| Fence { writer: writer.into(), epoch };
    let write = |id: &str, fence| store.write(Write { fence: Some(fence), ..put(id, Condition::Always, &[], &[]) });
    let version = write("f", fence("a", 9)).await.unwrap();
    store.raise_fence(&fence("a", 10)).await.unwrap();
    store.raise_fence(&fence("a", 2)).await.unwrap();
    for id in ["f", "f-1", "f-2", "f-3", "f-4", "f-5"] {
        assert_eq!(write(id, fence("a", 9)).await, Err(Error::Fenced));
    }
    let deletion = Write { fence: Some(fence("a", 9)), ..delete("f", Condition::Is(version.clone())) };
    assert_eq!(store.write(deletion).await, Err(Error::Fenced));
    assert_eq!(get(store, "f").await.version, version);
    write("f", fence("a", 10)).await.unwrap();
    write("f", fence("b", 1)).await.unwrap();
}

async fn restores(store: &dyn Store) {
    let restore = || store.write_stale(put("r", Condition::Absent, &[("r", "1")], &[("b", Some(b"1"))]));
    restore().await.unwrap();
    assert_eq!(restore().await, Err(Error::Conflict));
    let record = get(store, "r").await;
    assert!(record.stale);
    assert_eq!(record.tags, [Tag::new("r", "1")]);
    assert_eq!(find(store, compare(Operator::Eq, "r", "1"), 9).await, ["r"]);
    store.write(put("r", Condition::Is(record.version), &[], &[])).await.unwrap();
    let record = get(store, "r").await;
    assert!(!record.stale);
    assert_eq!(record.blocks["b"], "1");
}

async fn refusals(store: &dyn Store) {
    let (long, half) = ("x".repeat(limits::NAME_LENGTH + 1), vec![7; limits::RECORD_SIZE / 2 + 1]);
    let names: Vec<_> = (0..=limits::TAGS.max(limits::BLOCKS)).map(|n| n.to_string()).collect();
    let version = store.write(put("l", Condition::Absent, &[], &[("a", Some(&half))])).await.unwrap();
    for write in [
        put("", Condition::Always, &[], &[]),
        put(&long, Condition::Always, &[], &[]),
        put("l", Condition::Always, &[("t", &long)], &[]),
        put("l", Condition::Always, &Vec::from_iter(names.iter().map(|name| (&**name, ""))), &[]),
        put("l", Condition::Always, &[], &Vec::from_iter(names.iter().map(|name| (&**name, Some(&[][..]))))),
        put("l", Condition::Always, &[], &[("b", Some(&half))]),
    ] {
        assert!(matches!(store.write(write).await, Err(Error::Refused(_))));
    }
    assert_eq!(get(store, "l").await.version, version);
    let filter = Filter::Or(vec![compare(Operator::Eq, "t", "v"); limits::FILTER_UNITS]);
    assert!(matches!(store.search(&Query { filter, after: None, limit: 1 }).await, Err(Error::Refused(_))));
}
