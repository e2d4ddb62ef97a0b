//! Which member a drain gives a UE to, where the operator has named none: a pure decision.
//!
//! If each drain gave all its UEs to the next member, a rolling restart would end with every UE on one.

/// The backup keeps its turn until it has this many connected UEs more than another member of its capacity.
const MARGIN: u64 = 100;

/// A serving member, as its last heartbeat shows it.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub capacity: u8,
    pub connected: u64,
    /// New procedures are waiting there.
    pub is_congested: bool,
}

impl Candidate {
    /// The connected UEs that it would have at the greatest capacity, with `extra` more than now.
    fn load(self, extra: u64) -> u64 {
        let connected = self.connected.saturating_add(extra).saturating_mul(u8::MAX.into());
        connected.checked_div(self.capacity.into()).unwrap_or(u64::MAX)
    }
}

/// The one of `others` that should have the UE in place of the backup, if any should.
pub fn choose<T>(backup: Candidate, others: impl Iterator<Item = (T, Candidate)>) -> Option<T> {
    let willing = others.filter(|(_, other)| other.capacity > 0);
    let (best, its) = willing.min_by_key(|(_, other)| (other.is_congested, other.load(0)))?;
    ((its.is_congested, its.load(MARGIN)) < (backup.is_congested, backup.load(0))).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn who_takes_the_backups_place() {
        let with = |connected| Candidate { capacity: 100, connected, is_congested: false };
        let congested = |connected| Candidate { is_congested: true, ..with(connected) };
        let cases = [
            ("there is no other", with(5000), vec![], None),
            ("it has only a few more", with(100), vec![with(0)], None),
            ("it has many more", with(1000), vec![with(800), with(0)], Some(1)),
            ("but is larger", with(1000), vec![Candidate { capacity: 50, ..with(500) }], None),
            ("the other is to take no UEs", congested(1000), vec![Candidate { capacity: 0, ..with(0) }], None),
            ("it is short of CPU", congested(0), vec![with(1000)], Some(0)),
            ("the other is", with(1000), vec![congested(0)], None),
            ("both are", congested(1000), vec![congested(0)], Some(0)),
        ];
        for (case, backup, others, expected) in cases {
            assert_eq!(choose(backup, others.into_iter().enumerate()), expected, "{case}");
        }
    }
}
