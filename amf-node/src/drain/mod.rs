//! Planned removal (TS 23.501 5.21.2.2). Its phase is in the `set` record, so it needs no operator once begun,
//! and if the node dies on the way, a takeover does the rest.

mod plan;
mod spread;
mod window;

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use amfset_edge::{Announcer, Load};
use amfset_set::{Binding, Detector, DrainOptions, Member, Membership, Name, Phase, RateLimit, State, View};
use amfset_udsf::{Error, Store};
use amfset_ues::{Current, HandOver, Rebinding, Table};
use async_trait::async_trait;
use futures::{StreamExt, future::join, stream::FuturesUnordered};
pub use plan::{DrainPlan, Planner, Quorum};
use spread::Candidate;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout},
};
use tracing::{info, warn};
use window::Window;

use crate::sbi::{Nrf, StatusChange};

const POLL: Duration = Duration::from_millis(20);
/// How long the peer NFs and the NRF may hold a drain up.
const PEER_PATIENCE: Duration = Duration::from_secs(3);
/// How long a stopping node waits for its drain. Kubernetes and systemd kill after 30 and 90 seconds.
const STOP_PATIENCE: Duration = Duration::from_secs(25);

/// How this member is taken out of service.
#[async_trait]
pub trait Removal: Send + Sync + 'static {
    /// Checks that the member can be spared and, unless it is a dry run, begins its removal.
    async fn begin(&self, options: DrainOptions, dry_run: bool) -> Result<DrainPlan, String>;

    /// The UEs that are yet to be moved.
    fn left(&self) -> u64;

    /// Does what can be done before the process ends, and returns when it may.
    async fn before_stop(&self);
}

pub struct Drain {
    pub planner: Planner,
    pub set: Arc<Membership>,
    pub store: Arc<dyn Store>,
    pub current: Arc<Current>,
    pub detector: Arc<Detector>,
    pub load: Arc<Load>,
    pub announcer: Arc<Announcer>,
    pub status_change: Arc<StatusChange>,
    pub nrf: Option<Arc<Nrf>>,
    /// For the drain that SIGTERM starts.
    pub on_stop: DrainOptions,
    /// Any member may take the UEs: all share the store, and the configuration names no backup for a removal.
    pub spreads: bool,
    pub left: AtomicU64,
}

#[async_trait]
impl Removal for Drain {
    async fn begin(&self, options: DrainOptions, dry_run: bool) -> Result<DrainPlan, String> {
        self.planner.begin(options, dry_run, || self.current.connected()).await
    }

    fn left(&self) -> u64 {
        self.left.load(Ordering::Relaxed)
    }

    async fn before_stop(&self) {
        let drain = async {
            self.begin(self.on_stop, false).await?;
            let view = self.set.until(|view| !matches!(self.state(view), Some(State::Draining { .. }))).await;
            (self.state(&view) == Some(State::Drained)).then_some(()).ok_or_else(|| "it was called off".to_string())
        };
        match timeout(STOP_PATIENCE, drain).await {
            Ok(Ok(())) => info!("drained"),
            Ok(Err(reason)) => warn!("stopping without a drain: {reason}"),
            Err(_) => warn!("stopping before the drain has ended"),
        }
    }
}

impl Drain {
    /// Does the work of whatever phase the `set` record has this member in.
    pub async fn run(self: Arc<Self>) {
        let mut announced = false;
        loop {
            let current = self.state(&self.set.view());
            let work = async {
                match current {
                    Some(State::Draining { phase, options }) => {
                        announced |= phase > Phase::Finishing;
                        while let Err(error) = self.advance(phase, options).await {
                            warn!("the drain is held up: {error}");
                            sleep(POLL * 10).await;
                        }
                    }
                    Some(State::Serving) if std::mem::take(&mut announced) => self.come_back().await,
                    _ => {}
                }
                std::future::pending::<()>().await;
            };
            tokio::select! {
                biased;
                _ = self.set.until(|view| self.state(view) != current) => {}
                () = work => {}
            }
            self.left.store(0, Ordering::Relaxed);
        }
    }

    fn state(&self, view: &View) -> Option<State> {
        self.set.me(view).map(|me| me.state.clone())
    }

    async fn come_back(&self) {
        info!("serving again");
        self.status_change.notify_soon(self.set.name().clone());
        if let Err(error) = self.store.stand_aside(false).await {
            warn!("cannot lead the store again: {error}");
        }
    }

