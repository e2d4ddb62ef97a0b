//! A time-out that follows how slow things have lately been.
//!
//! One long wait may be a failure, and changes nothing. Several are a slow disk, network or host, and then giving up
//! early only adds work.

use std::{collections::VecDeque, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

/// So many long waits within [`MEMORY`] stretch the time-out, to [`MARGIN`] times the shortest of them.
const ENOUGH: usize = 3;
const MARGIN: u32 = 3;
/// These two are multiples of the usual time-out.
const MEMORY: u32 = 20;
const LONGEST: u32 = 10;

pub struct Patience {
    usual: Duration,
    /// The long waits, oldest first. No two overlap, so [`MEMORY`] bounds their number.
    waits: Mutex<VecDeque<Wait>>,
}

#[derive(Clone, Copy)]
struct Wait {
    ended: Instant,
    took: Duration,
}

impl Patience {
    pub fn new(usual: Duration) -> Self {
        Self { usual, waits: Mutex::default() }
    }

    /// What was waited for since `began` has now come.
    pub fn observe(&self, began: Instant) {
        let ended = Instant::now();
        let mut wait = Wait { ended, took: ended.duration_since(began) };
        if wait.took * MARGIN <= self.usual {
            return;
        }
        let mut waits = self.waits.lock();
        // One stall delays everything that is under way, and counts once.
        while let Some(earlier) = waits.pop_back_if(|earlier| earlier.ended > began) {
            wait = if earlier.took > wait.took { earlier } else { wait };
        }
        waits.push_back(wait);
        self.forget(&mut waits);
    }

    pub fn get(&self) -> Duration {
        let mut waits = self.waits.lock();
        if waits.len() < ENOUGH {
            return self.usual;
        }
        self.forget(&mut waits);
        let mut longest = [Duration::ZERO; ENOUGH];
        for wait in &*waits {
            longest[0] = longest[0].max(wait.took);
            longest.sort_unstable();
        }
        (longest[0] * MARGIN).clamp(self.usual, self.usual * LONGEST)
    }

    fn forget(&self, waits: &mut VecDeque<Wait>) {
        while waits.pop_front_if(|wait| wait.ended.elapsed() > self.usual * MEMORY).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn several_long_waits_stretch_it_for_a_while() {
        let cases = [
            // Waits in turn, how many saw each, the quiet time after them, and the time-out. All in milliseconds.
            ("short waits", &[300; 9][..], 1, 0, 1000),
            ("two failures", &[5000, 5000], 1, 0, 1000),
            ("each seen by many", &[5000, 5000], 3, 0, 1000),
            ("a slow disk", &[900, 400, 800, 700], 1, 0, 2100),
            ("with one failure", &[500, 500, 9000], 1, 0, 1500),
            ("within a bound", &[5000; 3], 1, 0, 10_000),
            ("and not for ever", &[900; 3], 1, 19_000, 1000),
        ];
        for (case, waits, witnesses, quiet, expected) in cases {
            let patience = Patience::new(Duration::from_secs(1));
            for &wait in waits {
                let began = Instant::now();
                sleep(Duration::from_millis(wait)).await;
                (0..witnesses).for_each(|_| patience.observe(began));
            }
            sleep(Duration::from_millis(quiet)).await;
            assert_eq!(patience.get().as_millis(), expected, "{case}");
        }
    }
}
