//! Work in progress ends before new work begins.
//!
//! A message that begins a procedure waits here, in order of arrival, while the member has more in progress than it
//! finishes in [`TARGET`]. Answers never wait here. So on a slow host the procedures that have begun keep within their
//! guard timers, and heartbeats and the store's rounds queue behind little.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::Instant};

const TARGET: Duration = Duration::from_secs(1);
/// So many may always be in progress. After a quiet time the limit doubles from here with each round of commits.
const LEAST: f32 = 64.0;

#[derive(Default)]
pub struct Gate(Mutex<State>);

#[derive(Default)]
struct State {
    running: u32,
    /// The events that have ended, fading over [`TARGET`].
    ended_lately: f32,
    /// With the time of their arrival. The room of the associations bounds it.
    queue: VecDeque<(Instant, oneshot::Sender<Running>)>,
}

impl State {
    fn has_room(&self) -> bool {
        (self.running as f32) < LEAST + self.ended_lately
    }
}

/// An event is in progress until this is dropped.
pub struct Running(Option<Arc<Gate>>);

impl Drop for Running {
    fn drop(&mut self) {
        let Some(gate) = &self.0 else { return };
        let mut state = gate.0.lock();
        (state.running, state.ended_lately) = (state.running - 1, state.ended_lately + 1.0);
        while state.has_room()
            && let Some((_, next)) = state.queue.pop_front()
        {
            match next.send(Running(Some(gate.clone()))) {
                Ok(()) => state.running += 1,
                // Its task has ended.
                Err(mut unused) => unused.0 = None,
            }
        }
    }
}

impl Gate {
    /// For an event that continues a procedure.
    pub fn pass(self: &Arc<Self>) -> Running {
        self.0.lock().running += 1;
        Running(Some(self.clone()))
    }

    /// For an event that begins one.
    pub async fn enter(self: &Arc<Self>) -> Running {
        let turn = {
            let mut state = self.0.lock();
            (!state.has_room() || !state.queue.is_empty()).then(|| {
                let (sender, turn) = oneshot::channel();
                state.queue.push_back((Instant::now(), sender));
                turn
            })
        };
        match turn {
            Some(turn) => turn.await.unwrap_or_else(|_| self.pass()),
            None => self.pass(),
        }
    }

    /// For how long the first in the queue has waited.
    pub fn wait(&self) -> Duration {
        self.0.lock().queue.front().map(|(since, _)| since.elapsed()).unwrap_or_default()
    }

    /// To be called several times within [`TARGET`].
    pub fn time_passed(&self, time: Duration) {
        self.0.lock().ended_lately *= (-time.div_duration_f32(TARGET)).exp();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::time::sleep;

    use super::*;

    fn fill(gate: &Arc<Gate>) -> Vec<Running> {
        std::iter::from_fn(|| gate.enter().now_or_never()).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn it_lets_in_what_the_member_has_lately_finished() {
        let gate = Arc::<Gate>::default();
        assert_eq!([(); 3].map(|()| fill(&gate).len()), [64, 128, 256]);
        gate.time_passed(20 * TARGET);
        assert_eq!(fill(&gate).len(), 64);
    }

    #[tokio::test(start_paused = true)]
    async fn new_work_waits_for_what_is_in_progress() {
        let gate = Arc::<Gate>::default();
        let answers: Vec<_> = (0..1000).map(|_| gate.pass()).collect();
        let finish = async {
            sleep(3 * TARGET).await;
            assert_eq!(gate.wait(), 3 * TARGET);
            drop(answers);
        };
        let began = Instant::now();
        tokio::join!(gate.enter().map(|_| assert_eq!(began.elapsed(), 3 * TARGET)), finish);
        assert_eq!(gate.wait(), Duration::ZERO);
    }
}
