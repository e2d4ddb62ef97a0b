//! The leader's view of the members, and its changes to them.

use std::{collections::BTreeSet, time::Duration};

use bytes::Bytes;
use futures::future::join_all;
use openraft::{ChangeMembers, LogIdOptionExt, LogIndexOptionExt, async_runtime::WatchReceiver};
use serde::Serialize;
use tokio::time::{sleep, timeout};

use super::{
    Member,
    message::{Answer, Failure},
    replica::Replica,
    types::NodeId,
};
use crate::{Error, codec::codec_struct, lane::CALL_TIMEOUT};

/// How long a new member may take to copy the data.
pub const CATCH_UP: Duration = Duration::from_secs(600);
const HELLO_PATIENCE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);
/// A member that is no more entries behind than this has caught up.
pub const TOLERATED_LAG: u64 = 500;

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct MemberStatus {
    pub name: String,
    pub address: String,
    pub leader: bool,
    pub voter: bool,
    /// It is about to be stopped.
    pub aside: bool,
    /// Why it does not count towards a quorum now.
    pub trouble: Option<String>,
}

codec_struct!(MemberStatus { name, address, leader, voter, aside, trouble });

/// Checks that the others could carry on if this member stopped.
pub fn can_spare(members: &[MemberStatus], name: &str) -> Result<(), Error> {
    let voters = || members.iter().filter(|member| member.voter);
    let remaining = voters().filter(|member| member.name != name && !member.aside && member.trouble.is_none()).count();
    if remaining > voters().count() / 2 || voters().all(|member| member.name != name) {
        return Ok(());
    }
    let reasons = voters().filter(|member| member.name != name).filter_map(|member| {
        let reason = member.trouble.as_deref().or(member.aside.then_some("it stands aside"))?;
        Some(format!("; {}: {reason}", member.name))
    });
    let (voters, reasons) = (voters().count(), String::from_iter(reasons));
    Err(Error::Refused(format!(
        "without {name}, {remaining} of the store's {voters} members would be no quorum{reasons}"
    )))
}

impl Replica {
    /// How many entries a member is behind this leader, unless it has none yet.
    pub fn lag(&self, id: NodeId) -> Option<u64> {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow_watched();
        let matched = (*metrics.replication.as_ref()?.get(&id)?)?;
        Some(metrics.last_log_index.next_index().saturating_sub(Some(matched).next_index()))
    }

    fn has_caught_up(&self, id: NodeId) -> bool {
        id == self.id || self.lag(id).is_some_and(|lag| lag <= TOLERATED_LAG)
    }

    pub async fn statuses(&self) -> Result<Vec<MemberStatus>, Failure> {
        timeout(CALL_TIMEOUT, self.confirm_lead()).await.map_err(Failure::unavailable)??;
        let statuses = self.members().into_iter().map(|(id, member)| async move {
            let greeting = self.links.hello(&member, HELLO_PATIENCE).await;
            let trouble = match &greeting {
                Err(Error::Unavailable(reason)) => Some(reason.clone()),
                Err(error) => Some(error.to_string()),
                Ok(greeting) if greeting.id != id => Some("its data directory is another one".into()),
                Ok(_) => (!self.has_caught_up(id)).then(|| "it is catching up".into()),
            };
            let (voter, aside) = (self.raft.voter_ids().any(|voter| voter == id), greeting.is_ok_and(|it| it.aside));
            MemberStatus { name: member.name, address: member.address, leader: id == self.id, voter, aside, trouble }
        });
        let mut statuses = join_all(statuses).await;
        statuses.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(statuses)
    }

    fn named(&self, name: &str) -> BTreeSet<NodeId> {
        self.members().into_iter().filter(|(_, member)| member.name == name).map(|(id, _)| id).collect()
    }

    /// Copies the data to the member as a learner, then gives it the vote of any that had its name.
    pub async fn add(&self, member: Member) -> Answer {
        let greeting = self.links.hello(&member, HELLO_PATIENCE).await.map_err(|error| match error {
            Error::Unavailable(reason) => Failure::refused(reason),
            error => Failure::Store(error),
        })?;
        let id = greeting.id;
        if greeting.initialized && !self.members().contains_key(&id) {
            return Err(Failure::refused(format!(
                "{member} has data from another cluster or from before its removal: empty its data directory"
            )));
        }
        // The ID is checked with every call, so a member can safely move to another address.
        if self.members().get(&id) != Some(&member) {
            self.change(ChangeMembers::SetNodes([(id, member.clone())].into())).await?;
        }
        let catching_up = async {
            while !self.has_caught_up(id) && self.raft.is_leader() {
                sleep(POLL).await;
            }
        };
        let late = |_| Failure::refused(format!("{member} has not caught up, and stays a learner"));
        timeout(CATCH_UP, catching_up).await.map_err(late)?;
        if !self.has_caught_up(id) {
            return Err(Failure::NotLeader(None));
        }
        let replaced = &self.named(&member.name) - &[id].into();
        let swap = vec![ChangeMembers::AddVoterIds([id].into()), ChangeMembers::RemoveVoters(replaced.clone())];
        self.change(ChangeMembers::Batch(swap)).await?;
        self.forget(replaced).await?;
        tracing::info!(member = member.name, "a member has joined the store");
        Ok(Bytes::new())
    }

    /// Only whoever answers at the member's known address can take its place.
    pub async fn rejoin(&self, name: &str) -> Answer {
        match self.members().into_values().find(|member| member.name == name) {
            Some(member) => self.add(member).await,
            None => Err(Failure::refused(format!("{name} has not been added: see `amfset store members add`"))),
        }
    }

    pub async fn remove(&self, name: &str) -> Answer {
        let mut rest = self.statuses().await?;
        let ids = self.named(name);
        if ids.is_empty() {
            return Err(Failure::refused(format!("{name} is not a member")));
        }
        rest.retain(|member| member.voter && member.name != name);
        if rest.iter().filter(|member| member.trouble.is_none()).count() <= rest.len() / 2 {
            return Err(Failure::refused(format!("without {name}, the members that work would be no quorum")));
        }
        self.change(ChangeMembers::RemoveVoters(ids.clone())).await?;
        self.forget(ids).await?;
        tracing::info!(member = name, "a member has left the store");
        Ok(Bytes::new())
    }

    /// Removes learners.
    async fn forget(&self, mut ids: BTreeSet<NodeId>) -> Result<(), Failure> {
        ids.retain(|id| self.members().contains_key(id));
        if ids.is_empty() { Ok(()) } else { self.change(ChangeMembers::RemoveNodes(ids)).await }
    }

    async fn change(&self, change: ChangeMembers<NodeId, Member>) -> Result<(), Failure> {
        let change = async {
            let _turn = self.changing.lock().await;
            self.raft.change_membership(change, false).await
        };
        timeout(CALL_TIMEOUT, change).await.map_err(Failure::unavailable)??;
        Ok(())
    }
}
