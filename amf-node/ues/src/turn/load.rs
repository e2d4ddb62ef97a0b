//! Reading a context from the store, and deciding whether this member may have it.

use std::sync::Arc;

use amfset_core::{Event, UeContext, UeKey};
use amfset_ngap::Message;
use amfset_set::{Membership, SetClock};
use amfset_udsf::{Error, Store};
use tracing::error;

use super::Turn;
use crate::{
    Delivery, record,
    table::{Job, Loaded},
};

pub struct Loader {
    pub store: Arc<dyn Store>,
    pub set: Arc<Membership>,
    pub clock: SetClock,
    /// Connections whose UE is not authenticated yet. No further one is opened.
    pub most_unauthenticated: u64,
}

impl Loader {
    /// A context whose owner's epoch has ended is taken, and must first be stepped with the event returned.
    pub(super) async fn load(&self, turn: Turn<'_>, jobs: &[Job]) -> Result<(Box<Loaded>, Option<Event>), Delivery> {
        let Turn { table, key } = turn;
        let unreadable = |problem: String| {
            error!(ue = %key, "cannot read the context: {problem}");
            Delivery::Unreadable
        };
        let found = self.store.get(&record::id(key)).await.map_err(|error| match error {
            Error::Refused(problem) => unreadable(problem),
            _ => Delivery::Retry,
        })?;
        let named = found.as_ref().map(record::owner).transpose().map_err(unreadable)?;
        let view = match &named {
            Some(named) => self.set.knowing(named.epoch).await.map_err(|_| Delivery::Retry)?,
            None if jobs.iter().filter_map(Job::event).any(|event| creates(key, event)) && self.has_room(turn) => {
                self.set.view()
            }
            None => return Err(Delivery::Absent),
        };
        let owner = named.as_ref().and_then(|named| view.owner(named.epoch));
        // A member that is leaving takes on no UE.
        let leaving = self.set.me(&view).filter(|me| me.is_unavailable());
        let rightful = owner.or_else(|| view.successor(&leaving?.name, None));
        if let Some(member) = rightful.filter(|member| member.epoch != table.epoch) {
            return Err(Delivery::Elsewhere { key: key.clone(), member: member.name.clone() });
        }
        let block = |name| Some((name, found.as_ref()?.blocks.get(name)?.clone()));
        let stored = UeContext::BLOCKS.into_iter().filter_map(block).collect();
        let (mut ue, version, stale) = match found {
            Some(record) => (record::context(&record).map_err(unreadable)?, Some(record.version), record.stale),
            None => (UeContext::new(key.clone(), self.clock.wall()), None, false),
        };
        if version.is_some() && self.has_risen_again(&ue).await? {
            ue = UeContext::new(key.clone(), self.clock.wall());
        }
        let inherited = version.is_some() && (owner.is_none() || stale);
        let loaded = Loaded { ue, version, stored, inherited, awaited: Vec::new(), flush: None };
        Ok((Box::new(loaded), inherited.then_some(Event::Resumed { stale })))
    }

    /// The write that created a `conn-` record may land a second time, after the connection has moved to its SUPI's
    /// context and the record was deleted.
    async fn has_risen_again(&self, ue: &UeContext) -> Result<bool, Delivery> {
        let (UeKey::Connection(id), false) = (ue.key(), ue.is_transferring()) else { return Ok(false) };
        let holders = record::search(&*self.store, record::ngap_id_tag(*id)).await.map_err(|_| Delivery::Retry)?;
        Ok(holders.iter().any(|key| matches!(key, UeKey::Supi(_))))
    }

    fn has_room(&self, Turn { table, key }: Turn<'_>) -> bool {
        matches!(key, UeKey::Supi(_)) || table.counts().unauthenticated < self.most_unauthenticated
    }
}

/// Whether the event begins a context where there is none.
fn creates(key: &UeKey, event: &Event) -> bool {
    match (key, event) {
        (_, Event::Transfer(_)) => true,
        (UeKey::Connection(_), Event::Uplink(uplink)) => matches!(uplink.message, Message::InitialUeMessage(_)),
        _ => false,
    }
}
