//! All that the Set knows about one UE.

mod connection;
mod ended;
mod format;
mod procedure;
mod registration;
mod releases;
mod session;
mod subscription;
mod summary;

use std::fmt;

use amfset_nas::{SecurityCapability, SecurityContext};
use amfset_ngap as ngap;
use amfset_types::{
    AccessType, AmfUeNgapId, Guti, PduSessionId, RanUeNgapId, STmsi, Supi, Timestamp, stored::Unknown, stored_enum,
    stored_struct,
};
pub(crate) use connection::*;
pub(crate) use ended::{Ended, EndedConnection};
pub use format::FormatError;
pub(crate) use procedure::*;
pub(crate) use registration::*;
pub(crate) use session::*;
pub(crate) use subscription::Subscription;
pub use summary::{SessionSummary, UeSummary};

use crate::{Effect, EffectId, LinkId, calls::Outbox, location::Location};

/// The name of a context.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum UeKey {
    Supi(Supi),
    /// A connection whose UE is not authenticated yet.
    Connection(AmfUeNgapId),
}

/// The name of its record.
impl fmt::Display for UeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Supi(supi) => write!(f, "ue-{supi}"),
            Self::Connection(id) => write!(f, "conn-{id}"),
        }
    }
}

/// A way to find a context.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lookup {
    Key(UeKey),
    STmsi(STmsi),
    AmfUeNgapId(AmfUeNgapId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ConnectionIds {
    pub amf: AmfUeNgapId,
    pub ran: Option<RanUeNgapId>,
    pub link: LinkId,
}

#[derive(Debug, Clone, PartialEq)]
pub struct UeContext {
    format: u32,
    pub(crate) key: UeKey,
    pub(crate) outbox: Outbox,
    /// Oldest first. Each access has at most one in the role of serving.
    pub(crate) connections: Vec<Connection>,
    pub(crate) ended: Option<Box<Ended>>,
    /// One for each access on which the UE is RM-REGISTERED.
    pub(crate) registrations: Vec<Registration>,
    pub(crate) sessions: Vec<Session>,
    pub(crate) security: Option<SecurityContext>,
    /// The NAS COUNTs of `security` may have been used already.
    pub(crate) stale_keys: bool,
    pub(crate) security_capability: SecurityCapability,
    pub(crate) guti: Option<Guti>,
    /// Sent to the UE but not confirmed, so the UE may have either (TS 24.501 5.5.1.2.8).
    pub(crate) offered_guti: Option<Guti>,
    pub(crate) pei: Option<String>,
    pub(crate) subscription: SubscriptionData,
    pub(crate) peers: Peers,
    pub(crate) power: PowerSaving,
    /// Downlink messages that wait for the UE, or for the RAN's answer.
    pub(crate) held: Vec<Held>,
    pub(crate) paging: Option<Box<Paging>>,
    pub(crate) recommended_for_paging: Option<Box<ngap::RecommendedForPaging>>,
    pub(crate) ce_paging_assistance: Option<Box<ngap::CePagingAssistance>>,
    pub(crate) event_subscriptions: Vec<Subscription>,
    /// The connections lately taken from `conn-` contexts, each until a repeat of its transfer would be too old.
    pub(crate) adopted: Vec<(ConnectionId, Timestamp)>,
    /// The numbers of the operator's last order and of the one before.
    pub(crate) orders: Option<Box<(u64, u64)>>,
    /// A context that is not registered is kept until then.
    pub(crate) keep_until: Option<Timestamp>,
    /// An AMF of another Set has fetched the context for this access, and has not said what became of it.
    pub(crate) exported: Option<AccessType>,
    pub(crate) created: Timestamp,
    /// A block of its own.
    pub(crate) radio: RadioBlock,
    unknown: Unknown,
}

impl UeContext {
    pub fn new(key: UeKey, now: Timestamp) -> Self {
        Self {
            format: format::VERSION,
            key,
            outbox: Outbox::default(),
            connections: Vec::new(),
            ended: None,
            registrations: Vec::new(),
            sessions: Vec::new(),
            security: None,
            stale_keys: false,
            security_capability: SecurityCapability::default(),
            guti: None,
            offered_guti: None,
            pei: None,
            subscription: SubscriptionData::default(),
            peers: Peers::default(),
            power: PowerSaving::default(),
            held: Vec::new(),
            paging: None,
            recommended_for_paging: None,
            ce_paging_assistance: None,
            event_subscriptions: Vec::new(),
            adopted: Vec::new(),
            orders: None,
            keep_until: None,
            exported: None,
            created: now,
            radio: RadioBlock::default(),
            unknown: Unknown::default(),
        }
    }

    pub fn key(&self) -> &UeKey {
        &self.key
    }

    /// The effects that may be sent now, in order. A call that waits for a retry or for an earlier call is not among
    /// them, and each attempt at a call has an ID of its own.
    pub fn effects(&self) -> impl Iterator<Item = (EffectId, &Effect)> {
        self.outbox.ready()
    }

    /// Removes a Downlink or Page that has been sent.
    pub fn sent(&mut self, effect: EffectId) {
        self.outbox.sent(effect);
    }

    /// A procedure or an effect is unfinished, so that a successor must load this context at once.
    pub fn is_busy(&self) -> bool {
        !self.outbox.is_empty()
            || !self.held.is_empty()
            || self.paging.is_some()
            || self
                .connections
                .iter()
                .any(|connection| connection.next_timer().is_some() && !connection.is_unconfirmed())
    }

    /// Nothing is left to keep, so the record can be deleted.
    pub fn is_finished(&self) -> bool {
        !self.is_registered() && self.connections.is_empty() && self.outbox.is_empty() && self.keep_until.is_none()
    }

    /// The current one, and one that is not confirmed yet.
    pub fn s_tmsis(&self) -> impl Iterator<Item = STmsi> + use<> {
        self.guti.into_iter().chain(self.offered_guti).map(Guti::s_tmsi)
    }

    /// Every N2 connection: current, being released, handover target. One is listed for each AMF ID that it has.
    pub fn connections(&self) -> impl Iterator<Item = ConnectionIds> {
        self.connections
            .iter()
            .flat_map(|n2| n2.amf_ids().map(|amf| ConnectionIds { amf, ran: n2.ran_id, link: n2.link }))
    }

    /// The IDs of ended connections whose usage reports are still taken, newest first.
    pub fn ended_connections(&self) -> impl Iterator<Item = AmfUeNgapId> {
        self.ended.iter().flat_map(|ended| &ended.connections).rev().flat_map(|ended| ended.amf_ids.iter().copied())
    }

    /// The link of the current connection, 3GPP access first.
    pub fn serving_link(&self) -> Option<LinkId> {
        let current = self.connections.iter().rev().filter(|n2| matches!(n2.role, Role::Candidate | Role::Serving));
        current.min_by_key(|n2| n2.access()).map(|n2| n2.link)
    }

    /// A `conn-` context is handing its connection to a SUPI's.
    pub fn is_transferring(&self) -> bool {
        self.connections.iter().any(|n2| matches!(self.stage(n2.id), Some(Stage::Transferring(_))))
    }

    pub fn is_registered(&self) -> bool {
        !self.registrations.is_empty()
    }

    /// CM-CONNECTED on some access. That lasts until a release is complete.
    pub fn is_connected(&self) -> bool {
        self.connections.iter().any(|n2| n2.role == Role::Serving)
    }

    pub(crate) fn supi(&self) -> Option<&Supi> {
        match &self.key {
            UeKey::Supi(supi) => Some(supi),
            UeKey::Connection(_) => None,
        }
    }

    pub(crate) fn connection(&self, id: ConnectionId) -> Option<&Connection> {
        self.connections.iter().find(|n2| n2.id == id)
    }

    pub(crate) fn connection_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.connections.iter_mut().find(|n2| n2.id == id)
    }

    pub(crate) fn connection_ids(&self, matches: impl Fn(&Connection) -> bool) -> Vec<ConnectionId> {
        self.connections.iter().filter(|n2| matches(n2)).map(|n2| n2.id).collect()
    }

    pub(crate) fn serving(&self, access: AccessType) -> Option<&Connection> {
        self.connections.iter().find(|n2| n2.role == Role::Serving && n2.access() == access)
    }

    pub(crate) fn procedure(&self, id: ConnectionId) -> Option<&Procedure> {
        self.connection(id)?.procedure.as_deref()
    }

    pub(crate) fn procedure_mut(&mut self, id: ConnectionId) -> Option<&mut Procedure> {
        self.connection_mut(id)?.procedure.as_deref_mut()
    }

    pub(crate) fn stage(&self, id: ConnectionId) -> Option<&Stage> {
        Some(&self.procedure(id)?.stage)
    }

    pub(crate) fn registration(&self, access: AccessType) -> Option<&Registration> {
        self.registrations.iter().find(|registration| registration.access == access)
    }

    pub(crate) fn registration_mut(&mut self, access: AccessType) -> Option<&mut Registration> {
        self.registrations.iter_mut().find(|registration| registration.access == access)
    }

    pub(crate) fn is_evicted(&self, access: AccessType) -> bool {
        self.registration(access).is_some_and(|registration| registration.eviction.is_some())
    }

    pub(crate) fn session(&self, id: PduSessionId) -> Option<&Session> {
        self.sessions.iter().find(|session| session.id == id)
    }

    pub(crate) fn session_mut(&mut self, id: PduSessionId) -> Option<&mut Session> {
        self.sessions.iter_mut().find(|session| session.id == id)
    }

    pub(crate) fn session_ids(&self, matches: impl Fn(&Session) -> bool) -> amfset_nas::SessionSet {
        self.sessions.iter().filter(|session| matches(session)).map(|session| session.id).collect()
    }

    /// The sessions whose user plane is up, or being set up, over this connection.
    pub(crate) fn sessions_on(&self, id: ConnectionId) -> amfset_nas::SessionSet {
        self.session_ids(|session| session.user_plane == Some(id))
    }

    /// Where the UE is or last was.
    pub(crate) fn location(&self, access: AccessType) -> Option<&Location> {
        self.serving(access).map(|n2| &n2.location).or(self.registration(access).map(|known| &known.last_location))
    }

    /// Most UEs are at rest most of the time, and then no list needs room to grow.
    pub(crate) fn compact(&mut self) {
        if self.outbox.is_empty() {
            self.connections.shrink_to_fit();
            self.registrations.shrink_to_fit();
            self.sessions.shrink_to_fit();
            self.held.shrink_to_fit();
            self.adopted.shrink_to_fit();
            self.peers.udm.shrink_to_fit();
            self.outbox.compact();
        }
    }
}

stored_enum!(UeKey { 1: Supi(supi), 2: Connection(id) });
stored_enum!(Lookup { 1: Key(key), 2: STmsi(s_tmsi), 3: AmfUeNgapId(id) });
stored_struct!(UeContext {
    1: format,
    2: key,
    3: outbox,
    4: connections,
    5: registrations,
    6: sessions,
    7: security,
    8: stale_keys,
    9: security_capability,
    10: guti,
    11: offered_guti,
    12: pei,
    13: subscription,
    14: peers,
    15: power,
    16: held,
    17: paging,
    18: recommended_for_paging,
    19: ce_paging_assistance,
    20: event_subscriptions,
    21: adopted,
    22: keep_until,
    23: created,
    24: radio,
    25: exported,
    26: orders,
    27: ended,
    ..unknown
});
