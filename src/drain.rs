//! `drain`, `undrain`, `wait` and `forget`.

use std::time::Duration;

use amfset_node::set::{Binding, DrainOptions, DrainPlan};
use anyhow::Context;
use tokio::time::{Instant, timeout};

use crate::{inspect, operator::Admin, output::Output};

/// The least time between two lines that only count down.
const PROGRESS: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Node {
    node: String,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Args)]
pub struct Drain {
    #[command(flatten)]
    target: Node,
    /// Only check, and say what would happen
    #[arg(long)]
    dry_run: bool,
    /// Stop waiting after this long; the drain itself goes on
    #[arg(long, default_value = "5m", value_parser = duration)]
    timeout: Duration,
    /// Send Overload Start first
    #[arg(long)]
    overload: bool,
    /// Ask the gNBs to keep each UE's binding until it is moved
    #[arg(long)]
    timer_approach: bool,
    /// Send UE TNLA Binding Release for each connected UE instead of rebinding it
    #[arg(long)]
    binding_release: bool,
    /// Give each UE that is rebound a new AMF UE NGAP ID
    #[arg(long, conflicts_with = "binding_release")]
    new_ngap_ids: bool,
    /// Connected UEs that are moved each second
    #[arg(long, default_value_t = DrainOptions::default().rate, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// How long an ongoing transaction is waited for before the target takes it over
    #[arg(long, default_value = "2s", value_parser = duration)]
    patience: Duration,
    /// Go ahead although a gNB reaches no other member
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct Wait {
    #[command(flatten)]
    target: Node,
    #[arg(long, default_value = "2m", value_parser = duration)]
    timeout: Duration,
}

/// With a unit, or else in seconds.
pub fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

impl Drain {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let Self { overload, timer_approach, new_ngap_ids, rate, patience, force, .. } = *self;
        let binding = if self.binding_release { Binding::Release } else { Binding::Rebind };
        let options = DrainOptions { overload, timer_approach, binding, new_ngap_ids, rate, patience, force };
        let (client, name, began) = (self.target.admin.client(), &self.target.node, Instant::now());
        let plan = client.begin_drain(name, options, self.dry_run).await?;
        if self.dry_run {
            return output.result(&plan, || format!("{name} can be drained: {}", describe(plan.as_ref())));
        }
        output.progress(format_args!("{name}: {}", describe(plan.as_ref())));
        let mut shown = None;
        let drained = client.await_drained(name, |node| {
            let Some(drain) = node.drain else { return };
            if shown.is_none_or(|(phase, at): (_, Instant)| phase != drain.phase || at.elapsed() > PROGRESS) {
                output.progress(format_args!("{name}: {}", inspect::state(node)));
                shown = Some((drain.phase, Instant::now()));
            }
        });
        let late = || format!("{name} is not drained yet; the drain goes on, and `amfset undrain {name}` calls it off");
        let node = timeout(self.timeout, drained).await.ok().with_context(late)??;
        output.result(&node, || {
            format!("{name}: {} after {:.1?}, and may be stopped", node.state.name(), began.elapsed())
        })
    }
}

fn describe(plan: Option<&DrainPlan>) -> String {
    let Some(DrainPlan { target, connected_ues, stranded }) = plan else { return "it is not running".into() };
    let stranded = stranded.iter().map(|node| format!("; {node} reaches no other member"));
    format!("{connected_ues} connected UEs go to {target}{}", stranded.collect::<String>())
}

impl Wait {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let (client, name, mut lacking) = (self.target.admin.client(), &self.target.node, String::new());
        let serving = timeout(self.timeout, client.await_serving(name, |reason| lacking = reason)).await;
        let node = serving.ok().with_context(|| format!("{name} is not ready: {lacking}"))?;
        output.result(&node, || format!("{name}: serving"))
    }
}

impl Node {
    pub async fn undrain(&self, output: Output) -> anyhow::Result<()> {
        self.admin.client().undrain(&self.node).await?;
        output.done(format!("{}: serving", self.node))
    }

    pub async fn forget(&self, output: Output) -> anyhow::Result<()> {
        self.admin.client().forget(&self.node).await?;
        output.done(format!("{} is no longer a member", self.node))
    }
}
