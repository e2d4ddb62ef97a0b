//! What the log holds and where, kept in memory and rebuilt from the segments at a start.

use std::{collections::VecDeque, fs::File, io, ops::Range, os::unix::fs::FileExt, path::Path, sync::Arc};

use openraft::LogIdOptionExt;

use super::segment::{Event, KIND, Segment};
use crate::{
    codec::take,
    frames::{Next, Reader, at, frame_body},
    host,
    raft::types::{Entry, LogId, Vote},
};

/// Octets of entries that stay in memory after they are durable.
const CACHE_SIZE: u64 = 1 << 20;
/// Octets of entries that are read, or sent to a follower, at a time.
pub const READ_SIZE: u64 = 1 << 20;

#[derive(Clone)]
pub struct Place {
    pub segment: Arc<Segment>,
    pub offset: u64,
    pub length: u64,
}

pub enum Found {
    Cached(Vec<Entry>),
    OnDisk(Vec<Place>),
}

#[derive(Default)]
pub struct Index {
    pub vote: Option<Vote>,
    pub purged: Option<LogId>,
    places: VecDeque<(LogId, Place)>,
    /// The last entries, each with the number of the write that makes it durable.
    cache: VecDeque<(u64, Entry)>,
    cache_size: u64,
    pub writes_queued: u64,
    pub writes_synced: u64,
}

impl Index {
    /// Also returns the end of the last segment, from which a torn write has been cut.
    pub fn replay(dir: &Path) -> io::Result<(Self, Place)> {
        let (mut index, mut end, mut continued) = (Self::default(), None::<Place>, false);
        let missing = || at(dir)(io::Error::other("a file of the log is missing"));
        for number in Segment::list(dir)? {
            if end.is_some_and(|end| end.segment.number + 1 != number) {
                return Err(missing());
            }
            let mut place = Place { segment: Segment::new(dir, number), offset: 0, length: 0 };
            continued = index.replay_segment(&mut place).map_err(at(&place.segment.path))?;
            end = Some(place);
        }
        let whole = index.places.front().is_none_or(|(first, _)| first.index == index.purged.next_index());
        end.filter(|_| whole && !continued).map(|end| (index, end)).ok_or_else(missing)
    }

    /// Says whether the segment is continued in another.
    fn replay_segment(&mut self, place: &mut Place) -> io::Result<bool> {
        let (mut reader, mut continued) = (Reader::open(&place.segment.path, KIND)?, false);
        let file = place.segment.file()?;
        let first = reader.offset;
        loop {
            place.offset = reader.offset;
            let event = match reader.advance()? {
                Next::Frame(mut frame) => take(&mut frame)?,
                // A segment is made with its first frame.
                _ if place.offset == first => return Err(io::Error::other("the file is cut short")),
                Next::End => break,
                Next::Torn => {
                    tracing::warn!(file = %place.segment.path.display(), "dropping an unfinished write from the log");
                    file.set_len(place.offset)?;
                    break;
                }
            };
            continued = matches!(event, Event::Continued);
            self.note(event, Place { length: reader.offset - place.offset, ..place.clone() })?;
        }
        // What the last process wrote but did not sync is about to be relied on.
        host::sync(file, File::sync_data).map(|()| continued)
    }

    /// Takes in an event that is, or is about to be, at this place.
    pub fn note(&mut self, event: Event, place: Place) -> io::Result<()> {
        match event {
            Event::Start(vote, purged) => (self.vote, self.purged) = (vote, purged),
            Event::Vote(vote) => self.vote = Some(vote),
            Event::Append(entry) => {
                if let Some((last, _)) = self.places.back().filter(|(last, _)| last.index + 1 != entry.log_id.index) {
                    return Err(io::Error::other(format!("the entry after {} is missing", last.index)));
                }
                self.cache_size += place.length;
                self.places.push_back((entry.log_id, place));
                self.cache.push_back((self.writes_queued, entry));
                while self.cache_size > CACHE_SIZE
                    && self.cache.front().is_some_and(|(write, _)| *write <= self.writes_synced)
                {
                    self.evict();
                }
            }
            Event::TruncateAfter(last) => {
                while let Some((_, place)) = self.places.pop_back_if(|(id, _)| id.index >= last.next_index()) {
                    self.cache_size -= self.cache.pop_back().map_or(0, |_| place.length);
                }
            }
            Event::Purge(last) => {
                while self.places.front().is_some_and(|(id, _)| id.index <= last.index) {
                    if self.cache.len() == self.places.len() {
                        self.evict();
                    }
                    self.places.pop_front();
                }
                self.purged = self.purged.max(Some(last));
            }
            Event::Continued => {}
        }
        Ok(())
    }

    fn evict(&mut self) {
        self.cache_size -= self.places.get(self.places.len() - self.cache.len()).map_or(0, |(_, place)| place.length);
        self.cache.pop_front();
    }

    pub fn last(&self) -> Option<LogId> {
        self.places.back().map(|(id, _)| *id).or(self.purged)
    }

    pub fn first_segment(&self) -> Option<u64> {
        self.places.front().map(|(_, place)| place.segment.number)
    }

    /// The first entries of the range that the log has, up to the one that reaches so many octets.
    pub fn find(&self, range: Range<u64>, octets: u64) -> Found {
        let first = self.places.front().map_or(0, |(id, _)| id.index);
        let position = |index: u64| index.saturating_sub(first).min(self.places.len() as u64) as usize;
        let (start, uncached, mut size) = (position(range.start), self.places.len() - self.cache.len(), 0);
        let places = self.places.range(start..position(range.end).max(start)).map(|(_, place)| place);
        let places = places.take_while(|place| {
            size += place.length;
            size - place.length < octets
        });
        match start.checked_sub(uncached) {
            Some(start) => {
                Found::Cached(self.cache.range(start..).zip(places).map(|((_, entry), _)| entry.clone()).collect())
            }
            None => Found::OnDisk(places.take(uncached - start).cloned().collect()),
        }
    }
}

impl Found {
    pub fn read(self) -> io::Result<Vec<Entry>> {
        match self {
            Self::Cached(entries) => Ok(entries),
            Self::OnDisk(places) => places.iter().map(|place| read(place).map_err(at(&place.segment.path))).collect(),
        }
    }
}

fn read(place: &Place) -> io::Result<Entry> {
    let mut frame = vec![0; place.length as usize];
    place.segment.file()?.read_exact_at(&mut frame, place.offset)?;
    match frame_body(&frame).and_then(|mut body| take(&mut body).ok()) {
        Some(Event::Append(entry)) => Ok(entry),
        _ => Err(io::Error::other(format!("the file is corrupt at offset {}", place.offset))),
    }
}
