//! P1: a UE keeps its registration, its security context and its sessions until it gives them up itself.

use amfset_nas::{Cause, Message, SessionSet};
use amfset_peers::{
    peers::SmfChange,
    ran::{Direction, Event, Failure, Procedure, UeId},
};
use amfset_types::PduSessionId;

use super::{Promise, judge::Judge};

fn is_nas(procedure: Procedure) -> bool {
    use Procedure::*;
    !matches!(procedure, Release | XnHandover | N2Handover | HandoverCancel)
}

impl Judge {
    pub fn follow_registration(&mut self, event: &Event<'_>) {
        match *event {
            Event::Started { ue, procedure } if is_nas(procedure) => {
                let ledger = self.ledger(ue);
                (ledger.procedure, ledger.probed) = (Some(procedure), None);
                if matches!(procedure, Procedure::Registration | Procedure::Deregistration) {
                    self.unregister(ue);
                }
            }
            Event::Finished { ue, procedure, result, .. } if is_nas(procedure) => {
                let ledger = self.ledger(ue);
                ledger.procedure = None;
                match procedure {
                    Procedure::Registration => ledger.registered = result.is_ok(),
                    _ if result.is_ok() && ledger.registered => self.checked(Promise::P1),
                    _ => {}
                }
            }
            Event::Nas { ue, direction: Direction::Downlink, message } if self.ledger(ue).registered => {
                self.told(ue, message);
            }
            Event::SessionEstablished { ue, session } => self.ledger(ue).sessions.insert(session),
            Event::SessionEnded { ue, session, ordered: true } => self.ledger(ue).sessions.remove(session),
            Event::SessionEnded { ue, session, ordered: false } => {
                self.lose_session(ue, session, "the AMF no longer has")
            }
            _ => {}
        }
    }

    fn unregister(&mut self, ue: UeId) {
        let ledger = self.ledger(ue);
        (ledger.registered, ledger.sessions) = (false, SessionSet::default());
    }

    fn told(&mut self, ue: UeId, message: &Message) {
        let cause = match message {
            Message::ServiceReject(reject) => Some(reject.cause),
            Message::RegistrationReject(reject) => Some(reject.cause),
            Message::DeregistrationRequestToUe(request) => request.cause,
            Message::AuthenticationRequest(_) | Message::IdentityRequest(_) => {
                return self.broken(Promise::P1, ue, format_args!("{} shows that its context is lost", message.name()));
            }
            _ => return,
        };
        if cause != Some(Cause::CONGESTION) {
            let cause = cause.map(|cause| format!(" #{}", cause.0)).unwrap_or_default();
            self.broken(Promise::P1, ue, format_args!("{}{cause} has ended its registration", message.name()));
            self.unregister(ue);
        }
    }

    fn lose_session(&mut self, ue: UeId, session: PduSessionId, how: &str) {
        // A UE that has asked for a release may hear that it is over only from the session status.
        let asked = self.ledger(ue).procedure == Some(Procedure::SessionRelease) && !self.sees_smf;
        if self.ledger(ue).sessions.contains(session) && !self.subscriber(ue).withdrawn.contains(session) && !asked {
            self.broken(Promise::P1, ue, format_args!("{how} its session {session}"));
        }
        self.ledger(ue).sessions.remove(session);
    }

    /// An SM context has ended, or another has taken its place.
    pub fn session_replaced(&mut self, ue: UeId, session: PduSessionId, change: &SmfChange) {
        let how = if *change == SmfChange::Created { "an AMF has replaced" } else { "an AMF has released" };
        self.lose_session(ue, session, how);
    }

    pub fn probed(&mut self, ue: UeId, result: Result<(), Failure>) {
        let ledger = self.ledger(ue);
        match result {
            Ok(()) => ledger.probed = ledger.current,
            // A reject is judged by its cause, and a UE may be where no AMF is.
            Err(Failure::Rejected(_) | Failure::NoAmf | Failure::WrongState) => {}
            Err(failure) => self.broken(Promise::P1, ue, format_args!("its Service Request has failed: {failure}")),
        }
    }
}
