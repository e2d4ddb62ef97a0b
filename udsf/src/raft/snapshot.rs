//! The snapshot file: a head, pages of rows, and an empty page.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use futures::{TryStreamExt, stream::BoxStream};
use openraft::RaftSnapshotBuilder;
use parking_lot::Mutex;

use super::{
    machine::{SharedState, State},
    types::{SnapshotMeta, Types},
};
use crate::{
    codec::take,
    frames::{Draft, Reader, at, free, header},
    host::unblock,
    table::Table,
};

const KIND: &str = "snapshot";

pub type Snapshot = openraft::type_config::alias::SnapshotOf<Types, Contents>;

pub enum Contents {
    Stored(File),
    /// Read and checked before Raft hears of it, so that a bad transfer harms nothing.
    Received(Draft, SharedState),
}

/// The one snapshot of a data directory.
pub struct Snapshots {
    path: PathBuf,
    meta: Mutex<Option<SnapshotMeta>>,
    size: AtomicU64,
}

impl Snapshots {
    pub fn open(dir: &Path) -> io::Result<(Arc<Self>, State)> {
        let path = dir.join(KIND);
        let (meta, size, state) = match load(&path) {
            Ok(state) => (Some(state.meta.clone()), path.metadata()?.len(), state),
            Err(error) if error.kind() == io::ErrorKind::NotFound => (None, 0, State::default()),
            Err(error) => return Err(at(&path)(error)),
        };
        Ok((Arc::new(Self { path, meta: Mutex::new(meta), size: size.into() }), state))
    }

    pub fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    pub fn current(&self) -> io::Result<Option<Snapshot>> {
        let meta = self.meta.lock();
        let open = |meta| {
            let file = File::open(&self.path)?;
            file.lock_shared().map(|()| Snapshot { meta, snapshot: Contents::Stored(file) })
        };
        meta.clone().map(open).transpose().map_err(at(&self.path))
    }

    /// Writes the state as it is now. Entries are applied to it meanwhile.
    pub fn save(&self, state: &Mutex<State>) -> io::Result<()> {
        let (meta, sessions, head) = {
            let mut state = state.lock();
            (state.meta.clone(), state.sessions.clone(), state.table.start_view())
        };
        let (mut draft, mut page) = (Draft::create(&self.path)?, Vec::new());
        draft.write(&header(KIND))?;
        draft.frame(&(&meta, sessions, head))?;
        loop {
            state.lock().table.next_page(&mut page);
            draft.frame(&&*page)?;
            if page.is_empty() {
                return self.commit(draft, meta);
            }
        }
    }

    /// Keeps the draft, unless a later snapshot has come in while it was written.
    pub fn commit(&self, draft: Draft, meta: SnapshotMeta) -> io::Result<()> {
        let mut current = self.meta.lock();
        if current.as_ref().is_none_or(|current| current.last_log_id <= meta.last_log_id) {
            let old = File::options().write(true).open(&self.path);
            self.size.store(draft.size, Relaxed);
            draft.commit(&self.path)?;
            *current = Some(meta);
            drop(current);
            // Closing it frees whatever is left.
            let _ = old.and_then(|old| free(&old));
        }
        Ok(())
    }
}

fn load(path: &Path) -> io::Result<State> {
    let mut reader = Reader::open(path, KIND)?;
    let (meta, sessions, head) = take(&mut reader.frame()?)?;
    let mut table = Table::from_head(head);
    loop {
        match take::<&[u8]>(&mut reader.frame()?)? {
            [] => return Ok(State { meta, table, sessions }),
            page => table.load_page(page)?,
        }
    }
}

pub async fn receive(dir: &Path, mut pieces: BoxStream<'_, io::Result<Bytes>>) -> io::Result<Snapshot> {
    let path = dir.join(KIND);
    let mut draft = unblock(move || Draft::create(&path)).await?;
    while let Some(piece) = pieces.try_next().await? {
        draft = unblock(move || draft.write(&piece).map(|()| draft)).await?;
    }
    unblock(move || {
        let state = load(draft.sync()?)?;
        Ok(Snapshot { meta: state.meta.clone(), snapshot: Contents::Received(draft, Arc::new(Mutex::new(state))) })
    })
    .await
}

#[derive(Clone)]
pub struct Builder {
    pub snapshots: Arc<Snapshots>,
    pub state: SharedState,
}

impl RaftSnapshotBuilder<Types> for Builder {
    type SnapshotData = Contents;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        let Self { snapshots, state } = self.clone();
        unblock(move || {
            snapshots.save(&state)?;
            snapshots.current()?.ok_or(io::ErrorKind::NotFound.into())
        })
        .await
    }
}
