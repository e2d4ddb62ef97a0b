//! `up` and `stand-ins`.

use std::{collections::BTreeSet, net::SocketAddr, path::PathBuf};

use amfset_chaos::{
    lab::{Host, Lab, Plan, Role, Store, Subnet},
    peers::{Peers, PeersConfig},
};
use amfset_node::config;
use amfset_sbi::model::ApiRoot;
use amfset_sctp::Backend;
use anyhow::Context;
use serde_json::json;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};
use tokio_util::sync::CancellationToken;

use crate::{
    output::{Output, table},
    serve::Signals,
};

#[derive(clap::Args)]
pub struct Up {
    /// For data, logs and each node's TOML file; starting again on it keeps the UEs [default: a temporary one]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// How many AMFs [default: 3, or 1 on `memory`]
    #[arg(long, value_name = "N")]
    nodes: Option<u8>,
    /// raft, udsf, backup, memory, redis://… or http://…
    #[arg(long, default_value_t)]
    store: Store,
    /// auto, kernel, raw or udp
    #[arg(long, value_name = "BACK_END", default_value_t)]
    sctp: Backend,
    /// Also start an N2 front
    #[arg(long)]
    front: bool,
    /// Join the core of this NRF, and start no NRF stub or stand-ins
    #[arg(long, value_name = "URI")]
    nrf: Option<ApiRoot>,
    /// Another /24 of the loopback network, to run beside another lab
    #[arg(long, default_value_t = Subnet::LAB)]
    subnet: Subnet,
}

#[derive(clap::Args)]
pub struct StandIns {
    #[arg(long, value_name = "ADDRESS", default_value_t = Subnet::LAB.stand_ins())]
    listen: SocketAddr,
    /// How the AMFs reach them, if not where they listen
    #[arg(long, value_name = "URI")]
    api_root: Option<ApiRoot>,
    /// The NRF to register with
    #[arg(long, value_name = "URI")]
    nrf: Option<ApiRoot>,
}

impl Up {
    pub async fn run(self, output: Output) -> anyhow::Result<()> {
        let Self { dir, nodes, store, sctp, front, nrf, subnet } = self;
        let plan = Plan::new(std::env::current_exe()?);
        let plan = Plan { dir, subnet: Some(subnet), nodes, store, sctp, front, nrf, ..plan };
        let mut signals = Signals::new()?;
        tokio::select! {
            result = serve(plan, output) => result,
            _ = signals.next() => Ok(()),
        }
    }
}

async fn serve(plan: Plan, output: Output) -> anyhow::Result<()> {
    let mut children = signal(SignalKind::child())?;
    let lab = Lab::start(plan).await?;
    announce(&lab, output)?;
    let mut dead = BTreeSet::new();
    while children.recv().await.is_some() {
        for Host { name, .. } in lab.hosts() {
            if let Some(status) = lab.exit_status(name).filter(|_| dead.insert(name)) {
                output.progress(format_args!("{name} has ended with {status}"));
            }
        }
    }
    Ok(())
}

fn announce(lab: &Lab, output: Output) -> anyhow::Result<()> {
    let has_n2 = |host: &Host| matches!(host.role, Role::Amf | Role::Front);
    let row = |host: &Host| {
        let (n2, admin) =
            if has_n2(host) { (host.n2().to_string(), host.admin().to_string()) } else { Default::default() };
        [host.name.clone(), lab.pid(&host.name).unwrap_or(0).to_string(), host.address.to_string(), n2, admin]
    };
    let process = |host: &Host| json!({ "name": host.name, "pid": lab.pid(&host.name), "address": host.address });
    let processes: Vec<_> = lab.hosts().iter().map(process).collect();
    let (nodes, store, dir) = (lab.amfs().count(), &lab.plan().store, lab.dir().display());
    let ready = format!("ready: {nodes} of {nodes} AMFs serve on {store}, with files in {dir}; Ctrl-C stops the lab");
    if output.json {
        output.progress(&ready);
    }
    output.result(&json!({ "ready": true, "dir": lab.dir(), "processes": processes }), || {
        format!("{}\n{ready}", table(["PROCESS", "PID", "ADDRESS", "N2", "ADMIN"], lab.hosts().iter().map(row)))
    })
}

impl StandIns {
    pub async fn run(self, output: Output) -> anyhow::Result<()> {
        let Self { listen, api_root, nrf } = self;
        if listen.ip().is_unspecified() && api_root.is_none() {
            return Err(config::Error("--listen is a wildcard, so give --api-root too".into()).into());
        }
        let mut signals = Signals::new()?;
        let listener = TcpListener::bind(listen).await.with_context(|| format!("cannot listen on {listen}"))?;
        let root = api_root.unwrap_or(ApiRoot::http(listener.local_addr()?));
        let config = PeersConfig { root: root.clone(), nrf, ..PeersConfig::default() };
        let _peers = Peers::listening(config, listener, CancellationToken::new());
        output.result(&json!({ "ready": true, "api_root": root }), || {
            format!("ready: AUSF, UDM, PCF and SMF at {root}")
        })?;
        signals.next().await;
        Ok(())
    }
}
