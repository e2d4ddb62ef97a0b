//! Reading a context from the store, and deciding whether this member may have it.

use std::sync::Arc;

use amfset_core::{Event, UeContext, UeKey};
use amfset_set::{Membership, SetClock};
use amfset_udsf::{Error, Store};
use tracing::error;

use super::Turn;
use crate::{
    Delivery,
    connections::opens,
    record,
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
        let is_created = jobs.iter().filter_map(Job::event).any(|event| creates(key, event));
        let view = match &named {
            Some(named) => self.set.knowing(named.epoch).await.map_err(|_| Delivery::Retry)?,
            None if is_created && self.has_room(turn) => self.set.view(),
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
        // A late copy of a connection's first message, or of the write that took it, may come after the connection
        // has moved to its UE's context. It stays there, where the message is known as a repeat.
        let would_open = version.is_none() || (ue.connections().next().is_some() && !ue.is_transferring());
        if would_open && let Some(holder) = self.moved_to(key).await? {
            if is_created {
                return Err(Delivery::Redirect(holder));
            }
            ue = UeContext::new(key.clone(), self.clock.wall());
        }
        let inherited = version.is_some() && (owner.is_none() || stale);
        let loaded = Loaded { ue, version, stored, inherited, awaited: Vec::new(), flush: None };
        Ok((Box::new(loaded), inherited.then_some(Event::Resumed { stale })))
    }

    /// The UE's context that has the connection after which a `conn-` context is named.
    async fn moved_to(&self, key: &UeKey) -> Result<Option<UeKey>, Delivery> {
        let UeKey::Connection(id) = key else { return Ok(None) };
        let holders = record::search(&*self.store, record::ngap_id_tag(*id)).await.map_err(|_| Delivery::Retry)?;
        Ok(holders.into_iter().find(|key| matches!(key, UeKey::Supi(_))))
    }

    fn has_room(&self, Turn { table, key }: Turn<'_>) -> bool {
        matches!(key, UeKey::Supi(_)) || table.counts().unauthenticated < self.most_unauthenticated
    }
}

/// Whether the event begins a context where there is none.
fn creates(key: &UeKey, event: &Event) -> bool {
    matches!(event, Event::Transfer(_)) || opens(key, event)
}
