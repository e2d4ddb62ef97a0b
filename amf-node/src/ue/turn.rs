//! One turn of a UE: load it if need be, step its events, commit, and only then send.

use std::{sync::Arc, time::Duration};

use amfset_core::{Env, Event, Finished, Outcome, UeContext, UeKey, step};
use amfset_ngap::Message;
use futures::FutureExt;
use tokio::{sync::OwnedSemaphorePermit, time::Instant};
use tracing::error;

use super::{
    Table, Task, Verdict, commit, dispatch, record, route,
    table::{Held, Job},
};
use crate::{
    amf::Amf,
    set::{Binding, DrainOptions, Member, State, View},
    traces::Tracer,
};

/// A wait of this node's own that is long enough to matter to a guard timer.
const STALL: Duration = Duration::from_millis(100);

pub async fn run(amf: Arc<Amf>, table: Arc<Table>, key: UeKey, mut held: Option<Box<Held>>) {
    let turn = Turn { amf: &amf, table: &table, key: &key };
    while let Some(jobs) = table.next_jobs(&key, &mut held, amf.clock.now()) {
        let verdicts = match turn.take(held.take(), &jobs).await {
            Ok((kept, verdicts)) => {
                held = kept;
                verdicts
            }
            Err(verdict) => vec![verdict; jobs.len()],
        };
        if held.is_none() {
            table.list(&key, None);
        }
        for (job, verdict) in jobs.into_iter().zip(verdicts) {
            job.verdict.map(|sender| sender.send(verdict));
        }
    }
}

pub struct Turn<'a> {
    pub amf: &'a Arc<Amf>,
    pub table: &'a Arc<Table>,
    pub key: &'a UeKey,
}

/// The member that the UE goes to with this commit, and what it is to step first.
struct Heir {
    member: Member,
    event: Event,
}

