//! `amfset store`: backups, members, recovery and keys. These commands speak to the store, not to a node.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use amfset_node::{
    config::{self, Config},
    process,
};
use amfset_reader::Document;
use amfset_udsf::{
    EncryptedStore, Host, RaftConfig, RaftStore, StoreConfig, archive, bench, connect, encryption,
    raft::{self, Member, MemberStatus},
};
use anyhow::ensure;
use serde_json::json;

use crate::{
    files,
    output::{Output, table},
    serve::Signals,
};

#[derive(clap::Args)]
pub struct Store {
    /// The file of a node or of a UDSF member, for its store and its credentials [default: the lab's store]
    #[arg(long, global = true, value_name = "FILE", env = "AMFSET_CONFIG")]
    config: Option<PathBuf>,
    /// The URL of Redis or of a Nudsf server, in place of the file's store
    #[arg(long, global = true, value_name = "URL")]
    store: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Copy every record to a file, while the store is in use
    Backup { file: PathBuf },
    /// Fill an empty store from a backup, while no node runs
    Restore { file: PathBuf },
    /// Show the members of a Raft store, or change them
    Members {
        #[command(subcommand)]
        change: Option<Change>,
    },
    /// Make this stopped member the only one, after the others are lost for good
    Recover {
        /// Accept the loss of whatever only the others had
        #[arg(long)]
        force: bool,
    },
    /// Write a new encryption key to a file
    NewKey { file: PathBuf },
    /// Encrypt every record with the first configured key, while the store is in use
    Rekey,
    /// Measure the store with records like a UE's, and remove them
    Bench {
        #[arg(long, default_value = "10000")]
        records: NonZeroU32,
        /// Octets in each record
        #[arg(long, default_value_t = 700, value_parser = clap::value_parser!(u32).range(..=65536))]
        size: u32,
        /// Writes a second
        #[arg(long, default_value = "2000")]
        rate: NonZeroU32,
        #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
        duration: Duration,
    },
}

#[derive(clap::Subcommand)]
enum Change {
    /// Add a running process with an empty data directory, in place of any member of its name
    Add {
        name: String,
        /// The host and port of its cluster listener
        address: String,
    },
    /// Take a member out, running or not
    Remove { name: String },
}

fn usage(problem: impl ToString) -> config::Error {
    config::Error(problem.to_string())
}

fn group(store: &StoreConfig) -> Result<&RaftConfig, config::Error> {
    store.raft().ok_or_else(|| usage("this store is not a Raft group"))
}

impl Store {
    fn target(&self) -> anyhow::Result<(StoreConfig, Host)> {
        let (configured, host) = match &self.config {
            Some(path) if files::is_udsf(&Document::toml(path)?) => {
                let config = files::udsf(Document::toml(path)?)?.config;
                let host = Host { transport: config.transport(None)?, ..Host::default() };
                (Some(StoreConfig::Raft(config.raft)), host)
            }
            Some(path) => {
                let config = Config::load(path)?;
                (config.store.clone(), process::store_host(&config, None)?)
            }
            None if self.store.is_none() && matches!(self.action, Action::Restore { .. } | Action::Recover { .. }) => {
                return Err(usage("name the member's file with --config").into());
            }
            None => (Config::lab(1, 3).store, Host::default()),
        };
        let named = self.store.as_ref().map(|url| url.parse().map_err(usage)).transpose()?;
        Ok((named.or(configured).ok_or_else(|| usage("a front has no store: name an AMF's file"))?, host))
    }

    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let (store, host) = self.target()?;
        let counted = |records: usize, what: &str| {
            output.result(&json!({ "records": records }), || format!("{records} records {what}"))
        };
        match &self.action {
            Action::Backup { file } => counted(archive::save(&*connect(&store, &host).await?, file).await?, "saved"),
            Action::Restore { file } => counted(amfset_udsf::restore(&store, &host, file).await?, "restored"),
            Action::Members { change } => members(group(&store)?, host, change.as_ref(), output).await,
            Action::Recover { force } => {
                ensure!(force, "this loses whatever only the other members had; stop them for good, then add --force");
                counted(
                    raft::recover(group(&store)?)?,
                    "kept; start this member, then the others with empty data directories",
                )
            }
            Action::NewKey { file } => {
                encryption::new_key(file)?;
                output.done(format!("wrote {}", file.display()))
            }
            Action::Rekey => {
                let keys = host.encryption.as_ref().ok_or_else(|| usage("name a node's file that has [encryption]"))?;
                counted(EncryptedStore::new(connect(&store, &host).await?, keys)?.rekey().await?, "encrypted anew")
            }
            &Action::Bench { records, size, rate, duration } => {
                let (load, stop) =
                    (bench::Load { records, size: size as usize, rate, duration }, Signals::new()?.into_token());
                let figures =
                    bench::run(&*connect(&store, &host).await?, &load, &stop, |phase| output.progress(phase)).await?;
                let bench::Figures { creations_per_s, writes, failures, p50_ms, p99_ms, max_ms } = figures;
                let latency = format!("p50 {p50_ms} ms, p99 {p99_ms} ms, max {max_ms} ms");
                output.result(&figures, || {
                    format!("{creations_per_s} creations/s; {writes} writes, {failures} failed, {latency}")
                })
            }
        }
    }
}

async fn members(config: &RaftConfig, host: Host, change: Option<&Change>, output: Output) -> anyhow::Result<()> {
    let store = RaftStore::connect(&config.cluster, &config.members, host.transport)?;
    match change {
        Some(Change::Add { name, address }) => {
            output.progress(format_args!("copying the data to {name}"));
            store.add_member(Member { name: name.clone(), address: address.clone() }).await?;
        }
        Some(Change::Remove { name }) => store.remove_member(name).await?,
        None => {}
    }
    let members = store.members().await?;
    let row = |member: &MemberStatus| {
        let role = match (member.leader, member.voter) {
            (true, _) => "leader",
            (false, true) => "follower",
            (false, false) => "learner",
        };
        let state = member.trouble.as_deref().unwrap_or(if member.aside { "stands aside" } else { "well" });
        [&member.name, &member.address, role, state].map(String::from)
    };
    output.result(&json!({ "members": members }), || {
        table(["MEMBER", "ADDRESS", "ROLE", "STATE"], members.iter().map(row))
    })
}
