//! Where a node's tasks run, so that they can be ended or frozen together.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Poll, Waker},
};

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub struct Tasks {
    ended: CancellationToken,
    gate: Arc<Gate>,
}

#[derive(Default)]
struct Gate {
    paused: AtomicBool,
    waiting: Mutex<Vec<Waker>>,
}

impl Tasks {
    pub fn new() -> Self {
        Self::default()
    }

    /// Tasks that end and pause with these, and can also be ended alone.
    pub fn child(&self) -> Self {
        Self { ended: self.ended.child_token(), gate: self.gate.clone() }
    }

    /// The handle yields `None` if the task was ended first.
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<Option<T>> {
        let Self { ended, gate } = self.clone();
        // A future of several kilobytes would otherwise be held twice, and copied at each move.
        let mut task = Box::pin(task);
        tokio::spawn(async move {
            let mut ended = pin!(ended.cancelled());
            poll_fn(|context| {
                if ended.as_mut().poll(context).is_ready() {
                    return Poll::Ready(None);
                }
                if gate.holds(context.waker()) {
                    return Poll::Pending;
                }
                task.as_mut().poll(context).map(Some)
            })
            .await
        })
    }

    /// Runs a task to its end even if the caller stops waiting.
    pub async fn run<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> Option<T> {
        self.spawn(task).await.ok().flatten()
    }

    /// No task is polled again, as after SIGKILL.
    pub fn kill(&self) {
        self.ended.cancel();
    }

    pub async fn killed(&self) {
        self.ended.cancelled().await;
    }

    /// As SIGSTOP: time goes on, and no task does.
    pub fn pause(&self) {
        self.gate.paused.store(true, Ordering::SeqCst);
    }

    pub fn resume(&self) {
        self.gate.paused.store(false, Ordering::SeqCst);
        std::mem::take(&mut *self.gate.waiting.lock()).into_iter().for_each(Waker::wake);
    }
}

impl Gate {
    fn holds(&self, waker: &Waker) -> bool {
        if !self.paused.load(Ordering::SeqCst) {
            return false;
        }
        let mut waiting = self.waiting.lock();
        waiting.push(waker.clone());
        self.paused.load(Ordering::SeqCst)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_paused_task_goes_on_after_resume_and_a_killed_one_never() {
        let (tasks, start) = (Tasks::new(), Instant::now());
        let child = tasks.child();
        let paused = tasks.spawn(async { Instant::now() });
        let killed = child.spawn(async {});
        tasks.pause();
        sleep(Duration::from_secs(5)).await;
        child.kill();
        tasks.resume();
        assert_eq!(paused.await.unwrap(), Some(start + Duration::from_secs(5)));
        assert_eq!(killed.await.unwrap(), None);
    }
}
