//! Finding the UE that a RAN node means, by the identifiers of N2.

use std::sync::Arc;

use amfset_core::{Event, Identifiers as _, Lookup, UeKey, Uplink, carries_usage, initial_identity};
use amfset_ngap::{ConnectionIds, Message};
use amfset_set::{FeatureLevel, Name, RateLimit};
use amfset_types::{GlobalRanNodeId, LinkId};
use amfset_udsf::{Error, Operator, Store, Tag};
use tokio::time::{Instant, sleep};
use tracing::debug;

use crate::{
    Delivery, Identifiers, Router, record,
    router::{PATIENCE, RETRY},
};

/// Connections of a lost link that are released side by side.
const WIDTH: usize = 32;

pub struct Connections {
    pub router: Arc<Router>,
    pub identifiers: Arc<Identifiers>,
    pub store: Arc<dyn Store>,
}

/// Whether the event is the first message of the connection after which a `conn-` context is named.
pub(crate) fn opens(key: &UeKey, event: &Event) -> bool {
    let is_first = matches!(event, Event::Uplink(Uplink { message: Message::InitialUeMessage(_), .. }));
    is_first && matches!(key, UeKey::Connection(_))
}

impl Connections {
    /// Takes an Initial UE Message. A UE that proves its 5G-S-TMSI goes to its context, and any other gets a `conn-`
    /// context.
    pub async fn open(&self, uplink: Uplink) -> Delivery {
        let s_tmsi = if let Message::InitialUeMessage(it) = &uplink.message { initial_identity(it) } else { None };
        let ran_ue = uplink.message.ran_ue_ngap_id().map(|id| record::ran_ue_tag(uplink.link.node, id));
        let event = Arc::new(Event::Uplink(uplink));
        let (delivery, was_retried) = match s_tmsi {
            Some(s_tmsi) => self.router.deliver_noting_retries(Lookup::STmsi(s_tmsi), &event, None).await,
            None => (Delivery::Absent, false),
        };
        // An attempt that seemed to fail may have been committed, and the UE may have another 5G-S-TMSI by now. If
        // no context has the connection, that may have moved or ended, so it is refused and not opened again.
        if let Some(tag) = ran_ue.filter(|_| was_retried && delivery == Delivery::Absent) {
            return self.deliver_to_holder(tag, &event).await;
        }
        if !matches!(delivery, Delivery::Absent | Delivery::WrongConnection) {
            return delivery;
        }
        self.identifiers.available().await;
        let mut draw = self.identifiers.draw();
        let key = UeKey::Connection(draw.amf_ue_ngap_id());
        if draw.ran_out() {
            return delivery;
        }
        let (delivery, was_retried) = self.router.deliver_noting_retries(Lookup::Key(key.clone()), &event, None).await;
        // A late copy would open the connection anew once its context is deleted. A context that has had a repeat of
        // its first message stays, so it is given one now.
        if was_retried && delivery == Delivery::Done {
            self.router.deliver(Lookup::Key(key), &event, None).await;
        }
        delivery
    }

    /// Delivers the event to the UE's context that has the tag, if one has.
    async fn deliver_to_holder(&self, tag: Tag, event: &Arc<Event>) -> Delivery {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.find(tag.clone()).await {
                Ok(Some(ue @ Lookup::Key(UeKey::Supi(_)))) => return self.router.deliver(ue, event, None).await,
                Ok(_) => return Delivery::Absent,
                Err(retry) if Instant::now() > deadline => return retry,
                Err(_) => {}
            }
        }
    }

    /// Takes a message of an open connection. One that names no connection is dropped, which counts as done.
    pub async fn deliver(&self, uplink: Uplink, hint: Option<Name>) -> Delivery {
        let (node, ids) = (uplink.link.node, uplink.message.connection_ids());
        let lookup = match ids {
            ConnectionIds { amf: Some(id), .. } => Some(Lookup::AmfUeNgapId(id)),
            ConnectionIds { ran: Some(id), .. } => match self.find(record::ran_ue_tag(node, id)).await {
                Ok(found) => found,
                Err(delivery) => return delivery,
            },
            _ => None,
        };
        let Some(lookup) = lookup else {
            debug!(%node, "{} names no connection", uplink.message.name());
            return Delivery::Done;
        };
        let event = Arc::new(Event::Uplink(uplink));
        let delivery = self.router.deliver(lookup, &event, hint).await;
        match (&delivery, ids.amf, &*event) {
            (Delivery::Absent | Delivery::WrongConnection, Some(id), Event::Uplink(it))
                if carries_usage(&it.message) =>
            {
                match self.find(record::ended_tag(id)).await {
                    Ok(Some(lookup)) => Box::pin(self.router.deliver(lookup, &event, None)).await,
                    Ok(None) => delivery,
                    Err(delivery) => delivery,
                }
            }
            _ => delivery,
        }
    }

    async fn find(&self, tag: Tag) -> Result<Option<Lookup>, Delivery> {
        let Ok(keys) = record::search(&*self.store, tag).await else {
            sleep(RETRY).await;
            return Err(Delivery::Retry);
        };
        Ok(keys.into_iter().next().map(Lookup::Key))
    }

    /// Releases a connection that a partial NG Reset has named.
    pub async fn reset(&self, node: GlobalRanNodeId, ids: ConnectionIds) -> Result<(), Error> {
        let tag = ids.amf.map(record::ngap_id_tag).or(ids.ran.map(|ran| record::ran_ue_tag(node, ran)));
        let Some(tag) = tag else { return Ok(()) };
        for key in record::search(&*self.store, tag).await? {
            let Some(Ok(ue)) = self.store.get(&record::id(&key)).await?.as_ref().map(record::context) else { continue };
            // A node may reset only its own connections. One that has left it and come back has another RAN UE NGAP ID.
            let own = ue.connections().filter(|connection| connection.link.node == node);
            let own = own.filter(|own| own.ran.zip(ids.ran).is_none_or(|(ours, theirs)| ours == theirs));
            let named: Vec<_> = own.filter(|own| ids.amf.map_or(own.ran == ids.ran, |amf| own.amf == amf)).collect();
            for connection in named {
                let is_understood = self.router.set.view().feature_level() >= FeatureLevel::RESET_AT;
                let (amf, ran) = (connection.amf, connection.ran.filter(|_| is_understood));
                let event = ran.map_or(Event::Reset(amf), |ran| Event::ResetAt { amf, node, ran });
                self.router.notify(key.clone(), &Arc::new(event)).await?;
            }
        }
        Ok(())
    }

    /// Any step sees to a connection whose link is lost or doubted, so each only has to be woken. Says how many were.
    pub async fn wake(&self, link: LinkId, rate: &RateLimit) -> Result<usize, Error> {
        self.router.wake_all((Operator::Eq, record::link_tag(link)), WIDTH, rate, |_| true).await
    }
}
