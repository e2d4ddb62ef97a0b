//! Test gNBs and the UEs under them.
//!
//! All of them are one state machine behind one lock, with a task for each SCTP association and one for the timers. A UE
//! has no task of its own, so a million cost only their memory. With the simulated SCTP network they replay from a seed.

mod config;
mod driver;
mod gnb;
mod observation;
mod procedure;
mod state;
mod ue;

use std::sync::Arc;

use amfset_sctp::Transport;
use amfset_types::Supi;
pub use config::{Duties, GnbConfig, UeConfig, UeTimers, lab_supi};
pub use gnb::{AmfView, ConnectionView, Gnb, GnbView, Intercept, Release, Rule, TnlaView};
pub use observation::{ConnectionId, Direction, Ending, Event, GnbId, Observation, UeId};
use parking_lot::Mutex;
pub use procedure::{Failure, Pending, Procedure};
use state::State;
use tokio::{sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;
pub use ue::{Ue, UeView};

/// A radio access network. Clones are the same one.
#[derive(Clone)]
pub struct Ran(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    transport: Transport,
    changed: Notify,
    stopped: CancellationToken,
}

impl Ran {
    pub fn new(transport: Transport, seed: u64) -> Self {
        let ran = Self(Arc::new_cyclic(|shared| Shared {
            state: Mutex::new(State::new(shared.clone(), seed)),
            transport,
            changed: Notify::new(),
            stopped: CancellationToken::new(),
        }));
        tokio::spawn(ran.0.stopped.clone().run_until_cancelled_owned(driver::fire_timers(ran.clone())));
        ran
    }

    /// Shows `observer` all that happens from now on. It runs under the lock, so it must not call back.
    pub fn observe(&self, observer: impl FnMut(&Observation<'_>) + Send + 'static) {
        self.with(|state| state.observers.push(Box::new(observer)));
    }

    /// The latest messages of an AMF that broke the standard. A sound AMF causes none.
    pub fn complaints(&self) -> Vec<String> {
        self.read(|state| state.complaints.iter().cloned().collect())
    }

    /// The node starts to connect to its AMFs at once.
    pub fn add_gnb(&self, config: GnbConfig) -> Gnb {
        self.gnb(self.with(|state| state.add_gnb(config)))
    }

    /// A subscriber of the lab network, switched off, in a cell of `gnb`.
    pub fn add_ue(&self, supi: Supi, gnb: &Gnb) -> Ue {
        self.add_ue_with(supi, gnb, self.read(|state| state.default_ue.clone()))
    }

    pub fn add_ue_with(&self, supi: Supi, gnb: &Gnb, config: Arc<UeConfig>) -> Ue {
        self.ue(self.with(|state| state.add_ue(supi, gnb.id(), config)))
    }

    /// `id` must have come from this network.
    pub fn gnb(&self, id: GnbId) -> Gnb {
        Gnb::new(self.clone(), id)
    }

    /// `id` must have come from this network.
    pub fn ue(&self, id: UeId) -> Ue {
        Ue::new(self.clone(), id)
    }

    pub fn gnbs(&self) -> Vec<Gnb> {
        (0..self.read(|state| state.gnbs.len() as u32)).map(|index| self.gnb(GnbId(index))).collect()
    }

    pub fn ues(&self) -> Vec<Ue> {
        (0..self.read(|state| state.ues.len() as u32)).map(|index| self.ue(UeId(index))).collect()
    }

    /// Aborts every association and ends every task and procedure.
    pub fn stop(&self) {
        self.0.stopped.cancel();
        self.with(State::stop);
    }

    fn with<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.0.state.lock();
        state.now = Instant::now();
        let result = change(&mut state);
        drop(state);
        self.0.changed.notify_waiters();
        result
    }

    fn read<T>(&self, read: impl FnOnce(&State) -> T) -> T {
        read(&self.0.state.lock())
    }
}
