//! One turn of a UE: load it if need be, step its events, commit, and only then send. Each stage has a file.

mod commit;
mod load;
mod outbox;
mod step;
mod successor;

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup, Outcome, UeKey};
use amfset_set::{Membership, SetClock, Tasks, View};
pub use commit::Committer;
pub use load::Loader;
pub use outbox::Outbox;
pub use step::Stepper;
use successor::Successor;
use tokio::time::Instant;

use crate::{
    Delivery, Metrics, Router, Table, Topology, Tracer,
    table::{Job, Loaded},
};

/// A wait of this node's own that is long enough to matter to a guard timer.
const STALL: Duration = Duration::from_millis(100);

/// The stages, and what it takes to go from one to the next.
pub struct Turns {
    pub loader: Loader,
    pub stepper: Stepper,
    pub committer: Committer,
    pub outbox: Arc<Outbox>,
    pub set: Arc<Membership>,
    pub topology: Arc<dyn Topology>,
    pub router: Arc<Router>,
    pub metrics: Metrics,
    pub tracer: Option<Arc<Tracer>>,
    pub clock: SetClock,
    pub tasks: Tasks,
}

/// Whose turn it is.
#[derive(Clone, Copy)]
pub(crate) struct Turn<'a> {
    pub table: &'a Arc<Table>,
    pub key: &'a UeKey,
}

impl Turns {
    /// Takes turns until the UE's mailbox is empty.
    pub(crate) async fn run(&self, turn: Turn<'_>, mut loaded: Option<Box<Loaded>>) {
        let Turn { table, key } = turn;
        while let Some(jobs) = table.next_jobs(key, &mut loaded, self.clock.now()) {
            let deliveries = match self.take(turn, loaded.take(), &jobs).await {
                Ok((kept, deliveries)) => {
                    loaded = kept;
                    deliveries
                }
                Err(delivery) => vec![delivery; jobs.len()],
            };
            if loaded.is_none() {
                table.index(key, None);
            }
            for (job, delivery) in jobs.into_iter().zip(deliveries) {
                job.result.map(|sender| sender.send(delivery));
            }
        }
    }

    /// The context, unless it is deleted or given away, and what became of each job. After an error, what was in
    /// memory is forgotten, and the store has the truth.
    async fn take(
        &self,
        turn: Turn<'_>,
        loaded: Option<Box<Loaded>>,
        jobs: &[Job],
    ) -> Result<(Option<Box<Loaded>>, Vec<Delivery>), Delivery> {
        let trace = self.tracer.as_deref().map(Tracer::turn);
        let (mut loaded, resumed) = match loaded {
            Some(loaded) => (loaded, None),
            // Boxed, as all that is rare: a turn's future is copied for each event.
            None => Box::pin(self.loader.load(turn, jobs)).await?,
        };
        let trace = trace.map(|trace| trace.loaded(&loaded.ue));
        self.wait_for_lease(turn, &mut loaded).await;
        let began = Instant::now();

        let (view, mut finished) = (self.set.view(), Vec::new());
        let mut step = |loaded: &mut Loaded, event: &Event| self.stepper.step(&view, loaded, event, &mut finished);
        if let Some(resumed) = &resumed {
            step(&mut loaded, resumed)?;
        }
        let (mut deliveries, mut is_provisional) = (Vec::with_capacity(jobs.len()), resumed.is_none());
        for job in jobs {
            let outcome = job.event().map_or(Ok(Outcome::Done), |event| step(&mut loaded, event))?;
            is_provisional &= outcome == Outcome::Provisional;
            // The connection of a `conn-` context that is over may have moved to its UE's.
            let is_over = matches!(turn.key, UeKey::Connection(_)) && loaded.ue.connections().next().is_none();
            deliveries.push(if is_over && outcome == Outcome::Stranger { Delivery::Absent } else { outcome.into() });
        }
        let successor = self.successor(&view, &loaded, jobs);
        if let Some(event) = successor.as_ref().and_then(|successor| successor.last_here.as_ref()) {
            step(&mut loaded, event)?;
        }

        let events = || resumed.iter().chain(jobs.iter().filter_map(Job::event));
        if is_provisional && successor.is_none() {
            loaded.flush_soon(self.clock.now());
        } else {
            let what = || events().map(describe).collect::<Vec<_>>().join(", ");
            self.committer.commit(turn, &mut loaded, successor.as_ref().map(|it| it.member), what).await?;
        }
        finished.iter().for_each(|finished| self.metrics.finished(finished));
        if let Some(trace) = trace {
            trace.committed(&loaded.ue, events(), &finished);
        }

        if let Some(successor) = successor {
            self.wake_successor(turn.key.clone(), successor, jobs);
            return Ok((None, deliveries));
        }
        if loaded.ue.is_finished() {
            return Ok((None, deliveries));
        }
        turn.table.index(turn.key, Some(&loaded.ue));
        self.outbox.send(turn, &mut loaded).await;
        self.extend_deadlines(&mut loaded, began.elapsed());
        Ok((Some(loaded), deliveries))
    }

    /// Also waits for identifiers, which like the lease come from the store.
    async fn wait_for_lease(&self, turn: Turn<'_>, loaded: &mut Loaded) {
        let began = Instant::now();
        self.stepper.identifiers.available().await;
        self.set.leased(turn.table.epoch).await;
        // What has waited for the lease elsewhere is still on its way here.
        let is_just_back = self.set.lease_held().is_none_or(|held| held < STALL);
        self.extend_deadlines(loaded, if is_just_back { began.elapsed().max(STALL) } else { began.elapsed() });
    }

    /// Time that this node has kept the UE waiting is not held against the peer that a timer guards.
    fn extend_deadlines(&self, loaded: &mut Loaded, waited: Duration) {
        if waited >= STALL {
            loaded.ue.excuse_stall(self.clock.now(), waited);
        }
    }

    fn successor<'a>(&self, view: &'a View, loaded: &Loaded, jobs: &[Job]) -> Option<Successor<'a>> {
        let me = self.set.me(view).filter(|_| !loaded.ue.is_finished())?;
        let mut hand_overs = jobs.iter().filter_map(Job::hand_over);
        let leaving = hand_overs.find(|it| it.even_if_busy || !loaded.ue.is_busy());
        let ue = successor::Ue::of(loaded, leaving.and_then(|it| it.target.as_deref()));
        successor::choose(view, me, &*self.topology, ue, leaving.map(|it| it.rebinding))
    }

    fn wake_successor(&self, key: UeKey, successor: Successor<'_>, jobs: &[Job]) {
        let (router, name, event) =
            (self.router.clone(), successor.member.name.clone(), Arc::new(successor.first_there));
        let on_its_way: Vec<_> = jobs.iter().filter_map(Job::hand_over).map(|it| it.on_its_way.clone()).collect();
        self.tasks.spawn(async move {
            router.deliver(Lookup::Key(key), &event, Some(name)).await;
            drop(on_its_way);
        });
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
