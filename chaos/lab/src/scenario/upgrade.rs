//! Rehearsing an upgrade: a lab that starts on an older release, and the steps that change a member's release.

use std::{
    path::{Path, PathBuf},
    process::Stdio,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use amfset_node::{
    admin::{self, MemberStatus},
    config::Error,
};
use anyhow::{Context, ensure};
use futures::future::join_all;
use tokio::{
    process::Command,
    time::{sleep, timeout},
};

use super::{Action, Step, deployment::Order, director::Director};
use crate::lab::{Lab, Role};

const VERSION_PATIENCE: Duration = Duration::from_secs(10);
/// For the procedures in flight to end before the front is stopped.
const QUIET_PATIENCE: Duration = Duration::from_secs(30);
/// For a member of a stand-alone UDSF to catch up before the next one is stopped.
const CATCH_UP: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(50);

/// An `amfset` executable.
#[derive(Debug, Clone)]
pub(super) struct Binary {
    pub path: PathBuf,
    pub version: String,
}

pub(super) struct Releases {
    pub older: Binary,
    pub newer: Binary,
}

impl Binary {
    /// Asks it for its version, which also shows that it runs here and is what it should be.
    pub async fn inspect(given: &Path) -> Result<Self, Error> {
        let unusable = |why: &dyn std::fmt::Display| Error(format!("cannot run {}: {why}", given.display()));
        // The lab starts its processes in a directory of its own.
        let path = std::path::absolute(given).map_err(|error| unusable(&error))?;
        let asked = Command::new(&path).arg("--version").stdin(Stdio::null()).kill_on_drop(true).output();
        let answer = timeout(VERSION_PATIENCE, asked).await.map_err(|_| unusable(&"it does not answer --version"))?;
        let text = String::from_utf8_lossy(&answer.map_err(|error| unusable(&error))?.stdout).into_owned();
        let version = text.trim().strip_prefix("amfset ").ok_or_else(|| unusable(&"it is not a build of amfset"))?;
        Ok(Self { path, version: version.into() })
    }
}

impl<'a> Director<'a> {
    fn rehearsal(&self) -> anyhow::Result<(&'a Lab, &'a Releases)> {
        self.target.lab().zip(self.releases).context("there is no older release")
    }

    /// `upgrade` and `downgrade`: drains and restarts each chosen AMF that does not run the wanted release yet.
    pub(super) async fn change_release(&mut self, step: &Step, nodes: Vec<String>) -> anyhow::Result<()> {
        let (lab, Releases { older, newer }) = self.rehearsal()?;
        let is_upgrade = step.action == Action::Upgrade;
        let (from, to) = if is_upgrade { (older, newer) } else { (newer, older) };
        for node in nodes {
            if !(if is_upgrade { self.upgraded.insert(node.clone()) } else { self.upgraded.remove(&node) }) {
                continue;
            }
            lab.use_binary(&node, &to.path);
            let what = format!("{} from {} to {}", step.action, from.version, to.version);
            (self.say)(&format!("{node}: {what}"));
            self.restart(step, node.clone(), &what).await?;
            self.check_version(lab, &node, to).await?;
        }
        Ok(())
    }

    /// `upgrade-rest`: the members of a stand-alone UDSF, one at a time, and then the front.
    pub(super) async fn upgrade_rest(&mut self) -> anyhow::Result<()> {
        let (lab, Releases { older, newer }) = self.rehearsal()?;
        for host in lab.hosts().iter().filter(|host| matches!(host.role, Role::Udsf | Role::Front)) {
            if !self.upgraded.insert(host.name.clone()) {
                continue;
            }
            // A front's associations end with it, so an operator picks a quiet moment.
            let is_front = host.role == Role::Front;
            let rate = if is_front { self.pause_load().await? } else { self.fleet.rate.load(Relaxed) };
            let mark = self.mark(&format!("upgrade from {} to {}", older.version, newer.version), &host.name);
            lab.use_binary(&host.name, &newer.path);
            for order in [Order::Stop, Order::Start] {
                self.target.order(order, std::slice::from_ref(&host.name), None).await?;
            }
            lab.serving(&host.name).await?;
            if is_front {
                self.reconnected(host.n2()).await.context("a gNB does not come back to the front")?;
                self.check_version(lab, &host.name, newer).await?;
            } else {
                sleep(CATCH_UP).await;
            }
            self.fleet.rate.store(rate, Relaxed);
            self.end_mark(mark);
        }
        Ok(())
    }

    /// Returns the rate that it had.
    async fn pause_load(&self) -> anyhow::Result<u32> {
        let rate = self.fleet.rate.swap(0, Relaxed);
        (self.say)("load: paused");
        let quiet = async {
            while self.fleet.active().iter().any(|ue| ue.view().busy) {
                sleep(POLL).await;
            }
        };
        timeout(QUIET_PATIENCE, quiet).await.ok().context("the procedures in flight do not end")?;
        Ok(rate)
    }

    /// Every member that tells versions must name this one for the member that was restarted.
    async fn check_version(&self, lab: &Lab, name: &str, binary: &Binary) -> anyhow::Result<()> {
        let ask = async |root| admin::Client::new(lab.http(), vec![root]).set_status(false).await;
        let answers = join_all(lab.amfs().map(|host| ask(host.admin()))).await;
        let members = answers.into_iter().flatten().flat_map(|status| [status.nodes, status.fronts]).flatten();
        let version_of = |member: MemberStatus| member.version.filter(|_| &*member.node.name == name);
        let (shown, expected) = (members.filter_map(version_of).collect::<Vec<_>>(), &binary.version);
        ensure!(shown.iter().all(|it| it == expected), "{name} runs {expected}, and the status says {shown:?}");
        ensure!(!shown.is_empty() || self.upgraded.is_empty(), "no member's status has the version of {name}");
        Ok(())
    }
}
