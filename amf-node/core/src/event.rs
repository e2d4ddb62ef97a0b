//! What can happen to a UE's context, and what a step says in return.

use amfset_ngap as ngap;
use amfset_sbi_model::{ApiRoot, Request, Response};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, RanUeNgapId, stored_enum};
use bytes::Bytes;

use crate::{EffectId, LinkId};

// An event lives for one step, so a box would only add an allocation.
#[allow(clippy::large_enum_variant)]
#[derive(Debug, Clone, PartialEq)]
pub enum Event {
    /// A UE-associated message from a RAN node.
    Uplink(Uplink),
    /// A request or notification from a peer NF.
    Request(Request),
    /// The end of an attempt at an [`Effect::Call`](crate::Effect) or a transfer. An effect that is no longer in the
    /// outbox may still be answered, and one may be answered twice.
    Answer { effect: EffectId, result: Result<Answer, CallError> },
    /// The payload of another context's [`Effect::Transfer`](crate::Effect). It may come twice.
    Transfer(Bytes),
    /// A timer may be due, or a link lost. Harmless at any time.
    Wake,
    /// This member has just taken the context from one whose epoch has ended. The outbox is sent again after this step,
    /// and whatever the gNB had sent to the old owner may be lost.
    Resumed {
        /// The store may have lost later writes of this context, so its NAS COUNTs cannot be trusted.
        stale: bool,
    },
    /// The RAN node has dropped this connection by a partial NG Reset.
    Reset(AmfUeNgapId),
    /// The same, unless a handover has taken the connection from this node, or from under this ID, meanwhile.
    ResetAt { amf: AmfUeNgapId, node: GlobalRanNodeId, ran: RanUeNgapId },
    /// From the operator. A copy that a member sent in vain may still arrive, so one `number` is obeyed once.
    Order { number: u64, order: Order },
    /// This member takes the UE's connections from one that is being removed: bind them to its own links by a
    /// UE Context Modification (TS 23.502 4.2.7.2.4).
    Rebind { new_amf_ue_ngap_id: bool },
    /// This member is being removed: release the UE-TNLA bindings (TS 23.502 4.2.7.2.5).
    ReleaseBinding,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// An AN release.
    Release,
    /// TS 23.502 4.2.2.3.3. An idle UE is paged for it.
    Deregister { reregister: bool },
}

stored_enum!(Order { 1: Release, 2: Deregister { 1: reregister } });

#[derive(Debug, Clone, PartialEq)]
pub struct Uplink {
    pub link: LinkId,
    pub stream: u16,
    /// Rises along the link. With the link it names the message, so that a repeat is dropped.
    pub serial: Option<u64>,
    pub message: ngap::Message,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Answer {
    /// The instance that answered, which the follow-up requests go to. `None` for a transfer.
    pub from: Option<ApiRoot>,
    pub response: Response,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CallError {
    /// The network has no NF that offers the service.
    NoSuchNf,
    /// The request was certainly not processed.
    Unreachable,
    /// It may have been.
    NoAnswer,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    /// Commit the context and send its outbox.
    Done,
    /// The same, and then answer the request.
    Reply(Response),
    /// Send the outbox, and commit with the next step. A successor would come to the same by repeating a call.
    Provisional,
    /// The event changed nothing. Whatever else was due has been done.
    Ignored,
    /// The context is untouched, and the event belongs to the one named. Its transfer has been committed or will be.
    Redirect(crate::UeKey),
    /// The context is untouched, and the message is not this UE's. An Initial UE Message that failed the integrity
    /// check goes to a new `conn-` context, and any other is answered as having an unknown ID (TS 38.413 10.6).
    Stranger,
}

/// Something to count. A step reports it, and it counts once the step is committed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finished {
    /// For example `an_release`.
    pub procedure: &'static str,
    /// `success`, or a cause from a small fixed set.
    pub outcome: &'static str,
    pub took: std::time::Duration,
    /// Of an AN release: the first ID of its connection, and its cause.
    pub release: Option<(AmfUeNgapId, ngap::Cause)>,
}
