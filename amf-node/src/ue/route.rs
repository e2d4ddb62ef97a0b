//! Getting an event to the member that owns its UE, and keeping it until that member has committed it.

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup, Outcome, UeKey};
use amfset_sbi_model::Response;
use amfset_types::stored_enum;
use amfset_udsf::{Error, Filter, Operator, Query, Tag};
use tokio::time::{Instant, timeout};

use super::{Task, record};
use crate::{
    amf::Amf,
    cluster::{self, Reply, Request},
    set::{Member, Name, View},
};

pub const RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_millis(200);
/// Longer than any takeover, and shorter than the 15 s after which a UE tries again (TS 24.501 10.2).
const PATIENCE: Duration = Duration::from_secs(12);
/// Members that may point onwards before the event waits for their views to agree.
const HOPS: usize = 4;

/// What became of an event at one member.
#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Done,
    Reply(Response),
    /// See [`Outcome::Stranger`].
    Stranger,
    /// No context answers to the lookup.
    Absent,
    /// See [`Outcome::Redirect`].
    Redirect(UeKey),
    Elsewhere {
        key: UeKey,
        member: Name,
    },
    /// Not now. The event may have been committed.
    Retry,
    /// The context cannot be read or written, and that has been logged.
    Unreadable,
}

stored_enum!(Verdict {
    1: Done,
    2: Reply(response),
    3: Stranger,
    4: Absent,
    5: Redirect(key),
    6: Elsewhere { 1: key, 2: member },
    7: Retry,
    8: Unreadable
});

impl From<Outcome> for Verdict {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Done | Outcome::Provisional | Outcome::Ignored => Self::Done,
            Outcome::Reply(response) => Self::Reply(response),
            Outcome::Redirect(key) => Self::Redirect(key),
            Outcome::Stranger => Self::Stranger,
        }
    }
}

/// Follows the UE from member to member, through any takeover. `hint` is where to begin. The verdict is never
/// `Elsewhere` or `Redirect`, and `Retry` means that patience ran out.
pub async fn deliver(amf: &Arc<Amf>, lookup: Lookup, event: &Arc<Event>, hint: Option<Name>) -> Verdict {
    let (deadline, mut pause) = (Instant::now() + PATIENCE, RETRY);
    loop {
        let mut changes = amf.set.changes();
        let verdict = follow(amf, lookup.clone(), event, hint.as_deref()).await;
        if verdict != Verdict::Retry || Instant::now() > deadline {
            return verdict;
        }
        let _ = timeout(pause, changes.changed()).await;
        pause = LONGEST_RETRY.min(pause * 2);
    }
}

/// Delivers an event that needs no answer.
pub async fn notify(amf: Arc<Amf>, key: UeKey, event: Event, hint: Option<Name>) {
    deliver(&amf, Lookup::Key(key), &Arc::new(event), hint).await;
}

async fn follow(amf: &Arc<Amf>, mut lookup: Lookup, event: &Arc<Event>, hint: Option<&str>) -> Verdict {
    let view = amf.set.view();
    let mut at = first_stop(amf, &view, &lookup, hint);
    let mut redirected = false;
    for _ in 0..HOPS {
        let verdict = match at {
            None => return Verdict::Retry,
            Some(member) if amf.set.is_me(member) => here(amf, &lookup, event).await,
            Some(member) => Box::pin(there(amf, member, &lookup, event)).await,
        };
        match verdict {
            Verdict::Elsewhere { key, member } => {
                (lookup, at) = (Lookup::Key(key), view.members.get(&member).filter(|member| member.owns_ues()));
            }
            Verdict::Redirect(key) => (lookup, redirected) = (Lookup::Key(key), true),
            // The event has overtaken the transfer of its connection.
            Verdict::Absent | Verdict::Stranger if redirected => return Verdict::Retry,
            verdict => return verdict,
        }
    }
    Verdict::Retry
}

async fn there(amf: &Amf, member: &Member, lookup: &Lookup, event: &Arc<Event>) -> Verdict {
    let request = Request::Deliver { lookup: lookup.clone(), event: cluster::Forwarded(event.clone()) };
    match cluster::call(amf, member, &request).await {
        Some(Reply::Verdict(verdict)) => verdict,
        _ => Verdict::Retry,
    }
}

/// This member, whose table or store knows. A front or a drained member has to guess.
fn first_stop<'a>(amf: &Amf, view: &'a View, lookup: &Lookup, hint: Option<&str>) -> Option<&'a Member> {
    let hinted = || {
        let hint = hint?;
        view.members.get(hint).filter(|member| member.owns_ues()).or_else(|| view.successor(hint, None))
    };
    let guess = || match lookup {
        Lookup::STmsi(s_tmsi) => view.serving_pointer(s_tmsi.pointer).or_else(|| view.by_capacity(0)),
        Lookup::AmfUeNgapId(id) | Lookup::Key(UeKey::Connection(id)) => view.by_capacity(id.0),
        Lookup::Key(UeKey::Supi(supi)) => view.caretaker(supi.as_str()),
    };
    hinted().or_else(|| amf.set.me(view).filter(|me| me.owns_ues())).or_else(guess)
}

/// Steps the event if the UE is this member's or nobody's, and otherwise says whose it is.
pub async fn here(amf: &Arc<Amf>, lookup: &Lookup, event: &Arc<Event>) -> Verdict {
    let Some(table) = amf.table() else { return Verdict::Retry };
    let step = async |key: &UeKey| table.submit(amf, key, Task::Step(event.clone())).await;
    let tag = match (lookup, table.find(lookup)) {
        (Lookup::Key(key), _) => return step(key).await,
        (_, Some(key)) => return settled(step(&key).await),
        (Lookup::STmsi(s_tmsi), None) => record::s_tmsi_tag(*s_tmsi),
        (Lookup::AmfUeNgapId(id), None) => record::ngap_id_tag(*id),
    };
    // An ID is unknown only if the store says so: told wrongly, a gNB would drop a live UE.
    match search(amf, tag).await.map(|keys| keys.into_iter().next()) {
        Ok(Some(key)) => settled(step(&key).await),
        Ok(None) => Verdict::Absent,
        Err(_) => Verdict::Retry,
    }
}

/// A context that an index named and that is gone may have passed the identifier on.
fn settled(verdict: Verdict) -> Verdict {
    if verdict == Verdict::Absent { Verdict::Retry } else { verdict }
}

/// The few contexts that have a tag, a SUPI's before a `conn-` context.
pub async fn search(amf: &Amf, tag: Tag) -> Result<Vec<UeKey>, Error> {
    let query = Query { filter: Filter::Compare(Operator::Eq, tag), after: None, limit: 8 };
    Ok(amf.store.search(&query).await?.iter().rev().filter_map(|id| record::key(id)).collect())
}
