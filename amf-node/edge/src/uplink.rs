//! UE-associated messages from a RAN node. Each is kept until a member has committed it, also when
//! the Set has given this member up or the association has ended.
//!
//! One connection's messages form a lane and keep their order. Lanes run side by side, so a slow UE or member
//! holds up no other.

use std::{
    collections::{HashMap, VecDeque, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use amfset_ngap::{
    Cause, ErrorIndication, InitialUeMessage, Message, PathSwitchRequestFailure, RrcEstablishmentCause,
    SessionTransfer, transfer::CauseTransfer,
};
use amfset_set::Tasks;
use amfset_types::{AmfUeNgapId, RanUeNgapId};
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};
use tracing::warn;

use crate::{Delivery, Load, Relay, Ues, Uplink, Work, interfaces::Association};

/// Far more than a procedure sends without waiting for an answer.
const LANE_DEPTH: usize = 64;
/// How long the end or the reset of an association waits for its messages. Later ones find their connections released.
const LINGER: Duration = Duration::from_secs(1);
/// The UE gives up after 15 s (TS 24.501 10.2), so an Initial UE Message that has waited this long would only make work.
const STALE: Duration = Duration::from_secs(13);

/// What the lanes of all associations share.
pub struct Uplinks {
    pub load: Arc<Load>,
    pub relay: Arc<Relay>,
    pub ues: Arc<dyn Ues>,
    pub refused: Counter,
    pub tasks: Tasks,
}

/// The lanes of one association.
pub struct Lanes {
    shared: Arc<Uplinks>,
    association: Arc<Association>,
    waiting: Mutex<HashMap<Lane, VecDeque<Waiting>>>,
    /// When it runs out the association is not read, and SCTP holds the node back.
    room: Arc<Semaphore>,
    size: u32,
}

/// The RAN node's ID is in every message of a connection but Handover Failure.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Lane {
    Ran(RanUeNgapId),
    Amf(Option<AmfUeNgapId>),
}

struct Waiting {
    uplink: Box<Uplink>,
    arrived: Instant,
    _room: (OwnedSemaphorePermit, Work),
}

impl Lanes {
    pub fn new(shared: Arc<Uplinks>, association: Arc<Association>) -> Arc<Self> {
        let size = shared.load.limit().saturating_mul(2);
        let room = Arc::new(Semaphore::new(size as usize));
        Arc::new(Self { shared, association, waiting: Mutex::default(), room, size })
    }

    pub async fn push(self: &Arc<Self>, uplink: Uplink) {
        let ids = uplink.message.connection_ids();
        if let Message::InitialUeMessage(initial) = &uplink.message
            && self.shared.load.is_overloaded()
            && !is_prioritised(initial)
        {
            return self.refuse(&uplink);
        }
        let Ok(permit) = self.room.clone().acquire_owned().await else { return };
        let lane = ids.ran.map_or(Lane::Amf(ids.amf), Lane::Ran);
        let waiting =
            Waiting { uplink: Box::new(uplink), arrived: Instant::now(), _room: (permit, self.shared.load.queue()) };
        match self.waiting.lock().entry(lane) {
            Entry::Occupied(queue) if queue.get().len() >= LANE_DEPTH && !may_have_usage(&waiting.uplink.message) => {
                warn!(peer = %self.association.peer, ?ids, "a connection sends too much, and a message is dropped");
            }
            Entry::Occupied(queue) => queue.into_mut().push_back(waiting),
            Entry::Vacant(queue) => {
                queue.insert(VecDeque::new());
                self.shared.tasks.spawn(self.clone().run(lane, waiting));
            }
        }
    }

    /// Runs work that belongs to no lane, in the room of one message.
    pub async fn run_beside(&self, work: impl Future<Output = ()> + Send + 'static) {
        if let Ok(permit) = self.room.clone().acquire_owned().await {
            self.shared.tasks.spawn(async move {
                work.await;
                drop(permit);
            });
        }
    }

    /// Lets what has been received be committed before its connections end.
    pub async fn settle(&self) {
        let _ = timeout(LINGER, self.room.acquire_many(self.size)).await;
    }

