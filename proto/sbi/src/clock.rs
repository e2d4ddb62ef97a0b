//! Wall-clock time that a simulation can replay.

use std::{
    sync::atomic::{AtomicI64, Ordering::Relaxed},
    time::SystemTime,
};

use amfset_types::Timestamp;
use tokio::time::Instant;

static SYSTEM_ERROR: AtomicI64 = AtomicI64::new(0);

/// The default is the system's clock.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    simulated: Option<(Timestamp, Instant)>,
    /// By how many milliseconds it is ahead.
    error: Option<&'static AtomicI64>,
}

impl Default for Clock {
    fn default() -> Self {
        Self { simulated: None, error: Some(&SYSTEM_ERROR) }
    }
}

impl Clock {
    /// Reads `now` at this moment, and then follows tokio's clock.
    pub fn simulated(now: Timestamp) -> Self {
        Self { simulated: Some((now, Instant::now())), error: None }
    }

    /// The same clock, ahead by as many milliseconds as `error` holds when it is read.
    pub fn with_error(self, error: &'static AtomicI64) -> Self {
        Self { error: Some(error), ..self }
    }

    /// Puts the system's clock ahead or behind as this process reads it, for a lab that rehearses a wrong clock.
    pub fn set_system_error(ms: i64) {
        SYSTEM_ERROR.store(ms, Relaxed);
    }

    pub fn now(self) -> Timestamp {
        let now = self.simulated.map_or_else(|| SystemTime::now().into(), |(start, at)| start + at.elapsed());
        Timestamp(now.0.saturating_add_signed(self.error.map_or(0, |error| error.load(Relaxed))))
    }
}
