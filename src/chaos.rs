//! `demo`, `chaos list` and `chaos run`.

mod sim;

use std::{path::PathBuf, time::Duration};

use amfset_chaos::{
    lab::Store,
    report,
    scenario::{self, Namespace, Options, Scenario},
};
use amfset_node::set::Binding;
use amfset_sctp::Backend;
use serde_json::json;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::{
    drain::duration,
    output::{Output, Reported, table},
    serve::Signals,
};

#[derive(clap::Args)]
pub struct Chaos {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the scenarios that are built in
    List,
    /// Run a fault scenario on real processes
    Run {
        /// A name from `chaos list`, or a TOML file
        scenario: String,
        #[command(flatten)]
        run: Run,
    },
    /// Run the production nodes through seeded faults on a simulated clock, network and store
    Sim(sim::Sim),
}

/// Each option overrides what the scenario says.
#[derive(clap::Args)]
#[group(skip)]
pub struct Run {
    /// How many UEs [default: 1000]
    #[arg(long, value_name = "N")]
    ues: Option<u32>,
    /// Chooses the victims and the load [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    /// raft, udsf, backup, redis://… or http://… [default: raft]
    #[arg(long)]
    store: Option<Store>,
    /// Put an N2 front before the Set, and use gNBs that know nothing of AMF Sets
    #[arg(long)]
    front: bool,
    /// How many AMFs
    #[arg(long, value_name = "N")]
    nodes: Option<u8>,
    /// auto, kernel, raw or udp [default: auto]
    #[arg(long, value_name = "BACK_END")]
    sctp: Option<Backend>,
    /// Procedures a second of steady load
    #[arg(long)]
    rate: Option<u32>,
    /// How long the random faults of a soak go on
    #[arg(long, value_parser = duration)]
    duration: Option<Duration>,
    /// The executable of an older release, on which the lab of an upgrade starts
    #[arg(long, value_name = "BINARY")]
    from: Option<PathBuf>,
    /// Drain with the timer approach
    #[arg(long)]
    timer_approach: bool,
    /// Drain by UE TNLA Binding Release instead of rebinding
    #[arg(long)]
    binding_release: bool,
    /// Write an HTML page, JSON, JUnit XML, a capture and the nodes' logs there
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
    /// Only check the scenario, and say what it would do
    #[arg(long)]
    dry_run: bool,
}

impl Chaos {
    pub async fn run(self, output: Output) -> anyhow::Result<()> {
        match self.command {
            Command::List => list(output),
            Command::Run { scenario, run } => run.run(&scenario, output).await,
            Command::Sim(sim) => sim.run(output).await,
        }
    }
}

fn list(output: Output) -> anyhow::Result<()> {
    let all = scenario::all()?;
    let entry = |it: &Scenario| json!({ "name": it.name, "description": it.description, "needs_namespace": it.needs_namespace() });
    output.result(&json!({ "scenarios": all.iter().map(entry).collect::<Vec<_>>() }), || {
        table(["SCENARIO", "WHAT IT DOES"], all.iter().map(|it| [it.name.clone(), it.description.clone()]))
    })
}

fn describe(scenario: &Scenario) -> String {
    let Scenario { ues, rate, seed, .. } = scenario;
    let nodes = scenario.deployment.iter().flat_map(|it| &it.nodes).map(|it| format!("{} at {}", it.name, it.admin));
    let set = if scenario.deployment.is_some() { nodes.collect::<Vec<_>>().join(", ") } else { "a lab".into() };
    let steps = scenario.steps.iter().map(|step| {
        let duration = step.duration.map(|duration| format!(" for {}", humantime::format_duration(duration)));
        format!("\n  {}{}", step.action, duration.unwrap_or_default())
    });
    format!("{ues} UEs, {rate} procedures a second and seed {seed}, on {set}{}", steps.collect::<String>())
}

impl Run {
    pub async fn run(self, name: &str, output: Output) -> anyhow::Result<()> {
        let scenario = self.apply(Scenario::find(name)?)?;
        scenario.validate()?;
        if self.dry_run {
            return output.done(describe(&scenario));
        }
        scenario.check_older_release(self.from.is_some())?;
        let namespace = match scenario.wants_namespace().then(Namespace::enter).transpose() {
            Err(error) if !scenario.needs_namespace() => {
                output.progress(format_args!("there will be no partitions, because {error:#}"));
                None
            }
            entered => entered?,
        };
        let (stop, mut signals) = (CancellationToken::new(), Signals::new()?);
        let on_signal = stop.clone();
        let _signals = AbortOnDropHandle::new(tokio::spawn(async move {
            signals.next().await;
            on_signal.cancel();
        }));
        let progress = &|line: &str| output.progress(line);
        let options =
            Options { binary: std::env::current_exe()?, report: self.report.clone(), namespace, progress, stop };
        let report = scenario::run_from(self.from.as_deref(), &scenario, options).await?;
        if let Some(dir) = &self.report {
            output.progress(format_args!("the report is {}", dir.join(report::PAGE).display()));
        }
        output.result(&report, || format!("\n{report}"))?;
        if report.passed { Ok(()) } else { Err(Reported(format!("{} has failed", report.scenario)).into()) }
    }

    fn apply(&self, mut scenario: Scenario) -> anyhow::Result<Scenario> {
        scenario.ues = self.ues.unwrap_or(scenario.ues);
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        scenario.rate = self.rate.unwrap_or(scenario.rate);
        scenario.drain.timer_approach |= self.timer_approach;
        if self.binding_release {
            scenario.drain.binding = Binding::Release;
        }
        if let Some(duration) = self.duration {
            scenario.set_duration(duration)?;
        }
        match (self.sctp, &mut scenario.deployment) {
            (Some(sctp), Some(deployment)) => deployment.sctp = sctp,
            (Some(sctp), None) => scenario.lab.get_or_insert_default().sctp = sctp,
            (None, _) => {}
        }
        if self.store.is_some() || self.nodes.is_some() || self.front {
            let lab = scenario.lab.get_or_insert_default();
            lab.store = self.store.clone().unwrap_or(lab.store.clone());
            lab.nodes = self.nodes.or(lab.nodes);
            lab.front |= self.front;
        }
        Ok(scenario)
    }
}
