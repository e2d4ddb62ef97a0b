//! The Set's clock, by which every stored deadline is kept. It runs only while the Set serves, and no host's wall
//! clock can move it.
//!
//! Each member counts time with its monotonic clock, but never more than [`LEAD`] beyond the reading in the `clock`
//! record, which the AMFs keep writing. So the clock stops soon after the last write, and goes on from there when the
//! Set is back. Heartbeats keep the members in step.
//!
//! It starts from the wall clock when the Set reaches [`FeatureLevel::SET_CLOCK`], and until then it is the wall clock.
//! So the deadlines of an older release keep their remaining times.

use std::{sync::Arc, time::Duration};

use amfset_types::{Timestamp, stored::Unknown, stored_struct};
use amfset_udsf::{Error, Store};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::{
    Clock, FeatureLevel, Membership,
    control::{self, Edit, Read},
};

const RECORD: &str = "clock";
/// How often each member reads the record, and one of them writes it.
const PERIOD: Duration = Duration::from_secs(1);
const LEAD: Duration = Duration::from_secs(3);

/// Clones are the same clock.
#[derive(Clone)]
pub struct SetClock {
    host: Clock,
    running: Arc<Mutex<Option<Running>>>,
}

#[derive(Clone, Copy)]
struct Running {
    reading: Timestamp,
    at: Instant,
    limit: Timestamp,
}

struct Stored {
    reading: Timestamp,
    unknown: Unknown,
}

stored_struct!(Stored { 1: reading, ..unknown });

impl Running {
    fn now(self) -> Timestamp {
        self.limit.min(self.reading + self.at.elapsed())
    }
}

impl SetClock {
    pub fn new(host: Clock) -> Self {
        Self { host, running: Arc::default() }
    }

    pub fn now(&self) -> Timestamp {
        self.reading().unwrap_or_else(|| self.wall())
    }

    /// This host's time of day: for what peers are told, and for numbers that must not come again after a restore.
    pub fn wall(&self) -> Timestamp {
        self.host.now()
    }

    /// No AMF has written the record lately, so none serves.
    pub(crate) fn has_stopped(&self) -> bool {
        self.running.lock().is_some_and(|running| running.now() == running.limit)
    }

    /// `None` while it is the wall clock.
    pub(crate) fn reading(&self) -> Option<Timestamp> {
        self.running.lock().map(Running::now)
    }

    /// Another member's clock has shown this.
    pub(crate) fn catch_up(&self, reading: Timestamp) {
        // Without the record this member would have no time to run on.
        if self.running.lock().is_some() {
            self.follow(reading, reading);
        }
    }

    fn follow(&self, reading: Timestamp, limit: Timestamp) {
        let (at, mut running) = (Instant::now(), self.running.lock());
        let old = running.unwrap_or(Running { reading, at, limit });
        let (now, limit) = (old.now(), limit.max(old.limit));
        let keeps_pace = reading <= now && now < old.limit;
        *running =
            Some(if keeps_pace { Running { limit, ..old } } else { Running { reading: reading.max(now), at, limit } });
    }

    /// Reads the record. A member that `serves` also writes it when that is due.
    pub(crate) async fn synchronise(&self, store: &dyn Store, serves: bool) -> Result<(), Error> {
        let edit = |read: Option<Read<Stored>>| {
            let stored = read.map(|read| read.value);
            let last = stored.as_ref().map(|stored| stored.reading);
            last.inspect(|last| self.follow(*last, *last + LEAD));
            let reading = self.now();
            if !serves || last.is_some_and(|last| reading < last + PERIOD) {
                return Edit::Keep(None);
            }
            let unknown = stored.map(|stored| stored.unknown).unwrap_or_default();
            Edit::Put(Stored { reading, unknown }, Vec::new(), Some(reading))
        };
        let written = control::update(store, RECORD, edit).await?;
        written.inspect(|reading| self.follow(*reading, *reading + LEAD));
        Ok(())
    }
}

impl Membership {
    /// Keeps the Set's clock going.
    pub async fn keep_time(self: Arc<Self>) {
        loop {
            let view = self.until(|view| view.feature_level() >= FeatureLevel::SET_CLOCK).await;
            let serves = self.me(&view).is_some_and(|me| me.owns_ues());
            let is_in_step = self.synchronise_clock(serves).await.is_ok() && self.clock().reading().is_some();
            sleep(if is_in_step { PERIOD } else { self.timing().heartbeat }).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use amfset_udsf::MemoryStore;

    use super::*;

    const START: Timestamp = Timestamp(1_000_000_000);
    const HOUR: Duration = Duration::from_secs(3600);

    async fn serve(clock: &SetClock, store: &MemoryStore, seconds: u64) {
        for _ in 0..seconds {
            clock.synchronise(store, true).await.unwrap();
            sleep(PERIOD).await;
        }
    }

    #[tokio::test(start_paused = true)]
    async fn it_starts_from_the_wall_clock_and_runs_only_while_it_is_written() {
        let (store, clock) = (MemoryStore::new(), SetClock::new(Clock::simulated(START)));
        clock.synchronise(&store, false).await.unwrap();
        sleep(HOUR).await;
        serve(&clock, &store, 60).await;
        assert_eq!((clock.now(), clock.has_stopped()), (clock.wall(), false));

        let before = clock.now();
        sleep(HOUR).await;
        clock.synchronise(&store, false).await.unwrap();
        assert_eq!((clock.now().since(before), clock.has_stopped()), (LEAD - PERIOD, true));
        serve(&clock, &store, 60).await;
        assert_eq!(clock.now().since(before), LEAD - PERIOD + 60 * PERIOD);
    }

    #[tokio::test(start_paused = true)]
    async fn a_member_with_a_wrong_wall_clock_follows_the_others() {
        for wall in [START + HOUR, START - HOUR] {
            let (store, first) = (MemoryStore::new(), SetClock::new(Clock::simulated(START)));
            let second = SetClock::new(Clock::simulated(wall));
            serve(&first, &store, 5).await;
            second.synchronise(&store, false).await.unwrap();
            second.catch_up(first.now());
            serve(&second, &store, 5).await;
            assert_eq!(second.now(), START + 10 * PERIOD);
        }
    }
}
