//! The deployment without UDSF (TS 23.501 5.21.2.2.2, 5.21.2.3): a UE's record is in the memory of
//! the member that serves it and of that member's backup AMF. All other records are in a control store.
//!
//! UE records are kept in *shards*. A shard is born empty with a primary and a backup, and never gains
//! a holder. Each serving member has one *open* shard, its home. When a holder fails, or another backup
//! is wanted, the shard is *closed*: its records move to an open one in *parcels*, and then it is
//! retired. A record that another member writes moves to that member's home in the same way. So
//! takeover, a new backup and removal are one mechanism, and a takeover itself copies nothing.
//!
//! # Invariants
//!
//! 1. **One placement.** Who holds which shard, and the fences, are one record in the control store,
//!    changed by compare-and-swap. Every message carries its sender's generation of that record, and
//!    the receiver catches up before it acts. (`placement`, `member`)
//! 2. **No unconfirmed answer.** A primary answers, to a read too, only after a later round in which
//!    its backup has taken all earlier entries. A promoted backup refuses such rounds, so a deposed
//!    primary answers nothing. Without a backup the round is a read of the placement. (`primary`)
//! 3. **Two copies.** A write to a shard that has lost a holder is acknowledged only when the record
//!    has reached an open shard. That has a backup whenever the Set has a second member. (`serve`)
//! 4. **One place.** A record is in one shard or one parcel. A parcel is confirmed before it is sent,
//!    is adopted once, by its number, and is never unpacked by its sender. (`shard`, `mover`)
//! 5. **Absence takes all.** Only answers from every shard of one generation prove that a record is
//!    absent, and only if no shard's answer predates a parcel that another counts as delivered. (`survey`)
//! 6. **One creator.** A creator claims the ID in its home before it proves absence, and does not go on
//!    while it sees another's claim. Of two racers, at least one sees the other. (`serve`)
//! 7. **Loss is whole.** A shard with no holder left leaves the placement with all its records, after
//!    its primary's lease has run out or its process has been replaced. No older copy exists to return.

mod client;
mod grpc;
mod member;
mod message;
mod mover;
mod placement;
mod primary;
mod serve;
mod shard;
pub mod sim;
mod survey;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::try_join;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::{
    grpc::GrpcNetwork,
    placement::{Roster, Seat},
};
use self::{member::Member, placement::RECORD};
use crate::{Error, Fence, Health, Query, Record, RecordId, Store, Version, Write, limits, table::Command};

/// How the IDs of the records that the members hold begin.
pub const UE_RECORDS: &[&str] = &["ue-", "conn-"];

/// How long one call of `stand_aside` waits. The records go on moving after it.
const REMOVAL_PATIENCE: Duration = Duration::from_secs(30);

/// How a member reaches the others.
#[async_trait]
pub trait Network: Send + Sync + 'static {
    /// Delivers the request at most once. The caller sets the bound.
    async fn call(&self, address: &str, lane: Lane, request: Bytes) -> Result<Bytes, Error>;
}

/// Calls on one lane never wait behind those on the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Replicate,
    Access,
}

pub struct BackupStore {
    member: Arc<Member>,
    held: &'static [&'static str],
    stop: CancellationToken,
    _stop_on_drop: DropGuard,
}

impl BackupStore {
    /// The members hold the records whose IDs begin with one of `held`, and `control` has the rest.
    /// It works once it [runs](Self::run), its network serves it and it has a [roster](Store::arrange).
    pub fn new(name: &str, held: &'static [&'static str], control: Arc<dyn Store>, network: Arc<dyn Network>) -> Self {
        let stop = CancellationToken::new();
        let member = Arc::new(Member::new(name.into(), control, network));
        Self { member, held, _stop_on_drop: stop.clone().drop_guard(), stop }
    }

    /// All of the store's background work, as one future that ends when the store is dropped.
    pub fn run(&self) -> impl Future<Output = ()> + Send + use<> {
        let (member, stop) = (self.member.clone(), self.stop.clone());
        async move {
            stop.run_until_cancelled(member.run()).await;
        }
    }

    /// In place of [`run`](Self::run), for a process that uses the members' records and holds none.
    pub fn observe(&self) -> impl Future<Output = ()> + Send + use<> {
        let (member, stop) = (self.member.clone(), self.stop.clone());
        async move {
            stop.run_until_cancelled(member.observe()).await;
        }
    }

    /// The members in whose memory the record is, the primary first.
    pub async fn holders(&self, id: &str) -> Result<Vec<Arc<str>>, Error> {
        self.member.holders(id).await
    }

    fn holds(&self, id: &str) -> bool {
        self.held.iter().any(|prefix| id.starts_with(prefix))
    }

    fn control(&self, id: &str) -> Result<&dyn Store, Error> {
        if id == RECORD {
            return Err(Error::Refused("the store keeps this record ID for itself".into()));
        }
        Ok(&*self.member.control)
    }
}

#[async_trait]
impl Store for BackupStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        if self.holds(id) { self.member.get(id).await } else { self.control(id)?.get(id).await }
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        if !self.holds(&write.id) {
            return self.control(&write.id)?.write(write).await;
        }
        self.member.write(Command::write(&write)?.into()).await.map(Version::Number)
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        let limit = limits::check_query(query)?;
        let past_placement = Query { after: query.after.clone().max(Some(RECORD.into())), ..query.clone() };
        let (mut ids, control) =
            try_join(self.member.search(query), self.member.control.search(&past_placement)).await?;
        ids.extend(control);
        limits::check_results(ids.into_iter().take(limit).collect())
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        limits::check_name(&fence.writer)?;
        try_join(self.member.raise_fence(fence), self.member.control.raise_fence(fence)).await.map(drop)
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        if !self.holds(&write.id) {
            return self.control(&write.id)?.write_stale(write).await;
        }
        self.member.write(Command::write_stale(&write)?.into()).await.map(Version::Number)
    }

    fn health(&self) -> Health {
        Health { back_end: "backup", ..self.member.control.health() }
    }

    fn suspect(&self, member: &str) {
        self.member.control.suspect(member);
    }

    fn arrange(&self, roster: Roster) {
        self.member.arrange(roster);
    }

    async fn can_spare_this_member(&self) -> Result<(), Error> {
        self.member.control.can_spare_this_member().await?;
        self.member.refresh().await?;
        self.member.placement().can_spare(&self.member.name).map_err(Error::Refused)
    }

    async fn stand_aside(&self, aside: bool) -> Result<(), Error> {
        let Member { name, control, .. } = &*self.member;
        self.member.change(|placement| placement.set_aside(name, aside)).await?;
        if aside {
            let emptied = timeout(REMOVAL_PATIENCE, self.member.until_placed(|placement| !placement.relies_on(name)));
            emptied.await.map_err(|_| Error::Unavailable("UE contexts are still on their way".into()))?;
        }
        control.stand_aside(aside).await
    }
}
