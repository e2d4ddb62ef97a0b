//! Turns concurrent calls into batches. One batch is in flight at a time, so batches grow with the load.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, timeout},
};

use crate::{Error, Patience};

/// The bound on every read and write. It stretches while the store answers, but slowly.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// The bound on work that is under way at another member. A dead connection ends it sooner.
pub const LONGEST_CALL: Duration = Duration::from_secs(30);
const QUEUE: usize = 16_384;
const BATCH_CALLS: usize = 1024;
const BATCH_SIZE: usize = 512 << 10;

pub trait Weighed {
    /// In octets.
    fn size(&self) -> usize;
}

impl Weighed for Vec<u8> {
    fn size(&self) -> usize {
        self.len()
    }
}

struct Waiting<C, R> {
    call: C,
    reply: oneshot::Sender<Result<R, Error>>,
}

/// The callers' end.
pub struct Queue<C, R>(mpsc::Sender<Waiting<C, R>>, Arc<Patience>);

/// The sender's end.
pub struct Lane<C, R> {
    queue: mpsc::Receiver<Waiting<C, R>>,
    batch: VecDeque<Waiting<C, R>>,
    /// When the batch was made.
    filled: Instant,
    patience: Arc<Patience>,
}

pub fn new<C, R>() -> (Queue<C, R>, Lane<C, R>) {
    let (sender, queue) = mpsc::channel(QUEUE);
    let patience = Arc::new(Patience::new(CALL_TIMEOUT));
    (Queue(sender, patience.clone()), Lane { queue, batch: VecDeque::new(), filled: Instant::now(), patience })
}

impl<C, R> Queue<C, R> {
    /// Nothing, if no answer came in time.
    pub async fn call(&self, call: C) -> Option<Result<R, Error>> {
        let (reply, outcome) = oneshot::channel();
        let call = async {
            self.0.send(Waiting { call, reply }).await.ok()?;
            outcome.await.ok()
        };
        timeout(self.1.get(), call).await.ok()?
    }
}

impl<C: Weighed, R> Lane<C, R> {
    /// Drops the calls that were given up, waits until there is one, and adds those queued behind
    /// it. False when no more can come.
    pub async fn fill(&mut self) -> bool {
        self.batch.retain(|waiting| !waiting.reply.is_closed());
        let mut size: usize = self.calls().map(C::size).sum();
        while size < BATCH_SIZE && self.batch.len() < BATCH_CALLS {
            let next = if self.batch.is_empty() { self.queue.recv().await } else { self.queue.try_recv().ok() };
            let Some(waiting) = next else { break };
            if !waiting.reply.is_closed() {
                size += waiting.call.size();
                self.batch.push_back(waiting);
            }
        }
        self.filled = Instant::now();
        !self.batch.is_empty()
    }

    pub fn calls(&self) -> impl ExactSizeIterator<Item = &C> {
        self.batch.iter().map(|waiting| &waiting.call)
    }

    pub fn is_awaited(&self) -> bool {
        self.batch.iter().any(|waiting| !waiting.reply.is_closed())
    }

    /// Answers the first calls. Any others stay in the batch.
    pub fn answer(&mut self, outcomes: impl Iterator<Item = Result<R, Error>>) {
        self.patience.observe(self.filled);
        for outcome in outcomes {
            let Some(waiting) = self.batch.pop_front() else { return };
            let _ = waiting.reply.send(outcome);
        }
    }

    pub fn fail(&mut self, error: &Error, fails: impl Fn(&C) -> bool) {
        for waiting in std::mem::take(&mut self.batch) {
            match fails(&waiting.call) {
                true => drop(waiting.reply.send(Err(error.clone()))),
                false => self.batch.push_back(waiting),
            }
        }
    }
}
