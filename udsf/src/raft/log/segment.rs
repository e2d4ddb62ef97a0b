//! The files of the log.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use crate::{
    codec::codec_enum,
    frames::{Draft, at, header, push_frame, sync_parent},
    host::gently,
    raft::types::{Entry, LogId, Vote},
};

pub const KIND: &str = "log";

/// One frame of a segment. Nothing is ever overwritten.
pub enum Event {
    /// Opens each segment, so that earlier ones can go: the vote, and the last entry purged.
    Start(Option<Vote>, Option<LogId>),
    Vote(Vote),
    Append(Entry),
    TruncateAfter(Option<LogId>),
    Purge(LogId),
    /// Closes a segment once the next exists, so that the loss of the last one shows.
    Continued,
}

codec_enum!(Event {
    1: Start(vote, purged),
    2: Vote(vote),
    3: Append(entry),
    4: TruncateAfter(last),
    5: Purge(last),
    6: Continued,
});

pub struct Segment {
    pub number: u64,
    pub path: PathBuf,
    /// Set once the file exists. Open, it can still be read after its deletion.
    pub file: OnceLock<File>,
}

impl Segment {
    pub fn new(dir: &Path, number: u64) -> Arc<Self> {
        Arc::new(Self { number, path: dir.join(format!("{KIND}-{number:010}")), file: OnceLock::new() })
    }

    /// The numbers of a directory's segments, in order.
    pub fn list(dir: &Path) -> io::Result<Vec<u64>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(dir).map_err(at(dir))? {
            let name = entry?.file_name();
            numbers
                .extend(name.to_str().and_then(|name| name.strip_prefix(KIND)?.strip_prefix('-')?.parse::<u64>().ok()));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    pub fn opening(vote: Option<Vote>, purged: Option<LogId>) -> Vec<u8> {
        let mut opening = header(KIND);
        push_frame(&Event::Start(vote, purged), &mut opening);
        opening
    }

    pub fn create(&self, opening: &[u8]) -> io::Result<()> {
        let mut draft = Draft::create(&self.path)?;
        draft.write(opening)?;
        draft.commit(&self.path)
    }

    pub fn file(&self) -> io::Result<&File> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        let file = File::options().read(true).append(true).open(&self.path).map_err(at(&self.path))?;
        Ok(self.file.get_or_init(|| file))
    }
}

/// Deletes the oldest first, so that a crash leaves no gap.
pub fn delete_before(dir: &Path, first: u64) -> io::Result<()> {
    for number in Segment::list(dir)?.into_iter().filter(|number| *number < first) {
        let path = &Segment::new(dir, number).path;
        gently(|| fs::remove_file(path).and_then(|()| sync_parent(path))).map_err(at(path))?;
    }
    Ok(())
}
