//! A Set that is running already, and the commands that strike it.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    process::Stdio,
    time::Duration,
};

use amfset_node::config::Error;
use amfset_sbi_model::ApiRoot;
use amfset_sctp::Backend;
use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use tokio::{process::Command, time::timeout};

use super::{Action, Cut, Step, file::require, grey::Degree};

const COMMAND_PATIENCE: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Deployment {
    /// The address of this host from which the gNBs connect.
    pub local: IpAddr,
    #[serde(default)]
    pub sctp: Backend,
    /// N2 addresses. With any, the gNBs connect to these and not to the nodes.
    #[serde(default)]
    pub fronts: Vec<SocketAddr>,
    /// Without them the Set uses its own core, and what the SMF saw is not judged.
    pub stand_ins: Option<StandInSettings>,
    #[serde(rename = "node")]
    pub nodes: Vec<Node>,
    #[serde(default)]
    pub commands: BTreeMap<Order, String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StandInSettings {
    pub listen: SocketAddr,
    pub nrf: Option<ApiRoot>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: String,
    /// Not needed behind a front.
    pub n2: Option<SocketAddr>,
    pub admin: ApiRoot,
}

/// What can be done to a Set from outside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Kill,
    /// SIGTERM, and wait for the end.
    Stop,
    Start,
    Pause,
    Resume,
    Partition,
    Heal,
    FillDisk,
    FreeDisk,
    StopNrf,
    StartNrf,
    Slow,
    SpeedUp,
    SlowDisk,
    SpeedUpDisk,
    SetClock,
    ResetClock,
}

impl std::fmt::Display for Order {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Action {
    /// The order that causes its fault, and the one that undoes it.
    pub(super) fn orders(self) -> Option<(Order, Order)> {
        match self {
            Self::Kill => Some((Order::Kill, Order::Start)),
            Self::Pause => Some((Order::Pause, Order::Resume)),
            Self::Partition => Some((Order::Partition, Order::Heal)),
            Self::FillDisk => Some((Order::FillDisk, Order::FreeDisk)),
            Self::Restart => Some((Order::Stop, Order::Start)),
            Self::NrfDown => Some((Order::StopNrf, Order::StartNrf)),
            Self::Slow => Some((Order::Slow, Order::SpeedUp)),
            Self::SlowDisk => Some((Order::SlowDisk, Order::SpeedUpDisk)),
            Self::Clock => Some((Order::SetClock, Order::ResetClock)),
            _ => None,
        }
    }
}

impl Deployment {
    pub(super) fn check(&self) -> Result<(), Error> {
        require(!self.nodes.is_empty(), "it needs a [[deployment.node]]")?;
        let is_reached = !self.fronts.is_empty() || self.nodes.iter().all(|node| node.n2.is_some());
        require(is_reached, "give `deployment.fronts`, or `n2` for each node")?;
        let has_address = |address: IpAddr| !address.is_unspecified();
        require(has_address(self.local), "`deployment.local` must be an address at which the Set reaches this host")?;
        let listens = self.stand_ins.as_ref().is_none_or(|stand_ins| has_address(stand_ins.listen.ip()));
        require(listens, "`deployment.stand_ins.listen` must be an address at which the Set reaches this host")
    }

    pub(super) fn allows(&self, step: &Step) -> Result<(), Error> {
        for order in step.action.orders().into_iter().flat_map(<[Order; 2]>::from) {
            require(self.commands.contains_key(&order), format!("it needs `deployment.commands.{order}`"))?;
        }
        require(!step.action.changes_release(), "it is for a lab, whose executables the run chooses")?;
        let strikes_smf = matches!(step.action, Action::SmfDown | Action::SmfSilent | Action::SmfErrors);
        require(!strikes_smf || self.stand_ins.is_some(), "it needs `deployment.stand_ins`")
    }

    pub(super) async fn carry_out(&self, order: Order, node: &str, cut: Option<Cut>) -> anyhow::Result<()> {
        shell(&self.command(order, node)?.replace("{from}", &cut.unwrap_or(Cut::All).to_string())).await
    }

    pub(super) async fn impair(&self, order: Order, node: &str, degree: Degree) -> anyhow::Result<()> {
        let (placeholder, value) = match degree {
            Degree::Percent(percent) => ("{percent}", percent.into()),
            Degree::SyncDelay(delay) => ("{ms}", delay.as_millis() as i64),
            Degree::Ahead(ms) => ("{ms}", ms),
        };
        shell(&self.command(order, node)?.replace(placeholder, &value.to_string())).await
    }

    fn command(&self, order: Order, node: &str) -> anyhow::Result<String> {
        let command = self.commands.get(&order).with_context(|| format!("no command is given for `{order}`"))?;
        Ok(command.replace("{node}", node))
    }
}

pub(super) async fn shell(command: &str) -> anyhow::Result<()> {
    // A file and not a pipe, which a server that the command starts would keep open.
    let errors = tempfile::NamedTempFile::new()?;
    let mut shell = Command::new("sh");
    shell.args(["-c", command]).stdin(Stdio::null()).stdout(Stdio::null()).stderr(errors.reopen()?);
    let status = timeout(COMMAND_PATIENCE, shell.process_group(0).kill_on_drop(true).status()).await;
    let status = status.with_context(|| format!("`{command}` does not end"))??;
    let said = || std::fs::read_to_string(errors.path()).unwrap_or_default();
    ensure!(status.success(), "`{command}` has ended with {status}: {}", said().trim());
    Ok(())
}
