//! The outbox's bookkeeping: what each call is for, and which must wait for which.

mod origination;
mod retry;

use amfset_sbi_model::Request;
use amfset_types::{AccessType, PduSessionId, Timestamp, stored_enum, stored_struct};
pub(crate) use origination::sent_at;
pub(crate) use retry::{LONGEST_TRANSFER, Verdict};

use crate::{
    Answer, CallError, Effect, EffectId, Identifiers, Timers,
    context::{ConnectionId, Member},
};

/// The calls that can queue in one lane. Beyond that only those that must be delivered are taken.
const LANE_LIMIT: usize = 32;
/// All the calls of one context, which so stays well within the size of a record.
const MOST_CALLS: usize = 768;
/// From here on the UE is released, so that it causes no more usage reports.
const NEARLY_FULL: usize = 512;
const COUNTER_BITS: u32 = 24;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Authentication(ConnectionId),
    OldContext(ConnectionId),
    /// Of a connection to its SUPI's context.
    Transfer,
    UdmRegistration(AccessType),
    AmData,
    SmfSelectionData,
    SdmSubscription,
    /// A purge, or the end of a subscription.
    UdmCleanUp,
    PolicyCreation,
    PolicyUpdate,
    PolicyDeletion,
    Session(SessionCall),
    /// To the receiver with this digest.
    Notification(u32),
    /// Which AMF has displaced the registration with this instance.
    UdmInquiry {
        instance: u64,
        keeps_sessions: bool,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SessionCall {
    pub session: PduSessionId,
    pub instance: u64,
    pub operation: Operation,
    /// The only connection that the answer may affect.
    pub connection: Option<ConnectionId>,
    /// The member that it announces to the SMF.
    pub announces: Option<Member>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Create,
    Activate,
    /// Gives the SMF the RAN's end of a tunnel.
    Connect,
    Deactivate,
    /// Secondary RAT usage, and anything else that the SMF must learn and does not answer.
    Report,
    /// An N1 or N2 message, whose answer goes back.
    Relay,
    /// A step of a handover, whose answer is gathered.
    Handover,
    AmfChange,
    Release,
}

/// The calls of one lane go in order, one at a time.
#[derive(PartialEq)]
enum Lane {
    Udm,
    Pcf,
    Session(PduSessionId),
    Notification(u32),
}

impl Purpose {
    fn lane(self) -> Option<Lane> {
        match self {
            Self::Authentication(_) | Self::OldContext(_) | Self::Transfer | Self::AmData | Self::SmfSelectionData => {
                None
            }
            Self::UdmRegistration(_) | Self::SdmSubscription | Self::UdmCleanUp | Self::UdmInquiry { .. } => {
                Some(Lane::Udm)
            }
            Self::PolicyCreation | Self::PolicyUpdate | Self::PolicyDeletion => Some(Lane::Pcf),
            Self::Session(call) => Some(Lane::Session(call.session)),
            Self::Notification(receiver) => Some(Lane::Notification(receiver)),
        }
    }

    fn must_be_delivered(self) -> bool {
        use Operation::*;
        match self {
            Self::Transfer | Self::UdmRegistration(_) | Self::UdmCleanUp => true,
            Self::PolicyUpdate | Self::PolicyDeletion => true,
            Self::Session(call) => matches!(call.operation, Connect | Deactivate | Report | AmfChange | Release),
            _ => false,
        }
    }

    pub fn is_create(self) -> bool {
        self.session().is_some_and(|call| call.operation == Operation::Create)
    }

    /// A CreateSMContext for which no UE waits any more. See [`Outbox::abandon_create`].
    pub fn is_abandoned(self) -> bool {
        self.is_create() && self.session().is_some_and(|call| call.connection.is_none())
    }

    /// A peer need not offer it.
    pub fn is_optional(self) -> bool {
        matches!(self, Self::PolicyUpdate | Self::UdmInquiry { .. })
    }

    pub fn session(self) -> Option<SessionCall> {
        match self {
            Self::Session(call) => Some(call),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Call {
    pub purpose: Purpose,
    pub state: CallState,
    pub failures: u8,
    /// The peer may have processed an earlier attempt.
    pub repeated: bool,
    pub since: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CallState {
    Queued,
    InFlight,
    RetryAt(Timestamp),
}

#[derive(Debug, Clone, PartialEq)]
struct Entry {
    id: EffectId,
    effect: Effect,
    /// None for an N2 message.
    call: Option<Call>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Outbox {
    entries: Vec<Entry>,
    next_number: u64,
    last_origination: Timestamp,
}

/// What became of an attempt.
pub(crate) enum Attempt {
    /// It is not in the outbox, or not any more.
    Unknown,
    Retrying,
    Ended(Call),
}

impl Outbox {
    /// A number that no context has had. Its upper bits are an AMF UE NGAP ID that is used for nothing else.
    pub fn fresh_number(&mut self, ids: &mut dyn Identifiers) -> u64 {
        if self.next_number.trailing_zeros() >= COUNTER_BITS {
            self.next_number = ids.amf_ue_ngap_id().0 << COUNTER_BITS;
        }
        let number = self.next_number;
        self.next_number = number.wrapping_add(1);
        number
    }

    /// Lost writes may have used the next numbers.
    pub fn distrust_numbers(&mut self) {
        self.next_number = 0;
    }

    pub fn push(&mut self, effect: Effect, ids: &mut dyn Identifiers) {
        let id = EffectId(self.fresh_number(ids));
        self.entries.push(Entry { id, effect, call: None });
    }

    /// False if there is no room for the call.
    pub fn push_call(&mut self, purpose: Purpose, effect: Effect, now: Timestamp, ids: &mut dyn Identifiers) -> bool {
        let lane = purpose.lane();
        let ahead = self.calls().filter(|call| call.purpose.lane() == lane).count();
        if self.calls().count() >= MOST_CALLS || ahead >= LANE_LIMIT && !purpose.must_be_delivered() {
            return false;
        }
        // Somebody may be waiting now, so a peer that is back need not be left alone any longer.
        for call in self.calls_mut().filter(|call| lane.is_some() && call.purpose.lane() == lane) {
            if matches!(call.state, CallState::RetryAt(_)) && !purpose.must_be_delivered() {
                call.state = CallState::RetryAt(now);
            }
        }
        let call = Call { purpose, state: CallState::Queued, failures: 0, repeated: false, since: now };
        let id = EffectId(self.fresh_number(ids));
        self.entries.push(Entry { id, effect, call: Some(call) });
        true
    }

    pub fn is_nearly_full(&self) -> bool {
        self.calls().count() >= NEARLY_FULL
    }

    /// Lets go every call whose turn or time has come.
    pub fn dispatch(&mut self, now: Timestamp, wall: Timestamp, ids: &mut dyn Identifiers) {
        for index in 0..self.entries.len() {
            let Some((earlier, [Entry { id, call: Some(call), .. }, ..])) = self.entries.split_at_checked(index) else {
                continue;
            };
            let id = match call.state {
                CallState::Queued if !earlier.iter().filter_map(|entry| entry.call).any(|first| first.blocks(call)) => {
                    *id
                }
                CallState::RetryAt(time) if time <= now => EffectId(self.fresh_number(ids)),
                _ => continue,
            };
            if let Some(Entry { id: attempt, call: Some(call), effect }) = self.entries.get_mut(index) {
                (*attempt, call.state) = (id, CallState::InFlight);
                // An earlier attempt that arrives late must not replace this one's SM context (TS 29.502 5.2.3.3.1).
                if let (true, Effect::Call { request, .. }) = (call.purpose.is_create(), effect) {
                    *request = origination::stamp(request.clone(), &mut self.last_origination, wall);
                }
            }
        }
    }

    pub fn answered(
        &mut self,
        id: EffectId,
        result: &Result<Answer, CallError>,
        now: Timestamp,
        timers: &Timers,
    ) -> Attempt {
        let mut from_it = self.entries.iter_mut().skip_while(|entry| entry.id != id);
        let Some(Entry { call: Some(call), .. }) = from_it.next() else { return Attempt::Unknown };
        if call.state != CallState::InFlight {
            return Attempt::Unknown;
        }
        let is_followed = from_it.filter_map(|entry| entry.call).any(|later| call.blocks(&later));
        call.repeated |= *result == Err(CallError::NoAnswer);
        let ended = (!call.deserves_retry(result, is_followed, now, timers)).then_some(*call);
        if ended.is_some() {
            call.abandon();
        }
        if ended.is_none() || call.purpose.is_abandoned() && call.deserves_retry(result, is_followed, now, timers) {
            let pause = timers.first_retry.saturating_mul(1 << call.failures.min(16)).min(timers.longest_retry);
            // The calls of a peer that comes back are spread, so that they do not knock it over again.
            let spread = pause * u32::from((id.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8) / 1024;
            call.state = CallState::RetryAt(now + (pause - spread).max(std::time::Duration::from_millis(1)));
            call.failures = call.failures.saturating_add(1);
        } else {
            self.entries.retain(|entry| entry.id != id);
        }
        ended.map_or(Attempt::Retrying, Attempt::Ended)
    }

    /// The session is no longer wanted. If the SMF may have created it, the call goes on all the same, because only
    /// its answer names the SM context that has to be released.
    pub fn abandon_create(&mut self, session: PduSessionId) {
        let may_have_arrived = |call: &&mut Call| call.repeated || call.state == CallState::InFlight;
        let of_session = self.calls_mut().filter(|call| call.purpose.lane() == Some(Lane::Session(session)));
        of_session.filter(may_have_arrived).for_each(Call::abandon);
    }

    /// A new CreateSMContext takes the place of an abandoned one, as its SM context will at the SMF.
    pub fn supersede_create(&mut self, new: Purpose) {
        let is_old = |purpose: Purpose| purpose.is_abandoned() && purpose.lane() == new.lane();
        let may_exist = self.calls().any(|call| is_old(call.purpose) && call.repeated);
        self.cancel(is_old);
        self.calls_mut().filter(|call| call.purpose == new).for_each(|call| call.repeated = may_exist);
    }

    /// Withdraws calls. One that is in flight in a lane stays, or the next could overtake it.
    pub fn cancel(&mut self, matches: impl Fn(Purpose) -> bool) {
        let stays =
            |call: Call| !matches(call.purpose) || call.state == CallState::InFlight && call.purpose.lane().is_some();
        self.entries.retain(|entry| entry.call.is_none_or(stays));
    }

    pub fn originate(&mut self, request: Request, wall: Timestamp) -> Request {
        origination::stamp(request, &mut self.last_origination, wall)
    }

    pub fn calls(&self) -> impl Iterator<Item = Call> {
        self.entries.iter().filter_map(|entry| entry.call)
    }

    pub fn call(&self, id: EffectId) -> Option<Call> {
        self.entries.iter().find(|entry| entry.id == id)?.call
    }

    pub fn calls_mut(&mut self) -> impl Iterator<Item = &mut Call> {
        self.entries.iter_mut().filter_map(|entry| entry.call.as_mut())
    }

    pub fn has(&self, matches: impl Fn(Purpose) -> bool) -> bool {
        self.calls().any(|call| matches(call.purpose))
    }

    pub fn ready(&self) -> impl Iterator<Item = (EffectId, &Effect)> {
        let ready = self.entries.iter().filter(|entry| entry.call.is_none_or(|call| call.state == CallState::InFlight));
        ready.map(|entry| (entry.id, &entry.effect))
    }

    pub fn sent(&mut self, id: EffectId) {
        self.entries.retain(|entry| entry.id != id || entry.call.is_some());
    }

    pub fn next_retry(&self) -> Option<Timestamp> {
        self.calls().filter_map(|call| if let CallState::RetryAt(time) = call.state { Some(time) } else { None }).min()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn compact(&mut self) {
        self.entries.shrink_to_fit();
    }
}

impl Call {
    fn abandon(&mut self) {
        if let Purpose::Session(SessionCall { operation: Operation::Create, connection, .. }) = &mut self.purpose {
            *connection = None;
        }
    }

    /// A session does not wait for a failing call of an earlier session that had its ID, unless that would replace it.
    fn blocks(self, later: &Self) -> bool {
        let instance = |call: &Self| call.purpose.session().map(|call| call.instance);
        let lane = self.purpose.lane();
        let goes_first = self.failures == 0 || self.purpose.is_create() || instance(&self) == instance(later);
        lane.is_some() && lane == later.purpose.lane() && goes_first
    }
}

stored_enum!(Purpose {
    1: Authentication(connection),
    2: OldContext(connection),
    3: Transfer,
    4: UdmRegistration(access),
    5: AmData,
    6: SmfSelectionData,
    7: SdmSubscription,
    8: UdmCleanUp,
    9: PolicyCreation,
    10: PolicyDeletion,
    11: Session(call),
    12: Notification(receiver),
    13: PolicyUpdate,
    14: UdmInquiry { 1: instance, 2: keeps_sessions },
});
stored_struct!(SessionCall { 1: session, 2: instance, 3: operation, 4: connection, 5: announces });
stored_enum!(Operation {
    1: Create,
    2: Activate,
    3: Connect,
    4: Deactivate,
    5: Report,
    6: Relay,
    7: Handover,
    8: AmfChange,
    9: Release,
});
stored_struct!(Call { 1: purpose, 2: state, 3: failures, 4: repeated, 5: since });
stored_enum!(CallState { 1: Queued, 2: InFlight, 3: RetryAt(time) });
stored_struct!(Entry { 1: id, 2: effect, 3: call });
stored_struct!(Outbox { 1: entries, 2: next_number, 3: last_origination });
