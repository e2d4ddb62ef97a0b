//! The durable log.
//!
//! It is not the `raft-log` crate, which takes a damaged length for a torn write and drops what
//! follows, and which reads and makes files on its caller's thread.

mod index;
mod segment;
mod writer;

use std::{
    fmt::Debug,
    fs::File,
    io,
    ops::{Bound, Range, RangeBounds},
    path::{Path, PathBuf},
    sync::Arc,
};

use futures::{Stream, StreamExt, TryStreamExt, stream};
use openraft::{
    LogState, RaftLogReader,
    storage::{IOFlushed, RaftLogStorage},
    type_config::TypeConfigExt,
};
use parking_lot::Mutex;
use tokio::sync::mpsc;

pub use self::index::{Index, READ_SIZE};
use self::{
    index::{Found, Place},
    segment::{Event, Segment},
    writer::{Job, Writer},
};
use super::types::{Entry, LogId, Types, Vote, size_of_entries};
use crate::{
    frames::push_frame,
    host::{self, unblock},
};

/// Small, as freeing a file holds up the log's syncs.
const SEGMENT_SIZE: u64 = 4 << 20;
const QUEUE: usize = 64;
/// A new leader finds the end of each follower's log by bisection, and sends what it reads at each probe. Nothing is
/// committed until then, so a read that does not go on from the last one is short.
const PROBE_SIZE: u64 = 16 << 10;

/// Whether nothing has ever been logged in this directory.
pub fn is_unused(dir: &Path) -> io::Result<bool> {
    Ok(Segment::list(dir)?.is_empty()
        || Index::replay(dir).map(|(index, _)| index.vote.is_none() && index.last().is_none())?)
}

/// Starts an empty log in place of any other.
pub fn create(dir: &Path, vote: Option<Vote>, purged: Option<LogId>) -> io::Result<()> {
    let number = Segment::list(dir)?.last().map_or(1, |last| last + 1);
    Segment::new(dir, number).create(&Segment::opening(vote, purged))?;
    segment::delete_before(dir, number)
}

pub struct Log {
    dir: PathBuf,
    reader: Reader,
    /// Where the next frame goes.
    end: Place,
    segment_size: u64,
    jobs: mpsc::Sender<Job>,
    deleting: Option<tokio::task::JoinHandle<io::Result<()>>>,
}

/// Ends the writer's thread.
pub struct Closer(mpsc::Sender<Job>);

impl Closer {
    pub async fn close(&self) {
        let _ = self.0.send(Job::Stop).await;
        self.0.closed().await;
    }
}

impl Log {
    pub fn open(dir: &Path, lock: File, compact_after: u64) -> io::Result<(Self, Closer)> {
        let (index, end) = Index::replay(dir)?;
        let (index, (jobs, queue)) = (Arc::new(Mutex::new(index)), mpsc::channel(QUEUE));
        let (writer, reader) = (Writer::new(end.segment.clone(), lock), Reader::new(index.clone()));
        let synced = move |writes| index.lock().writes_synced += writes as u64;
        writer.start(queue, synced)?;
        let (dir, segment_size) = (dir.to_owned(), SEGMENT_SIZE.min(compact_after));
        Ok((Self { dir, reader, end, segment_size, jobs: jobs.clone(), deleting: None }, Closer(jobs)))
    }

    pub fn vote(&self) -> Option<Vote> {
        self.reader.index.lock().vote
    }

    pub fn purged(&self) -> Option<LogId> {
        self.reader.index.lock().purged
    }

    /// `size` is about what the events take.
    async fn submit(
        &mut self,
        events: impl Iterator<Item = Event>,
        size: usize,
        durable: IOFlushed<Types>,
    ) -> io::Result<()> {
        let stopped = |_| io::Error::other("the log is closed");
        if self.end.offset > self.segment_size {
            let segment = Segment::new(&self.dir, self.end.segment.number + 1);
            let opening = {
                let index = self.reader.index.lock();
                Segment::opening(index.vote, index.purged)
            };
            self.end = Place { segment: segment.clone(), offset: opening.len() as u64, length: 0 };
            self.jobs.send(Job::Continue(segment, opening)).await.map_err(stopped)?;
        }
        let mut frames = Vec::with_capacity(size);
        {
            let mut index = self.reader.index.lock();
            index.writes_queued += 1;
            for event in events {
                let start = frames.len();
                push_frame(&event, &mut frames);
                let length = (frames.len() - start) as u64;
                index.note(event, Place { length, ..self.end.clone() })?;
                self.end.offset += length;
            }
        }
        self.jobs.send(Job::Write(frames, durable)).await.map_err(stopped)
    }

