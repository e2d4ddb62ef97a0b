//! What a UE does with the messages that it accepts.

use amfset_nas::{
    Cause, ConfigurationUpdateComplete, DeregistrationAcceptFromUe, DlNasTransport, IdentityResponse, Message,
    PayloadType, RegistrationAccept, RegistrationComplete, SessionSet, gsm,
};
use amfset_types::PduSessionId;

use super::request::{Phase, Request, SessionRequest, session_transport};
use crate::ran::{Event, Failure, UeId, state::State};

impl State {
    /// The request whose answer the UE waits for in this phase.
    fn awaiting(&self, ue: UeId, phase: Phase) -> Option<Request> {
        self.station(ue).active.as_ref().filter(|active| active.phase == phase).map(|active| active.request)
    }

    pub(super) fn handle(&mut self, ue: UeId, message: Message) {
        match (message, self.awaiting(ue, Phase::Waiting)) {
            (Message::IdentityRequest(_), _) => self.send_nas(ue, &IdentityResponse::new(self.suci(ue)).into()),
            (Message::AuthenticationRequest(request), _) => self.authenticate(ue, &request),
            (Message::SecurityModeCommand(command), _) => self.security_mode(ue, &command),
            (Message::AuthenticationReject(_), _) => {
                self.forget_identity(ue);
                self.finish(ue, Err(Failure::AuthenticationRejected));
            }
            (Message::RegistrationAccept(accept), request) => self.registered(ue, accept, request),
            (Message::RegistrationReject(reject), Some(Request::Registration(_))) => self.rejected(ue, reject.cause),
            (Message::ServiceAccept(accept), Some(request @ (Request::Service(_) | Request::Session(..)))) => {
                self.accepted(ue, accept.session_status);
                match request {
                    Request::Session(..) => self.send_session_request(ue),
                    _ => self.finish(ue, Ok(())),
                }
            }
            (Message::ServiceReject(reject), Some(Request::Service(_) | Request::Session(..))) => {
                self.rejected(ue, reject.cause);
            }
            (Message::DeregistrationAcceptToUe(_), Some(Request::Deregistration { .. })) => self.finish(ue, Ok(())),
            (Message::DeregistrationRequestToUe(request), awaited) => {
                self.send_nas(ue, &DeregistrationAcceptFromUe::new().into());
                self.deregistered(ue);
                let leaving = matches!(awaited, Some(Request::Deregistration { .. }));
                self.station_mut(ue).register_again = request.deregistration_type.reregistration_required && !leaving;
                self.finish(ue, if leaving { Ok(()) } else { Err(Failure::Stopped) });
            }
            (Message::ConfigurationUpdateCommand(command), _) => {
                self.set_guti(ue, command.guti.or(self.usim(ue).guti));
                if command.indication.is_some_and(|indication| indication.acknowledgement_requested) {
                    self.send_nas(ue, &ConfigurationUpdateComplete::new().into());
                }
            }
            (Message::DlNasTransport(transport), _) => self.transported(ue, &transport),
            _ => {}
        }
    }

    /// 5.5.1.2.4 and 5.5.1.3.4. A repeated accept is confirmed again.
    fn registered(&mut self, ue: UeId, accept: RegistrationAccept, awaited: Option<Request>) {
        let (guti, is_awaited) = (accept.guti, matches!(awaited, Some(Request::Registration(_))));
        if is_awaited {
            self.accepted(ue, accept.session_status);
            let station = self.station_mut(ue);
            (station.registered, station.accept) = (true, Some(accept.into()));
        }
        if guti.is_some() {
            self.set_guti(ue, guti);
            self.send_nas(ue, &RegistrationComplete::new().into());
        }
        if is_awaited {
            self.finish(ue, Ok(()));
        }
    }

    fn accepted(&mut self, ue: UeId, session_status: Option<SessionSet>) {
        let station = self.station_mut(ue);
        station.spent = station.active.as_mut().and_then(|active| active.initial.take()).or(station.spent.take());
        for id in station.sessions.iter().filter(|id| session_status.is_some_and(|status| !status.contains(*id))) {
            self.end_session(ue, id, false);
        }
    }

    /// 5.5.1.2.5, 5.5.1.3.5 and 5.6.1.5. Whoever drives the UE decides whether it registers again.
    fn rejected(&mut self, ue: UeId, cause: Cause) {
        match cause {
            Cause::CONGESTION => {}
            Cause::UE_IDENTITY_CANNOT_BE_DERIVED | Cause::ILLEGAL_UE | Cause::SERVICES_NOT_ALLOWED => {
                self.forget_identity(ue);
            }
            _ => self.deregistered(ue),
        }
        self.finish(ue, Err(Failure::Rejected(cause)));
    }

    fn forget_identity(&mut self, ue: UeId) {
        self.deregistered(ue);
        self.set_guti(ue, None);
        self.station_mut(ue).secured = false;
        let usim = self.usim_mut(ue);
        (usim.security, usim.challenge) = (None, None);
    }

    pub(super) fn end_session(&mut self, ue: UeId, session: PduSessionId, ordered: bool) {
        if self.station(ue).sessions.contains(session) {
            self.station_mut(ue).sessions.remove(session);
            self.emit(Event::SessionEnded { ue, session, ordered });
        }
    }

    /// 5.4.5.3, and the session management messages of 6.3 and 6.4.
    fn transported(&mut self, ue: UeId, transport: &DlNasTransport) {
        if transport.payload_type != PayloadType::N1_SM {
            return;
        }
        let gsm::Message { session, transaction, body } = match gsm::Message::decode(&transport.payload) {
            Ok(message) => message,
            Err(error) => return self.complain(error),
        };
        let active = self.station(ue).active.as_ref().map(|active| (active.request, active.transaction));
        let asked = match active {
            Some((Request::Session(id, asked), own)) if id == session => Some((asked, own == transaction)),
            _ => None,
        };
        let result = match (body, asked, transport.cause) {
            (_, Some((_, true)), Some(cause)) => Err(Failure::Rejected(cause)),
            (gsm::Body::EstablishmentAccept(_), Some((SessionRequest::Establish, true)), None) => {
                self.station_mut(ue).sessions.insert(session);
                self.emit(Event::SessionEstablished { ue, session });
                Ok(())
            }
            (gsm::Body::EstablishmentReject(reject), Some((_, true)), None) => {
                Err(Failure::SessionRejected(reject.cause))
            }
            (gsm::Body::ModificationCommand(_), ..) => {
                self.send_nas(ue, &session_transport(session, transaction, gsm::ModificationComplete::new()).into());
                let Some((SessionRequest::Modify, true)) = asked else { return };
                Ok(())
            }
            (gsm::Body::ReleaseCommand(_), ..) => {
                self.end_session(ue, session, true);
                self.send_nas(ue, &session_transport(session, transaction, gsm::ReleaseComplete::new()).into());
                match asked {
                    Some((SessionRequest::Release, _)) => Ok(()),
                    Some((SessionRequest::Modify, _)) => Err(Failure::Stopped),
                    _ => return,
                }
            }
            _ => return,
        };
        self.finish(ue, result);
    }
}
