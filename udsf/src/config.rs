//! Chooses a back end and opens it.

use std::{path::Path, str::FromStr, sync::Arc};

use amfset_cluster::Transport;
use amfset_sbi::{Client, ClientOptions, HttpClient};
use serde::{Deserialize, Serialize};
use tonic::service::Routes;

use crate::{
    EncryptedStore, EncryptionConfig, Error, MemoryStore, NudsfConfig, NudsfStore, RaftConfig, RaftStore, RedisConfig,
    RedisStore, Store, archive,
    backup::{BackupStore, GrpcNetwork, UE_RECORDS},
    raft,
};

/// In TOML, `store = "memory"` or a table such as `[store.raft]`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum StoreConfig {
    Memory,
    Raft(RaftConfig),
    /// The deployment without UDSF. The Raft group keeps all but the UE records.
    Backup(RaftConfig),
    Redis(RedisConfig),
    Nudsf(NudsfConfig),
}

impl StoreConfig {
    /// What can be checked without opening anything.
    pub fn check(&self) -> Result<(), Error> {
        match self {
            Self::Memory => Ok(()),
            Self::Raft(config) | Self::Backup(config) => config.check(),
            Self::Redis(config) => config.check(),
            Self::Nudsf(config) => config.check(),
        }
    }

    /// The Raft group that is embedded in the nodes, if there is one.
    pub fn raft(&self) -> Option<&RaftConfig> {
        match self {
            Self::Raft(config) | Self::Backup(config) => Some(config),
            Self::Memory | Self::Redis(_) | Self::Nudsf(_) => None,
        }
    }
}

/// `memory`, or the URL of Redis or of a Nudsf server.
impl FromStr for StoreConfig {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once("://") {
            None if text == "memory" => Ok(Self::Memory),
            Some(("redis", _)) => text.parse().map(Self::Redis),
            Some(("http" | "https", _)) => text.parse().map(Self::Nudsf),
            _ => Err(Error::Refused("expected memory, redis://… or http://…".into())),
        }
    }
}

/// What a store takes from the process that it runs in.
#[derive(Clone, Default)]
pub struct Host {
    pub transport: Transport,
    /// For Nudsf, with the process's TLS and tokens. The default has neither.
    pub sbi: Option<Arc<dyn Client>>,
    pub encryption: Option<EncryptionConfig>,
}

pub struct Opened {
    pub store: Arc<dyn Store>,
    /// To be served on the cluster listener. The caller may add its own services.
    pub routes: Routes,
}

/// Does not wait for other members.
pub async fn open(config: &StoreConfig, host: Host) -> Result<Opened, Error> {
    let mut routes = Routes::default();
    let mut store: Arc<dyn Store> = match config {
        StoreConfig::Memory => Arc::new(MemoryStore::new()),
        StoreConfig::Raft(config) => {
            let store = RaftStore::open(config.clone(), host.transport).await?;
            routes = store.routes();
            Arc::new(store)
        }
        StoreConfig::Backup(config) => {
            let control = Arc::new(RaftStore::open(config.clone(), host.transport.clone()).await?);
            let network = Arc::new(GrpcNetwork::new(host.transport));
            let store = BackupStore::new(&config.name, UE_RECORDS, control.clone(), network);
            routes = store.add_routes(control.routes());
            tokio::spawn(store.run());
            Arc::new(store)
        }
        StoreConfig::Redis(_) | StoreConfig::Nudsf(_) => connect(config, &host).await?,
    };
    if let Some(encryption) = &host.encryption {
        store = Arc::new(EncryptedStore::new(store, encryption)?);
    }
    Ok(Opened { store, routes })
}

/// For a tool beside the running nodes: it is no member, and sees blocks as they are stored.
pub async fn connect(config: &StoreConfig, host: &Host) -> Result<Arc<dyn Store>, Error> {
    let group = |raft: &RaftConfig| RaftStore::connect(&raft.cluster, &raft.members, host.transport.clone());
    Ok(match config {
        StoreConfig::Memory => return Err(Error::Refused("only its own process can reach a memory store".into())),
        StoreConfig::Raft(config) => Arc::new(group(config)?),
        StoreConfig::Backup(config) => {
            let network = Arc::new(GrpcNetwork::new(host.transport.clone()));
            let store = BackupStore::new("", UE_RECORDS, Arc::new(group(config)?), network);
            tokio::spawn(store.observe());
            Arc::new(store)
        }
        StoreConfig::Redis(config) => Arc::new(RedisStore::open(config.clone()).await?),
        StoreConfig::Nudsf(config) => {
            let client = host.sbi.clone().unwrap_or_else(|| Arc::new(HttpClient::new(ClientOptions::default())));
            Arc::new(NudsfStore::new(config.clone(), client)?)
        }
    })
}

/// Restores a backup while no node runs, and returns the number of records.
pub async fn restore(config: &StoreConfig, host: &Host, file: &Path) -> Result<usize, Error> {
    match config {
        StoreConfig::Raft(config) => raft::restore(config, file).await,
        StoreConfig::Backup(_) => {
            Err(Error::Refused("the backup store keeps UE contexts only in running nodes: restore to another".into()))
        }
        _ => archive::restore(&*connect(config, host).await?, file).await,
    }
}
