//! P9: while a majority can talk and write, UEs are served.
//!
//! Only whoever stages the faults knows when that is so, and says it with [`Checker::expect_service`](crate::Checker).

use std::{collections::BTreeSet, time::Duration};

use amfset_peers::ran::{Event, Procedure, UeId};
use tokio::time::Instant;

use super::{Promise, judge::Judge};

#[derive(Default)]
pub(super) struct Service {
    expected: Option<Expected>,
    /// The UEs with a request that only the Set can grant.
    asking: BTreeSet<UeId>,
}

struct Expected {
    since: Instant,
    patience: Duration,
    /// For how long some UE has been asking since one was last served, counted up to `counted`.
    waited: Duration,
    counted: Instant,
}

fn needs_the_set(procedure: Procedure) -> bool {
    matches!(procedure, Procedure::Registration | Procedure::RegistrationUpdate | Procedure::ServiceRequest)
}

impl Judge {
    pub fn expect_service(&mut self, patience: Option<Duration>) {
        self.now = Instant::now();
        self.count_waiting();
        let (since, counted) = (self.now, self.now);
        self.service.expected = patience.map(|patience| Expected { since, patience, waited: Duration::ZERO, counted });
    }

    pub fn follow_service(&mut self, event: &Event<'_>) {
        match *event {
            Event::Started { ue, procedure } if needs_the_set(procedure) => {
                self.count_waiting();
                self.service.asking.insert(ue);
            }
            Event::Finished { ue, procedure, began, result, .. } if needs_the_set(procedure) => {
                self.count_waiting();
                self.service.asking.remove(&ue);
                let Some(expected) = self.service.expected.as_mut().filter(|_| result.is_ok()) else { return };
                expected.waited = Duration::ZERO;
                // An earlier request may have been answered before the fault.
                if began >= expected.since {
                    self.checked(Promise::P9);
                }
            }
            _ => {}
        }
    }

    fn count_waiting(&mut self) {
        let Service { expected: Some(expected), asking } = &mut self.service else { return };
        let passed = self.now.saturating_duration_since(std::mem::replace(&mut expected.counted, self.now));
        let Some(&ue) = asking.first() else { return };
        expected.waited += passed;
        if expected.waited > expected.patience {
            let seconds = std::mem::take(&mut expected.waited).as_secs();
            self.broken(Promise::P9, ue, format_args!("it is asking, and no UE has been served for {seconds} s"));
        }
    }
}
