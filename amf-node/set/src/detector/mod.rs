//! Failure detection (TS 23.501 5.21.2.3). Fencing makes a false alarm safe, so it can be quick.
//!
//! This file gathers the evidence from heartbeats and carries the decision out. `verdict.rs` makes it.

mod verdict;
mod wall_clock;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_types::{Timestamp, stored::Message, stored_struct};
use amfset_udsf::Store;
use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, sleep, timeout},
};
use tracing::warn;
use verdict::{Failure, Observer, Suspect};

use crate::{Epoch, Error, Member, Membership, Peers, Tasks, View};

/// A killed process resets its connections and closes its listener at nearly the same time.
const FIRST_REDIAL: Duration = Duration::from_millis(2);
/// Bounds what another member may ask for.
const LONGEST_TERM: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Heartbeat {
    /// Zero while the sender is not in the Set.
    pub joined: Epoch,
    /// The sender's lease has lapsed, so it does no work.
    pub lapsed: bool,
    pub suspects: Vec<Epoch>,
    /// What the sender's drain has yet to move, for the operator.
    pub to_move: u64,
    /// The sender's wall clock, and its reading of the Set's clock.
    pub wall: Option<Timestamp>,
    pub clock: Option<Timestamp>,
    /// New procedures are waiting at the sender.
    pub congested: bool,
    /// The sender's silence in milliseconds, which is the term of its lease. It is not given up any sooner.
    pub silence_ms: u64,
    /// The sender's connected UEs. The first release does not say.
    pub connected: Option<u64>,
}

/// What the layers above say in a heartbeat.
#[derive(Debug, Clone, Copy)]
pub struct Workload {
    pub to_move: u64,
    pub congested: bool,
    pub connected: u64,
}

stored_struct!(Heartbeat {
    1: joined,
    2: lapsed,
    3: suspects,
    4: to_move,
    5: wall,
    6: clock,
    7: congested,
    8: silence_ms,
    9: connected
});

pub struct Detector {
    set: Arc<Membership>,
    transport: Arc<dyn Peers>,
    store: Arc<dyn Store>,
    tasks: Tasks,
    /// By [`Member::joined`].
    peers: Mutex<BTreeMap<Epoch, Peer>>,
    /// This process's own [`Member::joined`], and since when it has had that.
    joined: Mutex<Option<(Epoch, Instant)>>,
    connection_refused: Notify,
    failure_found: Notify,
}

struct Peer {
    heard: Instant,
    /// When it last said that it holds its lease.
    working: Instant,
    /// The term of its lease at that time.
    term: Duration,
    /// Its host says that nothing listens.
    refused: bool,
    /// `None` while its stream is down.
    beat: Option<Heartbeat>,
    /// By how many milliseconds this host's wall clock was ahead of the one in that heartbeat.
    ahead_ms: Option<i64>,
}

impl Detector {
    pub fn new(set: Arc<Membership>, transport: Arc<dyn Peers>, store: Arc<dyn Store>, tasks: Tasks) -> Self {
        let (peers, joined, connection_refused, failure_found) = Default::default();
        Self { set, transport, store, tasks, peers, joined, connection_refused, failure_found }
    }

    pub fn last_beat(&self, joined: Epoch) -> Option<Heartbeat> {
        self.peers.lock().get(&joined)?.beat.clone()
    }

    /// Whether a heartbeat stream is up from every other member.
    pub fn hears_all(&self, view: &View) -> bool {
        view.present().all(|member| member.name == *self.set.name() || self.last_beat(member.joined).is_some())
    }

    /// Asks every other member for a heartbeat on a new stream, and says whether all have come in time. An old stream
    /// shows nothing of the way there. The Set's clock catches up with them.
    pub(crate) async fn poll_all(&self, view: &View, patience: Duration) -> bool {
        let poll = async |member: &Member| {
            let beat = Heartbeat::decode(&self.transport.watch(&member.cluster).await.ok()?.recv().await?).ok()?;
            beat.clock.inspect(|reading| self.set.clock().catch_up(*reading));
            Some(())
        };
        let others = view.present().filter(|member| member.name != *self.set.name());
        timeout(patience, join_all(others.map(poll))).await.is_ok_and(|all| !all.contains(&None))
    }

