//! The thread that writes the log.
//!
//! All the jobs that are waiting share one sync. After a failure nothing more is written, since what the file holds is
//! no longer known.

use std::{
    fs::File,
    io::{self, Write},
    sync::Arc,
    thread,
};

use openraft::storage::IOFlushed;
use tokio::sync::mpsc;

use super::segment::{Event, Segment};
use crate::{
    frames::{at, push_frame},
    host,
    raft::types::Types,
};

pub enum Job {
    /// Frames, and whom to tell when they are durable.
    Write(Vec<u8>, IOFlushed<Types>),
    /// The next segment, and its opening.
    Continue(Arc<Segment>, Vec<u8>),
    Stop,
}

pub struct Writer {
    segment: Arc<Segment>,
    health: io::Result<()>,
    /// Those whose frames are written and not synced.
    callers: Vec<IOFlushed<Types>>,
    stopping: bool,
    _lock: File,
}

impl Writer {
    pub fn new(segment: Arc<Segment>, _lock: File) -> Self {
        Self { segment, health: Ok(()), callers: Vec::new(), stopping: false, _lock }
    }

    /// `synced` hears how many writes each sync has made durable.
    pub fn start(
        mut self,
        mut queue: mpsc::Receiver<Job>,
        mut synced: impl FnMut(usize) + Send + 'static,
    ) -> io::Result<()> {
        let mut jobs = Vec::new();
        if let Some(disk) = host::simulated() {
            host::spawn(async move {
                while !self.stopping && queue.recv_many(&mut jobs, usize::MAX).await > 0 {
                    jobs.drain(..).for_each(|job| self.take(job));
                    disk.sync().await;
                    self.complete(&mut synced);
                }
                drop(self);
            });
            return Ok(());
        }
        let run = move || {
            while !self.stopping && queue.blocking_recv_many(&mut jobs, usize::MAX) > 0 {
                jobs.drain(..).for_each(|job| self.take(job));
                self.complete(&mut synced);
            }
            // The lock goes before the queue closes, which says that the directory is free.
            drop(self);
        };
        thread::Builder::new().name("raft-log".into()).spawn(run).map(drop)
    }

    fn take(&mut self, job: Job) {
        match job {
            Job::Write(frames, caller) => {
                self.attempt(|writer| writer.write(&frames));
                self.callers.push(caller);
            }
            Job::Continue(next, opening) => self.attempt(|writer| writer.continue_in(next, &opening)),
            Job::Stop => self.stopping = true,
        }
    }

    fn complete(&mut self, synced: &mut impl FnMut(usize)) {
        self.attempt(|writer| writer.sync());
        if self.health.is_ok() {
            synced(self.callers.len());
        }
        for caller in self.callers.drain(..) {
            let health = self.health.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()));
            caller.io_completed(health.copied());
        }
    }

    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> io::Result<()>) {
        if self.health.is_ok() {
            self.health = work(self);
        }
    }

    fn write(&self, frames: &[u8]) -> io::Result<()> {
        let mut file = self.segment.file()?;
        let written = match host::simulated() {
            Some(disk) => disk.append(file, frames),
            None => file.write_all(frames),
        };
        written.map_err(at(&self.segment.path))
    }

    fn sync(&self) -> io::Result<()> {
        host::sync(self.segment.file()?, File::sync_data).map_err(at(&self.segment.path))
    }

    fn continue_in(&mut self, next: Arc<Segment>, opening: &[u8]) -> io::Result<()> {
        self.sync()?;
        next.create(opening)?;
        let mut closing = Vec::new();
        push_frame(&Event::Continued, &mut closing);
        self.write(&closing)?;
        self.sync()?;
        self.segment = next;
        Ok(())
    }
}
