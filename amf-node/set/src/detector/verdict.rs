//! Whether a member is gone: a pure decision on what has been heard of it.

use std::{fmt, time::Duration};

/// In silences: the head start of a majority, where both sides of a partition reach the store.
const MINORITY_DELAY: u32 = 3;
/// In silences: after this long a member acts although others still hear the suspect. It is also what a
/// front is allowed, as no other member can take its place.
const LONG_SILENCE: u32 = 5;
/// In silences: of two members that cannot hear each other, the one that joined later waits this much longer. So the
/// other stays, however often that one comes back.
const NEWCOMER_DELAY: u32 = 2;
/// In silences: what a front that is still heard is allowed for reaching the store.
const FRONT_WITHOUT_STORE: u32 = 15;

/// What this process knows of another member.
#[derive(Debug, Clone, Copy)]
pub struct Suspect {
    pub is_front: bool,
    /// Its host says that nothing listens.
    pub refused: bool,
    /// Since its last heartbeat.
    pub silent_for: Duration,
    /// Since the last heartbeat in which it held its lease.
    pub lapsed_for: Duration,
}

/// This process, if it is an AMF in the Set, and what the other AMFs' heartbeats say of the suspect.
#[derive(Debug, Clone, Copy)]
pub struct Observer {
    /// Since it last joined. What it did not hear while it was out counts for nothing.
    pub member_for: Duration,
    /// It joined after the suspect.
    pub is_newer: bool,
    /// For how long it has held its own lease without a break.
    pub lease_held: Duration,
    /// All that are present, this one and the suspect among them.
    pub amfs: usize,
    /// The others that suspect the member too.
    pub agree: usize,
    /// The others that still hear it.
    pub disagree: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    ProcessGone,
    Silent,
    NoStore,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ProcessGone => "its process is gone",
            Self::Silent => "it is silent",
            Self::NoStore => "it cannot reach the store",
        })
    }
}

/// Why the member should be given up, if it should. A front, or a member that is out, is no `observer`: it acts only
/// on a refused connection.
pub fn judge(suspect: Suspect, observer: Option<Observer>, silence: Duration) -> Option<Failure> {
    if suspect.refused {
        return Some(Failure::ProcessGone);
    }
    let Observer { member_for, is_newer, lease_held, amfs, agree, disagree } = observer?;
    let is_silent = suspect.silent_for > silence;
    let allowed = match (disagree, (agree + 1) * 2 >= amfs) {
        _ if suspect.is_front && is_silent => LONG_SILENCE,
        _ if suspect.is_front => FRONT_WITHOUT_STORE,
        (0, true) => 1,
        (0, false) => MINORITY_DELAY,
        _ if is_newer => LONG_SILENCE + NEWCOMER_DELAY,
        _ => LONG_SILENCE,
    };
    // While the observer's own lease had lapsed, the fault may have been its own or the store's. Only a silence that a
    // majority has heard counts for that time.
    let missed = match is_silent {
        true if allowed == 1 => suspect.silent_for,
        true => suspect.silent_for.min(lease_held),
        false => suspect.lapsed_for.min(lease_held),
    };
    (missed.min(member_for) > silence * allowed).then_some(if is_silent { Failure::Silent } else { Failure::NoStore })
}

#[cfg(test)]
mod tests {
    use super::{Failure::*, *};

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    #[test]
    fn when_a_member_is_given_up() {
        let heard = Suspect { is_front: false, refused: false, silent_for: ms(100), lapsed_for: ms(100) };
        let silent = |count| Suspect { silent_for: ms(count), lapsed_for: ms(count), ..heard };
        let lapsed = |count| Suspect { lapsed_for: ms(count), ..heard };
        let front = |suspect| Suspect { is_front: true, ..suspect };
        let long = ms(60_000);
        let of = |amfs, agree, disagree| {
            Some(Observer { member_for: long, is_newer: false, lease_held: long, amfs, agree, disagree })
        };
        let rejoined = |count, observer: Option<Observer>| {
            observer.map(|it| Observer { member_for: ms(count), is_newer: true, ..it })
        };
        let just_back = |observer: Option<Observer>| observer.map(|it| Observer { lease_held: ms(500), ..it });
        let cases = [
            ("healthy", heard, of(3, 0, 1), None),
            ("nothing listens", Suspect { refused: true, ..heard }, of(3, 0, 1), Some(ProcessGone)),
            ("a front sees that too", Suspect { refused: true, ..heard }, None, Some(ProcessGone)),
            ("but has no say on a silence", silent(60_000), None, None),
            ("not silent for long enough", silent(1000), of(3, 1, 0), None),
            ("a majority agrees", silent(1001), of(3, 1, 0), Some(Silent)),
            ("one of two is enough", silent(1001), of(2, 0, 0), Some(Silent)),
            ("a minority lets the majority go first", silent(3000), of(5, 1, 0), None),
            ("and then acts", silent(3001), of(5, 1, 0), Some(Silent)),
            ("another still hears it", silent(5000), of(3, 0, 1), None),
            ("which does not help for ever", silent(5001), of(3, 0, 1), Some(Silent)),
            ("the silence is from before the observer rejoined", silent(60_000), rejoined(100, of(3, 0, 1)), None),
            ("also in a Set of two", silent(60_000), rejoined(100, of(2, 0, 0)), None),
            ("the older member acts first", silent(60_000), rejoined(7000, of(3, 0, 1)), None),
            ("and if it does not, the newer", silent(60_000), rejoined(7001, of(3, 0, 1)), Some(Silent)),
            ("the observer was away itself", silent(9000), just_back(of(3, 0, 0)), None),
            ("but the majority was not", silent(1001), just_back(of(3, 1, 0)), Some(Silent)),
            ("heard, and without its lease", lapsed(1001), of(3, 1, 0), Some(NoStore)),
            ("the store was away for all", lapsed(9000), just_back(of(3, 1, 0)), None),
            ("a silent front gets longer", front(silent(5000)), of(3, 2, 0), None),
            ("and is then given up", front(silent(5001)), of(3, 2, 0), Some(Silent)),
            ("a front without the store gets longer still", front(lapsed(15_000)), of(3, 2, 0), None),
            ("and is then given up too", front(lapsed(15_001)), of(3, 2, 0), Some(NoStore)),
        ];
        for (case, suspect, observer, expected) in cases {
            assert_eq!(judge(suspect, observer, ms(1000)), expected, "{case}");
        }
    }
}
