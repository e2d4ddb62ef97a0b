//! The store as a Raft group, with a member in each process that opens it.
//!
//! A call joins a batch (`client`), which goes to the leader (`link`, `service`, `replica`). A batch
//! of writes is one entry of the log (`log`), and every member applies it to its table (`machine`).

mod client;
mod config;
mod directory;
mod election;
mod formation;
mod link;
mod log;
mod machine;
mod membership;
mod message;
mod network;
mod recovery;
mod replica;
mod rounds;
mod runtime;
mod service;
pub mod sim;
mod snapshot;
mod timer;
mod types;
mod watch;

use std::sync::Arc;

use amfset_cluster::Transport;
use async_trait::async_trait;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::Routes;

use self::{
    client::Client,
    link::{Carrier, Links},
    message::Read,
    replica::Replica,
};
pub use self::{
    config::{Member, RaftConfig},
    membership::MemberStatus,
    recovery::{recover, restore},
};
use crate::{
    Error, Fence, Health, Query, Record, RecordId, Store, Version, Write,
    codec::take,
    limits,
    table::{Command, Row},
};

pub struct RaftStore {
    client: Arc<Client>,
    replica: Option<Arc<Replica>>,
    stop: DropGuard,
}

impl RaftStore {
    /// Starts this member from its data directory, without waiting for the others. It works once
    /// its [routes](Self::routes) are served.
    pub async fn open(config: RaftConfig, transport: Transport) -> Result<Self, Error> {
        config.check()?;
        let links = Links::new(&config.cluster, &config.members, Carrier::Grpc(transport))?;
        Self::start(config, links).await
    }

    async fn start(config: RaftConfig, links: Arc<Links>) -> Result<Self, Error> {
        let stop = CancellationToken::new();
        let replica = Replica::start(config, links.clone(), stop.clone()).await?;
        let client = Arc::new(Client::start(links, Some(replica.clone()), &stop));
        replica.spawn(formation::run(replica.clone(), client.clone()));
        Ok(Self { client, replica: Some(replica), stop: stop.drop_guard() })
    }

    /// Uses a cluster without being a member of it. One member that answers is enough to find the rest.
    pub fn connect(cluster: &str, members: &[Member], transport: Transport) -> Result<Self, Error> {
        let stop = CancellationToken::new();
        let client = Arc::new(Client::start(Links::new(cluster, members, Carrier::Grpc(transport))?, None, &stop));
        Ok(Self { client, replica: None, stop: stop.drop_guard() })
    }

    /// The services for this member's cluster listener.
    pub fn routes(&self) -> Routes {
        self.replica.clone().map(service::routes).unwrap_or_default()
    }

    /// Stops, and waits until the data directory is free. Dropping the store only stops it.
    pub async fn close(self) {
        drop(self.stop);
        if let Some(replica) = self.replica {
            replica.stopped().await;
        }
    }

    /// The members as the leader sees them.
    pub async fn members(&self) -> Result<Vec<MemberStatus>, Error> {
        self.client.members().await
    }

    /// Adds a running member with an empty data directory, in place of any that has its name.
    /// Returns when it has caught up and votes.
    pub async fn add_member(&self, member: Member) -> Result<(), Error> {
        self.client.change(&message::Request::Add(member)).await
    }

    pub async fn remove_member(&self, name: &str) -> Result<(), Error> {
        self.client.change(&message::Request::Remove(name.to_owned())).await
    }
}

#[async_trait]
impl Store for RaftStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        if limits::check_name(id).is_err() {
            return Ok(None);
        }
        let row: Option<Row> = take(&mut &*self.client.read(Read::get(id)).await?)?;
        Ok(row.as_ref().map(Row::to_record))
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        self.client.write(Command::write(&write)?).await.map(Version::Number)
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        limits::check_query(query)?;
        take(&mut &*self.client.read(Read::search(query)).await?)?
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.client.write(Command::raise_fence(fence)?).await.map(drop)
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        self.client.write(Command::write_stale(&write)?).await.map(Version::Number)
    }

    fn health(&self) -> Health {
        Health { back_end: "raft", leader: self.client.leader() }
    }

    fn suspect(&self, member: &str) {
        if let Some(replica) = &self.replica {
            replica.links.suspect(member);
        }
    }

    async fn can_spare_this_member(&self) -> Result<(), Error> {
        let Some(replica) = &self.replica else { return Ok(()) };
        membership::can_spare(&self.members().await?, &replica.config.name)
    }

    async fn stand_aside(&self, aside: bool) -> Result<(), Error> {
        match &self.replica {
            Some(replica) => replica.stand_aside(aside).await,
            None => Ok(()),
        }
    }
}
