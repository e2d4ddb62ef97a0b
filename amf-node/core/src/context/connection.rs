//! One UE-associated N2 connection. Whatever happens on it is kept in it, and so ends with it.

use std::time::Duration;

use amfset_nas::SessionSet;
use amfset_ngap::{self as ngap, Cause};
use amfset_types::{
    AccessType, AmfId, AmfUeNgapId, RanUeNgapId, Timestamp, stored::Unknown, stored_enum, stored_newtype, stored_struct,
};
use bytes::Bytes;

use super::{Gathering, Procedure, Stage};
use crate::{LinkId, location::Location};

/// A connection's first AMF UE NGAP ID, which names it for life even if it gets another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ConnectionId(pub AmfUeNgapId);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Nothing proves yet that the UE is at its other end.
    Candidate,
    /// It carries the UE's NAS signalling, under the current keys.
    Serving,
    /// The target of an N2 handover.
    Target,
    /// Another has taken over, and it is being released.
    Retired,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Connection {
    pub id: ConnectionId,
    pub amf_id: AmfUeNgapId,
    /// Sent in a UE Context Modification that is not answered yet.
    pub new_amf_id: Option<AmfUeNgapId>,
    /// The one before `amf_id`. Messages that have it may still be on their way on another association.
    pub former_amf_id: Option<AmfUeNgapId>,
    /// A handover target has none at first.
    pub ran_id: Option<RanUeNgapId>,
    pub link: LinkId,
    pub stream: u16,
    /// The serial of the last downlink message.
    pub sent: u64,
    /// The link and serial of the last uplink message, and the marks from before its last moves. See `repeats.rs`.
    pub last_uplink: Option<(LinkId, u64)>,
    pub earlier_marks: Vec<((LinkId, u64), RanUeNgapId)>,
    pub role: Role,
    pub location: Location,
    pub procedure: Option<Box<Procedure>>,
    pub ran: RanState,
    pub handover: Option<Box<Handover>>,
    pub release: Option<Release>,
    /// A release that waits for signalling to end.
    pub postponed: Option<(Cause, ReleaseOrder)>,
    /// It is for paging, other mobile terminated traffic or a priority service, so the Service Gap does not bar it.
    pub privileged: bool,
    /// The Service Gap starts when it ends.
    pub starts_service_gap: bool,
    /// A UE Configuration Update is due.
    pub renew_guti: bool,
    pub renew_nssai: bool,
    /// Answers that may still come to repeats of earlier Configuration Update Commands. Nothing tells them apart.
    pub spare_completes: u8,
    /// The same may be so of an earlier Registration Accept.
    pub spare_registration_completes: bool,
    /// A NAS-PDU that the RAN gave back because of a handover.
    pub undelivered: Option<Bytes>,
    /// Downlink messages that wait until the node has taken or refused `new_amf_id`. Each is here under both IDs.
    pub withheld: Vec<(AmfUeNgapId, Bytes)>,
    pub unknown: Unknown,
}

/// The UE's context in the RAN node, as far as the AMF knows it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct RanState {
    /// The node asked for an Initial Context Setup.
    pub wants_context: bool,
    pub context: RanContext,
    /// The sessions whose setup is not answered yet.
    pub setting_up: SessionSet,
    /// The sessions that the AMF has dropped and the node may still have, and those that it has been told to release.
    pub orphans: SessionSet,
    pub clearing: SessionSet,
    /// Those dropped during their setup, whose answer must not be taken for that of a newer session.
    pub abandoned: SessionSet,
    /// Those that may be asked for a second time, if the answer does not come.
    pub renewing: SessionSet,
    /// Those that the node has reported as released unasked, and is being asked about. With its reports.
    pub doubted: Vec<ngap::SessionTransfer>,
    /// Guards `context` and `setting_up`.
    pub deadline: Option<Timestamp>,
    /// That, or the wait for Handover Notify, has run out once, and the node has been asked whether it answers anything.
    pub is_overdue: bool,
    /// The node may have had these requests before, so a refusal says nothing about the sessions.
    pub may_be_repeat: bool,
    /// Guards a UE Context Modification.
    pub modifying: Option<Timestamp>,
    /// The node has used the old AMF UE NGAP ID since it was offered a new one.
    pub used_old_id: bool,
    /// Its answer to that offer is lost, so `amf_id` is a guess, and `former_amf_id` the other choice.
    pub is_id_guessed: bool,
    /// Of the GUAMI that the node has for this UE.
    pub amf: Option<AmfId>,
    /// The uplink NAS COUNT that KgNB comes from.
    pub key_count: u32,
    /// The last NH given out; none before the first handover.
    pub next_hop: Option<ngap::SecurityContext>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum RanContext {
    #[default]
    None,
    Requested,
    Established,
}

