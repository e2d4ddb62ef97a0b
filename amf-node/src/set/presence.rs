//! Being in the Set: renewing the lease, and joining again after the Set has given this process up.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};
use tracing::{error, info, warn};

use super::{Member, View};
use crate::{amf::Amf, sbi::status_change};

/// How long a restarted member lets its successor finish, so that the notice of its failure does not
/// reach a RAN node after its return.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(2);
/// In silences: how long a member that was given up stays out while it cannot hear all the others.
const EXILE: u32 = 30;

pub async fn run(amf: Arc<Amf>) {
    let mut has_joined = false;
    let mut out_since = None;
    let mut complaint = None;
    loop {
        let problem = match amf.set.refresh().await {
            Ok(view) if amf.set.me(&view).is_some() => {
                (has_joined, out_since) = (true, None);
                None
            }
            Ok(view) => {
                let since = *out_since.get_or_insert_with(|| {
                    if has_joined {
                        warn!("the Set has given this node up; it will join again");
                    }
                    Instant::now()
                });
                if may_join(&amf, &view, has_joined, since.elapsed()) { join(&amf).await.err() } else { None }
            }
            Err(error) => Some(error.to_string()),
        };
        match (&complaint, &problem) {
            (Some(_), None) => info!("the store answers"),
            (old, Some(problem)) if old.as_ref() != Some(problem) => error!("cannot serve: {problem}"),
            _ => {}
        }
        complaint = problem;
        sleep(amf.config.cluster.heartbeat).await;
    }
}

fn may_join(amf: &Amf, view: &View, has_joined: bool, waited: Duration) -> bool {
    let name = &amf.config.name;
    let taking_over = view.ended.iter().any(|ended| ended.name == *name) && view.serving().next().is_some();
    if taking_over && waited < TAKEOVER_PATIENCE {
        return false;
    }
    // A new process displaces an old one of its name. Were it mutual, the two would never stop.
    let displaced = view.members.get(name).is_some_and(Member::is_present);
    let in_touch = || amf.detector.hears_all(view, name) || waited > amf.config.cluster.silence * EXILE;
    !has_joined || (!displaced && in_touch())
}

async fn join(amf: &Arc<Amf>) -> Result<(), String> {
    let member = amf.config.member(amf.set.boot());
    let set_of = |member: &Member| member.amf.as_ref().map(|amf| (amf.region, amf.set));
    let joined = amf.set.update(|view| {
        let others = view.present().filter(|other| other.name != member.name);
        if let Some((region, set)) = others.filter_map(set_of).find(|set| set_of(&member).is_some_and(|m| m != *set)) {
            return Err(format!("the store belongs to AMF Set {set} of Region {region}"));
        }
        view.join(member.clone());
        Ok(view.revision)
    });
    let epoch = joined.await.map_err(|error| error.to_string())??;
    info!(%epoch, "joined the Set");
    amf.tasks.spawn(status_change::notify(amf.clone(), member.name));
    Ok(())
}
