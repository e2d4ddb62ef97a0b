//! Acts on the records, subscriptions and timers whose time has come. The store's leader does it.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use amfset_sbi_model::ProblemDetails;
use serde_json::json;
use tokio::{task::JoinSet, time::sleep};

use super::{
    Udsf,
    document::{Document, Edit, Storage, Versioned, due_tag},
    subscriptions::Subscription,
    timers::Timer,
};
use crate::{Condition, Error, Filter, Operator, Query, nudsf::model::Record};

const PERIOD: Duration = Duration::from_millis(100);
/// Expiries under way, which may be waiting for callbacks.
const WIDTH: usize = 4096;

pub async fn run(udsf: Arc<Udsf>) {
    let (mut tasks, mut under_way) = (JoinSet::new(), BTreeSet::new());
    loop {
        sleep(PERIOD).await;
        while let Some(Ok(key)) = tasks.try_join_next() {
            under_way.remove(&key);
        }
        if udsf.store.health().leader.is_some_and(|leader| leader != udsf.name) {
            continue;
        }
        let query =
            Query { filter: Filter::Compare(Operator::Lte, due_tag(udsf.clock.now())), after: None, limit: WIDTH };
        // What fails is found again in the next round.
        for key in udsf.store.search(&query).await.unwrap_or_default() {
            if under_way.len() < WIDTH && under_way.insert(key.clone()) {
                let udsf = udsf.clone();
                tasks.spawn(async move {
                    if let Err(problem) = udsf.expire(&key).await {
                        tracing::debug!(%problem, "an expiry is put off");
                    }
                    key
                });
            }
        }
    }
}

impl Udsf {
    fn is_due(&self, document: &impl Document) -> bool {
        document.due().is_some_and(|due| due <= self.clock.now())
    }

    async fn expire(&self, key: &str) -> Result<(), ProblemDetails> {
        match Storage::split(key) {
            Some((Record::KIND, storage, id)) => self.expire_record(&storage, id).await,
            Some((Subscription::KIND, storage, id)) => self.expire_subscription(&storage, id).await,
            Some((Timer::KIND, storage, id)) => self.expire_timer(&storage, id).await,
            _ => Ok(()),
        }
    }

    /// Deletes first, so that no record is announced as expired and then renewed.
    async fn expire_record(&self, storage: &Storage, id: &str) -> Result<(), ProblemDetails> {
        let delete = |old: Option<&Versioned<Record>>| {
            Ok(if old.is_some_and(|old| self.is_due(&old.document)) { Edit::Delete } else { Edit::Keep })
        };
        let edited = self.edit_record(storage, id, delete).await?;
        if let Some(Versioned { document, .. }) = edited.old.filter(|_| edited.changed)
            && let Some(uri) = &document.meta.callback_reference
        {
            let (location, body) = (self.record_uri(storage, id), document.body(None));
            let fill =
                |request: amfset_sbi_model::Request| request.with_header("content-location", location).with_body(body);
            self.call_back(uri, "Nudsf_DataRepository_recordExpired", fill).await;
        }
        Ok(())
    }

    async fn expire_subscription(&self, storage: &Storage, id: &str) -> Result<(), ProblemDetails> {
        let Some(mut found) = self.load::<Subscription>(storage, id).await?.filter(|it| self.is_due(&it.document))
        else {
            return Ok(());
        };
        if let Some(uri) = found.document.warning().and(found.document.expiry_callback_reference.as_ref()) {
            let info = json!({ "expiredSubscriptions": [found.document] });
            self.call_back(uri, "Nudsf_DataRepository_subscriptionExpiryNotification", |it| it.with_json(&info)).await;
        }
        found.document.warned = true;
        self.move_on(storage, id, found).await
    }

    /// Notifies first, so that a timer outlives the failure of this instance.
    async fn expire_timer(&self, storage: &Storage, id: &str) -> Result<(), ProblemDetails> {
        let Some(mut found) = self.load::<Timer>(storage, id).await?.filter(|it| self.is_due(&it.document)) else {
            return Ok(());
        };
        if let Some(uri) = found.document.callback_reference.as_ref().filter(|_| !found.document.fired) {
            let mut timer = found.document.clone();
            timer.timer_id = Some(id.into());
            self.call_back(uri, "Nudsf_Timer_timerExpiry", |request| request.with_json(&timer)).await;
        }
        found.document.fired = true;
        self.move_on(storage, id, found).await
    }

    /// Keeps a document that has a later time to wait for, and deletes any other. A client's change meanwhile stands.
    async fn move_on<D: Document>(
        &self,
        storage: &Storage,
        id: &str,
        found: Versioned<D>,
    ) -> Result<(), ProblemDetails> {
        let kept = Some(found.document).filter(|document| !self.is_due(document));
        match self.save(storage, id, Condition::Is(found.version), kept).await {
            Ok(_) | Err(Error::Conflict) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
