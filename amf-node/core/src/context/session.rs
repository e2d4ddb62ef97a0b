//! PDU sessions, and downlink messages on their way to the UE.

use amfset_nas::PayloadType;
use amfset_types::{AccessType, PduSessionId, Snssai, Timestamp, stored::Unknown, stored_enum, stored_struct};
use bytes::Bytes;

use super::{ConnectionId, Member, Resource};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Session {
    pub id: PduSessionId,
    /// Tells it from an earlier session with the same ID.
    pub instance: u64,
    pub access: AccessType,
    pub snssai: Snssai,
    pub dnn: String,
    /// The SM context; none until the SMF has answered.
    pub context: Option<Resource>,
    /// The connection over which the SMF has, or may have, an N3 tunnel.
    pub user_plane: Option<ConnectionId>,
    /// The SMF has had the RAN told to release what was last set up.
    pub release_commanded: bool,
    /// It uses Control Plane CIoT 5GS Optimisation.
    pub control_plane_only: bool,
    /// The member that the SMF knows.
    pub member: Member,
    /// The SMF heeds only one part of an update that has several.
    pub one_thing_at_a_time: bool,
    /// A digest of the last N1 message that came with a setup, by which a repeat of it is known.
    pub last_n1: Option<u32>,
    /// The UE's request, which is given back to it if no SMF answers.
    pub request: Option<Bytes>,
    /// A digest of that request, and on which connection and when the accept was last sent.
    pub asked: Option<u32>,
    pub answered: Option<(ConnectionId, Timestamp)>,
    /// Its CreateSMContext was repeated, so an earlier SM context may have had the same status URI.
    pub shares_status_uri: bool,
    /// When the SMF sent the accept, by its own clock.
    pub accepted_at: Option<Timestamp>,
    pub unknown: Unknown,
}

impl Session {
    pub fn new(id: PduSessionId, instance: u64, access: AccessType, snssai: Snssai, dnn: String) -> Self {
        Self {
            id,
            instance,
            access,
            snssai,
            dnn,
            context: None,
            user_plane: None,
            release_commanded: false,
            control_plane_only: false,
            member: Member::default(),
            one_thing_at_a_time: false,
            last_n1: None,
            request: None,
            asked: None,
            answered: None,
            shares_status_uri: false,
            accepted_at: None,
            unknown: Unknown::default(),
        }
    }
}

/// What a peer NF has for the UE and its RAN node.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Delivery {
    pub session: Option<PduSessionId>,
    pub n1: Option<(PayloadType, Bytes)>,
    pub n2: Option<N2Request>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum N2Request {
    Setup(Bytes),
    /// A setup that a deactivation has overtaken, so the SMF must be asked for another.
    Reactivate,
    Modify(Bytes),
    Release(Bytes),
}

/// An N1N2MessageTransfer that is not done with.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Held {
    pub access: AccessType,
    pub delivery: Delivery,
    pub state: HeldState,
    /// It was sent once before, on a connection that ended without an answer.
    pub second_try: bool,
    /// Where to report a failure, and the URI that the sender was given for the message.
    pub on_failure: Option<(String, String)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HeldState {
    Waiting,
    /// A newer message may still replace it.
    NotBefore(Timestamp),
    /// A setup that the RAN has yet to answer.
    Sent,
}

stored_struct!(Session {
    1: id,
    2: instance,
    3: access,
    4: snssai,
    5: dnn,
    6: context,
    7: user_plane,
    8: control_plane_only,
    9: member,
    10: one_thing_at_a_time,
    11: last_n1,
    12: request,
    13: asked,
    14: answered,
    15: release_commanded,
    16: shares_status_uri,
    17: accepted_at,
    ..unknown
});
stored_struct!(Delivery { 1: session, 2: n1, 3: n2 });
stored_enum!(N2Request { 1: Setup(transfer), 2: Reactivate, 3: Modify(transfer), 4: Release(transfer) });
stored_struct!(Held { 1: access, 2: delivery, 3: state, 4: second_try, 5: on_failure });
stored_enum!(HeldState { 1: Waiting, 2: NotBefore(time), 3: Sent });
