//! Planned removal (TS 23.501 5.21.2.2). Its phase is in the `set` record, so it needs no operator once begun,
//! and if the node dies on the way, a takeover does the rest.

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use amfset_types::{stored_enum, stored_struct};
use amfset_udsf::{Error, StoreConfig};
use futures::{StreamExt, future::join, stream};
use serde::{Deserialize, Serialize};
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep, timeout},
};
use tracing::{info, warn};

use super::{Member, Name, Phase, State, View};
use crate::{
    amf::Amf,
    n2,
    pace::Pace,
    sbi::status_change,
    ue::{Table, Task},
};

/// UEs that are on their way at once. The target's other work waits behind no more than these.
const WIDTH: usize = 64;
const POLL: Duration = Duration::from_millis(20);
/// How long the peer NFs and the NRF may hold a drain up.
const PEER_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DrainOptions {
    /// Send Overload Start first, so that fewer transactions begin.
    pub overload: bool,
    /// Ask the RAN nodes to keep each UE's binding until it is moved.
    pub timer_approach: bool,
    pub binding: Binding,
    /// Give each UE that is rebound a new AMF UE NGAP ID.
    pub new_ngap_ids: bool,
    /// UEs a second, at most.
    pub rate: u32,
    /// How long a UE's ongoing transaction is waited for. After that, it is finished by the target.
    #[serde(with = "humantime_serde")]
    pub patience: Duration,
    /// Go ahead although a RAN node reaches no other member.
    pub force: bool,
}

impl Default for DrainOptions {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl DrainOptions {
    pub const DEFAULT: Self = Self {
        overload: false,
        timer_approach: false,
        binding: Binding::Rebind,
        new_ngap_ids: false,
        rate: 2000,
        patience: Duration::from_secs(2),
        force: false,
    };

    pub fn validate(&self) -> Result<(), &'static str> {
        match self {
            Self { rate: 0, .. } => Err("the rate must be at least 1"),
            Self { patience, .. } if patience.as_secs() > 3600 => Err("the patience must be at most an hour"),
            _ => Ok(()),
        }
    }
}

/// What becomes of a connected UE's NGAP UE-TNLA-binding (TS 23.502 4.2.7.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Binding {
    Rebind,
    Release,
}

/// What a drain would do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DrainPlan {
    pub target: Name,
    pub connected_ues: u64,
    /// RAN nodes that reach no other member.
    pub stranded: Vec<String>,
}

stored_struct!(DrainOptions {
    1: overload,
    2: timer_approach,
    3: binding,
    4: new_ngap_ids,
    5: rate,
    6: patience,
    7: force
});
stored_enum!(Binding { 1: Rebind, 2: Release });
stored_struct!(DrainPlan { 1: target, 2: connected_ues, 3: stranded });

#[derive(Default)]
pub struct Progress(AtomicU64);

