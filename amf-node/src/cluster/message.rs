//! What members ask of each other.

use std::sync::Arc;

use amfset_core::{Event, LinkId, Lookup, Order, Uplink};
use amfset_types::{
    AmfUeNgapId, GlobalRanNodeId,
    stored::{Error, Stored, Value},
    stored_enum, stored_struct,
};
use amfset_udsf::{Operator, Record, RecordId, Tag, Version, Write};
use bytes::Bytes;

use crate::{
    n2::{downlink::Downlink, interfaces},
    set::{DrainOptions, DrainPlan, Epoch, Name},
    ue::Verdict,
};

pub struct Envelope {
    /// The receiver first brings its view of the Set up to the sender's.
    pub revision: Epoch,
    pub request: Request,
}

#[derive(Debug, Clone)]
pub enum Request {
    Deliver {
        lookup: Lookup,
        event: Forwarded,
    },
    Relay {
        from: Name,
        downlink: Downlink,
    },
    RanChanged(GlobalRanNodeId),
    SubscriptionsChanged,
    Drain {
        options: DrainOptions,
        dry_run: bool,
    },
    /// This and the next two are for a front, which reaches the store through the members.
    Get(RecordId),
    Write(Write),
    Search {
        operator: Operator,
        tag: Tag,
        after: Option<RecordId>,
        limit: u32,
    },
}

#[derive(Debug)]
pub enum Reply {
    Done,
    Refused(String),
    Verdict(Verdict),
    Plan(DrainPlan),
    Record(Option<Record>),
    Written(Version),
    Found(Vec<RecordId>),
    StoreError(amfset_udsf::Error),
    /// The Set has changed since the sender read it.
    Outdated,
}

#[derive(Debug, Clone)]
pub struct Forwarded(pub Arc<Event>);

enum WireEvent {
    Uplink { link: LinkId, stream: u16, serial: Option<u64>, pdu: Bytes },
    Request(amfset_sbi_model::Request),
    Transfer(Bytes),
    Wake,
    Resumed(bool),
    Reset(AmfUeNgapId),
    Order { number: u64, order: Order },
    Rebind(bool),
}

impl Stored for Forwarded {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        let event = match (*self.0).clone() {
            Event::Uplink(Uplink { link, stream, serial, message }) => {
                let pdu = interfaces::encode(message);
                pdu.map_or(WireEvent::Wake, |pdu| WireEvent::Uplink { link, stream, serial, pdu })
            }
            Event::Request(request) => WireEvent::Request(request),
            Event::Transfer(payload) => WireEvent::Transfer(payload),
            Event::Resumed { stale } => WireEvent::Resumed(stale),
            Event::Reset(connection) => WireEvent::Reset(connection),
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
            WireEvent::Order { number, order } => Event::Order { number, order },
            WireEvent::Rebind(new_amf_ue_ngap_id) => Event::Rebind { new_amf_ue_ngap_id },
        })))
    }
}

stored_struct!(Envelope { 1: revision, 2: request });
stored_enum!(Request {
    1: Deliver { 1: lookup, 2: event },
    2: Relay { 1: from, 2: downlink },
    3: RanChanged(node),
    4: SubscriptionsChanged,
    5: Drain { 1: options, 2: dry_run },
    6: Get(id),
    7: Write(write),
    8: Search { 1: operator, 2: tag, 3: after, 4: limit },
});
stored_enum!(Reply {
    1: Done,
    2: Refused(reason),
    3: Verdict(verdict),
    4: Plan(plan),
    5: Record(record),
    6: Written(version),
    7: Found(ids),
    8: StoreError(error),
    9: Outdated
});
stored_enum!(WireEvent {
    1: Uplink { 1: link, 2: stream, 3: serial, 4: pdu },
    2: Request(request),
    3: Transfer(payload),
    4: Wake,
    5: Resumed(stale),
    6: Reset(connection),
    7: Order { 1: number, 2: order },
    8: Rebind(new_id),
});
