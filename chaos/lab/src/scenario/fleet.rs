//! The gNBs and UEs of a run, and their steady load.

use std::{
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use amfset_nas::RegistrationKind;
use amfset_ngap::{PlmnSupport, SupportedTa};
use amfset_peers::{
    peers::Peers,
    ran::{Gnb, GnbConfig, Ran, Release, Ue, UeConfig, UeTimers},
};
use amfset_types::Supi;
use anyhow::Context;
use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{During, Mix, Scenario, target::Target};

/// How many UEs are prepared or probed at once. It follows the Set's pace, so that a slow host times no UE out.
const WIDTH: RangeInclusive<usize> = 4..=96;
const BRISK: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(5);
const NG_SETUP_PATIENCE: Duration = Duration::from_secs(20);
const NAS_GUARD: Duration = Duration::from_secs(5);
const MOST_PAGINGS: usize = 1024;
const SESSION: u8 = 1;

pub struct Fleet {
    pub ran: Ran,
    pub gnbs: Vec<Gnb>,
    ues: Vec<Ue>,
    /// The first so many take part. The rest are kept for a fault during registrations.
    active: AtomicUsize,
    width: AtomicUsize,
    pub rate: AtomicU32,
}

impl Fleet {
    /// The caller attaches its observers to `ran` first.
    pub async fn start(ran: Ran, scenario: &Scenario, target: &Target) -> anyhow::Result<Self> {
        let settings = &scenario.ran;
        let tas = vec![SupportedTa::new(
            settings.tac,
            vec![PlmnSupport::new(settings.plmn, vec![scenario.subscribers.slice])],
        )];
        let gnb = |n| {
            let mut config = GnbConfig::new(settings.first_id + n, target.local, target.n2.clone());
            (config.node.plmn, config.tas) = (settings.plmn, tas.clone());
            ran.add_gnb(if settings.plain.unwrap_or(scenario.has_front()) { config.plain() } else { config })
        };
        let gnbs: Vec<_> = (0..settings.gnbs).map(gnb).collect();
        let ready = timeout(NG_SETUP_PATIENCE, join_all(gnbs.iter().map(Gnb::ready))).await;
        ready.ok().with_context(|| format!("NG Setup does not succeed with each of {:?}", target.n2))?;

        let subscribers = &scenario.subscribers;
        let config = Arc::new(UeConfig {
            k: subscribers.k,
            opc: subscribers.opc,
            home: settings.plmn,
            snssai: Some(subscribers.slice),
            dnn: Some(subscribers.dnn.clone()),
            ..UeConfig::default()
        });
        let ue = |(n, gnb)| scenario.supi(n).map(|supi: Supi| ran.add_ue_with(supi, gnb, config.clone()));
        let ues: Vec<_> = (0..scenario.ues).zip(gnbs.iter().cycle()).map(ue).collect::<Result<_, _>>()?;
        let keeps_some = scenario.steps.iter().any(|step| step.during == Some(During::Registrations));
        let active = if keeps_some { ues.len() / 2 } else { ues.len() };
        Ok(Self { ran, gnbs, ues, active: active.into(), width: (*WIDTH.start()).into(), rate: scenario.rate.into() })
    }

    pub fn width(&self) -> usize {
        self.width.load(Relaxed)
    }

    pub fn all(&self) -> &[Ue] {
        &self.ues
    }

    pub fn active(&self) -> &[Ue] {
        &self.ues[..self.active.load(Relaxed)]
    }

    /// The UEs that have not registered yet.
    pub fn newcomers(&self) -> &[Ue] {
        &self.ues[self.active.load(Relaxed)..]
    }

    pub fn admit_newcomers(&self) {
        self.active.store(self.ues.len(), Relaxed);
    }

    /// Gives each a session, and leaves every other one idle.
    pub async fn attach(&self, mut progress: impl FnMut(usize)) -> anyhow::Result<()> {
        let gnbs = self.gnbs.len();
        let attach = async |(n, ue): (usize, &Ue)| {
            let began = Instant::now();
            ue.attach().await.map_err(|failure| anyhow::anyhow!("{} cannot attach: {failure}", ue.supi()))?;
            if n / gnbs % 2 == 1 {
                // The checker says if it does not end.
                let _ = timeout(NAS_GUARD, ue.release()).await;
            }
            anyhow::Ok(began.elapsed())
        };
        let (mut waiting, mut attaching) = (self.active().iter().enumerate(), FuturesUnordered::new());
        for count in 1.. {
            attaching.extend(waiting.by_ref().take(self.width().saturating_sub(attaching.len())).map(&attach));
            let Some(took) = attaching.next().await.transpose()? else { break };
            let width = if took < BRISK { self.width() + 1 } else { self.width() - 1 };
            self.width.store(width.clamp(*WIDTH.start(), *WIDTH.end()), Relaxed);
            progress(count);
        }
        Ok(())
    }

    /// Where a request can die with its AMF, the standard's 15 seconds would only make a run longer.
    pub fn shorten_timers(&self) {
        let guard = NAS_GUARD;
        let timers = UeTimers { t3510: guard, t3511: guard / 5, t3517: guard, t3580: guard, ..UeTimers::default() };
        self.ues.iter().for_each(|ue| ue.configure(|config| config.timers = timers));
    }

    /// After the probe: how many have no service, though nothing in the load has taken it from them.
    pub fn unserved(&self, mix: Mix) -> usize {
        let is_served = |ue: &&Ue| match (ue.view(), mix) {
            (view, Mix::Full) => !view.registered || view.connection.is_some(),
            (view, Mix::Cycles) => view.registered && view.connection.is_some() && !view.sessions.is_empty(),
        };
        self.active().len() - self.active().iter().filter(is_served).count()
    }

    /// Open loop: procedures start at the set rate, whether or not earlier ones have ended.
    pub async fn load(&self, mix: Mix, peers: Option<&Peers>, seed: u64) {
        let (mut rng, mut pagings) = (StdRng::seed_from_u64(seed), JoinSet::new());
        let (mut last, mut due) = (Instant::now(), 0.0);
        loop {
            sleep(TICK).await;
            let (now, ues) = (Instant::now(), self.active());
            due = (due + (now - last).as_secs_f64() * f64::from(self.rate.load(Relaxed))).min(ues.len() as f64);
            last = now;
            while pagings.try_join_next().is_some() {}
            while let Some(ue) = ues.choose(&mut rng).filter(|_| due >= 1.0) {
                due -= 1.0;
                match (self.act(ue, mix, &mut rng), peers) {
                    (Next::Paging, Some(peers)) if pagings.len() < MOST_PAGINGS => {
                        let (peers, supi) = (peers.clone(), ue.supi());
                        pagings.spawn(async move { peers.downlink(&supi).await });
                    }
                    _ => {}
                }
            }
        }
    }

    fn act(&self, ue: &Ue, mix: Mix, rng: &mut StdRng) -> Next {
        let view = ue.view();
        let roll = if mix == Mix::Full { rng.random_range(0..100) } else { 99 };
        let other = self.gnbs.choose(rng).filter(|gnb| gnb.id() != view.gnb);
        let _started = match (&view.connection, roll, other) {
            _ if view.busy => return Next::Nothing,
            _ if !view.registered => ue.register(),
            (None, ..10, _) => return Next::Paging,
            (None, ..15, _) => ue.update_registration(RegistrationKind::Periodic),
            (None, ..) => ue.service_request(),
            (Some(_), ..) if view.sessions.is_empty() => ue.establish_session(SESSION),
            (Some(_), ..6, Some(gnb)) => ue.xn_handover(gnb),
            (Some(_), ..10, Some(gnb)) => ue.n2_handover(gnb),
            (Some(_), 10..13, _) => ue.modify_session(SESSION),
            (Some(_), 13..14, _) => ue.release_session(SESSION),
            (Some(_), 14..16, _) => ue.deregister(),
            (Some(_), ..) => ue.release_with(any_release(rng)),
        };
        Next::Nothing
    }
}

/// What the core has to begin.
enum Next {
    Nothing,
    Paging,
}

/// In either order of TS 23.502 4.2.6, and some with secondary RAT usage.
pub fn any_release(rng: &mut StdRng) -> Release {
    Release { list_sessions: rng.random(), usage: rng.random_ratio(1, 4), ..Release::default() }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        self.ran.stop();
    }
}
