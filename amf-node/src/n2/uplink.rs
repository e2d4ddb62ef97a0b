//! UE-associated messages from a RAN node. Each is kept until a member has committed it.
//!
//! One connection's messages form a lane and keep their order. Lanes run side by side, so a slow UE or member
//! holds up no other.

use std::{
    collections::{HashMap, VecDeque, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use amfset_core::{Event, Identifiers, Lookup, UeKey, Uplink, initial_identity};
use amfset_ngap::{
    Cause, ConnectionIds, ErrorIndication, InitialUeMessage, Message, PathSwitchRequestFailure, RrcEstablishmentCause,
    SessionTransfer, transfer::CauseTransfer,
};
use amfset_types::{AmfUeNgapId, RanUeNgapId};
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};
use tracing::{debug, warn};

use super::interfaces::Association;
use crate::{
    amf::Amf,
    overload::Work,
    set::Epoch,
    ue::{Verdict, record, route},
};

/// Far more than a procedure sends without waiting for an answer.
const LANE_DEPTH: usize = 64;
/// How long the messages of an association that has ended, or is being reset, are still waited for.
const LINGER: Duration = Duration::from_secs(1);

pub struct Lanes {
    amf: Arc<Amf>,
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
    event: Arc<Event>,
    /// This process's time in the Set when the message came.
    joined: Epoch,
    _room: (OwnedSemaphorePermit, Work),
}

impl Lanes {
    pub fn new(amf: &Arc<Amf>, association: Arc<Association>) -> Arc<Self> {
        let size = amf.config.limits.backlog.saturating_mul(2);
        let room = Arc::new(Semaphore::new(size as usize));
        Arc::new(Self { amf: amf.clone(), association, waiting: Mutex::default(), room, size })
    }

    pub async fn push(self: &Arc<Self>, uplink: Uplink) {
        let ids = uplink.message.connection_ids();
        if let Message::InitialUeMessage(initial) = &uplink.message
            && self.amf.load.is_overloaded()
            && !is_prioritised(initial)
        {
            self.amf.metrics.refused.inc();
            return self
                .association
                .send(uplink.stream, ErrorIndication::about(ids, Cause::CONTROL_PROCESSING_OVERLOAD));
        }
        let Some(joined) = self.amf.joined() else { return };
        let Ok(permit) = self.room.clone().acquire_owned().await else { return };
        let lane = ids.ran.map_or(Lane::Amf(ids.amf), Lane::Ran);
        let waiting =
            Waiting { event: Arc::new(Event::Uplink(uplink)), joined, _room: (permit, self.amf.load.begin()) };
        match self.waiting.lock().entry(lane) {
            Entry::Occupied(queue) if queue.get().len() >= LANE_DEPTH => {
                warn!(peer = %self.association.peer, ?ids, "a connection sends too much, and a message is dropped");
            }
            Entry::Occupied(queue) => queue.into_mut().push_back(waiting),
            Entry::Vacant(queue) => {
                queue.insert(VecDeque::new());
                self.amf.tasks.spawn(self.clone().run(lane, waiting));
            }
        }
    }

    /// Runs work that belongs to no lane, in the room of one message.
    pub async fn run_beside(&self, work: impl Future<Output = ()> + Send + 'static) {
        if let Ok(permit) = self.room.clone().acquire_owned().await {
            self.amf.tasks.spawn(async move {
                work.await;
                drop(permit);
            });
        }
    }

    /// Lets what has been received be committed before its connections end.
    pub async fn settle(&self) {
        let _ = timeout(LINGER, self.room.acquire_many(self.size)).await;
    }

    pub async fn finish(&self) {
        self.settle().await;
        self.room.close();
    }

    async fn run(self: Arc<Self>, lane: Lane, mut next: Waiting) {
        loop {
            // P3: what a member had received before the Set gave it up is old news, and must change nothing.
            let set = &self.amf.set;
            let handle = async {
                set.confirmed(|view| view.holder(next.joined).is_some()).await;
                self.handle(&next.event).await;
            };
            tokio::select! {
                biased;
                _ = set.until(|view| view.holder(next.joined).is_none()) => {}
                () = handle => {}
            }
            let mut waiting = self.waiting.lock();
            match waiting.get_mut(&lane).and_then(VecDeque::pop_front) {
                Some(queued) => next = queued,
                None => return drop(waiting.remove(&lane)),
            }
        }
    }

    async fn handle(&self, event: &Arc<Event>) {
        let Event::Uplink(Uplink { link, stream, message, .. }) = &**event else { return };
        let amf = &self.amf;
        let lookup = match (message, message.connection_ids()) {
            (Message::InitialUeMessage(initial), _) => return self.open(initial, *stream, event).await,
            (_, ConnectionIds { amf: Some(id), .. }) => Some(Lookup::AmfUeNgapId(id)),
            (_, ConnectionIds { ran: Some(id), .. }) => {
                let keys = route::search(amf, record::ran_ue_tag(link.node, id)).await;
                keys.ok().and_then(|keys| keys.into_iter().next()).map(Lookup::Key)
            }
            _ => None,
        };
        let Some(lookup) = lookup else { return debug!(node = %link.node, "{} names no connection", message.name()) };
        let verdict = loop {
            let owner = message.amf_ue_ngap_id().and_then(|id| amf.relayed.owner(id));
            match route::deliver(amf, lookup.clone(), event, owner).await {
                Verdict::Retry if !self.room.is_closed() => {}
                verdict => break verdict,
            }
        };
        if let Message::UeContextReleaseComplete(_) = message {
            message.amf_ue_ngap_id().inspect(|id| amf.relayed.forget(*id));
        }
        let cause = match verdict {
            Verdict::Absent => Cause::UNKNOWN_LOCAL_UE_NGAP_ID,
            Verdict::Stranger => Cause::INCONSISTENT_REMOTE_UE_NGAP_ID,
            _ => return,
        };
        if let Some(answer) = unknown_connection(message, cause) {
            warn!(node = %link.node, ids = ?message.connection_ids(), "{}: {cause}", message.name());
            self.association.send(*stream, answer);
        }
    }

    /// A UE that proves its 5G-S-TMSI goes to its context. Any other gets a `conn-` context.
    async fn open(&self, initial: &InitialUeMessage, stream: u16, event: &Arc<Event>) {
        let amf = &self.amf;
        let mut verdict = match initial_identity(initial) {
            Some(s_tmsi) => route::deliver(amf, Lookup::STmsi(s_tmsi), event, None).await,
            None => Verdict::Absent,
        };
        if matches!(verdict, Verdict::Absent | Verdict::Stranger) {
            amf.identifiers.stocked().await;
            let mut draw = amf.identifiers.draw();
            let key = UeKey::Connection(draw.amf_ue_ngap_id());
            if !draw.ran_out() {
                verdict = route::deliver(amf, Lookup::Key(key), event, None).await;
            }
        }
        if verdict != Verdict::Done {
            amf.metrics.refused.inc();
            let ids = ConnectionIds { amf: None, ran: Some(initial.ran_ue_ngap_id) };
            self.association.send(stream, ErrorIndication::about(ids, Cause::CONTROL_PROCESSING_OVERLOAD));
        }
    }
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
