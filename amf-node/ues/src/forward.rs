//! Events that one member passes to another. See [`amfset_set::calls`].

use std::sync::Arc;

use amfset_core::{Event, LinkId, Lookup, Order, Uplink};
use amfset_set::{Epoch, FeatureLevel, Membership};
use amfset_types::{
    AmfUeNgapId, GlobalRanNodeId, RanUeNgapId,
    stored::{Error, Stored, Value},
    stored_enum,
};
use bytes::Bytes;
use tracing::error;

use crate::{Delivery, Router, connections::opens};

#[derive(Debug, Clone, PartialEq)]
pub enum Request {
    Deliver { lookup: Lookup, event: Forwarded },
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    Delivered(Delivery),
}

/// The receiving side.
pub struct Responder {
    set: Arc<Membership>,
    router: Arc<Router>,
}

impl Responder {
    pub fn new(set: Arc<Membership>, router: Arc<Router>) -> Self {
        Self { set, router }
    }

    /// `revision` is that of the sender's view of the Set.
    pub async fn answer(&self, revision: Epoch, request: Request) -> Result<Reply, amfset_udsf::Error> {
        let Request::Deliver { lookup, event: Forwarded(event) } = request;
        let level = self.set.knowing(revision).await?.feature_level();
        let delivery = self.router.deliver_here(&lookup, &event).await;
        // The first release does not send the repeat by which `Connections::open` warns of late copies.
        let is_first = matches!(&lookup, Lookup::Key(key) if opens(key, &event));
        if level == FeatureLevel::FIRST && is_first && delivery == Delivery::Done {
            self.router.deliver_here(&lookup, &event).await;
        }
        Ok(Reply::Delivered(delivery))
    }
}

/// An event on its way to another member.
#[derive(Debug, Clone, PartialEq)]
pub struct Forwarded(pub Arc<Event>);

enum WireEvent {
    Uplink { link: LinkId, stream: u16, serial: Option<u64>, pdu: Bytes },
    Request(amfset_sbi_model::Request),
    Transfer(Bytes),
    Wake,
    Resumed(bool),
    Reset(AmfUeNgapId),
    ResetAt { amf: AmfUeNgapId, node: GlobalRanNodeId, ran: RanUeNgapId },
    Order { number: u64, order: Order },
    Rebind(bool),
}

impl Stored for Forwarded {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        let event = match (*self.0).clone() {
            Event::Uplink(Uplink { link, stream, serial, message }) => {
                let pdu = message.encode().inspect_err(|error| error!("{error}")).ok();
                pdu.map_or(WireEvent::Wake, |pdu| WireEvent::Uplink { link, stream, serial, pdu })
            }
            Event::Request(request) => WireEvent::Request(request),
            Event::Transfer(payload) => WireEvent::Transfer(payload),
            Event::Resumed { stale } => WireEvent::Resumed(stale),
            Event::Reset(connection) => WireEvent::Reset(connection),
            Event::ResetAt { amf, node, ran } => WireEvent::ResetAt { amf, node, ran },
            Event::Order { number, order } => WireEvent::Order { number, order },
            Event::Rebind { new_amf_ue_ngap_id } => WireEvent::Rebind(new_amf_ue_ngap_id),
            // The last two arise only at the UE's owner.
            Event::Wake | Event::Answer { .. } | Event::ReleaseBinding => WireEvent::Wake,
        };
        event.write(field, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        Ok(Self(Arc::new(match WireEvent::read(values)? {
            WireEvent::Uplink { link, stream, serial, pdu } => {
                let message = amfset_ngap::Message::decode(&pdu).map_err(|_| Error::Invalid("NGAP message"))?.message;
                Event::Uplink(Uplink { link, stream, serial, message })
            }
            WireEvent::Request(request) => Event::Request(request),
            WireEvent::Transfer(payload) => Event::Transfer(payload),
            WireEvent::Wake => Event::Wake,
            WireEvent::Resumed(stale) => Event::Resumed { stale },
            WireEvent::Reset(connection) => Event::Reset(connection),
            WireEvent::ResetAt { amf, node, ran } => Event::ResetAt { amf, node, ran },
            WireEvent::Order { number, order } => Event::Order { number, order },
            WireEvent::Rebind(new_amf_ue_ngap_id) => Event::Rebind { new_amf_ue_ngap_id },
        })))
    }
}

stored_enum!(Request { 1: Deliver { 1: lookup, 2: event } });
stored_enum!(Reply { 3: Delivered(delivery) });
stored_enum!(WireEvent {
    1: Uplink { 1: link, 2: stream, 3: serial, 4: pdu },
    2: Request(request),
    3: Transfer(payload),
    4: Wake,
    5: Resumed(stale),
    6: Reset(connection),
    7: Order { 1: number, 2: order },
    8: Rebind(new_id),
    9: ResetAt { 1: amf, 2: node, 3: ran },
});