impl Progress {
    pub fn left(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Checks that this member can be spared and, unless it is a dry run, begins its removal.
pub async fn begin(amf: &Amf, options: DrainOptions, dry_run: bool) -> Result<DrainPlan, String> {
    options.validate()?;
    let spare = amf.store.can_spare_this_member().await;
    let connected_ues = amf.table().map_or(0, |table| table.counts().connected);
    let plan = amf.set.update(|view| {
        let me = amf.set.me(view).ok_or("it is not in the Set at the moment")?;
        let name = me.name.clone();
        me.amf.as_ref().ok_or("it is a front, whose associations cannot be moved")?;
        let target = view.backup(&name, first_pointer(view, me), super::Reason::Removal);
        let target = target.ok_or("it is the last AMF that serves")?.name.clone();
        let stranded = amf.ran.reached_only_by(view, me).iter().map(ToString::to_string).collect();
        let plan = DrainPlan { target, connected_ues, stranded };
        if me.state == State::Serving {
            spare.clone().map_err(|error| error.to_string())?;
            keeps_quorum(amf, view)?;
            if let (Some(node), false) = (plan.stranded.first(), options.force) {
                return Err(format!("{node} reaches no other member and would lose its AMF; --force goes ahead"));
            }
            if !dry_run {
                view.set_state(&name, State::Draining { phase: Phase::Finishing, options });
            }
        }
        Ok(plan)
    });
    plan.await.map_err(|error| error.to_string())?
}

fn first_pointer(view: &View, member: &Member) -> u8 {
    view.pointers(&member.name).first().copied().unwrap_or_default()
}

/// The store knows who is up now, but a drained member may be stopped at any moment.
fn keeps_quorum(amf: &Amf, view: &View) -> Result<(), String> {
    let voters = || view.members.values().filter(|member| member.amf.is_some());
    let away: Vec<_> = voters().filter(|member| !member.is_serving()).map(|member| &*member.name).collect();
    let listed = amf.config.store.iter().filter_map(StoreConfig::raft).flat_map(|raft| &raft.members);
    let witnesses = listed.filter(|member| !view.members.contains_key(&*member.name)).count();
    let (left, all) = (view.serving().count().saturating_sub(1) + witnesses, voters().count() + witnesses);
    if (amf.config.is_raft_member() || amf.is_without_udsf()) && left * 2 <= all {
        let away = if away.is_empty() { String::new() } else { format!("; not serving: {}", away.join(", ")) };
        return Err(format!("the store needs a majority, and {left} of {all} would be left{away}"));
    }
    Ok(())
}

pub async fn run(amf: Arc<Amf>) {
    let state = |view: &View| amf.set.me(view).map(|me| me.state.clone());
    let mut announced = false;
    loop {
        let current = state(&amf.set.view());
        let work = async {
            match current {
                Some(State::Draining { phase, options }) => {
                    announced |= phase > Phase::Finishing;
                    while let Err(error) = advance(&amf, phase, options).await {
                        warn!("the drain is held up: {error}");
                        sleep(POLL * 10).await;
                    }
                }
                Some(State::Serving) if std::mem::take(&mut announced) => come_back(&amf).await,
                _ => {}
            }
            std::future::pending::<()>().await;
        };
        tokio::select! {
            biased;
            _ = amf.set.until(|view| state(view) != current) => {}
            () = work => {}
        }
        amf.drain.0.store(0, Ordering::Relaxed);
    }
}

async fn come_back(amf: &Arc<Amf>) {
    info!("serving again");
    amf.tasks.spawn(status_change::notify(amf.clone(), amf.config.name.clone()));
    if let Err(error) = amf.store.stand_aside(false).await {
        warn!("cannot lead the store again: {error}");
    }
}

async fn advance(amf: &Arc<Amf>, phase: Phase, options: DrainOptions) -> Result<(), Error> {
    info!(?phase, "draining");
    let name = &amf.config.name;
    // Overload Start or AMF Status Indication, before anything that relies on it.
    n2::announce::reconcile(amf);
    let next = match (phase, amf.table()) {
        (Phase::Finishing, Some(table)) => {
            finish_transactions(&table, options.patience).await;
            State::Draining { phase: Phase::Moving, options }
        }
        (Phase::Moving, Some(table)) => {
            let notify = timeout(PEER_PATIENCE, status_change::notify(amf.clone(), name.clone()));
            let (_, moved) = join(notify, move_ues(amf, &table, options)).await;
            if moved { State::Draining { phase: Phase::Closing, options } } else { State::Serving }
        }
        (Phase::Finishing | Phase::Moving, None) => return Err(Error::Fenced),
        (Phase::Closing, _) => {
            let taken_over = |view: &View| view.ended.iter().all(|ended| ended.name != *name);
            let view = amf.set.until(|view| taken_over(view) || view.serving().next().is_none()).await;
            let _ = timeout(PEER_PATIENCE, amf.nrf.deregistered()).await;
            if view.serving().next().is_some() {
                amf.store.stand_aside(true).await?;
                State::Drained
            } else {
                State::Serving
            }
        }
    };
    if next == State::Serving {
        warn!("the drain is called off: no other member serves");
    }
    let update = amf.set.update(|view| {
        if amf.set.me(view).is_some_and(|me| me.state == State::Draining { phase, options }) {
            view.set_state(name, next.clone());
        }
    });
    update.await
}

async fn finish_transactions(table: &Table, patience: Duration) {
    let (deadline, mut ongoing) = (Instant::now() + patience, table.active());
    while Instant::now() < deadline {
        ongoing.retain(|key| table.is_busy(key));
        if ongoing.is_empty() {
            break;
        }
        sleep(POLL).await;
    }
}

/// Hands over every UE that is connected or busy. Idle ones are in the store, and are taken when next needed.
/// False if there is nobody to hand them to.
async fn move_ues(amf: &Arc<Amf>, table: &Arc<Table>, options: DrainOptions) -> bool {
    let deadline = Instant::now() + options.patience;
    let (pace, places) = (Pace::new(NonZeroU32::new(options.rate)), Arc::new(Semaphore::new(WIDTH)));
    loop {
        let keys = table.active();
        amf.drain.0.store(keys.len() as u64, Ordering::Relaxed);
        if keys.is_empty() || amf.set.view().serving().next().is_none() {
            return keys.is_empty();
        }
        let even_if_busy = Instant::now() > deadline;
        let moves = stream::iter(keys).for_each_concurrent(WIDTH, |key| {
            let (pace, places) = (&pace, places.clone());
            async move {
                let Ok(place) = places.acquire_owned().await.map(Arc::new) else { return };
                pace.wait().await;
                table.submit(amf, &key, Task::Leave { even_if_busy, place }).await;
                if !table.holds(&key) {
                    amf.drain.0.fetch_sub(1, Ordering::Relaxed);
                }
            }
        });
        moves.await;
        sleep(POLL).await;
    }
}