impl Turn<'_> {
    /// The context, unless it is deleted or given away, and a verdict for each job. After an error, what was in
    /// memory is forgotten, and the store has the truth.
    async fn take(&self, held: Option<Box<Held>>, jobs: &[Job]) -> Result<(Option<Box<Held>>, Vec<Verdict>), Verdict> {
        let Self { amf, table, key } = *self;
        let trace = amf.tracer.as_ref().map(Tracer::turn);
        let (mut held, resumed) = match held {
            Some(held) => (held, None),
            // Boxed, as all that is rare: a turn's future is copied for each event.
            None => Box::pin(self.load(jobs)).await?,
        };
        let trace = trace.map(|trace| trace.loaded(&held.ue));
        let began = Instant::now();
        amf.identifiers.stocked().await;
        amf.set.leased(table.epoch).await;
        // What has waited for the lease elsewhere is still on its way here.
        let is_just_back = amf.set.lease_held().is_none_or(|held| held < STALL);
        self.excuse(&mut held, if is_just_back { began.elapsed().max(STALL) } else { began.elapsed() });
        let began = Instant::now();

        let view = amf.set.view();
        let mut finished = Vec::new();
        let mut step = |held: &mut Held, event: &Event| self.step(&view, held, event, &mut finished);
        if let Some(resumed) = &resumed {
            step(&mut held, resumed)?;
        }
        let (mut verdicts, mut is_provisional) = (Vec::with_capacity(jobs.len()), resumed.is_none());
        for job in jobs {
            let outcome = job.event().map_or(Ok(Outcome::Done), |event| step(&mut held, event))?;
            is_provisional &= outcome == Outcome::Provisional;
            verdicts.push(outcome.into());
        }
        let heir = self.heir(&view, &mut held, jobs, step)?;

        let what = || resumed.iter().chain(jobs.iter().filter_map(Job::event)).map(describe).collect::<Vec<_>>();
        if is_provisional && heir.is_none() {
            held.flush_soon(amf.clock.now());
        } else {
            commit::commit(self, &mut held, heir.as_ref().map(|heir| &heir.member), || what().join(", ")).await?;
        }
        finished.iter().for_each(|finished| amf.metrics.finished(finished));
        if let Some(trace) = trace {
            trace.committed(&held.ue, resumed.iter().chain(jobs.iter().filter_map(Job::event)), &finished);
        }
        if let Some(Heir { member, event }) = heir {
            let notify = route::notify(amf.clone(), key.clone(), event, Some(member.name));
            let places: Vec<_> = jobs.iter().filter_map(Job::place).collect();
            amf.tasks.spawn(notify.map(|()| drop(places)));
            return Ok((None, verdicts));
        }
        if held.ue.is_finished() {
            return Ok((None, verdicts));
        }
        table.list(key, Some(&held.ue));
        dispatch::outbox(self, &mut held).await;
        self.excuse(&mut held, began.elapsed());
        Ok((Some(held), verdicts))
    }

    fn excuse(&self, held: &mut Held, waited: Duration) {
        if waited >= STALL {
            held.ue.excuse_stall(self.amf.clock.now(), waited);
        }
    }

    /// Reads the record. One whose owner's epoch has ended is taken, and must be stepped with the event returned.
    async fn load(&self, jobs: &[Job]) -> Result<(Box<Held>, Option<Event>), Verdict> {
        let Self { amf, table, key } = *self;
        let unreadable = |problem: String| {
            error!(ue = %key, "cannot read the context: {problem}");
            Verdict::Unreadable
        };
        let found = amf.store.get(&record::id(key)).await.map_err(|error| match error {
            amfset_udsf::Error::Refused(problem) => unreadable(problem),
            _ => Verdict::Retry,
        })?;
        let stamp = found.as_ref().map(record::stamp).transpose().map_err(unreadable)?;
        let view = match &stamp {
            Some(stamp) => amf.set.knowing(stamp.epoch).await.map_err(|_| Verdict::Retry)?,
            None if jobs.iter().filter_map(Job::event).any(|event| creates(key, event)) && self.has_room() => {
                amf.set.view()
            }
            None => return Err(Verdict::Absent),
        };
        let owner = stamp.as_ref().and_then(|stamp| view.owner(stamp.epoch));
        // A member that is leaving takes on no UE.
        let leaving = amf.set.me(&view).filter(|me| me.is_unavailable());
        let rightful = owner.or_else(|| view.successor(&leaving?.name, None));
        if let Some(member) = rightful.filter(|member| member.epoch != table.epoch) {
            return Err(Verdict::Elsewhere { key: key.clone(), member: member.name.clone() });
        }
        let block = |name| Some((name, found.as_ref()?.blocks.get(name)?.clone()));
        let stored = UeContext::BLOCKS.into_iter().filter_map(block).collect();
        let (ue, version, stale) = match found {
            Some(record) => (record::context(&record).map_err(unreadable)?, Some(record.version), record.stale),
            None => (UeContext::new(key.clone(), amf.clock.now()), None, false),
        };
        let inherited = version.is_some() && (owner.is_none() || stale);
        let held = Held { ue, version, stored, inherited, awaited: Vec::new(), flush: None };
        Ok((Box::new(held), inherited.then_some(Event::Resumed { stale })))
    }

    fn has_room(&self) -> bool {
        matches!(self.key, UeKey::Supi(_))
            || self.table.counts().unauthenticated < self.amf.config.limits.unauthenticated.into()
    }

    fn step(
        &self,
        view: &View,
        held: &mut Held,
        event: &Event,
        finished: &mut Vec<Finished>,
    ) -> Result<Outcome, Verdict> {
        let amf = self.amf;
        let mut ids = amf.identifiers.draw();
        let mut env = Env {
            now: amf.clock.now(),
            settings: &amf.config.network,
            amf: &*amf.identity().ok_or(Verdict::Retry)?,
            ran: &amf.ran.seen_by(view, amf.set.me(view)),
            ids: &mut ids,
            any_ue_subscriptions: &amf.subscriptions.any_ue(),
            finished,
        };
        let outcome = step(&mut held.ue, event, &mut env);
        held.awaited.retain(|awaited| held.ue.effects().any(|(id, _)| id == *awaited));
        if ids.ran_out() { Err(Verdict::Retry) } else { Ok(outcome) }
    }

    /// A UE follows its connection to the member that holds the association, and leaves one that is being removed.
    fn heir(
        &self,
        view: &View,
        held: &mut Held,
        jobs: &[Job],
        mut step: impl FnMut(&mut Held, &Event) -> Result<Outcome, Verdict>,
    ) -> Result<Option<Heir>, Verdict> {
        let Some(me) = self.amf.set.me(view).filter(|_| !held.ue.is_finished()) else { return Ok(None) };
        let link = held.ue.serving_link();
        let holder = link.and_then(|link| self.amf.ran.holder(view, link));
        // The heir would repeat a call that is on its way.
        if let Some(holder) = holder.filter(|holder| holder.is_serving() && holder.name != me.name)
            && held.awaited.is_empty()
            && matches!(self.key, UeKey::Supi(_))
        {
            return Ok(Some(Heir { member: holder.clone(), event: Event::Wake }));
        }
        let may_leave = |job: &Job| match job.task {
            Task::Leave { even_if_busy, .. } => even_if_busy || !held.ue.is_busy(),
            Task::Step(_) => false,
        };
        let (State::Draining { options, .. }, true) = (&me.state, jobs.iter().any(may_leave)) else { return Ok(None) };
        let pointer = held.ue.s_tmsis().next().map(|s_tmsi| s_tmsi.pointer);
        let target = view.successor(&me.name, pointer);
        let Some(member) = self.amf.ran.prefer_reaching(view, target, link.map(|link| link.node)) else {
            return Ok(None);
        };
        let event = match *options {
            _ if !held.awaited.is_empty() => Event::Resumed { stale: false },
            _ if holder.is_none_or(|holder| holder.name != me.name) => Event::Wake,
            DrainOptions { binding: Binding::Rebind, new_ngap_ids, .. } => {
                Event::Rebind { new_amf_ue_ngap_id: new_ngap_ids }
            }
            DrainOptions { binding: Binding::Release, .. } => {
                step(held, &Event::ReleaseBinding).map(|_| Event::Wake)?
            }
        };
        Ok(Some(Heir { member: member.clone(), event }))
    }
}

impl Job {
    fn event(&self) -> Option<&Event> {
        match &self.task {
            Task::Step(event) => Some(event),
            Task::Leave { .. } => None,
        }
    }

    fn place(&self) -> Option<Arc<OwnedSemaphorePermit>> {
        match &self.task {
            Task::Step(_) => None,
            Task::Leave { place, .. } => Some(place.clone()),
        }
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

fn describe(event: &Event) -> String {
    match event {
        Event::Uplink(uplink) => uplink.message.name().into(),
        Event::Request(request) => format!("{} {}", request.method, request.resource()),
        Event::Answer { .. } => "Answer".into(),
        Event::Transfer(_) => "Transfer".into(),
        other => format!("{other:?}"),
    }
}
