//! Failure detection (TS 23.501 5.21.2.3). Fencing makes a false alarm safe, so it can be quick.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_types::{stored::Message, stored_struct};
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};
use tracing::warn;

use super::{Epoch, Member, View};
use crate::{amf::Amf, cluster::Error};

/// A killed process resets its connections and closes its listener at nearly the same time.
const FIRST_REDIAL: Duration = Duration::from_millis(2);
/// In silences: the head start of a majority, where both sides of a partition reach the store.
const MINORITY_DELAY: u32 = 3;
/// In silences: after this long a member acts although others still hear the suspect. It is also what a
/// front is allowed, because giving one up releases its connected UEs.
const LONG_SILENCE: u32 = 5;
/// In silences: what a front that is still heard is allowed for reaching the store.
const FRONT_WITHOUT_STORE: u32 = 15;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Heartbeat {
    /// Zero while the sender is not in the Set.
    pub joined: Epoch,
    /// The sender's lease has lapsed, so it does no work.
    pub lapsed: bool,
    pub suspects: Vec<Epoch>,
    /// The UEs that a drain has yet to move.
    pub to_move: u64,
}

stored_struct!(Heartbeat { 1: joined, 2: lapsed, 3: suspects, 4: to_move });

#[derive(Default)]
pub struct Detector {
    peers: Mutex<BTreeMap<Epoch, Peer>>,
    alarm: Notify,
}

struct Peer {
    heard: Instant,
    /// When it last said that it holds its lease.
    working: Instant,
    /// Its host says that nothing listens.
    refused: bool,
    beat: Option<Heartbeat>,
}

impl Detector {
    pub fn last_beat(&self, joined: Epoch) -> Option<Heartbeat> {
        self.peers.lock().get(&joined)?.beat.clone()
    }

    /// Whether a heartbeat stream is up from every member but `own`.
    pub fn hears_all(&self, view: &View, own: &str) -> bool {
        view.present().all(|member| &*member.name == own || self.last_beat(member.joined).is_some())
    }

    fn with_peer(&self, joined: Epoch, change: impl FnOnce(&mut Peer)) {
        self.peers.lock().get_mut(&joined).map(change);
    }
}

pub fn heartbeat(amf: &Amf) -> Heartbeat {
    let view = amf.set.view();
    let peers = amf.detector.peers.lock();
    let suspects = peers.iter().filter(|(_, peer)| peer.working.elapsed() > amf.config.cluster.silence);
    Heartbeat {
        joined: amf.set.me(&view).map(|me| me.joined).unwrap_or_default(),
        lapsed: amf.set.lease_held().is_none(),
        suspects: suspects.map(|(joined, _)| *joined).collect(),
        to_move: amf.drain.left(),
    }
}

pub async fn run(amf: Arc<Amf>) {
    let period = amf.config.cluster.heartbeat / 2;
    let mut changes = amf.set.changes();
    let verdicts = Arc::new(Notify::new());
    amf.tasks.spawn(condemn(amf.clone(), verdicts.clone()));
    loop {
        let asleep = Instant::now();
        tokio::select! {
            biased;
            () = amf.detector.alarm.notified() => {}
            _ = changes.changed() => {}
            () = sleep(period) => {}
        }
        let view = amf.set.view();
        // Time in which this process did not run is no silence of the others.
        let overslept = asleep.elapsed().saturating_sub(period);
        follow_members(&amf, &view, if overslept > period { overslept } else { Duration::ZERO });
        if view.present().any(|member| verdict(&amf, &view, member).is_some()) {
            verdicts.notify_one();
        }
    }
}

fn follow_members(amf: &Arc<Amf>, view: &View, credit: Duration) {
    let now = Instant::now();
    let mut peers = amf.detector.peers.lock();
    peers.retain(|joined, _| view.holder(*joined).is_some());
    for member in view.present().filter(|member| member.name != amf.config.name) {
        let peer = peers.entry(member.joined).or_insert_with(|| {
            amf.tasks.spawn(follow(amf.clone(), member.clone()));
            Peer { heard: now, working: now, refused: false, beat: None }
        });
        (peer.heard, peer.working) = (now.min(peer.heard + credit), now.min(peer.working + credit));
    }
}

