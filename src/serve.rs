//! The commands that run a server from a configuration file.

use std::path::PathBuf;

use amfset_node::{
    address,
    config::{self, Config},
};
use amfset_reader::Document;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::info;

use crate::{
    files::{self, WithLog},
    output::print,
    telemetry,
};

#[derive(clap::Args)]
pub struct File {
    /// The TOML file
    #[arg(long, value_name = "FILE", env = "AMFSET_CONFIG")]
    pub config: PathBuf,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Amf,
    Front,
}

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn new() -> std::io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    pub async fn next(&mut self) -> SignalKind {
        tokio::select! {
            _ = self.terminate.recv() => SignalKind::terminate(),
            _ = self.interrupt.recv() => SignalKind::interrupt(),
        }
    }

    /// Cancelled by the first signal.
    pub fn into_token(mut self) -> CancellationToken {
        let token = CancellationToken::new();
        let guard = token.clone().drop_guard();
        tokio::spawn(async move {
            self.next().await;
            drop(guard);
        });
        token
    }
}

/// SIGTERM drains the node first. SIGINT, or a second signal, ends it at once, which the Set takes for a failure.
pub async fn node(file: &File, kind: Kind) -> anyhow::Result<()> {
    let mut config = Config::load(&file.config)?;
    if config.front.is_some() != (kind == Kind::Front) {
        let command = if config.front.is_some() { "front" } else { "node" };
        return Err(config::Error(format!("{} is a file for `amfset {command}`", file.config.display())).into());
    }
    telemetry::start(&config.log);
    let mut signals = Signals::new()?;
    tokio::select! {
        resolved = address::resolve(&mut config) => resolved?,
        _ = signals.next() => return Ok(()),
    }
    let (name, hostname, address) = (config.name.clone(), config.hostname.clone(), config.address);
    #[cfg(debug_assertions)]
    let node = crate::failpoint::start(config).await?;
    #[cfg(not(debug_assertions))]
    let node = amfset_node::process::start(config, None).await?;
    let serve = async {
        node.ready().await;
        print(format_args!("ready: {name}"));
        std::future::pending().await
    };
    let signal = tokio::select! {
        signal = signals.next() => signal,
        never = serve => never,
        error = address::moved(hostname.as_deref(), address) => return Err(error.into()),
    };
    if signal == SignalKind::terminate() {
        info!("stopping");
        tokio::select! {
            () = node.stop() => {}
            _ = signals.next() => {}
        }
    }
    Ok(())
}

pub async fn nrf(file: &File) -> anyhow::Result<()> {
    let (WithLog { config, log }, mut signals) = (files::nrf(Document::toml(&file.config)?)?, Signals::new()?);
    telemetry::start(&log);
    tokio::select! {
        result = amfset_nrf::run(&config, CancellationToken::new()) => Ok(result?),
        _ = signals.next() => Ok(()),
    }
}
