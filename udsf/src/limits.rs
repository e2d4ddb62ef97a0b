//! The limits that hold on every back end. Past one, a call is [refused](Error::Refused).

use crate::{Change, Error, Filter, Query, RecordId, Tag, Write};

/// Octets in a record ID, a block ID, a tag's name or value, or a writer's name.
pub const NAME_LENGTH: usize = 512;
/// Tag values in a record.
pub const TAGS: usize = 64;
pub const BLOCKS: usize = 64;
/// Octets in all the blocks of a record together.
pub const RECORD_SIZE: usize = 1 << 20;
/// IDs in the answer to one search. Page through more.
pub const SEARCH_RESULTS: usize = 10_000;
/// Comparisons and conditions in a filter.
pub const FILTER_UNITS: usize = 64;

pub(crate) fn at_most(what: &str, count: usize, limit: usize) -> Result<(), Error> {
    if count > limit { Err(Error::Refused(format!("too many {what}: the limit is {limit}"))) } else { Ok(()) }
}

pub(crate) fn check_name(name: &str) -> Result<(), Error> {
    at_most("octets in an ID or a tag", name.len(), NAME_LENGTH)
}

fn check_tag(tag: &Tag) -> Result<(), Error> {
    check_name(&tag.name).and_then(|()| check_name(&tag.value))
}

/// Checks the sizes of all the blocks that a record would have.
pub(crate) fn check_blocks(sizes: impl Iterator<Item = usize>) -> Result<(), Error> {
    let (count, size) = sizes.fold((0, 0), |(count, total), size| (count + 1, total + size));
    at_most("blocks in a record", count, BLOCKS).and_then(|()| at_most("octets in a record", size, RECORD_SIZE))
}

pub(crate) fn check_write(write: &Write) -> Result<(), Error> {
    if write.id.is_empty() {
        return Err(Error::Refused("a record ID cannot be empty".into()));
    }
    check_name(&write.id)?;
    write.fence.iter().try_for_each(|fence| check_name(&fence.writer))?;
    let Change::Put { tags, blocks } = &write.change else { return Ok(()) };
    at_most("tags in a record", tags.len(), TAGS)?;
    tags.iter().try_for_each(check_tag)?;
    at_most("blocks in a write", blocks.len(), 2 * BLOCKS)?;
    blocks.iter().try_for_each(|(id, _)| check_name(id))?;
    check_blocks(blocks.iter().filter_map(|(_, block)| Some(block.as_ref()?.len())))
}

/// Returns how many IDs to look for: one more than may be answered, if the query asks for more.
pub(crate) fn check_query(query: &Query) -> Result<usize, Error> {
    let (mut pending, mut units) = (vec![&query.filter], 0);
    while let Some(filter) = pending.pop() {
        units += 1;
        at_most("units in a filter", units, FILTER_UNITS)?;
        match filter {
            Filter::Compare(_, tag) => check_tag(tag)?,
            Filter::And(filters) | Filter::Or(filters) => pending.extend(filters),
            Filter::Not(filter) => pending.push(filter),
        }
    }
    query.after.iter().try_for_each(|id| check_name(id))?;
    Ok(query.limit.min(SEARCH_RESULTS + 1))
}

/// A search is refused rather than cut short, which would look like its end.
pub(crate) fn check_results(ids: Vec<RecordId>) -> Result<Vec<RecordId>, Error> {
    at_most("results in a search", ids.len(), SEARCH_RESULTS).map(|()| ids)
}
