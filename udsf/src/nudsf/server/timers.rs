//! Nudsf_Timer (TS 29.598 6.2).

use std::time::Duration;

use amfset_sbi_model::{Body, DateTime, Method, ProblemDetails, Request, Response};
use amfset_types::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Answer, Udsf,
    document::{Document, Edit, Storage, Versioned, check_tags, sortable, user_tags},
    http::{Patch, check_callback, check_json_size},
    search::{deleted, deletion, filter, no_filter},
};
use crate::{Filter, Operator, Tag, codec::Malformed, limits, nudsf::model::Tags};

const EXPIRES: &str = "expires";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Timer {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timer_id: Option<String>,
    expires: DateTime,
    #[serde(default, skip_serializing_if = "Tags::is_empty")]
    meta_tags: Tags,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback_reference: Option<String>,
    /// Seconds for which it is kept after its expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    delete_after: Option<u64>,
    #[serde(skip)]
    pub fired: bool,
}

impl Document for Timer {
    const KIND: &str = "t";
    const NOT_FOUND: &str = "TIMER_NOT_FOUND";

    fn pack(&self) -> Vec<u8> {
        Body::json(&(self, self.fired)).bytes.into()
    }

    fn unpack(packed: &[u8], _: bool) -> Result<Self, Malformed> {
        serde_json::from_slice(packed).map(|(timer, fired)| Self { fired, ..timer }).map_err(|_| Malformed)
    }

    fn tags(&self, storage: &Storage) -> Vec<Tag> {
        let mut tags = user_tags::<Self>(storage, &self.meta_tags);
        tags.push(Tag::new(EXPIRES, sortable(self.expires.0)));
        tags
    }

    fn due(&self) -> Option<Timestamp> {
        Some(self.expires.0 + Duration::from_secs(self.delete_after.filter(|_| self.fired).unwrap_or(0)))
    }
}

impl Udsf {
    pub async fn get_timer(&self, storage: &Storage, id: &str) -> Answer {
        Ok(Response::ok(&self.existing::<Timer>(storage, id).await?.document))
    }

    /// PUT, PATCH or DELETE.
    pub async fn set_timer(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let set = |old: Option<&Versioned<Timer>>| {
            let old = old.map(|old| &old.document).ok_or_else(Timer::not_found);
            let (mut timer, kept): (Timer, _) = match request.method {
                Method::Put => (request.json()?, None),
                Method::Patch => (Patch::parse(request)?.apply(old.clone()?)?, old.ok()),
                _ => return old.map(|_| Edit::Delete),
            };
            check_tags(&timer.meta_tags)?;
            check_json_size(&timer)?;
            check_callback("/callbackReference", timer.callback_reference.as_ref())?;
            match kept.filter(|kept| kept.expires == timer.expires) {
                Some(kept) => timer.fired = kept.fired,
                None if timer.expires.0 < self.clock.now() => {
                    return Err(ProblemDetails::new(403, "EXPIRES_VALUE_NOT_ALLOWED"));
                }
                None => {}
            }
            Ok(Edit::Put(Timer { timer_id: None, ..timer }))
        };
        Ok(Response::new(if self.edit(storage, id, set).await?.old.is_some() { 204 } else { 201 }))
    }

    /// GET or DELETE.
    pub async fn search_timers(&self, storage: &Storage, request: &Request) -> Answer {
        let (expression, expired) = (request.json_query("filter")?, request.query("expired-filter").is_some());
        if expression.is_none() && !expired {
            return Err(no_filter());
        }
        let mut units = vec![filter::<Timer>(storage, expression.as_ref())?];
        units.extend(expired.then(|| Filter::Compare(Operator::Lt, Tag::new(EXPIRES, sortable(self.clock.now())))));
        let (filter, deleting) = (Filter::And(units), request.method == Method::Delete);
        let mut ids = self
            .find::<Timer>(storage, filter.clone(), if deleting { limits::SEARCH_RESULTS } else { usize::MAX })
            .await?;
        if deleting {
            let delete = &deletion::<Timer>(storage, &filter);
            ids = deleted(ids, |id| async move { Ok((self.edit(storage, &id, delete).await?.changed, id)) }).await?;
        }
        Ok(if ids.is_empty() { Response::no_content() } else { Response::ok(&json!({ "timerIds": ids })) })
    }
}
