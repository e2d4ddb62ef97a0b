//! Whether a call that has failed is tried again.
//!
//! A call that a procedure waits for gets a few attempts. One that must be delivered ends only with success, or with an
//! answer that says that it never can succeed.

use std::time::Duration;

use amfset_sbi_model::{Response, media};
use amfset_types::Timestamp;

use super::{Call, Purpose};
use crate::{Answer, CallError, Timers};

const FEW_ATTEMPTS: u8 = 4;
/// How long a refusal that gives no reason is put down to a proxy or a mesh in front of the SMF.
const UNEXPLAINED: Duration = Duration::from_secs(3600);
/// Later, the UE may have a session with that ID through another AMF Set, which the call would replace.
const LONGEST_ABANDONED: Duration = Duration::from_secs(600);
/// A transfer between two contexts is of no use after half a minute. This only bounds one that no member can take.
pub(crate) const LONGEST_TRANSFER: Duration = Duration::from_secs(3600);

/// What an attempt says about the next (TS 29.500 5.2.7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Success, or the peer's own refusal.
    Final,
    /// The peer is away, busy, or does not know this AMF yet.
    Unavailable,
    /// The peer has failed, which this very request may cause each time.
    Failed,
    /// A refusal with no ProblemDetails, which TS 29.502 does not let an SMF leave out.
    Unexplained,
}

impl Verdict {
    pub fn of(response: &Response) -> Self {
        match response.status {
            // An error that comes with a message for the UE or the RAN is the peer's last word.
            _ if response.is_success() || response.body.is(media::RELATED) => Self::Final,
            300..=399 | 401 | 407..=409 | 421 | 425 | 429 | 502..=504 => Self::Unavailable,
            400..=499 | 501 if response.body.is_json() => Self::Final,
            400..=499 | 501 => Self::Unexplained,
            _ => Self::Failed,
        }
    }
}

impl Call {
    /// `is_followed`: a later call waits in its lane.
    pub(super) fn deserves_retry(
        &self,
        result: &Result<Answer, CallError>,
        is_followed: bool,
        now: Timestamp,
        timers: &Timers,
    ) -> bool {
        let (few, age) = (self.failures < FEW_ATTEMPTS - 1, now.since(self.since));
        let limit = if self.purpose == Purpose::Transfer { LONGEST_TRANSFER } else { timers.give_up };
        let (few, persistent) = match self.purpose.is_abandoned() {
            true => (false, self.repeated && !is_followed && age < LONGEST_ABANDONED),
            false => (few, self.purpose.must_be_delivered() && age < limit),
        };
        let is_for_smf = self.purpose.session().is_some();
        let verdict = match result {
            Err(CallError::NoSuchNf) => return persistent,
            Err(CallError::Unreachable | CallError::NoAnswer) => Verdict::Unavailable,
            Ok(answer) => Verdict::of(&answer.response),
        };
        match verdict {
            Verdict::Final => false,
            Verdict::Unavailable => few || persistent,
            // At the UDM and the PCF a later call replaces an earlier one, and must not be shut out by it.
            Verdict::Failed => few || persistent && (is_for_smf || !is_followed),
            Verdict::Unexplained => is_for_smf && (few || persistent && age < UNEXPLAINED),
        }
    }
}

#[cfg(test)]
mod tests {
    use amfset_sbi_model::ProblemDetails;
    use amfset_types::PduSessionId;

    use super::*;
    use crate::calls::{CallState, Operation, SessionCall};

    #[test]
    fn when_a_call_is_tried_again() {
        let to_smf = |operation| {
            let session = PduSessionId(1);
            Purpose::Session(SessionCall { session, instance: 1, operation, connection: None, announces: None })
        };
        let (report, activate, purge) = (to_smf(Operation::Report), to_smf(Operation::Activate), Purpose::UdmCleanUp);
        let bare = |status| Ok(Answer { from: None, response: Response::new(status) });
        let explained = |status| Ok(Answer { from: None, response: ProblemDetails::status(status).into() });
        let cases = [
            // The call, the result, earlier failures, its age in minutes, whether another waits, and the decision.
            ("delivered", report, bare(204), 0, 0, false, false),
            ("no answer for a week", report, Err(CallError::NoAnswer), 255, 10_080, false, true),
            ("the SMF fails for a week", report, explained(500), 255, 10_080, true, true),
            ("the token is not taken", report, explained(401), 9, 1, false, true),
            ("a redirection that leads nowhere", report, bare(307), 9, 1, false, true),
            ("the SMF has no such session", report, explained(404), 0, 0, false, false),
            ("a proxy has no route", report, bare(404), 9, 59, false, true),
            ("but not for ever", report, bare(404), 255, 60, false, false),
            ("a procedure waits", activate, explained(500), 2, 0, false, true),
            ("and goes on without it", activate, explained(500), 3, 0, false, false),
            ("the UDM fails", purge, explained(500), 9, 1, false, true),
            ("and the UE registers again", purge, explained(500), 9, 1, true, false),
            ("the UDM does not offer it", purge, bare(404), 0, 0, false, false),
        ];
        for (case, purpose, result, failures, minutes, is_followed, expected) in cases {
            let call = Call { purpose, state: CallState::InFlight, failures, repeated: false, since: Timestamp(0) };
            let now = Timestamp(minutes * 60_000);
            assert_eq!(call.deserves_retry(&result, is_followed, now, &Timers::default()), expected, "{case}");
        }
    }
}
