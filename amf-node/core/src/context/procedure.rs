//! Where the NAS procedure of a connection stands.

use amfset_nas::{self as nas, Ksi, SecurityContext, SessionSet};
use amfset_ngap::SessionTransfer;
use amfset_types::{Supi, Timestamp, stored::Unknown, stored_enum, stored_struct};
use bytes::Bytes;

use super::{Resource, Session};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Procedure {
    /// The UE's plain request; empty if the network started the procedure.
    pub request: Bytes,
    pub stage: Stage,
    pub deadline: Timestamp,
    /// The plain message that the UE has yet to answer, and how often it may still be repeated.
    pub unanswered: Option<(Bytes, u8)>,
    /// How often a message has been sent again.
    pub repeats: u8,
    pub started: Timestamp,
    /// What an AMF of another Set has handed over.
    pub inherited: Option<Inherited>,
    /// The encoded Initial UE Message, kept only where it might be rerouted.
    pub initial_message: Option<Bytes>,
    pub unknown: Unknown,
}

/// In the order of a registration.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Stage {
    /// Only within the step that starts the procedure.
    Starting,
    /// An AMF of another Set is asked for the context.
    FetchingContext,
    /// T3570.
    Identifying,
    Authenticating(Authentication),
    /// The connection is on its way to the context of this SUPI.
    Transferring(Supi),
    /// T3560. These keys are not the UE's current ones until it answers under them.
    Securing(SecurityContext),
    /// The UDM has the registration, or is asked for the subscription.
    Subscribing,
    AwaitingPolicy,
    /// The SMFs are asked to activate user planes.
    Activating(Gathering),
    /// T3550.
    Accepted,
    /// T3555.
    Reconfiguring,
    /// T3522.
    Deregistering,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Authentication {
    /// A SUCI or a SUPI.
    pub identity: String,
    pub ksi: Ksi,
    /// How many messages the AUSF has been sent.
    pub rounds: u8,
    pub phase: AuthenticationPhase,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum AuthenticationPhase {
    /// The AUSF is asked for a challenge.
    Requested,
    /// T3560, in 5G-AKA.
    Challenged { rand: [u8; 16], hxres_star: [u8; 16], confirm: Resource },
    /// The AUSF has RES*.
    Confirming,
    /// T3560, in EAP.
    EapChallenged(Resource),
    /// The AUSF has the UE's EAP response.
    EapRelayed(Resource),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Inherited {
    pub supi: Supi,
    /// The UE's context at the old AMF.
    pub origin: Resource,
    pub sessions: Vec<Session>,
}

/// The answers of several SMFs, which go to the RAN in one message.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Gathering {
    pub asked: SessionSet,
    pub waiting: SessionSet,
    pub accepted: Vec<SessionTransfer>,
    /// Refusals that came with a transfer for the RAN.
    pub refused: Vec<SessionTransfer>,
}

impl Gathering {
    pub fn accepted_ids(&self) -> SessionSet {
        self.accepted.iter().map(|item| item.id).collect()
    }

    /// Refused or unanswered.
    pub fn failed(&self) -> SessionSet {
        let accepted = self.accepted_ids();
        self.asked.iter().filter(|id| !accepted.contains(*id)).collect()
    }
}

impl Procedure {
    pub fn new(request: Bytes, now: Timestamp) -> Self {
        Self {
            request,
            stage: Stage::Starting,
            deadline: now,
            unanswered: None,
            repeats: 0,
            started: now,
            inherited: None,
            initial_message: None,
            unknown: Unknown::default(),
        }
    }

    pub fn request_type(&self) -> Option<u8> {
        self.request.get(2).copied()
    }

    pub fn is_registration(&self) -> bool {
        self.request_type() == Some(nas::Message::REGISTRATION_REQUEST)
    }

    pub fn registration_request(&self) -> Option<nas::RegistrationRequest> {
        match nas::Message::decode(&self.request) {
            Ok(nas::Message::RegistrationRequest(request)) => Some(request),
            _ => None,
        }
    }

    /// Its name in the metrics.
    pub fn name(&self) -> &'static str {
        match (self.request_type(), &self.stage) {
            (Some(nas::Message::REGISTRATION_REQUEST), _) => "registration",
            (Some(nas::Message::SERVICE_REQUEST | nas::Message::CONTROL_PLANE_SERVICE_REQUEST), _) => "service_request",
            (_, Stage::Reconfiguring) => "configuration_update",
            _ => "deregistration",
        }
    }
}

stored_struct!(Procedure {
    1: request,
    2: stage,
    3: deadline,
    4: unanswered,
    5: started,
    6: inherited,
    7: initial_message,
    8: repeats,
    ..unknown
});
stored_enum!(Stage {
    1: Starting,
    2: FetchingContext,
    3: Identifying,
    4: Authenticating(state),
    5: Transferring(supi),
    6: Securing(keys),
    7: Subscribing,
    8: AwaitingPolicy,
    9: Activating(sessions),
    10: Accepted,
    11: Reconfiguring,
    12: Deregistering,
});
stored_struct!(Authentication { 1: identity, 2: ksi, 3: rounds, 4: phase });
stored_enum!(AuthenticationPhase {
    1: Requested,
    2: Challenged { 1: rand, 2: hxres_star, 3: confirm },
    3: Confirming,
    4: EapChallenged(session),
    5: EapRelayed(session),
});
stored_struct!(Inherited { 1: supi, 2: origin, 3: sessions });
stored_struct!(Gathering { 1: asked, 2: waiting, 3: accepted, 4: refused });
