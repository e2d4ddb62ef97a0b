//! The search for timers that are overdue because their UE's owner is gone.

use std::{sync::Arc, time::Duration};

use amfset_set::{Membership, RateLimit, SetClock};
use amfset_udsf::{Operator, RecordId};
use tokio::time::sleep;
use tracing::debug;

use crate::{Current, Router, record};

const PERIOD: Duration = Duration::from_secs(1);
/// Until then, a timer is left to its owner.
const OVERDUE: Duration = Duration::from_secs(1);
const WIDTH: usize = 32;

pub struct Sweep {
    pub set: Arc<Membership>,
    pub current: Arc<Current>,
    pub router: Arc<Router>,
    pub clock: SetClock,
}

impl Sweep {
    pub async fn run(self) {
        loop {
            sleep(PERIOD).await;
            let (view, Some(table)) = (self.set.view(), self.current.table()) else { continue };
            let is_mine = |id: &RecordId| {
                self.set.is_caretaker(&view, id) && record::key(id).is_some_and(|key| !table.holds(&key))
            };
            let overdue = (Operator::Lt, record::due_tag(self.clock.now() - OVERDUE));
            if let Err(error) = self.router.wake_all(overdue, WIDTH, &RateLimit::new(None), is_mine).await {
                debug!("the timer sweep is interrupted: {error}");
            }
        }
    }
}
