//! This process's copy of the placement, and the shards that it holds by it.

use std::{
    collections::BTreeMap,
    mem,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::{StreamExt, future::join, stream::FuturesUnordered};
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, futures::Notified},
    time::{Instant, timeout},
};
use tracing::{debug, info, warn};

use super::{
    Network,
    placement::{Name, Placement, RECORD, Roster, ShardId},
    primary::{Duties, Lead},
    shard::Shard,
};
use crate::{
    Change, Condition, Error, Store, Write,
    codec::{Encode, take},
    frames::FORMAT,
};

const BLOCK: &str = "placement";
/// News also comes with every message, so this only bounds how long an idle member lags.
const POLL: Duration = Duration::from_millis(250);
const POLL_AFTER_ERROR: Duration = Duration::from_millis(20);
/// A primary answers for this long after the placement was seen to seat it.
const LEASE: Duration = Duration::from_secs(5);
/// How long the last holders of a shard are waited for. Twice the lease leaves room for any clock's drift.
const GIVE_UP: Duration = LEASE.saturating_mul(2);
/// Each conflict means that another member's change has landed.
const ATTEMPTS: usize = 64;

pub struct Member {
    pub name: Name,
    pub control: Arc<dyn Store>,
    pub network: Arc<dyn Network>,
    pub state: Mutex<State>,
    /// Tells of each change to the placement. Unlike a `watch`, it wakes in an order that a simulation can replay.
    published: Notify,
    roster: Mutex<Roster>,
    /// There is reason to look at the placement.
    pub news: Notify,
    reads_begun: AtomicU64,
    /// The number of the last read that succeeded.
    last_read: tokio::sync::Mutex<u64>,
}

#[derive(Default)]
pub struct State {
    pub placement: Arc<Placement>,
    pub copies: BTreeMap<ShardId, Held>,
    /// The generation at which this process entered the placement.
    entered: Option<u64>,
    lease_began: Option<Instant>,
    /// Of the shards that it has begun to lead, until `run` takes them up.
    duties: Vec<Duties>,
}

pub struct Held {
    pub shard: Shard,
    /// `None` at the backup.
    pub lead: Option<Lead>,
}

impl State {
    pub fn is_leased(&self) -> bool {
        self.lease_began.is_some_and(|began| began.elapsed() < LEASE)
    }

    /// The placement means this process by the name.
    fn is_current(&self, name: &str, placement: &Placement) -> bool {
        placement.lives.get(name).is_some_and(|life| Some(life.entered) == self.entered)
    }

    /// Returns the copies that it no longer holds. A holder is named at a shard's birth only, so a new copy is empty.
    fn take_roles(&mut self, name: &str) -> BTreeMap<ShardId, Held> {
        let (mut former, placement) = (mem::take(&mut self.copies), self.placement.clone());
        let current = self.is_current(name, &placement);
        for (&id, holders) in placement.shards.iter().filter(|(_, holders)| current && holders.include(name)) {
            let mut held = former.remove(&id).unwrap_or_else(|| Held { shard: Shard::new(id), lead: None });
            held.shard.ledger.prune(&placement);
            if &*holders.primary == name && held.lead.is_none() {
                let (lead, duties) = Lead::new(id, held.shard.applied);
                held.lead = Some(lead);
                self.duties.push(duties);
            }
            self.copies.insert(id, held);
        }
        former
    }
}

impl Member {
    pub fn new(name: Name, control: Arc<dyn Store>, network: Arc<dyn Network>) -> Self {
        let (state, published, roster, news, reads_begun, last_read) = Default::default();
        Self { name, control, network, state, published, roster, news, reads_begun, last_read }
    }

    pub fn placement(&self) -> Arc<Placement> {
        self.state.lock().placement.clone()
    }