/// Listens to a member's heartbeats for as long as it is in the Set.
async fn follow(amf: Arc<Amf>, member: Member) {
    let (detector, silence) = (&amf.detector, amf.config.cluster.silence);
    let mut redial = FIRST_REDIAL;
    while detector.peers.lock().contains_key(&member.joined) {
        match timeout(silence, amf.peers.watch(&member.cluster)).await {
            Ok(Ok(mut beats)) => {
                while let Ok(Some(bytes)) = timeout(silence, beats.recv()).await {
                    let (now, beat) = (Instant::now(), Heartbeat::decode(&bytes).unwrap_or_default());
                    if beat.joined != member.joined {
                        break;
                    }
                    redial = FIRST_REDIAL;
                    detector.with_peer(member.joined, |peer| {
                        let working = if beat.lapsed { peer.working } else { now };
                        *peer = Peer { heard: now, working, refused: false, beat: Some(beat) };
                    });
                }
            }
            Ok(Err(Error::Refused)) => {
                // The store may need a new leader before the member can be given up.
                amf.store.suspect(&member.name);
                detector.with_peer(member.joined, |peer| peer.refused = true);
                detector.alarm.notify_one();
            }
            Ok(Err(Error::Failed(_))) | Err(_) => {}
        }
        detector.with_peer(member.joined, |peer| peer.beat = None);
        sleep(redial).await;
        redial = amf.config.cluster.heartbeat.min(redial * 2);
    }
}

/// Why the member should be given up, if it should.
fn verdict(amf: &Amf, view: &View, member: &Member) -> Option<&'static str> {
    let silence = amf.config.cluster.silence;
    let peers = amf.detector.peers.lock();
    let peer = peers.get(&member.joined)?;
    if peer.refused {
        return Some("its process is gone");
    }
    // A front has no say, and nor has a member that is out.
    amf.set.me(view)?.amf.as_ref()?;
    let lease = amf.set.lease_held().unwrap_or_default();
    let is_silent = peer.heard.elapsed() > silence;
    let voters = view.present().filter(|other| other.amf.is_some());
    let (mut all, mut accusers, mut defenders) = (0, 1, 0);
    for voter in voters.inspect(|_| all += 1).filter(|voter| voter.joined != member.joined) {
        match peers.get(&voter.joined).and_then(|peer| peer.beat.as_ref()) {
            Some(beat) if beat.suspects.contains(&member.joined) => accusers += 1,
            Some(_) => defenders += 1,
            None => {}
        }
    }
    let allowed = match (defenders, accusers * 2 >= all) {
        _ if member.amf.is_none() && is_silent => LONG_SILENCE,
        _ if member.amf.is_none() => FRONT_WITHOUT_STORE,
        (0, true) => 1,
        (0, false) => MINORITY_DELAY,
        _ => LONG_SILENCE,
    };
    // While this member's own lease had lapsed, the fault may have been its own or the store's. Only a silence that a
    // majority has heard counts for that time.
    let missed = match is_silent {
        true if allowed == 1 => peer.heard.elapsed(),
        true => peer.heard.elapsed().min(lease),
        false => peer.working.elapsed().min(lease),
    };
    (missed > silence * allowed).then_some(if is_silent { "it is silent" } else { "it cannot reach the store" })
}

/// Ends the epochs of dead members. It waits for the store, so it is a task of its own.
async fn condemn(amf: Arc<Amf>, verdicts: Arc<Notify>) {
    loop {
        verdicts.notified().await;
        // The verdict is reached again after the read, as the store may have been away for long.
        let condemned = amf.set.update(|view| {
            let judge = |member: &Member| Some((member.name.clone(), member.joined, verdict(&amf, view, member)?));
            let condemned: Vec<_> = view.present().filter_map(judge).collect();
            condemned.iter().for_each(|(_, joined, _)| view.remove(*joined));
            condemned
        });
        for (member, _, reason) in condemned.await.unwrap_or_default() {
            warn!(%member, "gave a member up: {reason}");
        }
    }
}
