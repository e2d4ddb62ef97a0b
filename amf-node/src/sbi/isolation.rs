//! A node that is cut off from the core while another reaches it leaves the Set until the cut has healed. It would
//! otherwise go on taking UEs that it cannot serve (P9).

use std::sync::Arc;

use amfset_sbi::Client;
use amfset_sbi_model::{ApiRoot, Request};
use amfset_set::{Calls, Epoch, FeatureLevel, Membership, calls::Reply};
use tokio::{sync::Notify, time::sleep};
use tracing::{debug, info, warn};

use crate::cluster;

/// In silences: the time before each check. A shorter cut is left to the calls' own retries.
const GRACE: u32 = 3;
/// Any answer will do, also a refusal.
const PROBE: &str = "/nnrf-nfm/v1/nf-instances?limit=1";

pub struct Isolation {
    pub set: Arc<Membership>,
    pub calls: Calls,
    pub client: Arc<dyn Client>,
    /// The peer that stands for the core: the NRF, or without one the first in `sbi.peers`.
    pub reference: Option<ApiRoot>,
    /// A call has had no answer.
    pub suspected: Notify,
}

impl Isolation {
    pub async fn reaches_core(&self) -> bool {
        let Some(reference) = &self.reference else { return false };
        self.client.call_without_redirects(reference, &Request::get(PROBE)).await.is_ok()
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            self.suspected.notified().await;
            while let Some(witness) = self.check().await {
                if !self.set.is_withdrawn() {
                    warn!("leaving the Set: the core does not answer this node, and answers another");
                }
                if let Err(error) = self.set.withdraw(witness).await {
                    debug!("cannot leave the Set: {error}");
                }
            }
            if self.set.is_withdrawn() {
                info!("joining the Set again: no other node reaches the core better than this one");
                self.set.end_withdrawal();
            }
        }
    }

    /// The epoch of a member that reaches the core, if this node does not.
    async fn check(&self) -> Option<Epoch> {
        sleep(self.set.timing().silence * GRACE).await;
        let view = self.set.view();
        if view.feature_level() < FeatureLevel::CORE_WITNESS || self.reaches_core().await {
            return None;
        }
        for member in view.serving().filter(|member| !self.set.is_me(member)) {
            if self.calls.call(member, &cluster::Request::ReachesCore).await == Some(Reply::Done) {
                // The core may have come back for all in between.
                return (!self.reaches_core().await).then_some(member.epoch);
            }
        }
        None
    }
}
