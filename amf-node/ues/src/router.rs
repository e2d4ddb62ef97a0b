//! Getting an event to the member that owns its UE, and keeping it until that member has committed it.

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup, UeKey};
use amfset_set::{Calls, Member, Membership, Name, RateLimit, View, control::Pages};
use amfset_udsf::{Error, Operator, RecordId, Store, Tag};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, timeout};

use crate::{Current, Delivery, Forwarded, Reply, Request, record};

pub const RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_millis(200);
/// Longer than any takeover, and shorter than the 15 s after which a UE tries again (TS 24.501 10.2).
pub const PATIENCE: Duration = Duration::from_secs(12);
/// Members that may point onwards before the event waits for their views to agree.
const HOPS: usize = 4;

pub struct Router {
    pub set: Arc<Membership>,
    pub calls: Calls,
    pub store: Arc<dyn Store>,
    pub current: Arc<Current>,
}

impl Router {
    /// Follows the UE from member to member, through any takeover. `hint` is where to begin. The result is never
    /// `Elsewhere` or `Redirect`, and `Retry` means that patience ran out.
    pub async fn deliver(&self, lookup: Lookup, event: &Arc<Event>, hint: Option<Name>) -> Delivery {
        self.deliver_noting_retries(lookup, event, hint).await.0
    }

    /// Also says whether an attempt has failed. A copy of the event may then arrive at any later time.
    pub(crate) async fn deliver_noting_retries(
        &self,
        lookup: Lookup,
        event: &Arc<Event>,
        hint: Option<Name>,
    ) -> (Delivery, bool) {
        let (deadline, mut pause) = (Instant::now() + PATIENCE, RETRY);
        loop {
            let mut changes = self.set.changes();
            let delivery = self.follow(lookup.clone(), event, hint.as_deref()).await;
            if delivery != Delivery::Retry || Instant::now() > deadline {
                return (delivery, pause > RETRY);
            }
            let _ = timeout(pause, changes.changed()).await;
            pause = LONGEST_RETRY.min(pause * 2);
        }
    }

    /// Delivers an event that needs no answer, and fails if no member takes it.
    pub(crate) async fn notify(&self, key: UeKey, event: &Arc<Event>) -> Result<(), Error> {
        match self.deliver(Lookup::Key(key), event, None).await {
            Delivery::Retry => Err(Error::Unavailable("no member takes the UE".into())),
            _ => Ok(()),
        }
    }

    /// Steps the event if the UE is this member's or nobody's, and otherwise says whose it is.
    pub async fn deliver_here(&self, lookup: &Lookup, event: &Arc<Event>) -> Delivery {
        let Some(table) = self.current.table() else { return Delivery::Retry };
        let step = async |key: &UeKey| table.step(key, event.clone()).await;
        // A context that an index named and that is gone may have passed the identifier on.
        let indexed = |delivery| if delivery == Delivery::Absent { Delivery::Retry } else { delivery };
        let tag = match (lookup, table.find(lookup)) {
            (Lookup::Key(key), _) => return step(key).await,
            (_, Some(key)) => return indexed(step(&key).await),
            (Lookup::STmsi(s_tmsi), None) => record::s_tmsi_tag(*s_tmsi),
            (Lookup::AmfUeNgapId(id), None) => record::ngap_id_tag(*id),
        };
        // An ID is unknown only if the store says so: told wrongly, a gNB would drop a live UE.
        match record::search(&*self.store, tag).await.map(|keys| keys.into_iter().next()) {
            Ok(Some(key)) => indexed(step(&key).await),
            Ok(None) => Delivery::Absent,
            Err(_) => Delivery::Retry,
        }
    }

    /// Gives a turn to each `wanted` context that a search finds, `width` at a time, and says how many.
    pub async fn wake_all(
        &self,
        (operator, tag): (Operator, Tag),
        width: usize,
        rate: &RateLimit,
        wanted: impl Fn(&RecordId) -> bool,
    ) -> Result<usize, Error> {
        let wake = &Arc::new(Event::Wake);
        let (mut pages, mut woken) = (Pages::new(&*self.store, operator, tag), 0);
        while let Some(page) = pages.next().await? {
            let keys: Vec<_> = page.iter().filter(|id| wanted(id)).filter_map(|id| record::key(id)).collect();
            woken += keys.len();
            let waking = stream::iter(keys).map(Ok).try_for_each_concurrent(width, |key| async move {
                rate.wait().await;
                self.notify(key, wake).await
            });
            waking.await?;
        }
        Ok(woken)
    }

    async fn follow(&self, mut lookup: Lookup, event: &Arc<Event>, hint: Option<&str>) -> Delivery {
        let view = self.set.view();
        let mut at = first_hop(&view, self.set.me(&view), &lookup, hint);
        let mut redirected = false;
        for _ in 0..HOPS {
            let delivery = match at {
                None => return Delivery::Retry,
                Some(member) if self.set.is_me(member) => self.deliver_here(&lookup, event).await,
                Some(member) => Box::pin(self.forward(member, &lookup, event)).await,
            };
            match delivery {
                Delivery::Elsewhere { key, member } => {
                    (lookup, at) = (Lookup::Key(key), view.members.get(&member).filter(|member| member.owns_ues()));
                }
                Delivery::Redirect(key) => (lookup, redirected) = (Lookup::Key(key), true),
                // The event has overtaken the transfer of its connection.
                Delivery::Absent | Delivery::WrongConnection if redirected => return Delivery::Retry,
                delivery => return delivery,
            }
        }
        Delivery::Retry
    }

    async fn forward(&self, member: &Member, lookup: &Lookup, event: &Arc<Event>) -> Delivery {
        let request = Request::Deliver { lookup: lookup.clone(), event: Forwarded(event.clone()) };
        self.calls.call(member, &request).await.map_or(Delivery::Retry, |Reply::Delivered(delivery)| delivery)
    }
}

/// This member, whose table or store knows. A front or a drained member has to guess.
fn first_hop<'a>(view: &'a View, me: Option<&'a Member>, lookup: &Lookup, hint: Option<&str>) -> Option<&'a Member> {
    let hinted = || {
        let hint = hint?;
        view.members.get(hint).filter(|member| member.owns_ues()).or_else(|| view.successor(hint, None))
    };
    let guess = || match lookup {
        Lookup::STmsi(s_tmsi) => view.serving_pointer(s_tmsi.pointer).or_else(|| view.by_capacity(0)),
        Lookup::AmfUeNgapId(id) | Lookup::Key(UeKey::Connection(id)) => view.by_capacity(id.0),
        Lookup::Key(UeKey::Supi(supi)) => view.caretaker(supi.as_str()),
    };
    hinted().or_else(|| me.filter(|me| me.owns_ues())).or_else(guess)
}
