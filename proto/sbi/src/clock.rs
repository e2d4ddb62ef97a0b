//! Wall-clock time that a simulation can replay.

use std::time::SystemTime;

use amfset_types::Timestamp;
use tokio::time::Instant;

/// The default is the system's clock.
#[derive(Debug, Clone, Copy, Default)]
pub struct Clock(Option<(Timestamp, Instant)>);

impl Clock {
    /// Reads `now` at this moment, and then follows tokio's clock.
    pub fn simulated(now: Timestamp) -> Self {
        Self(Some((now, Instant::now())))
    }

    pub fn now(self) -> Timestamp {
        self.0.map_or_else(|| SystemTime::now().into(), |(start, at)| start + at.elapsed())
    }
}