    /// Whether another member's last heartbeat has said so.
    pub fn is_any_congested(&self) -> bool {
        self.peers.lock().values().any(|peer| peer.beat.as_ref().is_some_and(|beat| beat.congested))
    }

    /// By how many milliseconds this host's wall clock is ahead of the median of the members'.
    pub fn wall_clock_offset(&self) -> i64 {
        wall_clock::offset(self.peers.lock().values().filter_map(|peer| peer.beat.as_ref().and(peer.ahead_ms)))
    }

    /// This member's heartbeats, for as long as the receiver is kept.
    pub fn heartbeats(self: &Arc<Self>, workload: impl Fn() -> Workload + Send + 'static) -> mpsc::Receiver<Bytes> {
        let (detector, (sender, beats)) = (self.clone(), mpsc::channel(1));
        self.tasks.spawn(async move {
            loop {
                let (beat, period) = (detector.heartbeat(workload()), detector.set.timing().heartbeat);
                if sender.send(beat.encode().into()).await.is_err() {
                    return;
                }
                // The others must hear at once that the lease is back, or they would give up a member that is sending.
                if beat.lapsed {
                    let _ = timeout(period, detector.set.lease_regained()).await;
                } else {
                    sleep(period).await;
                }
            }
        });
        beats
    }

    fn heartbeat(&self, Workload { to_move, congested, connected }: Workload) -> Heartbeat {
        let peers = self.peers.lock();
        let suspects = peers.iter().filter(|(_, peer)| peer.working.elapsed() > self.set.timing().silence);
        Heartbeat {
            joined: self.set.joined().unwrap_or_default(),
            lapsed: self.set.lease_held().is_none(),
            suspects: suspects.map(|(joined, _)| *joined).collect(),
            to_move,
            congested,
            connected: Some(connected),
            silence_ms: self.set.timing().silence.as_millis() as u64,
            wall: Some(self.set.clock().wall()),
            clock: self.set.clock().reading(),
        }
    }

    pub async fn run(self: Arc<Self>) {
        let period = self.set.timing().heartbeat / 2;
        let (mut changes, mut warning) = (self.set.changes(), wall_clock::Warning::default());
        self.tasks.spawn(self.clone().evict());
        loop {
            let asleep = Instant::now();
            tokio::select! {
                biased;
                () = self.connection_refused.notified() => {}
                _ = changes.changed() => {}
                () = sleep(period) => {}
            }
            let view = self.set.view();
            // Time in which this process did not run is no silence of the others.
            let overslept = asleep.elapsed().saturating_sub(period);
            self.set.waited(asleep);
            warning.follow(self.wall_clock_offset());
            self.watch_members(&view, if overslept > period { overslept } else { Duration::ZERO });
            if view.present().any(|member| self.failure(&view, member).is_some()) {
                self.failure_found.notify_one();
            }
        }
    }

    fn watch_members(self: &Arc<Self>, view: &View, overslept: Duration) {
        let now = Instant::now();
        let mut joined = self.joined.lock();
        *joined =
            self.set.me(view).map(|me| joined.filter(|(epoch, _)| *epoch == me.joined).unwrap_or((me.joined, now)));
        drop(joined);
        let mut peers = self.peers.lock();
        peers.retain(|joined, _| view.holder(*joined).is_some());
        for member in view.present().filter(|member| member.name != *self.set.name()) {
            let peer = peers.entry(member.joined).or_insert_with(|| {
                self.tasks.spawn(self.clone().watch(member.clone()));
                Peer { heard: now, working: now, term: Duration::ZERO, refused: false, beat: None, ahead_ms: None }
            });
            (peer.heard, peer.working) = (now.min(peer.heard + overslept), now.min(peer.working + overslept));
        }
    }

