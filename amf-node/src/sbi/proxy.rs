//! Answering for an absent member in a core that knows nothing of backup AMFs.
//!
//! Open5GS's SMF sends a session's downlink to the NF instance that it first used for it, and to no other. So for as
//! long as a member is away, its successor keeps that instance in the NRF, with its own address.

use std::{collections::BTreeMap, future::pending, sync::Arc, time::Duration};

use amfset_sbi::nrf::{self, Registration};
use amfset_sbi_model::nrf::NfProfile;
use amfset_set::{Member, Name, State, Tasks};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use super::Nrf;

const RETRY: Duration = Duration::from_secs(1);

impl Nrf {
    pub async fn answer_for_absent(self: Arc<Self>, tasks: Tasks) {
        let (mut changes, mut proxies) = (self.set.changes(), BTreeMap::new());
        loop {
            let view = self.set.view();
            let is_mine = |member: &&Member| {
                matches!(member.state, State::Failed | State::Drained | State::Stopped)
                    && self.set.is_successor(&view, &member.name)
            };
            let mut kept = BTreeMap::new();
            for absent in view.members.values().filter(is_mine) {
                let Some(profile) = self.set.me(&view).and_then(|me| self.profile(&view, me, absent)) else { continue };
                let name = absent.name.clone();
                let start = || AbortOnDropHandle::new(tasks.spawn(self.clone().answer_for(name, profile)));
                kept.insert(absent.name.clone(), proxies.remove(&absent.name).unwrap_or_else(start));
            }
            // The profile of a member that is back is not deleted, as that member may have replaced it already.
            proxies = kept;
            changes.changed().await;
        }
    }

    async fn answer_for(self: Arc<Self>, name: Name, profile: NfProfile) {
        loop {
            match nrf::ignores_backups(&*self.client, &self.root, &profile.nf_instance_id).await {
                Ok(true) => break,
                Ok(false) => return,
                Err(_) => sleep(RETRY).await,
            }
        }
        let registration = Registration::start(self.client.clone(), self.root.clone(), profile);
        while !registration.settle(RETRY).await {}
        info!("answering for {name} in the NRF");
        pending().await
    }
}
