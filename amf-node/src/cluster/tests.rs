//! The layers declare their calls separately, and together they must stay version 1 of the calls between members.

use std::{fmt::Debug, sync::Arc};

use amfset_core::{Event, Lookup, Order};
use amfset_edge::{self as edge, Downlink};
use amfset_set::{
    DrainOptions, Epoch,
    calls::{Envelope, Reply},
    control, remote_store,
};
use amfset_types::{AmfUeNgapId, GlobalRanNodeId, LinkId, Plmn, RanNodeKind, stored::Message};
use amfset_udsf::{Condition, Error, Operator, Tag, Version};
use amfset_ues::{self as ues, Delivery, Forwarded};

use super::{
    DrainReply, Request,
    service::{AnyRequest, decode},
};
use crate::drain::DrainPlan;

/// In hex, one message a line, as version 0.1.0 encodes them.
const REQUESTS: &str = include_str!("format-1/requests.hex");
const REPLIES: &str = include_str!("format-1/replies.hex");

fn requests() -> [AnyRequest; 8] {
    let node = GlobalRanNodeId { plmn: Plmn::TEST, kind: RanNodeKind::Gnb, id: 7, bits: 22 };
    let order = Forwarded(Arc::new(Event::Order { number: 9, order: Order::Release }));
    let (link, place) = (LinkId { node, number: 11 }, Some((AmfUeNgapId(5), 3)));
    let downlink = Downlink { link, stream: 1, place, pdu: "pdu".into() };
    let (operator, tag) = (Operator::Gte, Tag::new("due", "42"));
    [
        AnyRequest::Ues(ues::Request::Deliver { lookup: Lookup::AmfUeNgapId(AmfUeNgapId(5)), event: order }),
        AnyRequest::Edge(edge::Request::Relay { from: "amf-2".into(), downlink }),
        AnyRequest::Edge(edge::Request::RanChanged(node)),
        AnyRequest::Node(Request::SubscriptionsChanged),
        AnyRequest::Node(Request::Drain { options: DrainOptions::DEFAULT, dry_run: true }),
        AnyRequest::Store(remote_store::Request::Get("set".into())),
        AnyRequest::Store(remote_store::Request::Write(control::delete("conn-5", Condition::Absent))),
        AnyRequest::Store(remote_store::Request::Search { operator, tag, after: Some("ue-1".into()), limit: 8 }),
    ]
}

#[test]
fn every_request_keeps_its_octets_and_reaches_its_layer() {
    assert_eq!(REQUESTS.lines().count(), requests().len());
    for (request, released) in requests().into_iter().zip(REQUESTS.lines()) {
        let encoded = match &request {
            AnyRequest::Ues(request) => Envelope::encode(Epoch(300), request),
            AnyRequest::Edge(request) => Envelope::encode(Epoch(300), request),
            AnyRequest::Store(request) => Envelope::encode(Epoch(300), request),
            AnyRequest::Node(request) => Envelope::encode(Epoch(300), request),
        };
        assert_eq!(hex::encode(&encoded), released, "{request:?}");
        assert_eq!(decode(&encoded), Ok((Epoch(300), request)));
    }
}

#[test]
fn a_request_of_a_later_release_is_an_error() {
    assert!(decode(&hex::decode("08ac0212027a00").unwrap()).is_err());
}

#[test]
fn every_reply_keeps_its_octets() {
    fn octets<M: Message + PartialEq + Debug>(reply: M) -> String {
        assert_eq!(M::decode(&reply.encode()).as_ref(), Ok(&reply));
        hex::encode(reply.encode())
    }
    let plan = DrainPlan { target: "amf-3".into(), connected_ues: 12, stranded: vec!["gnb".into()] };
    let replies = [
        octets(Reply::Done),
        octets(Reply::Refused("no".into())),
        octets(DrainReply::Refused("no".into())),
        octets(ues::Reply::Delivered(Delivery::WrongConnection)),
        octets(DrainReply::Plan(plan)),
        octets(Reply::Record(None)),
        octets(Reply::Written(Version::Number(77))),
        octets(Reply::Found(vec!["ue-1".into()])),
        octets(Reply::StoreError(Error::Conflict)),
        octets(DrainReply::Outdated),
    ];
    assert_eq!(replies[..], REPLIES.lines().collect::<Vec<_>>());
}
