//! What the successor does when a member's epoch has ended (TS 23.501 5.21.2.3).

use std::{sync::Arc, time::Duration};

use amfset_edge::Downlinks;
use amfset_set::{Ended, Member, Membership, RateLimit, State, Tasks, View};
use amfset_udsf::{Error, Fence, Operator, Store};
use amfset_ues::{Router, record};
use futures::future::{join, join_all, try_join};
use prometheus_client::metrics::histogram::Histogram;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::sbi::{Nrf, StatusChange};

/// Contexts that are loaded side by side.
const WIDTH: usize = 1024;
const RETRY: Duration = Duration::from_millis(50);

pub struct Takeover {
    pub set: Arc<Membership>,
    pub store: Arc<dyn Store>,
    pub router: Arc<Router>,
    pub downlinks: Arc<Downlinks>,
    pub status_change: Arc<StatusChange>,
    pub nrf: Option<Arc<Nrf>>,
    pub seconds: Histogram,
    pub tasks: Tasks,
}

impl Takeover {
    pub async fn run(self) {
        let is_mine = |view: &View, ended: &Ended| self.set.is_successor(view, &ended.name);
        loop {
            let view = self.set.until(|view| view.ended.iter().any(|ended| is_mine(view, ended))).await;
            let mine = view.ended.iter().filter(|ended| is_mine(&view, ended));
            let results = join_all(mine.map(|ended| self.take_over(&view, ended))).await;
            if let Some(error) = results.into_iter().find_map(Result::err) {
                warn!("a takeover is interrupted: {error}");
                sleep(RETRY).await;
                // The last write may have landed, and the member be back: it must not be announced as failed again.
                while self.set.refresh().await.is_err() {
                    sleep(RETRY).await;
                }
            }
        }
    }

    /// Every part may be repeated: if this member dies too, the next successor starts from the top.
    async fn take_over(&self, view: &View, ended: &Ended) -> Result<(), Error> {
        let began = Instant::now();
        let announce = async {
            if let Some(failed) = view.members.get(&ended.name).filter(|member| member.state == State::Failed) {
                self.announce_failure(view, failed).await;
            }
        };
        let resumed = join(announce, self.resume(ended)).await.1?;
        let took = began.elapsed();
        self.set.update(|view| view.ended.retain(|other| other != ended)).await?;
        self.seconds.observe(took.as_secs_f64());
        info!(member = %ended.name, resumed, ?took, "took over");
        Ok(())
    }

    async fn announce_failure(&self, view: &View, failed: &Member) {
        // Peer NFs may be slow, and must not hold up the next takeover.
        self.status_change.notify_soon(failed.name.clone());
        if let Some(nrf) = &self.nrf {
            self.tasks.spawn(nrf.clone().suspend(failed.clone()));
        }
        self.downlinks.announce_failure(view, failed).await;
    }

    /// Fences the epoch, and wakes the contexts in which it left work unfinished. Says how many.
    async fn resume(&self, Ended { name, epoch }: &Ended) -> Result<usize, Error> {
        let (fence, unlimited) =
            (Fence { writer: name.clone(), epoch: epoch.0.saturating_add(1) }, RateLimit::new(None));
        let wake = || self.router.wake_all((Operator::Eq, record::busy_tag(*epoch)), WIDTH, &unlimited, |_| true);
        let ((), most) = try_join(self.store.raise_fence(&fence), wake()).await?;
        // After the fence nothing of that epoch can land, so this search misses nothing.
        Ok(most + wake().await?)
    }
}
