//! The `amfset` binary: arguments and wiring.

mod bench;
mod chaos;
mod drain;
#[cfg(debug_assertions)]
mod failpoint;
mod files;
mod huge_pages;
mod init;
mod inspect;
mod operator;
mod output;
mod serve;
mod store;
mod telemetry;
mod topology;
mod udsf;
mod up;

use std::process::ExitCode;

use amfset_node::config::{Log, LogLevel};
use clap::{Parser, Subcommand};

use crate::output::Output;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A 5G AMF Set that finishes its procedures when an AMF fails or leaves.
#[derive(Parser)]
#[command(name = "amfset", version)]
struct Arguments {
    /// Print one JSON document and nothing else on standard output
    #[arg(long, global = true)]
    json: bool,
    /// End when this parent process does
    #[arg(long, global = true, hide = true, value_name = "PID")]
    parent: Option<i32>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Kill one AMF of a lab in the middle of releases, drain another, and show what survived
    Demo(Box<chaos::Run>),
    /// Run a lab network on loopback, each node a process of its own
    Up(Box<up::Up>),
    /// Run one AMF
    Node(serve::File),
    /// Run an N2 front, which makes the Set look like one AMF that never fails
    Front(serve::File),
    /// Run a member of the stand-alone UDSF
    Udsf(serve::File),
    /// Run a small NRF
    Nrf(serve::File),
    /// Run the stand-in AUSF, UDM, PCF and SMF of a lab
    StandIns(Box<up::StandIns>),
    /// Write the files and certificates for a Set
    Init(Box<init::Init>),
    /// Validate a configuration and print the effective settings
    CheckConfig(files::Check),
    /// Measure throughput, latency, CPU and memory
    Bench(Box<bench::Bench>),
    /// Show the Set at a glance
    Status(inspect::Status),
    /// Succeed if a node takes signalling, for a container's health check
    Ready(operator::Admin),
    /// Show, list, release or deregister UEs
    Ue(inspect::Ue),
    /// List the RAN nodes
    Gnb(inspect::Gnb),
    /// Take a node out of service; returns when it may be stopped
    Drain(drain::Drain),
    /// Return a drained node to service, or call its drain off
    Undrain(drain::Node),
    /// Wait until a node serves and the gNBs have connected to it
    Wait(drain::Wait),
    /// Take a node that will not come back off the Set's list
    Forget(drain::Node),
    /// Move a GUAMI to another node
    Guami(topology::Guami),
    /// Add, weigh or remove a node's TNL associations
    Tnla(topology::Tnla),
    /// Print the DNS records by which gNBs and MMEs find the Set
    DnsZone(operator::Admin),
    /// Back up, restore, recover or measure the store, and change its members or its key
    Store(Box<store::Store>),
    /// Try to break the promises
    Chaos(Box<chaos::Chaos>),
}

async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Demo(demo) => demo.run("demo", output).await,
        Command::Up(up) => up.run(output).await,
        Command::Node(file) => serve::node(&file, serve::Kind::Amf).await,
        Command::Front(file) => serve::node(&file, serve::Kind::Front).await,
        Command::Udsf(file) => udsf::run(&file).await,
        Command::Nrf(file) => serve::nrf(&file).await,
        Command::StandIns(stand_ins) => stand_ins.run(output).await,
        Command::Init(init) => init.run(output),
        Command::CheckConfig(check) => check.run(output),
        Command::Bench(bench) => bench.run(output).await,
        Command::Status(status) => status.run(output).await,
        Command::Ready(admin) => admin.ready(output).await,
        Command::Ue(ue) => ue.run(output).await,
        Command::Gnb(gnb) => gnb.run(output).await,
        Command::Drain(drain) => drain.run(output).await,
        Command::Undrain(node) => node.undrain(output).await,
        Command::Wait(wait) => wait.run(output).await,
        Command::Forget(node) => node.forget(output).await,
        Command::Guami(guami) => guami.run(output).await,
        Command::Tnla(tnla) => tnla.run(output).await,
        Command::DnsZone(admin) => topology::dns_zone(&admin, output).await,
        Command::Store(store) => store.run(output).await,
        Command::Chaos(chaos) => chaos.run(output).await,
    }
}

fn main() -> ExitCode {
    huge_pages::forbid();
    let Arguments { json, parent, command } = Arguments::parse();
    let output = Output { json };
    if let Some(Err(error)) = parent.map(amfset_chaos::lab::die_with) {
        return output.failure(&error);
    }
    match command {
        // A server's file has the settings of its log.
        Command::Node(_) | Command::Front(_) | Command::Udsf(_) | Command::Nrf(_) => {}
        // These tell their own story.
        Command::Demo(_) | Command::Up(_) | Command::Chaos(_) | Command::Bench(_) => {
            telemetry::start(&Log { level: LogLevel::Error, ..Log::default() });
        }
        _ => telemetry::start(&Log::default()),
    }
    // One thread does the most work for its CPU time. A Set grows by nodes.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let result = runtime.map_err(anyhow::Error::from).and_then(|runtime| {
        runtime.spawn(huge_pages::allow_when_large());
        let result = runtime.block_on(run(command, output));
        runtime.shutdown_background();
        result
    });
    result.map_or_else(|error| output.failure(&error), |()| ExitCode::SUCCESS)
}
