//! The tag index: one sorted set in each shard, whose members are a tag's name, its value and a record's ID.

use std::{collections::BTreeSet, slice};

use futures::future::try_join_all;

use super::{
    RedisStore,
    shard::{Call, Shard},
};
use crate::{Error, Filter, Operator, RecordId, Tag, codec::Malformed, scan};

/// The prefix under which `batch.lua` lists every record.
pub const ALL: &[u8] = b"\xff";
/// Members that are read from a shard at a time.
const CHUNK: usize = 1000;

/// Ends the text with a zero, and escapes zeros and ones so that order is kept.
fn push_text(text: &str, out: &mut Vec<u8>) {
    for octet in text.bytes() {
        if octet < 2 { out.extend([1, octet + 1]) } else { out.push(octet) }
    }
    out.push(0);
}

fn take_text(input: &mut &[u8]) -> Result<String, Malformed> {
    let mut text = Vec::new();
    loop {
        match input.split_off_first().ok_or(Malformed)? {
            0 => return String::from_utf8(text).map_err(|_| Malformed),
            1 => text.push(input.split_off_first().ok_or(Malformed)?.wrapping_sub(1)),
            octet => text.push(*octet),
        }
    }
}

pub fn prefix(tag: &Tag) -> Vec<u8> {
    let mut prefix = Vec::with_capacity(tag.name.len() + tag.value.len() + 2);
    push_text(&tag.name, &mut prefix);
    push_text(&tag.value, &mut prefix);
    prefix
}

pub fn take_tag(input: &mut &[u8]) -> Result<Tag, Malformed> {
    Ok(Tag::new(take_text(input)?, take_text(input)?))
}

fn id_of(mut member: &[u8]) -> Result<RecordId, Malformed> {
    match member.strip_prefix(ALL) {
        Some(id) => member = id,
        None => drop(take_tag(&mut member)?),
    }
    str::from_utf8(member).map(RecordId::from).map_err(|_| Malformed)
}

/// Above all that starts with the prefix: no text has this octet.
fn past(prefix: &[u8]) -> Vec<u8> {
    [prefix, b"\xff"].concat()
}

/// The members strictly between two bounds.
async fn between(shard: &Shard, low: &[u8], high: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, Error> {
    let arguments = vec![b"range".into(), [b"(", low].concat(), [b"(", high].concat(), limit.to_string().into()];
    shard.call(Call { arguments, repeatable: true }).await
}

impl RedisStore {
    pub(super) async fn find(&self, filter: &Filter, after: RecordId, limit: usize) -> Result<Vec<RecordId>, Error> {
        let Filter::Compare(operator, tag) = filter else { return self.sift(filter, after, limit).await };
        let (value, mut name) = (prefix(tag), Vec::new());
        push_text(&tag.name, &mut name);
        let ranges = match operator {
            Operator::Eq => return self.page(&value, &after, limit).await,
            Operator::Neq => vec![(past(&value), past(&name)), (name, value)],
            Operator::Gt => vec![(past(&value), past(&name))],
            Operator::Gte => vec![(value, past(&name))],
            Operator::Lt => vec![(name, value)],
            Operator::Lte => vec![(name, past(&value))],
        };
        let scans = self.shards.iter().flat_map(|shard| ranges.iter().map(|range| lowest(shard, range, &after, limit)));
        let ids: BTreeSet<_> = try_join_all(Vec::from_iter(scans)).await?.into_iter().flatten().collect();
        Ok(ids.into_iter().take(limit).collect())
    }

    /// The first IDs under one prefix, where they are in order.
    async fn page(&self, prefix: &[u8], after: &str, limit: usize) -> Result<Vec<RecordId>, Error> {
        let (low, high) = ([prefix, after.as_bytes()].concat(), past(prefix));
        let members = try_join_all(self.shards.iter().map(|shard| between(shard, &low, &high, limit))).await?;
        let members: BTreeSet<_> = members.into_iter().flatten().collect();
        Ok(members.iter().take(limit).map(|member| id_of(member)).collect::<Result<_, _>>()?)
    }

    /// Reads the records that one equality allows, or all of them, and keeps those that match.
    async fn sift(&self, filter: &Filter, mut after: RecordId, limit: usize) -> Result<Vec<RecordId>, Error> {
        let units = if let Filter::And(units) = filter { units } else { slice::from_ref(filter) };
        if units.is_empty() {
            return self.page(ALL, &after, limit).await;
        }
        let equality = units.iter().find_map(|unit| match unit {
            Filter::Compare(Operator::Eq, tag) => Some(prefix(tag)),
            _ => None,
        });
        let mut found = Vec::new();
        while found.len() < limit {
            let ids = self.page(equality.as_deref().unwrap_or(ALL), &after, limit.clamp(16, CHUNK)).await?;
            let Some(last) = ids.last() else { break };
            after = last.clone();
            let matches =
                |tags: &[Tag]| filter.matches(&Vec::from_iter(tags.iter().map(|tag| (&*tag.name, &*tag.value))));
            found.extend(
                scan::fetch(self, ids).await?.into_iter().filter(|(_, record)| matches(&record.tags)).map(|(id, _)| id),
            );
        }
        found.truncate(limit);
        Ok(found)
    }
}

/// The lowest IDs in a range, which is in the order of values.
async fn lowest(
    shard: &Shard,
    (low, high): &(Vec<u8>, Vec<u8>),
    after: &RecordId,
    limit: usize,
) -> Result<BTreeSet<RecordId>, Error> {
    let (mut low, mut ids) = (low.clone(), BTreeSet::new());
    loop {
        let mut members = between(shard, &low, high, CHUNK).await?;
        for member in &members {
            ids.extend(Some(id_of(member)?).filter(|id| id > after));
            if ids.len() > limit {
                ids.pop_last();
            }
        }
        if members.len() < CHUNK {
            return Ok(ids);
        }
        low = members.swap_remove(CHUNK - 1);
    }
}
