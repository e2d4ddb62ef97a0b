//! What the Raft store asks of its machine: tasks, random numbers and a disk that syncs.
//!
//! In a [simulation](crate::raft::sim) each of a member's tasks carries a [`SimulatedHost`], which answers in the
//! machine's place. openraft spawns its tasks through a static function, so the host cannot be an argument.

use std::{
    fs::File,
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use futures::future::BoxFuture;
use tokio::{sync::oneshot, task::JoinHandle};

const LONGEST_REST: Duration = Duration::from_millis(50);

/// In milliseconds.
static SYNC_DELAY: AtomicU64 = AtomicU64::new(0);

tokio::task_local! {
    static SIMULATED: Arc<dyn SimulatedHost>;
}

/// One process of a simulation. Its files are real ones, but only the simulation says what is durable.
pub trait SimulatedHost: Send + Sync {
    fn spawn(&self, task: BoxFuture<'static, ()>);

    fn random(&self) -> u64;

    /// Writes to the end of the log.
    fn append(&self, file: &File, octets: &[u8]) -> io::Result<()>;

    /// Returns when all that was appended is durable.
    fn sync(&self) -> BoxFuture<'static, ()>;
}

/// Adds this to each sync in this process, for a lab that rehearses a slow disk.
pub fn delay_syncs(delay: Duration) {
    SYNC_DELAY.store(delay.as_millis() as u64, Relaxed);
}

pub fn simulated() -> Option<Arc<dyn SimulatedHost>> {
    SIMULATED.try_with(Arc::clone).ok()
}

pub async fn run_on<T>(host: Arc<dyn SimulatedHost>, task: impl Future<Output = T>) -> T {
    SIMULATED.scope(host, task).await
}

pub fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
    spawn_boxed(Box::pin(task))
}

fn spawn_boxed<T: Send + 'static>(task: BoxFuture<'static, T>) -> JoinHandle<T> {
    let Some(host) = simulated() else { return tokio::spawn(task) };
    let (done, outcome) = oneshot::channel();
    host.spawn(Box::pin(run_on(host.clone(), async move { drop(done.send(task.await)) })));
    let wait: BoxFuture<'static, T> = Box::pin(async move {
        // Whoever waits for the task of a killed process is dead too.
        let Ok(outcome) = outcome.await else { return std::future::pending().await };
        outcome
    });
    tokio::spawn(wait)
}

pub fn random() -> u64 {
    simulated().map_or_else(rand::random, |host| host.random())
}

/// Does file work off the runtime's threads.
pub async fn unblock<T: Send + 'static>(work: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    if simulated().is_some() { work() } else { tokio::task::spawn_blocking(work).await? }
}

pub fn sync(file: &File, how: fn(&File) -> io::Result<()>) -> io::Result<()> {
    if simulated().is_some() {
        return Ok(());
    }
    thread::sleep(Duration::from_millis(SYNC_DELAY.load(Relaxed)));
    how(file)
}

/// Does a piece of housekeeping, and then leaves the disk to the log for several times as long.
pub fn gently<T>(work: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let outcome = work();
    if simulated().is_none() {
        thread::sleep(LONGEST_REST.min(4 * began.elapsed()));
    }
    outcome
}
