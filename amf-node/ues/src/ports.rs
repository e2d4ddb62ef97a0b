//! What this layer needs from the rest of a member.

use std::sync::Arc;

use amfset_core::{Answer, AnyUeSubscription, CallError, Ran, Target};
use amfset_sbi_model::Request;
use amfset_set::{Epoch, Member, View};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, LinkId};
use async_trait::async_trait;
use bytes::Bytes;

/// Which member reaches which RAN node.
pub trait Topology: Send + Sync + 'static {
    /// The RAN nodes as `me` sees them for the length of one step.
    fn ran<'a>(&'a self, view: &'a View, me: Option<&'a Member>) -> Box<dyn Ran + 'a>;

    /// The member whose association a link is, while both live.
    fn holder<'a>(&self, view: &'a View, link: LinkId) -> Option<&'a Member>;

    fn reaches(&self, member: &Member, node: GlobalRanNodeId) -> bool;
}

/// The way to the RAN nodes. A call returns when an association has the message, or none will.
#[async_trait]
pub trait N2: Send + Sync + 'static {
    /// `serial` numbers the messages of the connection, and a repeat has the number of the original.
    async fn send(&self, link: LinkId, stream: u16, connection: AmfUeNgapId, serial: u64, pdu: Bytes);

    async fn page(&self, nodes: &[GlobalRanNodeId], pdu: &Bytes);
}

/// The way to the peer NFs.
#[async_trait]
pub trait Sbi: Send + Sync + 'static {
    /// One attempt. Nothing is sent once `epoch` has ended.
    async fn call(&self, epoch: Epoch, to: &Target, request: &Request) -> Result<Answer, CallError>;
}

/// The Set's event subscriptions for any UE, which every step needs at hand.
pub trait AnyUeSubscriptions: Send + Sync + 'static {
    fn any_ue(&self) -> Arc<[AnyUeSubscription]>;
}
