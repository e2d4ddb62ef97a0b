//! Secondary RAT usage that arrives after its connection has ended (P8).
//!
//! A member that was paused or cut off passes on what it had received. By then its successor may have finished the
//! release without the Complete, or the RAN node may have gone on over another association.

use std::time::Duration;

use amfset_ngap::Message;
use amfset_sbi_model::nsmf::N2SmInfoType;
use amfset_types::PduSessionId;
use bytes::Bytes;

use crate::{
    Outcome, Uplink,
    calls::Operation,
    context::{Connection, EndedConnection, RanContext},
    smf::Update,
    step::Step,
};

const MOST_REMEMBERED: usize = 8;
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

/// Whether the message is worth a search among the connections that have ended.
pub fn carries_usage(message: &Message) -> bool {
    !reports(message).is_empty()
}

fn reports(message: &Message) -> Vec<(PduSessionId, N2SmInfoType, &Bytes)> {
    match message {
        Message::SecondaryRatDataUsageReport(report) => {
            report.sessions.iter().map(|item| (item.id, N2SmInfoType::SecondaryRatUsage, &item.transfer)).collect()
        }
        Message::UeContextReleaseComplete(complete) => (complete.sessions.iter())
            .filter_map(|item| Some((item.id, N2SmInfoType::PduResRelRsp, item.transfer.as_ref()?)))
            .collect(),
        _ => Vec::new(),
    }
}

/// The connection has ended, or has moved to another RAN node.
pub(crate) fn remember(s: &mut Step, n2: &Connection) {
    if let Some(ended) = summary(s, n2) {
        add(s, ended);
    }
}

fn summary(s: &Step, n2: &Connection) -> Option<EndedConnection> {
    let could_have_usage = n2.ran.context != RanContext::None && !s.ue.sessions.is_empty();
    let ran_id = n2.ran_id.filter(|_| could_have_usage)?;
    Some(EndedConnection {
        amf_ids: n2.amf_ids().collect(),
        node: n2.link.node,
        ran_id,
        last_uplinks: n2.marks().filter(|(_, ran)| *ran == ran_id).map(|(last, _)| last).collect(),
        sessions: s.ue.sessions.iter().map(|session| session.instance).collect(),
        at: s.now,
        unknown: Default::default(),
    })
}

fn add(s: &mut Step, ended: EndedConnection) {
    let is_same = |it: &EndedConnection| {
        (it.node, it.ran_id) == (ended.node, ended.ran_id) && ended.amf_ids.iter().any(|id| it.amf_ids.contains(id))
    };
    let all = &mut s.ue.ended.get_or_insert_default().connections;
    all.retain(|it| !is_same(it));
    all.drain(..all.len().saturating_sub(MOST_REMEMBERED - 1));
    all.push(ended);
}

/// The sender as the target of an Xn handover whose Path Switch Request came too late. It has the AMF UE NGAP ID of
/// its source, and has carried the UE's data until it was refused.
fn refused_target(s: &Step, uplink: &Uplink) -> Option<EndedConnection> {
    let (ids, node) = (uplink.message.connection_ids(), uplink.link.node);
    let is_live = |amf| s.ue.connections.iter().any(|n2| n2.is_live() && n2.amf_ids().any(|id| id == amf));
    let amf = ids.amf.filter(|amf| !is_live(*amf))?;
    let ending = s.ue.connections.iter().filter_map(|n2| summary(s, n2));
    let mut sources = ending.chain(s.ue.ended.iter().flat_map(|ended| &ended.connections).cloned());
    let source = sources.find(|it| it.amf_ids.contains(&amf) && it.node.access_type() == node.access_type())?;
    Some(EndedConnection { node, ran_id: ids.ran?, last_uplinks: Vec::new(), ..source })
}

/// This message has ended its connection. If it is the `last` that the node can have sent, nothing can be late.
pub(crate) fn ended_by(s: &mut Step, uplink: &Uplink, last: bool) {
    if last {
        forget(s, |ended| owns(ended, uplink));
    } else if let Some(ended) = find(s, uplink) {
        ended.mark(uplink);
    }
}

/// A message that is of none of the UE's present connections.
pub(crate) fn received(s: &mut Step, uplink: &Uplink) -> Outcome {
    let reports = reports(&uplink.message);
    if reports.is_empty() {
        return Outcome::Stranger;
    }
    if find(s, uplink).is_none()
        && let Some(target) = refused_target(s, uplink)
    {
        add(s, target);
    }
    let Some(ended) = find(s, uplink) else { return Outcome::Stranger };
    ended.mark(uplink);
    let instances = ended.sessions.clone();
    for (id, kind, transfer) in reports {
        if s.ue.session(id).is_some_and(|session| instances.contains(&session.instance)) {
            Update::new().n2(kind, transfer).send(s, id, Operation::Report, None);
        }
    }
    Outcome::Done
}

pub(crate) fn forget_old(s: &mut Step) {
    let now = s.now;
    forget(s, |ended| now.since(ended.at) >= REMEMBERED_FOR);
}

fn forget(s: &mut Step, matches: impl Fn(&EndedConnection) -> bool) {
    s.ue.ended.take_if(|ended| {
        ended.connections.retain(|ended| !matches(ended));
        ended.connections.is_empty()
    });
}

fn find<'a>(s: &'a mut Step, uplink: &Uplink) -> Option<&'a mut EndedConnection> {
    s.ue.ended.as_mut()?.connections.iter_mut().find(|ended| owns(ended, uplink))
}

fn owns(ended: &EndedConnection, uplink: &Uplink) -> bool {
    let ids = uplink.message.connection_ids();
    (uplink.link.node, ids.ran) == (ended.node, Some(ended.ran_id))
        && ids.amf.is_some_and(|amf| ended.amf_ids.contains(&amf))
}