    /// Ends at the first change after this call.
    pub fn next_change(&self) -> Notified<'_> {
        self.published.notified()
    }

    pub async fn until_placed(&self, holds: impl Fn(&Placement) -> bool) {
        loop {
            let changed = self.next_change();
            if holds(&self.placement()) {
                return;
            }
            changed.await;
        }
    }

    pub fn arrange(&self, roster: Roster) {
        *self.roster.lock() = roster;
        self.news.notify_one();
    }

    pub async fn run(&self) {
        join(self.keep_placement(), self.do_duties()).await;
    }

    pub async fn observe(&self) {
        loop {
            let pause = if self.refresh().await.is_ok() { POLL } else { POLL_AFTER_ERROR };
            let _ = timeout(pause, self.news.notified()).await;
        }
    }

    async fn do_duties(&self) {
        let mut running = FuturesUnordered::new();
        loop {
            let changed = self.next_change();
            let new = mem::take(&mut self.state.lock().duties);
            running.extend(new.into_iter().map(|duties| self.lead(duties)));
            tokio::select! {
                biased;
                () = changed => {}
                Some(()) = running.next() => {}
            }
        }
    }

    async fn keep_placement(&self) {
        // When each absence was first seen, by member and generation.
        let mut absences: BTreeMap<(Name, u64), Instant> = BTreeMap::new();
        loop {
            let (roster, mut entered) = (self.roster.lock().clone(), None);
            let changed = self.change(|next| {
                next.follow(&roster);
                let state = self.state.lock();
                // A process that a namesake has displaced returns only when the Set has taken it back.
                let enters = state.entered.is_none() || (roster.seated && !state.is_current(&self.name, next));
                entered = enters.then_some(next.generation);
                if enters {
                    next.enter(&self.name);
                }
                for ((name, since), _) in absences.iter().filter(|(_, seen)| seen.elapsed() > GIVE_UP) {
                    if next.lives.get(name).is_some_and(|life| life.absent == Some(*since)) {
                        next.give_up(name);
                    }
                }
            });
            let changed = changed.await.inspect_err(|error| debug!("cannot keep the placement: {error}"));
            if changed.is_ok() && entered.is_some() {
                let mut state = self.state.lock();
                state.entered = entered;
                state.take_roles(&self.name);
                self.published.notify_waiters();
            }
            let placement = self.placement();
            let absent = placement.lives.iter().filter_map(|(name, life)| Some((name.clone(), life.absent?)));
            let seen = |absence| absences.get(&absence).copied().map(|seen| (absence.clone(), seen));
            absences = absent.map(|absence| seen(absence.clone()).unwrap_or((absence, Instant::now()))).collect();
            let _ = timeout(if changed.is_ok() { POLL } else { POLL_AFTER_ERROR }, self.news.notified()).await;
        }
    }

    /// Reads the placement, unless a read that began after this call has done so.
    pub async fn refresh(&self) -> Result<(), Error> {
        let earlier = self.reads_begun.load(Ordering::SeqCst);
        let mut last_read = self.last_read.lock().await;
        if *last_read <= earlier {
            let number = self.reads_begun.fetch_add(1, Ordering::SeqCst) + 1;
            self.read().await?;
            *last_read = number;
        }
        Ok(())
    }

    /// Changes the placement. `edit` may run more than once, and after an error the change may have landed.
    pub async fn change(&self, mut edit: impl FnMut(&mut Placement)) -> Result<(), Error> {
        for _ in 0..ATTEMPTS {
            let (old, condition) = self.read().await?;
            let Some(next) = old.edited(&self.name, &mut edit) else { return Ok(()) };
            let blocks = vec![(BLOCK.into(), Some((u64::from(FORMAT), &next).encoded().into()))];
            let change = Change::Put { tags: Vec::new(), blocks };
            let began = Instant::now();
            match self.control.write(Write { id: RECORD.into(), condition, fence: None, change }).await {
                Ok(_) => {
                    report(&old, &next);
                    self.adopt(Arc::new(next), began);
                    return Ok(());
                }
                Err(Error::Conflict) => {}
                Err(error) => return Err(error),
            }
        }
        Err(Error::Unavailable("the placement keeps changing".into()))
    }

    /// The placement, and the condition that it has not changed since.
    async fn read(&self) -> Result<(Arc<Placement>, Condition), Error> {
        let began = Instant::now();
        let Some(record) = self.control.get(RECORD).await? else { return Ok((Arc::default(), Condition::Absent)) };
        let mut block: &[u8] = record.blocks.get(BLOCK).map_or(&[], |block| block);
        if take::<u64>(&mut block)? > FORMAT.into() {
            return Err(Error::Refused("a newer release has written the placement".into()));
        }
        let placement: Arc<Placement> = Arc::new(take(&mut block)?);
        self.adopt(placement.clone(), began);
        Ok((placement, Condition::Is(record.version)))
    }

    /// The placement was the latest at `began` or after.
    fn adopt(&self, placement: Arc<Placement>, began: Instant) {
        let mut state = self.state.lock();
        if placement.generation >= state.placement.generation && placement.seats.contains_key(&self.name) {
            state.lease_began = state.lease_began.max(Some(began));
        }
        if placement.generation > state.placement.generation {
            state.placement = placement;
            let dropped = state.take_roles(&self.name);
            self.published.notify_waiters();
            // Freeing a shard takes long, and needs no lock.
            drop(state);
            drop(dropped);
        }
    }
}

/// Logged by the one member that made the change.
fn report(old: &Placement, new: &Placement) {
    for (id, was) in &old.shards {
        let holders = new.shards.get(id);
        if let Some(now) = holders.filter(|now| now.primary != was.primary) {
            info!(from = %was.primary, to = %now.primary, "a backup has taken UE contexts over");
        }
        let entered = |placement: &Placement| placement.lives.get(&was.primary).map(|life| life.entered);
        if holders.is_none() && (entered(old) != entered(new) || !new.seats.contains_key(&was.primary)) {
            warn!(member = %was.primary, "UE contexts are lost with their last holder; those UEs will register again");
        }
    }
    let exposed = |placement: &Placement| placement.shards.values().any(|holders| holders.exposed());
    if exposed(old) && !exposed(new) {
        info!("no UE context waits for a new backup any more");
    }
}
