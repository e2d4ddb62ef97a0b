//! The layout of every file that the store writes: a header, then checksummed frames.
//!
//! The header is a line that names the kind of file and its format version. A frame is its body's
//! length, the body's CRC-32C, the CRC-32C of those two, and the body. The length has a checksum of
//! its own so that damage to it cannot pass for a file that was cut short.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use crate::{
    codec::{Encode, Malformed},
    host::{self, gently},
};

/// Rises with any change to what files or connections carry.
pub const FORMAT: u32 = 1;

const FRAME_HEAD: usize = 12;
const LONGEST_HEADER: u64 = 64;
const SECTOR: u64 = 512;
/// A large file is synced as it grows, or its last sync would hold up the log's.
const SYNC_EVERY: u64 = 2 << 20;

impl From<Malformed> for io::Error {
    fn from(malformed: Malformed) -> Self {
        Self::new(io::ErrorKind::InvalidData, malformed)
    }
}

/// Puts the path into an error.
pub fn at(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

pub fn header(kind: &str) -> Vec<u8> {
    format!("amfset {kind} {FORMAT}\n").into_bytes()
}

pub fn push_frame(body: &impl Encode, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend([0; FRAME_HEAD]);
    body.encode(out);
    let (head, body) = out[start..].split_at_mut(FRAME_HEAD);
    head[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
    head[4..8].copy_from_slice(&crc32c::crc32c(body).to_le_bytes());
    let check = crc32c::crc32c(&head[..8]);
    head[8..].copy_from_slice(&check.to_le_bytes());
}

/// The length and the checksum of the body.
fn parse_head(head: &[u8]) -> Option<(u64, u32)> {
    let ([length, sum, check], _) = head.as_chunks() else { return None };
    (crc32c::crc32c(&head[..8]) == u32::from_le_bytes(*check))
        .then_some((u32::from_le_bytes(*length).into(), u32::from_le_bytes(*sum)))
}

/// The body of one whole frame, if it is sound.
pub fn frame_body(frame: &[u8]) -> Option<&[u8]> {
    let (head, body) = frame.split_at_checked(FRAME_HEAD)?;
    (parse_head(head)? == (body.len() as u64, crc32c::crc32c(body))).then_some(body)
}

pub enum Next<'a> {
    Frame(&'a [u8]),
    End,
    /// What a crash leaves of a write: the file stops within a frame, or its last sectors are zero.
    Torn,
}

pub struct Reader {
    input: BufReader<File>,
    frame: Vec<u8>,
    /// Where the next frame starts.
    pub offset: u64,
}

impl Reader {
    pub fn open(path: &Path, kind: &str) -> io::Result<Self> {
        let mut input = BufReader::with_capacity(1 << 16, File::open(path)?);
        let mut line = Vec::new();
        input.by_ref().take(LONGEST_HEADER).read_until(b'\n', &mut line)?;
        let text = String::from_utf8_lossy(&line);
        let format = text.strip_prefix(&format!("amfset {kind} ")).and_then(|rest| rest.strip_suffix('\n'));
        match format.and_then(|format| format.parse::<u32>().ok()) {
            Some(FORMAT) => Ok(Self { input, frame: Vec::new(), offset: line.len() as u64 }),
            Some(newer) if newer > FORMAT => Err(io::Error::other(format!(
                "a newer release wrote this {kind}, in format {newer}; this release reads up to format {FORMAT}"
            ))),
            _ => Err(io::Error::other(format!("this is not an amfset {kind}"))),
        }
    }

    /// The next frame of a file that was written whole.
    pub fn frame(&mut self) -> io::Result<&[u8]> {
        match self.advance()? {
            Next::Frame(body) => Ok(body),
            Next::End | Next::Torn => Err(io::Error::other("the file is cut short")),
        }
    }

    pub fn advance(&mut self) -> io::Result<Next<'_>> {
        self.frame.clear();
        if self.read(FRAME_HEAD as u64)? {
            if let Some((length, _)) = parse_head(&self.frame)
                && !self.read(length)?
            {
                return Ok(Next::Torn);
            }
        } else {
            return Ok(if self.frame.is_empty() { Next::End } else { Next::Torn });
        }
        let end = self.offset + self.frame.len() as u64;
        if frame_body(&self.frame).is_some() {
            self.offset = end;
            return Ok(Next::Frame(&self.frame[FRAME_HEAD..]));
        }
        let last_sector = ((end - 1) / SECTOR * SECTOR).saturating_sub(self.offset) as usize;
        let rest = self.input.by_ref().bytes();
        if self.frame[last_sector..].iter().copied().map(Ok).chain(rest).all(|octet| matches!(octet, Ok(0))) {
            return Ok(Next::Torn);
        }
        Err(io::Error::other(format!("the file is corrupt at offset {}", self.offset)))
    }

    /// Whether the file had that many octets more.
    fn read(&mut self, count: u64) -> io::Result<bool> {
        Ok(self.input.by_ref().take(count).read_to_end(&mut self.frame)? as u64 == count)
    }
}

/// A file that only its owner can read, and that is deleted unless it is committed.
pub struct Draft {
    path: PathBuf,
    output: BufWriter<File>,
    frame: Vec<u8>,
    pub size: u64,
}

impl Draft {
    pub const EXTENSION: &str = "draft";

    /// Starts a file in the directory of `beside`.
    pub fn create(beside: &Path) -> io::Result<Self> {
        let path = beside.with_added_extension(format!("{:08x}.{}", rand::random::<u32>(), Self::EXTENSION));
        let file = File::options().write(true).create_new(true).mode(0o600).open(&path).map_err(at(beside))?;
        Ok(Self { path, output: BufWriter::with_capacity(1 << 16, file), frame: Vec::new(), size: 0 })
    }

    pub fn write(&mut self, octets: &[u8]) -> io::Result<()> {
        self.output.write_all(octets).map_err(at(&self.path))?;
        let before = self.size;
        self.size += octets.len() as u64;
        if before / SYNC_EVERY != self.size / SYNC_EVERY {
            self.sync()?;
        }
        Ok(())
    }

    pub fn frame(&mut self, body: &impl Encode) -> io::Result<()> {
        let mut frame = std::mem::take(&mut self.frame);
        frame.clear();
        push_frame(body, &mut frame);
        self.write(&frame)?;
        self.frame = frame;
        Ok(())
    }

    /// Returns where the draft can be read back.
    pub fn sync(&mut self) -> io::Result<&Path> {
        self.output
            .flush()
            .and_then(|()| host::sync(self.output.get_ref(), File::sync_data))
            .map_err(at(&self.path))?;
        Ok(&self.path)
    }

    /// Replaces `path`, durably and at one stroke.
    pub fn commit(mut self, path: &Path) -> io::Result<()> {
        fs::rename(self.sync()?, path).and_then(|()| sync_parent(path)).map_err(at(path))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // After a commit there is nothing to remove.
        let _ = fs::remove_file(&self.path);
    }
}

pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    host::sync(&File::open(parent)?, File::sync_all)
}

/// Frees a file that has lost its name, a piece at a time. One that a reader has locked is left to that reader.
pub fn free(file: &File) -> io::Result<()> {
    file.try_lock()?;
    (0..file.metadata()?.len() / SYNC_EVERY).rev().try_for_each(|pieces| gently(|| file.set_len(pieces * SYNC_EVERY)))
}
