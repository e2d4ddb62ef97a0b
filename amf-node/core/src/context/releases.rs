//! The AN releases that a context is in, for tracing. Each is named by its connection's first AMF UE NGAP ID.

use amfset_types::{AmfUeNgapId, Timestamp};

use super::UeContext;
use crate::{
    EffectId,
    calls::{Call, Operation},
};

fn release_of(call: Call) -> Option<AmfUeNgapId> {
    Some(call.purpose.session().filter(|call| call.operation == Operation::Deactivate)?.connection?.0)
}

impl UeContext {
    pub fn created(&self) -> Timestamp {
        self.created
    }

    /// A release lasts until the SMFs have answered, which can be after its connection has gone. One may be listed twice.
    pub fn releases(&self) -> impl Iterator<Item = AmfUeNgapId> {
        let connections = self.connections.iter().filter(|n2| n2.release.is_some() && !n2.is_unconfirmed());
        connections.map(|n2| n2.id.0).chain(self.outbox.calls().filter_map(release_of))
    }

    /// The release whose step 5 this effect is.
    pub fn release_of(&self, effect: EffectId) -> Option<AmfUeNgapId> {
        self.outbox.call(effect).and_then(release_of)
    }
}
