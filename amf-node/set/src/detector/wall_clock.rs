//! Whether this host's wall clock agrees with the other members'. No deadline depends on it, but logs and peers do.

use std::time::Duration;

use tokio::time::Instant;
use tracing::{info, warn};

const TOLERATED_MS: u64 = 2000;
/// A heartbeat that was held up looks like a clock that is behind, until the next one comes.
const PERSISTENCE: Duration = Duration::from_secs(1);

/// By how many milliseconds this clock is ahead of the Set's median, given how far it is ahead of each other member's.
pub fn offset(others: impl Iterator<Item = i64>) -> i64 {
    let mut all: Vec<_> = others.chain([0]).collect();
    all.sort_unstable();
    let middle = |index: usize| all.get(index).copied().unwrap_or_default();
    middle((all.len() - 1) / 2).midpoint(middle(all.len() / 2))
}

/// Logs when the offset becomes too great, and when it ceases to be.
#[derive(Default)]
pub struct Warning {
    since: Option<Instant>,
    is_logged: bool,
}

impl Warning {
    pub fn follow(&mut self, ahead_ms: i64) {
        self.since = (ahead_ms.unsigned_abs() > TOLERATED_MS).then(|| self.since.unwrap_or_else(Instant::now));
        let is_wrong = self.since.is_some_and(|since| since.elapsed() >= PERSISTENCE);
        match (std::mem::replace(&mut self.is_logged, is_wrong), is_wrong) {
            (false, true) => warn!(ahead_ms, "this host's wall clock differs from the other members'"),
            (true, false) => info!("this host's wall clock agrees with the other members' again"),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_odd_one_out_is_blamed() {
        let cases = [
            ("alone", &[][..], 0),
            ("this one is ahead", &[7000, 7010], 7000),
            ("another is ahead", &[-7000, 10], 0),
            ("another of four", &[-7000, 0, 0], 0),
            ("of two, either may be wrong", &[7000], 3500),
        ];
        for (case, others, expected) in cases {
            assert_eq!(offset(others.iter().copied()), expected, "{case}");
        }
    }
}
