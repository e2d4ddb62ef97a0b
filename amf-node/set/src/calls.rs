//! Calls between members.
//!
//! Each layer declares the requests and replies that it needs as `stored_enum!`s of its own. On the wire all requests
//! are one `oneof` and all replies another, so the layers share the numbers, and none is ever given twice:
//!
//! | declared in | requests | replies |
//! |---|---|---|
//! | `amfset-set` | 6 to 8 | 1, 2, 5 to 8 |
//! | `amfset-ues` | 1 | 3 |
//! | `amfset-edge` | 2, 3 | |
//! | `amfset-node` | 4, 5, 9 | 4, 9 |
//!
//! A member refuses a request that it does not know. So a new one needs a new [`FeatureLevel`](crate::FeatureLevel).

use std::sync::Arc;

use amfset_types::{
    stored::{self, Fields, Message, Stored},
    stored_enum,
};
use amfset_udsf::{Record, RecordId, Version};
use bytes::Bytes;
use tokio::time::timeout;

use crate::{Epoch, Member, Membership, Peers, Tasks};

/// In silences. It only ends a call on a path that is broken while both members stay in the Set.
const PATIENCE: u32 = 6;

/// The replies that are no other layer's.
#[derive(Debug, PartialEq)]
pub enum Reply {
    Done,
    Refused(String),
    Record(Option<Record>),
    Written(Version),
    Found(Vec<RecordId>),
    StoreError(amfset_udsf::Error),
}

stored_enum!(Reply {
    1: Done,
    2: Refused(reason),
    5: Record(record),
    6: Written(version),
    7: Found(ids),
    8: StoreError(error)
});

/// A request as it arrives, before any layer has claimed it.
pub struct Envelope<'a> {
    /// Of the sender's view of the Set. A receiver whose own view is older reads the record before it acts.
    pub revision: Epoch,
    fields: Fields<'a>,
}

impl<'a> Envelope<'a> {
    const REVISION: u32 = 1;
    const REQUEST: u32 = 2;

    pub fn encode(revision: Epoch, request: &impl Message) -> Bytes {
        let mut out = Vec::with_capacity(256);
        stored::write_field(Self::REVISION, &revision, &mut out);
        stored::write_nested(Self::REQUEST, &mut out, |out| request.encode_to(out));
        out.into()
    }

    pub fn decode(bytes: &'a [u8]) -> Result<Self, stored::Error> {
        let fields = Fields::parse(bytes)?;
        Ok(Self { revision: fields.get(Self::REVISION)?, fields })
    }

    /// `None` if the request is none of those that `R` declares.
    pub fn request<R: Stored>(&self) -> Result<Option<R>, stored::Error> {
        match self.fields.get(Self::REQUEST) {
            Err(stored::Error::UnknownVariant(_)) => Ok(None),
            decoded => decoded.map(Some),
        }
    }
}

#[derive(Clone)]
pub struct Calls {
    set: Arc<Membership>,
    peers: Arc<dyn Peers>,
    tasks: Tasks,
}

impl Calls {
    pub fn new(set: Arc<Membership>, peers: Arc<dyn Peers>, tasks: Tasks) -> Self {
        Self { set, peers, tasks }
    }

    /// `None` if the member gave no reply of this type before the Set gave it up. The request may have been carried out.
    pub async fn call<R: Message>(&self, member: &Member, request: &impl Message) -> Option<R> {
        let envelope = Envelope::encode(self.set.view().revision, request);
        R::decode(&self.exchange(member, envelope).await?).ok()
    }

    /// Passes news on to the other members, who would find out later anyway.
    pub fn tell_all(&self, request: &impl Message) {
        let view = self.set.view();
        let envelope = Envelope::encode(view.revision, request);
        for member in view.present().filter(|member| !self.set.is_me(member)) {
            let (calls, member, envelope) = (self.clone(), member.clone(), envelope.clone());
            self.tasks.spawn(async move { calls.exchange(&member, envelope).await });
        }
    }

    async fn exchange(&self, member: &Member, envelope: Bytes) -> Option<Bytes> {
        let reply = self.peers.call(&member.cluster, envelope);
        tokio::select! {
            biased;
            reply = timeout(self.set.timing().silence * PATIENCE, reply) => reply.ok()?.ok(),
            _ = self.set.until(|view| view.holder(member.joined).is_none()) => None,
        }
    }
}
