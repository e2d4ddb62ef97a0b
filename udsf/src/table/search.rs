//! The tag index, and searches that cost about what they return.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound::{Excluded, Included, Unbounded},
    slice,
};

use compact_str::CompactString;

use super::{Row, Table};
use crate::{Error, Filter, Operator, Query, RecordId, Tag, codec::List, limits};

type Ids<'a> = Box<dyn Iterator<Item = &'a RecordId> + 'a>;

/// By tag name, each value with its record.
#[derive(Default)]
pub struct Index(BTreeMap<CompactString, BTreeSet<(CompactString, RecordId)>>);

impl Index {
    pub fn update(&mut self, id: &RecordId, old: Option<&Row>, new: Option<&Row>) {
        let [old, new] = [old, new].map(|row| row.map_or(List::EMPTY, |row| row.lists().0));
        if old.encoded == new.encoded {
            return;
        }
        let [old, new] = [old, new].map(|tags| {
            let mut pairs = Vec::with_capacity(8);
            pairs.extend(tags.items::<(&[u8], &[u8])>());
            pairs
        });
        for (name, value) in only_in(&new, &old) {
            let entry = (value.into(), id.clone());
            match self.0.get_mut(name) {
                Some(entries) => drop(entries.insert(entry)),
                None => drop(self.0.insert(name.into(), BTreeSet::from([entry]))),
            }
        }
        for (name, value) in only_in(&old, &new) {
            let Some(entries) = self.0.get_mut(name) else { continue };
            entries.remove(&(value.into(), id.clone()));
            if entries.is_empty() {
                self.0.remove(name);
            }
        }
    }

    /// Includes every record past `after` that compares so. For `Eq` they come in order.
    fn candidates(&self, operator: Operator, tag: &Tag, after: &RecordId) -> Ids<'_> {
        let Some(entries) = self.0.get(&tag.name) else { return Box::new([].into_iter()) };
        let first = || (tag.value.clone(), RecordId::default());
        let next = || (format!("{}\0", tag.value).into(), RecordId::default());
        let range = match operator {
            Operator::Eq => (Excluded((tag.value.clone(), after.clone())), Excluded(next())),
            Operator::Neq => (Unbounded, Unbounded),
            Operator::Gt => (Included(next()), Unbounded),
            Operator::Gte => (Included(first()), Unbounded),
            Operator::Lt => (Unbounded, Excluded(first())),
            Operator::Lte => (Unbounded, Excluded(next())),
        };
        Box::new(entries.range(range).map(|(_, id)| id))
    }
}

type Pair<'a> = (&'a [u8], &'a [u8]);

fn only_in<'a>(these: &[Pair<'a>], others: &[Pair<'a>]) -> impl Iterator<Item = (&'a str, &'a str)> {
    let text = |octets| str::from_utf8(octets).ok();
    these.iter().filter(|tag| !others.contains(tag)).filter_map(move |(name, value)| text(name).zip(text(value)))
}

impl Table {
    pub fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        let limit = limits::check_query(query)?;
        // No ID is empty.
        let after = query.after.clone().unwrap_or_default();
        limits::check_results(self.find(&query.filter, &after, limit).into_iter().cloned().collect())
    }

    fn find(&self, filter: &Filter, after: &RecordId, limit: usize) -> Vec<&RecordId> {
        let units = match filter {
            Filter::Compare(Operator::Eq, tag) => {
                return self.index.candidates(Operator::Eq, tag, after).take(limit).collect();
            }
            Filter::Or(units) => {
                let union: BTreeSet<_> = units.iter().flat_map(|unit| self.find(unit, after, limit)).collect();
                return union.into_iter().take(limit).collect();
            }
            Filter::And(units) => units,
            _ => slice::from_ref(filter),
        };
        match self.narrowest(units, after, limit) {
            Some(ids) => {
                let matches = |id: &&RecordId| self.get(id).is_some_and(|row| filter.matches(&row.tags()));
                ids.filter(matches).take(limit).collect()
            }
            None => {
                let rows = self.rows.range::<RecordId, _>((Excluded(after), Unbounded));
                rows.filter(|(_, row)| filter.matches(&row.tags())).map(|(id, _)| id).take(limit).collect()
            }
        }
    }

    /// The candidates of the comparison that has fewest, in order; none if the rows are quicker.
    fn narrowest(&self, units: &[Filter], after: &RecordId, limit: usize) -> Option<Ids<'_>> {
        let comparisons = || {
            units.iter().filter_map(|unit| match unit {
                Filter::Compare(operator, tag) => Some((*operator, tag)),
                _ => None,
            })
        };
        let candidates = |(operator, tag)| self.index.candidates(operator, tag, after);
        let mut runners: Vec<_> = comparisons().map(|unit| (candidates(unit), Vec::new())).collect();
        // With more candidates than this, matches are so dense that reading rows in order finds a page sooner.
        let worthwhile = 4 * limit.saturating_mul(self.rows.len()).isqrt();
        for _ in 0..=worthwhile {
            for (ids, seen) in &mut runners {
                let Some(id) = ids.next() else {
                    let sorted: BTreeSet<_> = seen.drain(..).filter(|id| *id > after).collect();
                    return Some(Box::new(sorted.into_iter()));
                };
                seen.push(id);
            }
        }
        comparisons().find(|(operator, _)| *operator == Operator::Eq).map(candidates)
    }
}
