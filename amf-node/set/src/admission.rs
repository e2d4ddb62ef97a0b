//! Whether a process may enter the Set, and when. These are pure decisions, and `presence.rs` acts on them.

use std::time::Duration;

use crate::{FeatureLevel, Member, View};

/// How long a restarted member lets its successor finish, so that the notice of its failure does not
/// reach a RAN node after its return.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(2);
/// In silences: how long a member that was given up stays out while the Set serves and it cannot hear all of it.
/// It would only be given up again.
const REJOIN_PATIENCE: u32 = 30;

/// A process that is not in the Set.
#[derive(Debug, Clone, Copy)]
pub struct Candidate<'a> {
    pub name: &'a str,
    /// This same process has been in the Set, and was given up.
    pub was_member: bool,
    /// The heartbeats of every member reach it, and it reaches each of them.
    pub hears_all: bool,
    /// Some AMF keeps the Set's clock going.
    pub set_serves: bool,
    /// Since it found itself outside.
    pub waited: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the store belongs to AMF Set {set} of Region {region}")]
    OtherSet { region: u8, set: u16 },
    #[error("the Set is at feature level {set}, and this release understands only level {member}: run a newer one")]
    TooOld { set: FeatureLevel, member: FeatureLevel },
}

/// Whether it is time to ask for admission.
pub fn is_due(view: &View, candidate: Candidate<'_>, silence: Duration) -> bool {
    let Candidate { name, was_member, hears_all, set_serves, waited } = candidate;
    let taking_over = view.ended.iter().any(|ended| &*ended.name == name) && view.serving().next().is_some();
    if taking_over && waited < TAKEOVER_PATIENCE {
        return false;
    }
    // A new process displaces an old one of its name. Were it mutual, the two would never stop.
    let displaced = view.members.get(name).is_some_and(Member::is_present);
    !was_member || (!displaced && (hears_all || !set_serves || waited > silence * REJOIN_PATIENCE))
}

pub fn admit(view: &View, member: &Member) -> Result<(), Refusal> {
    let set_of = |member: &Member| member.amf.as_ref().map(|amf| (amf.region, amf.set));
    let others = view.present().filter(|other| other.name != member.name);
    if let Some((region, set)) = others.filter_map(set_of).find(|set| set_of(member).is_some_and(|own| own != *set)) {
        return Err(Refusal::OtherSet { region, set });
    }
    let (set, member) = (view.feature_level(), member.release().feature_level);
    if member < set { Err(Refusal::TooOld { set, member }) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        State,
        samples::{amf, front, view_of},
    };

    #[test]
    fn when_a_process_asks_to_join() {
        let running = view_of([amf(1), amf(2)]);
        let mut taking_over = running.clone();
        taking_over.set_state("amf-1", State::Failed);
        let taken_over = View { ended: Vec::new(), ..taking_over.clone() };
        let mut all_failed = taking_over.clone();
        all_failed.set_state("amf-2", State::Failed);
        let cases = [
            // The Set, whether it was a member, whether it hears all, seconds waited, and the decision.
            ("the first of a new Set", &View::default(), false, true, 0, true),
            ("a new process displaces an old one", &running, false, false, 0, true),
            ("the old one stays out", &running, true, true, 60, false),
            ("it lets its successor finish", &taking_over, false, true, 1, false),
            ("but not for long", &taking_over, false, true, 2, true),
            ("and not if there is no successor", &all_failed, false, true, 0, true),
            ("given up, and in touch again", &taken_over, true, true, 0, true),
            ("given up, and still cut off", &taken_over, true, false, 30, false),
            ("cut off for long", &taken_over, true, false, 31, true),
        ];
        for (case, view, was_member, hears_all, seconds, expected) in cases {
            let waited = Duration::from_secs(seconds);
            let candidate = Candidate { name: "amf-1", was_member, hears_all, set_serves: true, waited };
            assert_eq!(is_due(view, candidate, Duration::from_secs(1)), expected, "{case}");
        }
        let last =
            Candidate { name: "amf-1", was_member: true, hears_all: false, set_serves: false, waited: Duration::ZERO };
        assert!(is_due(&taken_over, last, Duration::from_secs(1)), "those that it cannot hear do not serve either");
    }

    #[test]
    fn a_store_holds_one_amf_set() {
        let of_set_9 = |mut member: Member| {
            member.amf.as_mut().unwrap().set = 9;
            member
        };
        let cases = [
            ("the same Set", amf(2), Ok(())),
            ("a front is of no Set", front(), Ok(())),
            ("another Set", of_set_9(amf(2)), Err(Refusal::OtherSet { region: 2, set: 1 })),
            ("the only AMF may change its Set", of_set_9(amf(1)), Ok(())),
        ];
        for (case, member, expected) in cases {
            assert_eq!(admit(&view_of([amf(1), front()]), &member), expected, "{case}");
        }
    }
}