    async fn run(self: Arc<Self>, lane: Lane, mut next: Waiting) {
        loop {
            let (gate, Waiting { uplink, arrived, .. }) = (&self.shared.load.gate, &next);
            let _running = if begins_procedure(&uplink.message) { gate.enter().await } else { gate.pass() };
            match uplink.message {
                Message::InitialUeMessage(_) if arrived.elapsed() > STALE => self.refuse(uplink),
                _ => self.deliver(uplink).await,
            }
            let mut waiting = self.waiting.lock();
            match waiting.get_mut(&lane).and_then(VecDeque::pop_front) {
                Some(queued) => next = queued,
                None => return drop(waiting.remove(&lane)),
            }
        }
    }

    async fn deliver(&self, uplink: &Uplink) {
        let (Uplinks { ues, relay, .. }, Uplink { link, stream, message, .. }) = (&*self.shared, uplink);
        if let Message::InitialUeMessage(_) = message {
            if !ues.open(uplink).await {
                self.refuse(uplink);
            }
            return;
        }
        let delivery = loop {
            match ues.deliver(uplink, message.amf_ue_ngap_id().and_then(|id| relay.owner(id))).await {
                Delivery::Retry => {}
                delivery => break delivery,
            }
        };
        if let Message::UeContextReleaseComplete(_) = message {
            message.amf_ue_ngap_id().inspect(|id| relay.forget(*id));
        }
        let cause = match delivery {
            Delivery::UnknownConnection => Cause::UNKNOWN_LOCAL_UE_NGAP_ID,
            Delivery::WrongConnection => Cause::INCONSISTENT_REMOTE_UE_NGAP_ID,
            Delivery::Done | Delivery::Retry => return,
        };
        if let Some(answer) = unknown_connection(message, cause) {
            warn!(node = %link.node, ids = ?message.connection_ids(), "{}: {cause}", message.name());
            self.association.send(*stream, answer);
        }
    }

    /// Answers an Initial UE Message for which no connection is opened.
    fn refuse(&self, Uplink { stream, message, .. }: &Uplink) {
        self.shared.refused.inc();
        let cause = Cause::CONTROL_PROCESSING_OVERLOAD;
        self.association.send(*stream, ErrorIndication::about(message.connection_ids(), cause));
    }
}

/// No timer of the Set's is waiting for these. A NAS message on an open connection may be an answer.
fn begins_procedure(message: &Message) -> bool {
    match message {
        Message::InitialUeMessage(initial) => !is_prioritised(initial),
        _ => matches!(message, Message::UeContextReleaseRequest(_)),
    }
}

/// These wait in a full lane too, and `room` bounds them.
fn may_have_usage(message: &Message) -> bool {
    matches!(message, Message::SecondaryRatDataUsageReport(_) | Message::UeContextReleaseComplete(_))
}

/// What Overload Start still permits (TS 38.413 8.7.7.2).
fn is_prioritised(initial: &InitialUeMessage) -> bool {
    use RrcEstablishmentCause::{Emergency, HighPriorityAccess, McsPriorityAccess, MpsPriorityAccess, MtAccess};
    matches!(
        initial.rrc_establishment_cause,
        Emergency | HighPriorityAccess | MpsPriorityAccess | McsPriorityAccess | MtAccess
    )
}

/// TS 38.413 10.6. The last message of a connection has no answer, and nor has an Error Indication.
fn unknown_connection(message: &Message, cause: Cause) -> Option<Message> {
    let ids = message.connection_ids();
    match message {
        Message::UeContextReleaseComplete(_) | Message::HandoverFailure(_) | Message::ErrorIndication(_) => None,
        Message::PathSwitchRequest(request) => {
            let transfer = CauseTransfer { cause }.encode().ok()?;
            let released = request.sessions.iter().map(|session| SessionTransfer::new(session.id, transfer.clone()));
            Some(PathSwitchRequestFailure::new(ids.amf?, ids.ran?, released.collect::<Vec<_>>()).into())
        }
        _ => Some(ErrorIndication::about(ids, cause).into()),
    }
}
