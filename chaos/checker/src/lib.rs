//! The checker of the promises P1 to P9. It judges from what the gNBs, the UEs and the SMF saw, and never asks an AMF.

mod connections;
mod excuse;
mod identities;
mod judge;
mod registrations;
mod service;
mod usage;
mod verdict;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use amfset_peers::{
    peers::{Peers, Phase, UpCnxState},
    ran::{Failure, Ran, Ue, UeId},
};
pub use excuse::Excuse;
use futures::{StreamExt, stream};
use judge::{Judge, Unfinished};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
pub use verdict::{Promise, Tally, Verdict, Violation};

const FIRST_POLL: Duration = Duration::from_millis(10);
const LONGEST_POLL: Duration = Duration::from_millis(250);
/// Shorter than the AMF's guard timers, so that no release ends by them before a fault meets it.
const LONGEST_HOLD: Duration = Duration::from_millis(500);
/// The share of its patience that the checker waits before it takes a release request for lost.
const DOUBT: u32 = 10;

/// Clones are the same checker.
#[derive(Clone)]
pub struct Checker {
    judge: Arc<Mutex<Judge>>,
    ran: Ran,
    peers: Option<Peers>,
}

#[derive(Debug, Clone, Copy)]
pub struct OpenRelease {
    pub ue: UeId,
    pub began: Instant,
    /// Where its first message went to or came from.
    pub amf: SocketAddr,
    /// The gNB or the SMF has seen an AMF act on it, or its connection is gone.
    pub acted_on: bool,
}

/// The gNB holds no context, and the SMF no tunnel of it.
#[derive(Debug, Clone, Copy)]
pub struct ReleaseEnded {
    pub ue: UeId,
    pub began: Instant,
    pub ended: Instant,
    pub amf: SocketAddr,
}

impl Checker {
    /// It judges what happens from now on. Without the SMF's view, P8 and parts of P1, P2, P5 and P7 are not judged.
    pub fn attach(ran: &Ran, peers: Option<&Peers>) -> Self {
        let mut judge = Judge::new(peers.is_some());
        ran.ues().iter().for_each(|ue| judge.add(ue.id(), &ue.supi()));
        let judge = Arc::new(Mutex::new(judge));
        let (at_ran, at_smf) = (judge.clone(), judge.clone());
        ran.observe(move |seen| at_ran.lock().ran_saw(seen));
        if let Some(peers) = peers {
            peers.observe(move |event| at_smf.lock().smf_saw(event));
        }
        Self { judge, ran: ran.clone(), peers: peers.cloned() }
    }

    /// `listener` runs under the checker's lock, so it must not call back.
    pub fn on_release(&self, listener: impl FnMut(&ReleaseEnded) + Send + 'static) {
        self.judge.lock().listeners.push(Box::new(listener));
    }

    pub fn open_releases(&self) -> Vec<OpenRelease> {
        self.judge.lock().open_releases()
    }

    /// Waits until an AMF has acted on each release that is meant, or on half of them once they have been held for long.
    pub async fn await_acted_on(&self, patience: Duration, is_meant: impl Fn(&OpenRelease) -> bool) {
        let began = Instant::now();
        while began.elapsed() < patience {
            let open = self.open_releases().into_iter().filter(&is_meant);
            let (read, unread): (Vec<_>, Vec<_>) = open.partition(|release| release.acted_on);
            if unread.is_empty() || (began.elapsed() > LONGEST_HOLD && read.len() >= unread.len()) {
                return;
            }
            sleep(FIRST_POLL / 2).await;
        }
    }

    /// The network has its own reason to release the UE's present connections, such as an operator's order.
    pub fn expect_release(&self, ue: &Ue) {
        self.judge.lock().disturb(ue.id());
    }

    /// An order means whichever connection the UE has when it arrives, and its Command may overtake its answer.
    pub async fn expect_release_by<T>(&self, ue: &Ue, order: impl Future<Output = T>) -> T {
        self.expect_release(ue);
        self.judge.lock().ledger(ue.id()).ordered = true;
        let answer = order.await;
        self.judge.lock().ledger(ue.id()).ordered = false;
        answer
    }

    /// The promise does not hold for this UE, for a reason such as a withdrawn subscription.
    pub fn excuse(&self, ue: &Ue, promise: Promise) {
        self.judge.lock().ledger(ue.id()).excused.push(promise);
    }

