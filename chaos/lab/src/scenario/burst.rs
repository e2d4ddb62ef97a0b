//! Puts procedures in flight, for a fault to meet.

use std::{collections::BTreeSet, time::Duration};

use amfset_checker::OpenRelease;
use amfset_peers::{
    peers::{Fault, FaultGuard, Matcher},
    ran::{Intercept, Rule, Ue, UeId},
};
use amfset_sbi_model::NfType;
use futures::{FutureExt, StreamExt, future::join_all, stream};
use rand::{Rng, seq::IndexedRandom};
use tokio::time::timeout;

use super::{During, director::Director, fleet::any_release};

const PATIENCE: Duration = Duration::from_secs(10);
/// Releases that are held in flight, over the whole Set.
const MOST_HELD: usize = 600;
const FEWEST_MET: usize = 3;

/// What is held back goes on when this is dropped.
#[derive(Default)]
pub struct InFlight {
    _smf: Option<FaultGuard>,
    _completes: Vec<Intercept>,
    /// Behind a front, the UEs that the victims own.
    owned: BTreeSet<UeId>,
}

impl Director<'_> {
    pub(super) async fn put_in_flight(&mut self, during: Option<During>, victims: &[String]) -> InFlight {
        match during {
            None => InFlight::default(),
            Some(During::Releases) => self.releases(victims).await,
            Some(During::Registrations) => self.registrations().await,
            Some(During::Takeover) => {
                let held = InFlight { _smf: self.hold_deactivations(), ..InFlight::default() };
                if timeout(PATIENCE, self.recorder.takeover()).await.is_err() {
                    self.unmet("no takeover was seen for the fault to meet".into());
                }
                held
            }
        }
    }

    fn hold_deactivations(&self) -> Option<FaultGuard> {
        let deactivations = Matcher::to(NfType::Smf).containing("DEACTIVATED");
        self.target.peers().map(|peers| peers.inject(deactivations, Fault::HoldAnswer))
    }

    /// A release takes milliseconds. So that the fault meets many, the SMF's answer and the gNB's Complete are held
    /// back until it has struck, as if they were that slow.
    async fn releases(&mut self, victims: &[String]) -> InFlight {
        let ues = self.fleet.active();
        let count = (ues.len() * 3).div_ceil(5).min(MOST_HELD);
        let chosen: Vec<Ue> = ues.choose_multiple(&mut self.rng, count).cloned().collect();
        let idle = chosen.iter().filter(|ue| ue.view().connection.is_none());
        let connect = stream::iter(idle).for_each_concurrent(self.fleet.width(), |ue| ue.service_request().map(drop));
        let _ = timeout(PATIENCE, connect).await;
        let _ = timeout(PATIENCE, self.bring_some_to(victims, &chosen)).await;
        let owned = if self.scenario.has_front() { self.owned_by(victims, &chosen).await } else { BTreeSet::new() };

        let hold = || Rule::uplink("UeContextReleaseComplete").hold();
        let _completes = self.fleet.gnbs.iter().map(|gnb| gnb.intercept(hold())).collect();
        let in_flight = InFlight { _smf: self.hold_deactivations(), _completes, owned };
        self.recorder.lock().follow(&chosen);
        chosen.iter().for_each(|ue| drop(ue.release_with(any_release(&mut self.rng))));
        let chosen: BTreeSet<_> = chosen.iter().map(Ue::id).collect();
        let is_meant = |release: &OpenRelease| chosen.contains(&release.ue) && self.is_at(victims, &in_flight, release);
        self.checker.await_acted_on(PATIENCE, is_meant).await;
        in_flight
    }

    /// A node that has just come back has no UEs, and a fault there would meet no release.
    async fn bring_some_to(&self, victims: &[String], ues: &[Ue]) {
        let nodes = self.target.nodes.iter().filter(|node| victims.contains(&node.name));
        let addresses: Vec<_> = nodes.filter_map(|node| node.n2).collect();
        let is_there = |ue: &&Ue| ue.view().connection.and_then(|it| it.amf).is_some_and(|at| addresses.contains(&at));
        if self.scenario.has_front() || addresses.is_empty() || ues.iter().filter(is_there).count() >= FEWEST_MET {
            return;
        }
        let bring = async |ue: &Ue| {
            if ue.release().await.is_ok() {
                ue.idle().await;
                ue.prefer(addresses.first().copied());
                let _ = ue.service_request().await;
                ue.prefer(None);
                ue.connected().await;
            }
        };
        join_all(ues.iter().filter(|ue| !is_there(ue)).take(FEWEST_MET).map(bring)).await;
    }

    /// The gNB cannot tell, so the Set is asked. Only the report's figures rest on the answer, and no verdict.
    async fn owned_by(&self, victims: &[String], ues: &[Ue]) -> BTreeSet<UeId> {
        let ask = async |ue: &Ue| {
            let owner = self.target.admin.ue(&ue.supi()).await.ok()?.owner;
            victims.iter().any(|victim| **victim == *owner).then(|| ue.id())
        };
        stream::iter(ues).map(ask).buffer_unordered(self.fleet.width()).filter_map(async |owned| owned).collect().await
    }

    pub(super) fn open_at(&self, victims: &[String], in_flight: &InFlight) -> Vec<OpenRelease> {
        self.checker.open_releases().into_iter().filter(|release| self.is_at(victims, in_flight, release)).collect()
    }

    fn is_at(&self, victims: &[String], in_flight: &InFlight, release: &OpenRelease) -> bool {
        let mut nodes = self.target.nodes.iter().filter(|node| victims.contains(&node.name));
        in_flight.owned.contains(&release.ue) || nodes.any(|node| node.n2 == Some(release.amf))
    }

    /// Starts them a few at a time, so that the fault meets each stage of the procedure.
    async fn registrations(&mut self) -> InFlight {
        let newcomers = self.fleet.newcomers().to_vec();
        let before_the_fault = newcomers.len() * self.rng.random_range(20..60) / 100;
        let attach = |ue: Ue| async move { ue.attach().await };
        let mut attaching = stream::iter(newcomers).map(attach).buffer_unordered(self.fleet.width());
        let _ = timeout(PATIENCE, attaching.by_ref().take(before_the_fault).count()).await;
        self.background.spawn(attaching.count());
        InFlight::default()
    }
}
