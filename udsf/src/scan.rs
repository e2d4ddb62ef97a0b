//! Goes through all that a search finds, a page at a time.

use futures::{StreamExt, TryStreamExt, stream};

use crate::{Error, Filter, Query, Record, RecordId, Store};

const PAGE: usize = 1000;
/// Records that are fetched side by side.
const WIDTH: usize = 128;

pub struct Scan<'a> {
    store: &'a dyn Store,
    query: Option<Query>,
}

impl<'a> Scan<'a> {
    /// Of every record.
    pub fn new(store: &'a dyn Store) -> Self {
        Self::matching(store, Filter::And(Vec::new()))
    }

    pub fn matching(store: &'a dyn Store, filter: Filter) -> Self {
        Self { store, query: Some(Query { filter, after: None, limit: PAGE }) }
    }

    /// Never an empty page.
    pub async fn ids(&mut self) -> Result<Option<Vec<RecordId>>, Error> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let page = self.store.search(&query).await?;
        if page.len() == PAGE {
            self.query = Some(Query { after: page.last().cloned(), ..query });
        }
        Ok(Some(page).filter(|page| !page.is_empty()))
    }

    /// Without those that have been deleted since the search.
    pub async fn records(&mut self) -> Result<Option<Vec<(RecordId, Record)>>, Error> {
        let Some(ids) = self.ids().await? else { return Ok(None) };
        fetch(self.store, ids).await.map(Some)
    }
}

/// The records that exist, in the same order.
pub async fn fetch(store: &dyn Store, ids: Vec<RecordId>) -> Result<Vec<(RecordId, Record)>, Error> {
    let records = stream::iter(ids).map(|id| async move { Ok(store.get(&id).await?.map(|record| (id, record))) });
    let records: Result<Vec<_>, Error> = records.buffered(WIDTH).try_collect().await;
    Ok(records?.into_iter().flatten().collect())
}
