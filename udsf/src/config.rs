//! Chooses a back end and opens it.

use std::sync::Arc;

use amfset_cluster::Transport;
use serde::{Deserialize, Serialize};
use tonic::service::Routes;

use crate::{
    Error, MemoryStore, Store,
    backup::{BackupStore, GrpcNetwork, UE_RECORDS},
    raft::{RaftConfig, RaftStore},
};

/// In TOML, `store = "memory"` or a table such as `[store.raft]`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum StoreConfig {
    Memory,
    Raft(RaftConfig),
    /// The deployment without UDSF. The Raft group keeps all but the UE records.
    Backup(RaftConfig),
}

/// What a store takes from the process that it runs in.
#[derive(Clone, Default)]
pub struct Host {
    pub transport: Transport,
}

pub struct Opened {
    pub store: Arc<dyn Store>,
    /// To be served on the cluster listener. The caller may add its own services.
    pub routes: Routes,
}

/// Does not wait for other members.
pub async fn open(config: &StoreConfig, host: Host) -> Result<Opened, Error> {
    let mut routes = Routes::default();
    let store: Arc<dyn Store> = match config {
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
    };
    Ok(Opened { store, routes })
}