    /// From now on a majority can talk and write, so UEs must not ask in vain for longer than `patience`. `None` ends that.
    pub fn expect_service(&self, patience: Option<Duration>) {
        self.judge.lock().expect_service(patience);
    }

    /// From now on the gNBs are within the Set's reach, so one that loses all its associations has lost them with
    /// the Set's processes, and P7 holds for its UEs. Otherwise the Set may have had reason to take it for gone.
    pub fn expect_retention(&self, is_expected: bool) {
        self.judge.lock().expects_retention = is_expected;
    }

    /// Whether the Set has no majority. A release that its gNB gives up meanwhile is still owed, and not yet broken.
    pub fn expect_outage(&self, is_down: bool) {
        let mut judge = self.judge.lock();
        judge.usage.set_outage(Instant::now(), is_down);
        if std::mem::replace(&mut judge.is_down, is_down) {
            judge.down_until = Some(Instant::now());
        }
    }

    /// All usage that the UE's gNB has sent so far is known to be committed, so no fault excuses its loss.
    pub fn usage_committed(&self, ue: &Ue) {
        self.judge.lock().usage.insist(ue.id());
    }

    /// Waits for everything to end, once the faults have stopped. What does not end within `patience` is a violation.
    pub async fn settle(&self, patience: Duration) {
        let doubted = Instant::now() + patience / DOUBT;
        self.await_end(patience, |checker| {
            let mut unfinished = checker.unfinished();
            unfinished.retain(|it| it.is_owed || Instant::now() < doubted);
            unfinished
        })
        .await;
        let leftovers = self.judge.lock().take_leftovers();
        if !leftovers.is_empty() {
            leftovers.into_iter().for_each(|ue| self.ran.ue(ue).release_leftovers());
            self.await_end(patience, Self::unfinished).await;
        }
    }

    /// Every registered UE makes a Service Request, `width` at a time. Settle before and after.
    pub async fn probe(&self, width: usize) {
        let registered = self.ran.ues().into_iter().filter(|ue| ue.view().registered);
        let probe = async |ue: Ue| {
            let result = loop {
                match ue.service_request().await {
                    Err(Failure::Busy) => sleep(FIRST_POLL).await,
                    result => break result,
                }
            };
            self.judge.lock().probed(ue.id(), result);
        };
        stream::iter(registered).for_each_concurrent(width.max(1), probe).await;
    }

    pub fn verdict(&self) -> Verdict {
        let mut complaints = self.ran.complaints();
        complaints.extend(self.peers.iter().flat_map(Peers::complaints));
        Verdict { complaints, ..self.judge.lock().verdict() }
    }

    async fn await_end(&self, patience: Duration, unfinished: impl Fn(&Self) -> Vec<Unfinished>) {
        let (deadline, mut pause) = (Instant::now() + patience, FIRST_POLL);
        loop {
            let left = unfinished(self);
            if left.iter().all(|it| it.excuse.is_some()) || Instant::now() >= deadline {
                return self.judge.lock().condemn(left);
            }
            sleep(pause).await;
            pause = LONGEST_POLL.min(pause * 2);
        }
    }

    fn unfinished(&self) -> Vec<Unfinished> {
        let (mut unfinished, expectations) = {
            let judge = self.judge.lock();
            (judge.unfinished(), judge.expectations())
        };
        // The stand-ins call the judge under their lock, so they are read without the judge's.
        for expected in expectations {
            let judge_session = |session: &amfset_peers::peers::Session| match session.up {
                _ if session.phase != Phase::Active || session.control_plane_only => None,
                UpCnxState::Activating if expected.is_idle => Some((Promise::P2, "the SMF still waits for its tunnel")),
                UpCnxState::Activated => None,
                _ if expected.active.contains(session.id) => Some((Promise::P1, "a session cannot be activated")),
                _ => None,
            };
            let found = self
                .peers
                .iter()
                .find_map(|peers| peers.with_ue(&expected.supi, |view| view.live_sessions().find_map(judge_session)));
            unfinished.extend(found.map(|(promise, what)| Unfinished::owed(promise, expected.ue, what)));
        }
        self.judge.lock().without_condemned(unfinished)
    }
}