    /// Listens to a member's heartbeats for as long as it is in the Set.
    async fn watch(self: Arc<Self>, member: Member) {
        let (heartbeat, silence) = (self.set.timing().heartbeat, || self.set.timing().silence);
        let mut redial = FIRST_REDIAL;
        while self.peers.lock().contains_key(&member.joined) {
            match timeout(silence(), self.transport.watch(&member.cluster)).await {
                Ok(Ok(mut beats)) => {
                    while let Ok(Some(bytes)) = timeout(silence(), beats.recv()).await {
                        let beat = Heartbeat::decode(&bytes).unwrap_or_default();
                        if beat.joined != member.joined {
                            break;
                        }
                        redial = FIRST_REDIAL;
                        self.heard(beat);
                    }
                }
                Ok(Err(Error::Refused)) => {
                    // The store may need a new leader before the member can be given up.
                    self.store.suspect(&member.name);
                    self.with_peer(member.joined, |peer| peer.refused = true);
                    self.connection_refused.notify_one();
                }
                Ok(Err(Error::Failed(_))) | Err(_) => {}
            }
            self.with_peer(member.joined, |peer| peer.beat = None);
            sleep(redial).await;
            redial = heartbeat.min(redial * 2);
        }
    }

    fn heard(&self, beat: Heartbeat) {
        let (now, clock) = (Instant::now(), self.set.clock());
        beat.clock.inspect(|reading| clock.catch_up(*reading));
        // The Set's clock tells how long the heartbeat was on its way.
        let delay = beat.clock.map(|sent| clock.now().since(sent)).unwrap_or_default();
        let ahead_ms = beat.wall.and_then(|theirs| clock.wall().0.checked_signed_diff((theirs + delay).0));
        self.with_peer(beat.joined, |peer| {
            self.set.waited(peer.heard);
            let (working, term) = match beat.lapsed {
                true => (peer.working, peer.term),
                false => (now, Duration::from_millis(beat.silence_ms).min(LONGEST_TERM)),
            };
            *peer = Peer { heard: now, working, term, refused: false, beat: Some(beat), ahead_ms };
        });
    }

    fn with_peer(&self, joined: Epoch, change: impl FnOnce(&mut Peer)) {
        self.peers.lock().get_mut(&joined).map(change);
    }

    fn failure(&self, view: &View, member: &Member) -> Option<Failure> {
        let peers = self.peers.lock();
        let peer = peers.get(&member.joined)?;
        let suspect = Suspect {
            is_front: member.amf.is_none(),
            refused: peer.refused,
            silent_for: peer.heard.elapsed(),
            lapsed_for: peer.working.elapsed(),
        };
        let amfs = || view.present().filter(|other| other.amf.is_some());
        let others = || amfs().filter(|other| other.joined != member.joined);
        let beats = || others().filter_map(|other| peers.get(&other.joined)?.beat.as_ref());
        let agree = beats().filter(|beat| beat.suspects.contains(&member.joined)).count();
        let observer = self.set.me(view).filter(|me| me.amf.is_some()).map(|me| Observer {
            member_for: self.joined.lock().filter(|it| it.0 == me.joined).map(|it| it.1.elapsed()).unwrap_or_default(),
            is_newer: me.joined > member.joined,
            lease_held: self.set.lease_held().unwrap_or_default(),
            amfs: amfs().count(),
            agree,
            disagree: beats().count() - agree,
        });
        verdict::judge(suspect, observer, self.set.timing().silence.max(peer.term))
    }

    /// Ends the epochs of dead members. It waits for the store, so it is a task of its own.
    async fn evict(self: Arc<Self>) {
        loop {
            self.failure_found.notified().await;
            // The verdict is reached again after the read, as the store may have been away for long.
            let evicted = self.set.update(|view| {
                let judge = |member: &Member| Some((member.name.clone(), member.joined, self.failure(view, member)?));
                let failed: Vec<_> = view.present().filter_map(judge).collect();
                failed.iter().for_each(|(_, joined, _)| view.remove(*joined));
                failed
            });
            for (member, _, failure) in evicted.await.unwrap_or_default() {
                warn!(%member, "gave a member up: {failure}");
            }
        }
    }
}
