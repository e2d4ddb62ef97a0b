//! Backups that can be taken from any back end while it is in use, and restored to any other.
//!
//! A backup holds each record as it was at some moment while the backup ran. Blocks are copied as
//! they are stored, so sealed ones stay sealed. The file is pages of records, then an empty page.

use std::{io, path::Path};

use futures::{StreamExt, TryStreamExt, stream};

use crate::{
    Blocks, Error, RecordId, Store, Tag, Write,
    codec::take,
    frames::{Draft, Reader, at, header},
    host::unblock,
    scan::Scan,
};

const KIND: &str = "backup";
const WIDTH: usize = 256;

type Page = Vec<(RecordId, Vec<Tag>, Blocks)>;

fn refused(error: io::Error) -> Error {
    Error::Refused(error.to_string())
}

/// Returns the number of records. The file appears only when it is whole.
pub async fn save(store: &dyn Store, path: &Path) -> Result<usize, Error> {
    let (beside, path) = (path.to_owned(), path.to_owned());
    let start = move || Draft::create(&beside).and_then(|mut draft| draft.write(&header(KIND)).map(|()| draft));
    let (mut draft, mut scan, mut count) = (unblock(start).await.map_err(refused)?, Scan::new(store), 0);
    while let Some(records) = scan.records().await? {
        let page: Page = records.into_iter().map(|(id, record)| (id, record.tags, record.blocks)).collect();
        count += page.len();
        if !page.is_empty() {
            draft = unblock(move || draft.frame(&page).map(|()| draft)).await.map_err(refused)?;
        }
    }
    unblock(move || draft.frame(&Page::new()).and_then(|()| draft.commit(&path))).await.map_err(refused)?;
    Ok(count)
}

/// Checks the whole file, then fills an empty store that nothing else is using. Every record comes
/// back [stale](crate::Record::stale). Returns their number.
pub async fn restore(store: &dyn Store, path: &Path) -> Result<usize, Error> {
    let count = read(path, async |_| Ok(())).await?;
    if Scan::new(store).ids().await?.is_some() {
        return Err(Error::Refused("the store has records: a backup is restored only to an empty one".into()));
    }
    let write = async |page: Page| {
        let writes = stream::iter(page).map(|(id, tags, blocks)| create(store, Write::creation(&id, tags, blocks)));
        writes.buffer_unordered(WIDTH).try_collect().await
    };
    read(path, write).await?;
    Ok(count)
}

async fn create(store: &dyn Store, write: Write) -> Result<(), Error> {
    match store.write_stale(write.clone()).await {
        // A conflict now is with the first attempt.
        Err(Error::Unavailable(_)) => match store.write_stale(write).await {
            Err(Error::Conflict) => Ok(()),
            second => second.map(drop),
        },
        first => first.map(drop),
    }
}

async fn read(path: &Path, each: impl AsyncFn(Page) -> Result<(), Error>) -> Result<usize, Error> {
    let (failed, owned) = (|error| refused(at(path)(error)), path.to_owned());
    let (mut reader, mut count) = (unblock(move || Reader::open(&owned, KIND)).await.map_err(failed)?, 0);
    loop {
        let page: Page;
        (page, reader) = unblock(move || Ok((take(&mut reader.frame()?)?, reader))).await.map_err(failed)?;
        if page.is_empty() {
            return Ok(count);
        }
        count += page.len();
        each(page).await?;
    }
}