    async fn record(&mut self, event: Event) -> io::Result<()> {
        let (durable, outcome) = Types::oneshot();
        self.submit([event].into_iter(), 0, IOFlushed::signal(durable)).await?;
        outcome.await.map_err(io::Error::other)?
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Reader;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let index = self.reader.index.lock();
        Ok(LogState { last_purged_log_id: index.purged, last_log_id: index.last() })
    }

    async fn get_log_reader(&mut self) -> Reader {
        self.reader.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.record(Event::Vote(*vote)).await
    }

    async fn append<I>(&mut self, entries: I, durable: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let entries: Vec<_> = entries.into_iter().collect();
        let size = size_of_entries(&entries);
        self.submit(entries.into_iter().map(Event::Append), size, durable).await
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        self.record(Event::TruncateAfter(last)).await
    }

    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        self.record(Event::Purge(last)).await?;
        // Deleting takes long, so its failure shows at the next purge.
        if let Some(deleting) = self.deleting.take() {
            deleting.await??;
        }
        let (dir, first) =
            (self.dir.clone(), self.reader.index.lock().first_segment().unwrap_or(self.end.segment.number));
        self.deleting = Some(host::spawn(unblock(move || segment::delete_before(&dir, first))));
        Ok(())
    }
}

#[derive(Clone)]
pub struct Reader {
    index: Arc<Mutex<Index>>,
    /// Where the last read for a follower has ended.
    next: u64,
}

impl Reader {
    fn new(index: Arc<Mutex<Index>>) -> Self {
        Self { index, next: u64::MAX }
    }

    async fn some(&self, range: Range<u64>, octets: u64) -> io::Result<Vec<Entry>> {
        let found = self.index.lock().find(range, octets);
        match found {
            Found::Cached(entries) => Ok(entries),
            on_disk => unblock(|| on_disk.read()).await,
        }
    }

    /// Holds only a few entries in memory at a time.
    fn all(&self, range: impl RangeBounds<u64>) -> stream::BoxStream<'_, io::Result<Entry>> {
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        let runs = stream::try_unfold(start, move |start| async move {
            let entries = self.some(start..end, READ_SIZE).await?;
            let next = entries.last().map(|last| last.log_id.index + 1);
            io::Result::Ok(next.map(|next| (stream::iter(entries).map(Ok), next)))
        });
        runs.try_flatten().boxed()
    }
}

impl RaftLogReader<Types> for Reader {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.all(range).try_collect().await
    }

    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.all(range)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        let entries = self.some(start..end, if start == self.next { READ_SIZE } else { PROBE_SIZE }).await?;
        self.next = start + entries.len() as u64;
        Ok(entries)
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.index.lock().vote)
    }
}

#[cfg(test)]
mod tests {
    use openraft::EntryPayload;

    use super::*;
    use crate::raft::types::LeaderId;

    #[tokio::test]
    async fn a_probe_reads_little_and_a_follower_that_catches_up_much() {
        let (mut log, segment) = (Index::default(), Segment::new(Path::new("unused"), 1));
        for index in 0..200 {
            let entry =
                Entry { log_id: LogId::new(LeaderId { term: 1, node_id: 1 }, index), payload: EntryPayload::Blank };
            log.note(Event::Append(entry), Place { segment: segment.clone(), offset: 0, length: 4096 }).unwrap();
        }
        let mut reader = Reader::new(Arc::new(Mutex::new(log)));
        for (start, expected) in [(100, 4), (150, 4), (154, 46), (0, 4), (4, 196)] {
            assert_eq!(reader.limited_get_log_entries(start, 200).await.unwrap().len(), expected, "from {start}");
        }
    }
}
