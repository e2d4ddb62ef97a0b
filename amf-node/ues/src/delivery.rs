//! What became of an event at one member.

use amfset_core::{Outcome, UeKey};
use amfset_sbi_model::Response;
use amfset_set::Name;
use amfset_types::stored_enum;

#[derive(Debug, Clone, PartialEq)]
pub enum Delivery {
    /// It is committed.
    Done,
    /// The same, and this answers the request.
    Reply(Response),
    /// A context was found, and the message is not of any connection of its.
    WrongConnection,
    /// No context answers to the lookup.
    Absent,
    /// The event belongs to this other context. See [`Outcome::Redirect`].
    Redirect(UeKey),
    /// Another member owns the UE.
    Elsewhere { key: UeKey, member: Name },
    /// Not now. The event may have been committed.
    Retry,
    /// The context cannot be read or written, and that has been logged.
    Unreadable,
}

stored_enum!(Delivery {
    1: Done,
    2: Reply(response),
    3: WrongConnection,
    4: Absent,
    5: Redirect(key),
    6: Elsewhere { 1: key, 2: member },
    7: Retry,
    8: Unreadable
});

impl From<Outcome> for Delivery {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Done | Outcome::Provisional | Outcome::Ignored => Self::Done,
            Outcome::Reply(response) => Self::Reply(response),
            Outcome::Redirect(key) => Self::Redirect(key),
            Outcome::Stranger => Self::WrongConnection,
        }
    }
}
