//! This process's copy of the `set` record, and the lease that reading it gives.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use amfset_udsf::{
    Error, Patience, Store,
    backup::{Roster, Seat},
};
use tokio::{
    sync::Mutex,
    time::{Instant, sleep},
};

use crate::{
    Changes, Clock, Epoch, Member, Name, Reason, SetClock, View, Watched,
    control::{self, Edit},
};

const RECORD: &str = "set";

#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// How often a member renews its lease and tells the others that it lives.
    pub heartbeat: Duration,
    /// A member that is silent for this long is given up. It is also the term of the lease.
    pub silence: Duration,
}

pub struct Membership {
    store: Arc<dyn Store>,
    clock: SetClock,
    name: Name,
    boot: u64,
    heartbeat: Duration,
    /// Follows the delays of the store, of the other members and of this process.
    silence: Patience,
    view: Watched<Arc<View>>,
    lease: Watched<Option<Lease>>,
    /// When the last view was adopted.
    adopted: parking_lot::Mutex<Instant>,
    /// Callers share a read. It waits for no change, so that nothing holds the lease up.
    reading: Mutex<()>,
    changing: Mutex<()>,
    withdrawn: AtomicBool,
}

#[derive(Clone, Copy)]
struct Lease {
    /// The view was current at this instant or later.
    confirmed: Instant,
    unbroken_since: Instant,
    /// Nothing is sent after this. A silence that stretches later does not move it.
    sends_until: Instant,
}

/// A read or a change of the record, and the lease that it gives.
#[derive(Clone, Copy)]
struct Access {
    began: Instant,
    sends_until: Instant,
}

impl Membership {
    pub fn new(store: Arc<dyn Store>, clock: Clock, name: Name, boot: u64, timing: Timing) -> Self {
        let (view, lease, reading, changing) = Default::default();
        let (clock, heartbeat, silence) = (SetClock::new(clock), timing.heartbeat, Patience::new(timing.silence));
        Self {
            store,
            clock,
            name,
            boot,
            heartbeat,
            silence,
            view,
            lease,
            adopted: Instant::now().into(),
            reading,
            changing,
            withdrawn: false.into(),
        }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    /// As it is now: the silence stretches while the Set is slow.
    pub fn timing(&self) -> Timing {
        Timing { heartbeat: self.heartbeat, silence: self.silence.get() }
    }

    /// Something that should come within the silence has come, and was awaited since then.
    pub(crate) fn waited(&self, since: Instant) {
        self.silence.observe(since);
    }

    pub fn clock(&self) -> &SetClock {
        &self.clock
    }

    pub(crate) async fn synchronise_clock(&self, serves: bool) -> Result<(), Error> {
        self.clock.synchronise(&*self.store, serves).await
    }

    pub fn view(&self) -> Arc<View> {
        self.view.get()
    }

    pub fn changes(&self) -> Changes<'_, Arc<View>> {
        self.view.changes()
    }

    /// The first view, from the current one on, for which the condition holds.
    pub async fn until(&self, mut holds: impl FnMut(&View) -> bool) -> Arc<View> {
        self.view.until(|view| holds(view)).await
    }