/// Where steps 5 to 7 of TS 23.502 4.2.6 go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReleaseOrder {
    SmfFirst,
    RanFirst,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Release {
    pub cause: Cause,
    pub phase: ReleasePhase,
    pub deadline: Timestamp,
    pub started: Timestamp,
    /// The number of the link that the last Command took.
    pub commanded_on: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReleasePhase {
    /// Steps 5 to 7 come first, and are under way.
    Deactivating,
    /// Step 2 is done.
    Commanded,
    CommandedAgain,
    /// The UE is CM-IDLE, but the Commands may be stuck on their link.
    Unconfirmed,
}

/// Kept in the source connection.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Handover {
    pub phase: HandoverPhase,
    pub sessions: Gathering,
    /// The sessions that the UE has asked for since it began, of which the target knows nothing.
    pub latecomers: SessionSet,
    /// The other connection of an N2 handover.
    pub target: Option<ConnectionId>,
    pub deadline: Timestamp,
    pub started: Timestamp,
}

impl Handover {
    pub fn new(
        phase: HandoverPhase,
        sessions: Gathering,
        target: Option<ConnectionId>,
        now: Timestamp,
        limit: Duration,
    ) -> Box<Self> {
        Box::new(Self {
            phase,
            sessions,
            latecomers: SessionSet::default(),
            target,
            deadline: now + limit,
            started: now,
        })
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum HandoverPhase {
    /// Xn: the SMFs are moving the tunnels.
    Switching { wrong_capabilities: bool },
    /// N2: the SMFs have Handover Required.
    Preparing { cause: Cause, source_to_target: Bytes },
    /// The target has Handover Request.
    Allocating,
    /// The SMFs have the target's answer.
    Confirming { target_to_source: Bytes },
    /// The source has Handover Command.
    Executing,
}

impl Connection {
    pub fn new(amf_id: AmfUeNgapId, link: LinkId, stream: u16, role: Role, location: Location) -> Self {
        Self {
            id: ConnectionId(amf_id),
            amf_id,
            new_amf_id: None,
            former_amf_id: None,
            ran_id: None,
            link,
            stream,
            sent: 0,
            last_uplink: None,
            earlier_marks: Vec::new(),
            role,
            location,
            procedure: None,
            ran: RanState::default(),
            handover: None,
            release: None,
            postponed: None,
            privileged: false,
            starts_service_gap: true,
            renew_guti: false,
            renew_nssai: false,
            spare_completes: 0,
            spare_registration_completes: false,
            undelivered: None,
            withheld: Vec::new(),
            unknown: Unknown::default(),
        }
    }

    pub fn access(&self) -> AccessType {
        self.link.node.access_type()
    }

    /// The IDs for a downlink message.
    pub fn ids(&self) -> Option<(AmfUeNgapId, RanUeNgapId)> {
        Some((self.new_amf_id.unwrap_or(self.amf_id), self.ran_id?))
    }

    pub fn amf_ids(&self) -> impl Iterator<Item = AmfUeNgapId> + use<> {
        [self.amf_id].into_iter().chain(self.new_amf_id).chain(self.former_amf_id)
    }

    /// The node has taken the ID that it was offered.
    pub fn take_new_amf_id(&mut self) {
        if let Some(new) = self.new_amf_id.take() {
            self.former_amf_id = Some(std::mem::replace(&mut self.amf_id, new));
        }
    }

    /// Serving, and not being released.
    pub fn is_live(&self) -> bool {
        self.role == Role::Serving && self.release.is_none()
    }

    /// Live, and free for signalling that the network starts.
    pub fn is_open(&self) -> bool {
        let free = |procedure: &Procedure| matches!(procedure.stage, Stage::Accepted | Stage::Reconfiguring);
        self.is_live()
            && self.handover.is_none()
            && self.new_amf_id.is_none()
            && self.procedure.as_deref().is_none_or(free)
    }

    /// All that is left of it is the wait for a Complete.
    pub fn is_unconfirmed(&self) -> bool {
        self.release.is_some_and(|release| release.phase == ReleasePhase::Unconfirmed)
    }

    pub fn timers_mut(&mut self) -> impl Iterator<Item = &mut Timestamp> {
        let timers = [
            self.procedure.as_mut().map(|procedure| &mut procedure.deadline),
            self.ran.deadline.as_mut(),
            self.ran.modifying.as_mut(),
            self.handover.as_mut().map(|handover| &mut handover.deadline),
            self.release.as_mut().map(|release| &mut release.deadline),
        ];
        timers.into_iter().flatten()
    }

    pub fn next_timer(&self) -> Option<Timestamp> {
        let timers = [
            self.procedure.as_ref().map(|procedure| procedure.deadline),
            self.ran.deadline,
            self.ran.modifying,
            self.handover.as_ref().map(|handover| handover.deadline),
            self.release.map(|release| release.deadline),
        ];
        timers.into_iter().flatten().min()
    }
}

stored_newtype!(ConnectionId);
stored_enum!(Role { 1: Candidate, 2: Serving, 3: Target, 4: Retired });
stored_struct!(Connection {
    1: id,
    2: amf_id,
    3: new_amf_id,
    4: ran_id,
    5: link,
    6: stream,
    7: sent,
    8: last_uplink,
    9: role,
    10: location,
    11: procedure,
    12: ran,
    13: handover,
    14: release,
    15: postponed,
    16: privileged,
    17: starts_service_gap,
    18: renew_guti,
    19: renew_nssai,
    20: undelivered,
    21: former_amf_id,
    22: earlier_marks,
    23: spare_completes,
    24: withheld,
    25: spare_registration_completes,
    ..unknown
});
stored_struct!(RanState {
    1: wants_context,
    2: context,
    3: setting_up,
    4: deadline,
    5: may_be_repeat,
    6: modifying,
    7: amf,
    8: key_count,
    9: next_hop,
    10: orphans,
    11: clearing,
    12: abandoned,
    13: renewing,
    14: doubted,
    15: is_overdue,
    16: used_old_id,
    17: is_id_guessed,
    ..unknown
});
stored_enum!(RanContext { 1: None, 2: Requested, 3: Established });
stored_enum!(ReleaseOrder { 1: SmfFirst, 2: RanFirst });
stored_struct!(Release { 1: cause, 2: phase, 3: deadline, 4: started, 5: commanded_on });
stored_enum!(ReleasePhase { 1: Deactivating, 2: Commanded, 3: CommandedAgain, 4: Unconfirmed });
stored_struct!(Handover { 1: phase, 2: sessions, 3: target, 4: deadline, 5: started, 6: latecomers });
stored_enum!(HandoverPhase {
    1: Switching { 1: wrong_capabilities },
    2: Preparing { 1: cause, 2: source_to_target },
    3: Allocating,
    4: Confirming { 1: target_to_source },
    5: Executing,
});