    async fn advance(&self, phase: Phase, options: DrainOptions) -> Result<(), Error> {
        info!(?phase, "draining");
        let name = self.set.name();
        // Overload Start or AMF Status Indication, before anything that relies on it.
        self.announcer.announce(None);
        let next = match (phase, self.current.table()) {
            (Phase::Finishing, Some(table)) => {
                finish_transactions(&table, options.patience).await;
                State::Draining { phase: Phase::Moving, options }
            }
            (Phase::Moving, Some(table)) => {
                let notify = timeout(PEER_PATIENCE, self.status_change.notify(name));
                let (_, moved) = join(notify, self.move_ues(&table, options)).await;
                if moved { State::Draining { phase: Phase::Closing, options } } else { State::Serving }
            }
            (Phase::Finishing | Phase::Moving, None) => return Err(Error::Fenced),
            (Phase::Closing, _) => self.close().await?,
        };
        if next == State::Serving {
            warn!("the drain is called off: no other member serves");
        }
        let update = self.set.update(|view| {
            if self.state(view) == Some(State::Draining { phase, options }) {
                view.set_state(name, next.clone());
            }
        });
        update.await
    }

    /// Hands over every UE that is connected or busy. Idle ones are in the store, and are taken when next needed.
    /// False if there is nobody to hand them to.
    async fn move_ues(&self, table: &Arc<Table>, options: DrainOptions) -> bool {
        let deadline = Instant::now() + options.patience;
        let (rate, mut window) = (RateLimit::new(NonZeroU32::new(options.rate)), Window::new());
        let rebinding = match options.binding {
            Binding::Rebind => Rebinding::Modify { new_amf_ue_ngap_id: options.new_ngap_ids },
            Binding::Release => Rebinding::Release,
        };
        loop {
            let keys = table.active();
            self.left.store(keys.len() as u64, Ordering::Relaxed);
            if keys.is_empty() || self.set.view().serving().next().is_none() {
                return keys.is_empty();
            }
            let even_if_busy = Instant::now() > deadline;
            let move_ue = async |key| {
                rate.wait().await;
                let (began, (on_its_way, mut arrival)) = (Instant::now(), mpsc::channel(1));
                let target = self.less_busy_than_backup();
                table.hand_over(&key, HandOver { even_if_busy, rebinding, target, on_its_way }).await;
                if !table.holds(&key) {
                    self.left.fetch_sub(1, Ordering::Relaxed);
                }
                arrival.recv().await;
                began.elapsed()
            };
            let (mut keys, mut moves) = (keys.into_iter(), FuturesUnordered::new());
            loop {
                // Some have gone idle by themselves meanwhile.
                let active = keys.by_ref().filter(|key| table.is_active(key));
                moves.extend(active.take(window.size().saturating_sub(moves.len())).map(&move_ue));
                let Some(took) = moves.next().await else { break };
                window.moved(took, self.load.is_congested() || self.detector.is_any_congested());
            }
            sleep(POLL).await;
        }
    }

    fn less_busy_than_backup(&self) -> Option<Name> {
        let candidate = |member: &Member| {
            let (capacity, beat) = (member.amf.as_ref()?.capacity, self.detector.last_beat(member.joined)?);
            Some(Candidate { capacity, connected: beat.connected?, is_congested: beat.congested })
        };
        let view = self.set.view();
        let backup = view.successor(self.set.name(), None).filter(|_| self.spreads)?;
        let others = view.serving().filter(|other| other.name != backup.name);
        spread::choose(candidate(backup)?, others.filter_map(|other| Some((&other.name, candidate(other)?)))).cloned()
    }

    /// Waits for the takeover of what was left, leaves the NRF, and hands over the store's leadership.
    async fn close(&self) -> Result<State, Error> {
        let taken_over = |view: &View| view.ended.iter().all(|ended| ended.name != *self.set.name());
        let view = self.set.until(|view| taken_over(view) || view.serving().next().is_none()).await;
        if let Some(nrf) = &self.nrf {
            let _ = timeout(PEER_PATIENCE, nrf.deregistered()).await;
        }
        if view.serving().next().is_none() {
            return Ok(State::Serving);
        }
        self.store.stand_aside(true).await?;
        Ok(State::Drained)
    }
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
