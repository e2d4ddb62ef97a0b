//! Answering for an absent member in a core that knows nothing of backup AMFs.
//!
//! Open5GS's SMF sends a session's downlink to the NF instance that it first used for it, and to no other. So for as
//! long as a member is away, its successor keeps that instance in the NRF, with its own address.

use std::{collections::BTreeMap, future::pending, sync::Arc, time::Duration};

use amfset_sbi::nrf::{self, Registration};
use amfset_sbi_model::{ApiRoot, nrf::NfProfile};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use super::nrf::profile;
use crate::{
    amf::Amf,
    set::{Member, Name, State},
};

const RETRY: Duration = Duration::from_secs(1);

pub async fn run(amf: Arc<Amf>) {
    let Some(nrf) = amf.config.nrf() else { return };
    let (mut changes, mut proxies) = (amf.set.changes(), BTreeMap::new());
    loop {
        let view = amf.set.view();
        let is_mine = |member: &&Member| {
            matches!(member.state, State::Failed | State::Drained | State::Stopped)
                && view.successor(&member.name, None).is_some_and(|successor| amf.set.is_me(successor))
        };
        let mut kept = BTreeMap::new();
        for absent in view.members.values().filter(is_mine) {
            let Some(profile) = amf.set.me(&view).and_then(|me| profile(&amf, &view, me, absent)) else { continue };
            let name = absent.name.clone();
            let start = || AbortOnDropHandle::new(amf.tasks.spawn(keep(amf.clone(), nrf.clone(), name, profile)));
            kept.insert(absent.name.clone(), proxies.remove(&absent.name).unwrap_or_else(start));
        }
        // The profile of a member that is back is not deleted, as that member may have replaced it already.
        proxies = kept;
        changes.changed().await;
    }
}

async fn keep(amf: Arc<Amf>, nrf: ApiRoot, name: Name, profile: NfProfile) {
    loop {
        match nrf::ignores_backups(&*amf.sbi, &nrf, &profile.nf_instance_id).await {
            Ok(true) => break,
            Ok(false) => return,
            Err(_) => sleep(RETRY).await,
        }
    }
    let registration = Registration::start(amf.sbi.clone(), nrf, profile);
    while !registration.settle(RETRY).await {}
    info!("answering for {name} in the NRF");
    pending().await
}
