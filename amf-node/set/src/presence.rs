//! Being in the Set: renewing the lease, and joining again after the Set has given this process up.

use std::sync::Arc;

use tokio::time::{Instant, sleep};
use tracing::{error, info, warn};

use crate::{
    Detector, Member, Membership, View,
    admission::{self, Candidate},
};

pub struct Presence {
    pub set: Arc<Membership>,
    pub detector: Arc<Detector>,
    /// What this process enters in the `set` record.
    pub member: Member,
}

impl Presence {
    /// Calls `joined` each time that the process has entered the Set.
    pub async fn run(self, joined: impl Fn()) {
        let (mut was_member, mut out_since, mut complaint) = (false, None, None);
        loop {
            let problem = match self.set.refresh().await {
                Ok(view) if self.set.me(&view).is_some() => {
                    (was_member, out_since) = (true, None);
                    None
                }
                Ok(view) => {
                    let since = *out_since.get_or_insert_with(|| {
                        if was_member && !self.set.is_withdrawn() {
                            warn!("the Set has given this node up; it will join again");
                        }
                        Instant::now()
                    });
                    if self.is_due(&view, was_member, since).await {
                        self.join().await.map(|()| joined()).err()
                    } else {
                        None
                    }
                }
                Err(error) => Some(error.to_string()),
            };
            match (&complaint, &problem) {
                (Some(_), None) => info!("the store answers"),
                (old, Some(problem)) if old.as_ref() != Some(problem) => error!("cannot serve: {problem}"),
                _ => {}
            }
            complaint = problem;
            sleep(self.set.timing().heartbeat).await;
        }
    }

    async fn is_due(&self, view: &View, was_member: bool, out_since: Instant) -> bool {
        if self.set.is_withdrawn() && view.serving().next().is_some() {
            return false;
        }
        let (name, set_serves, waited) = (&self.member.name, !self.set.clock().has_stopped(), out_since.elapsed());
        let silence = self.set.timing().silence;
        let is_due =
            |hears_all| admission::is_due(view, Candidate { name, was_member, hears_all, set_serves, waited }, silence);
        is_due(false) || (is_due(self.detector.hears_all(view)) && self.detector.poll_all(view, silence).await)
    }

    async fn join(&self) -> Result<(), String> {
        self.set.synchronise_clock(false).await.map_err(|error| error.to_string())?;
        // A member that outlived an outage is ahead of the record. Catching up later would cut guard timers short.
        self.detector.poll_all(&self.set.view(), self.set.timing().heartbeat).await;
        let joined = self.set.update(|view| {
            admission::admit(view, &self.member).map_err(|refusal| refusal.to_string())?;
            view.join(self.member.clone());
            Ok::<_, String>(view.revision)
        });
        let epoch = joined.await.map_err(|error| error.to_string())??;
        info!(%epoch, "joined the Set");
        Ok(())
    }
}
