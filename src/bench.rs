//! `bench` and `bench plot`.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use amfset_chaos::{
    bench::{self, Measure, Report, Settings},
    lab::{Plan, Store},
    scenario::Namespace,
};
use amfset_node::config::{self, N2_PORT};
use amfset_sbi::model::ApiRoot;
use amfset_sctp::Backend;
use anyhow::bail;
use serde_json::json;

use crate::{
    drain::duration,
    output::{Output, Reported},
    serve::Signals,
};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Bench {
    #[command(subcommand)]
    command: Option<Command>,
    /// How many UEs, each with one PDU session
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    ues: u32,
    /// How many gNBs
    #[arg(long, value_name = "N", default_value_t = 4)]
    gnbs: u8,
    /// Attaches, and then cycles, a second [default: search for the highest rate]
    #[arg(long)]
    rate: Option<u32>,
    /// How long each reported rate is held
    #[arg(long, value_parser = duration, default_value = "5s")]
    duration: Duration,
    /// Also measure some of: sweep, profile, overload, snapshot, drain, kill, hang, partition
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    measure: Vec<Measure>,
    /// How often each fault strikes a follower and the store's leader, and how many snapshots are waited for
    #[arg(long, value_name = "N", default_value_t = 2)]
    rounds: u8,
    /// raft, udsf, backup, memory, redis://… or http://…
    #[arg(long, default_value_t)]
    store: Store,
    /// How many AMFs [default: 3, or 1 on `memory`]
    #[arg(long, value_name = "N")]
    nodes: Option<u8>,
    /// Put an N2 front before the Set
    #[arg(long)]
    front: bool,
    /// auto, kernel, raw or udp
    #[arg(long, value_name = "BACK_END", default_value_t)]
    sctp: Backend,
    /// Join the core of this NRF, and start no NRF stub or stand-ins
    #[arg(long, value_name = "URI")]
    nrf: Option<ApiRoot>,
    /// Start no lab, and measure the AMF at this N2 address
    #[arg(long, value_name = "ADDRESS", value_parser = n2_address)]
    #[arg(conflicts_with_all = ["store", "nodes", "front", "nrf"])]
    target: Option<SocketAddr>,
    /// A process whose CPU and memory count: the target, or an external store; may be repeated
    #[arg(long)]
    pid: Vec<u32>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print an SVG plot of latency against load
    Plot {
        /// What `bench --json --measure sweep` has printed; each file's name labels its line
        #[arg(required = true)]
        reports: Vec<PathBuf>,
    },
}

fn n2_address(text: &str) -> Result<SocketAddr, std::net::AddrParseError> {
    text.parse().or_else(|_| text.parse().map(|address| SocketAddr::new(address, N2_PORT)))
}

impl Bench {
    pub async fn run(self, output: Output) -> anyhow::Result<()> {
        let Self { command, ues, gnbs, rate, duration, measure, rounds, store, nodes, front, sctp, nrf, target, pid } =
            self;
        if let Some(Command::Plot { reports }) = command {
            let svg = bench::plot(&reports.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>()?);
            return output.result(&json!({ "svg": svg }), || svg.clone());
        }
        let plan = Plan { store, nodes, front, sctp, nrf, ..Plan::new(std::env::current_exe()?) };
        let mut settings =
            Settings { plan, target, pids: pid, ues, gnbs, rate, duration, measures: measure, rounds, namespace: None };
        settings.validate()?;
        settings.namespace = settings.has(Measure::Partition).then(Namespace::enter).transpose()?;
        let (mut signals, progress) = (Signals::new()?, |line: &str| output.progress(line));
        let report = tokio::select! {
            report = bench::run(&settings, &progress) => report?,
            _ = signals.next() => bail!("interrupted"),
        };
        output.result(&report, || format!("\n{report}"))?;
        if report.violations.is_empty() { Ok(()) } else { Err(Reported("a promise was broken".into()).into()) }
    }
}

fn read(path: &Path) -> Result<(String, Report), config::Error> {
    let refused = |problem: String| config::Error(format!("{}: {problem}", path.display()));
    let text = fs::read(path).map_err(|error| refused(error.to_string()))?;
    let report = serde_json::from_slice(&text).map_err(|error| refused(format!("not a report of `bench`: {error}")))?;
    Ok((path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), report))
}
