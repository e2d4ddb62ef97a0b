//! What the successor does when a member's epoch has ended (TS 23.501 5.21.2.3).

use std::{sync::Arc, time::Duration};

use amfset_udsf::{Error, Fence, Operator};
use futures::future::{join, try_join};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::{Ended, State, View};
use crate::{
    amf::Amf,
    n2,
    pace::Pace,
    sbi::{nrf, status_change},
    ue::{self, record},
};

/// Contexts that are loaded side by side.
const WIDTH: usize = 1024;
const RETRY: Duration = Duration::from_millis(50);

pub async fn run(amf: Arc<Amf>) {
    let is_mine = |view: &View, ended: &Ended| view.successor(&ended.name, None).is_some_and(|m| amf.set.is_me(m));
    loop {
        let view = amf.set.until(|view| view.ended.iter().any(|ended| is_mine(view, ended))).await;
        let mine = view.ended.iter().filter(|ended| is_mine(&view, ended));
        let results = futures::future::join_all(mine.map(|ended| take_over(&amf, &view, ended))).await;
        if let Some(error) = results.into_iter().find_map(Result::err) {
            warn!("a takeover is interrupted: {error}");
            sleep(RETRY).await;
            // The last write may have landed, and the member be back: it must not be announced as failed again.
            while amf.set.refresh().await.is_err() {
                sleep(RETRY).await;
            }
        }
    }
}

/// Every part may be repeated: if this member dies too, the next successor starts from the top.
async fn take_over(amf: &Arc<Amf>, view: &View, ended: &Ended) -> Result<(), Error> {
    let began = Instant::now();
    let failed = view.members.get(&ended.name).filter(|member| member.state == State::Failed);
    let tell = async {
        let Some(member) = failed else { return };
        // Peer NFs may be slow, and must not hold up the next takeover.
        amf.tasks.spawn(status_change::notify(amf.clone(), member.name.clone()));
        amf.tasks.spawn(nrf::suspend(amf.clone(), member.clone()));
        n2::announce::failure(amf, view, member).await;
    };
    let resume = async {
        let (fence, pace) =
            (Fence { writer: ended.name.clone(), epoch: ended.epoch.0.saturating_add(1) }, Pace::new(None));
        let wake = || ue::sweep::wake_all(amf, Operator::Eq, record::busy_tag(ended.epoch), WIDTH, &pace, |_| true);
        let ((), most) = try_join(amf.store.raise_fence(&fence), wake()).await?;
        // After the fence nothing of that epoch can land, so this search misses nothing.
        Ok::<_, Error>(most + wake().await?)
    };
    let resumed = join(tell, resume).await.1?;
    let took = began.elapsed();
    amf.set.update(|view| view.ended.retain(|other| other != ended)).await?;
    amf.metrics.took_over(took);
    info!(member = %ended.name, resumed, ?took, "took over");
    Ok(())
}