    /// This process, unless the Set has it as gone.
    pub fn me<'a>(&self, view: &'a View) -> Option<&'a Member> {
        view.members.get(&self.name).filter(|member| member.boot == self.boot && member.is_present())
    }

    pub fn is_me(&self, member: &Member) -> bool {
        member.boot == self.boot && member.name == self.name
    }

    /// When this process entered the Set, if it is in it.
    pub fn joined(&self) -> Option<Epoch> {
        self.me(&self.view()).map(|me| me.joined)
    }

    /// Whether this member does the chores for a record. See [`View::caretaker`].
    pub fn is_caretaker(&self, view: &View, record: &str) -> bool {
        view.caretaker(record).is_some_and(|member| self.is_me(member))
    }

    /// Whether this member serves the UEs of the one named. See [`View::successor`].
    pub fn is_successor(&self, view: &View, name: &str) -> bool {
        view.successor(name, None).is_some_and(|member| self.is_me(member))
    }

    /// For how long the lease has been held without a break; `None` if it has lapsed.
    pub fn lease_held(&self) -> Option<Duration> {
        let lease = self.lease.get()?;
        (lease.confirmed.elapsed() < self.silence.get()).then(|| lease.unbroken_since.elapsed())
    }

    /// Returns when the store has lately confirmed that `epoch` goes on; never, if it has ended.
    pub async fn leased(&self, epoch: Epoch) {
        self.confirmed(|view| view.owner(epoch).is_some()).await;
    }

    /// Returns when the condition holds for a view that the store has lately confirmed.
    pub async fn confirmed(&self, condition: impl Fn(&View) -> bool) {
        let is_held = |lease: Lease| Instant::now() < lease.sends_until;
        self.lease.until(|lease| lease.is_some_and(is_held) && condition(&self.view())).await;
    }

    pub(crate) async fn lease_regained(&self) {
        self.lease.until(|_| self.lease_held().is_some()).await;
    }

    /// The others count their silence from a heartbeat, which may be one period older than the access.
    fn begin_access(&self) -> Access {
        let (began, silence) = (Instant::now(), self.silence.get());
        Access { began, sends_until: began + silence.saturating_sub(self.heartbeat).max(silence / 2) }
    }

    /// Reads the record, unless a read that began after this call has done so.
    pub async fn refresh(&self) -> Result<Arc<View>, Error> {
        let asked = Instant::now();
        let _reading = self.reading.lock().await;
        let confirmed = self.lease.get().map(|lease| lease.confirmed);
        if confirmed.is_none_or(|confirmed| confirmed <= asked) {
            let access = self.begin_access();
            let read = control::read(&*self.store, RECORD).await?;
            self.waited(access.began);
            self.adopt(read.map(|read| read.value).unwrap_or_default(), access);
        }
        Ok(self.view())
    }

    /// A view that knows of `epoch`, and so can tell whether it has ended.
    pub async fn knowing(&self, epoch: Epoch) -> Result<Arc<View>, Error> {
        let view = self.view();
        if view.revision >= epoch { Ok(view) } else { self.refresh().await }
    }

    /// Changes the record. `edit` sees the revision that the change will have, and may run more than once.
    pub async fn update<R>(&self, mut edit: impl FnMut(&mut View) -> R) -> Result<R, Error> {
        let _changing = self.changing.lock().await;
        let access = self.begin_access();
        let (view, result) = control::update(&*self.store, RECORD, |read: Option<control::Read<View>>| {
            let old = read.map(|read| read.value).unwrap_or_default();
            let unedited = View { revision: old.next_revision(self.clock.wall()), ..old.clone() };
            let mut new = unedited.clone();
            let result = edit(&mut new);
            new.raise_feature_level();
            if new == unedited { Edit::Keep((old, result)) } else { Edit::Put(new.clone(), Vec::new(), (new, result)) }
        })
        .await?;
        self.adopt(view, access);
        Ok(result)
    }

    /// Ends an epoch whose writes the store has refused. The record says so already, unless it has lost a write.
    pub async fn resign(&self, epoch: Epoch) {
        let end = |view: &mut View| view.owner(epoch).map(|member| member.joined).map(|joined| view.remove(joined));
        while self.update(end).await.is_err() {
            sleep(self.heartbeat).await;
        }
    }

    /// Leaves the Set as a failed member does, provided that the member of the epoch `successor` still serves. Until
    /// [`Self::end_withdrawal`], the process joins again only if no other serves.
    pub async fn withdraw(&self, successor: Epoch) -> Result<(), Error> {
        self.withdrawn.store(true, Ordering::Relaxed);
        let leave = |view: &mut View| {
            let is_spared = view.owner(successor).is_some_and(Member::is_serving);
            if let Some(joined) = self.me(view).filter(|me| is_spared && me.is_serving()).map(|me| me.joined) {
                view.remove(joined);
            }
        };
        self.update(leave).await
    }

    pub fn end_withdrawal(&self) {
        self.withdrawn.store(false, Ordering::Relaxed);
    }

    pub fn is_withdrawn(&self) -> bool {
        self.withdrawn.load(Ordering::Relaxed)
    }

    /// A member's contexts are replicated to the backup of the GUAMI that its 5G-GUTIs come from.
    fn roster(&self, view: &View) -> Roster {
        let seat = |member: &Member| {
            let pointer = view.first_pointer(&member.name);
            let named = |reason| view.backup(&member.name, pointer, reason).map(|backup| backup.name.clone());
            let (backup, target) = (named(Reason::Failure), named(Reason::Removal));
            (member.name.clone(), Seat { address: member.cluster.clone(), backup, target })
        };
        let seats = view.present().filter(|member| member.amf.is_some()).map(seat).collect();
        Roster { revision: view.revision.0, seats, seated: self.me(view).is_some() }
    }

    fn adopt(&self, view: View, Access { began: confirmed, sends_until }: Access) {
        let mut adopted = self.adopted.lock();
        // Of two accesses that overlap, the revision tells which is newer. Only a store that has lost writes goes back.
        if view.revision < self.view().revision && confirmed <= *adopted {
            return;
        }
        *adopted = Instant::now();
        let confirmed = self.lease.get().map_or(confirmed, |lease| lease.confirmed.max(confirmed));
        let sends_until = self.lease.get().map_or(sends_until, |lease| lease.sends_until.max(sends_until));
        if *self.view() != view {
            self.store.arrange(self.roster(&view));
            self.view.set(Arc::new(view));
        }
        let now = Instant::now();
        let unbroken_since = self.lease_held().and_then(|held| now.checked_sub(held)).unwrap_or(now);
        self.lease.set(Some(Lease { confirmed, unbroken_since, sends_until }));
    }
}
