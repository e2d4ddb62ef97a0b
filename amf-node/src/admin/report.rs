//! What the operator can ask.

use std::{collections::BTreeMap, time::Duration};

use amfset_core::UeKey;
use amfset_types::Supi;
use amfset_udsf::{Error, Filter, Operator, Query, Tag};
use futures::future::try_join_all;
use tokio::time::timeout;

use super::{DrainStatus, GuamiStatus, NodeStatus, RanNodeStatus, Status, StoreStatus, UeStatus, server::Refusal};
use crate::{
    amf::Amf,
    control::Pages,
    set::{Member, Name, Reason, State, View},
    ue::record,
};

/// The status matters most when the store is down, so it does not wait long for it.
const STORE_PATIENCE: Duration = Duration::from_secs(1);
const PAGE: usize = 100;
const LONGEST_PAGE: usize = 1000;

pub fn readiness(amf: &Amf) -> Result<(), Refusal> {
    let view = amf.set.view();
    let problem = match amf.set.me(&view) {
        _ if amf.set.lease_held().is_none() => "the store does not answer",
        None => "not in the Set",
        Some(me) if me.state != State::Serving => "being removed",
        Some(_) if !amf.has_started.get() => "starting",
        Some(_) => return Ok(()),
    };
    Err(Refusal::new(503, problem))
}

/// Counting the UEs costs a search of all of them.
pub async fn status(amf: &Amf, count: bool) -> Status {
    let available = matches!(timeout(STORE_PATIENCE, amf.set.refresh()).await, Ok(Ok(_)));
    let view = amf.set.view();
    let counts = if available && count { count_ues(amf, &view).await.ok() } else { None };
    let describe = |member: &Member| {
        node(amf, &view, member, counts.as_ref().and_then(|counts| counts.get(&member.name)).copied().unwrap_or(0))
    };
    let of_kind = |is_amf| view.members.values().filter(|m| m.amf.is_some() == is_amf).map(describe).collect();
    let health = amf.store.health();
    let available = available && count == counts.is_some();
    Status {
        nodes: of_kind(true),
        fronts: of_kind(false),
        store: StoreStatus { back_end: health.back_end.into(), leader: health.leader, available },
        seen_by: amf.config.name.clone(),
    }
}

async fn count_ues(amf: &Amf, view: &View) -> Result<BTreeMap<Name, u64>, Error> {
    let mut counts = BTreeMap::new();
    for name in view.members.keys().chain(&view.forgotten) {
        let mut pages = Pages::new(&*amf.store, Operator::Eq, Tag::new(record::REGISTERED, &**name));
        while let Some(page) = pages.next().await? {
            *counts.entry(serving_for(view, name)).or_default() += page.len() as u64;
        }
    }
    Ok(counts)
}

/// The member that serves a UE whose record names `owner`.
fn serving_for(view: &View, owner: &Name) -> Name {
    let owning = view.members.get(owner).filter(|member| member.owns_ues());
    owning.or_else(|| view.successor(owner, None)).map_or(owner, |member| &member.name).clone()
}

fn node(amf: &Amf, view: &View, member: &Member, ues: u64) -> NodeStatus {
    let ues_left = match amf.detector.last_beat(member.joined) {
        Some(beat) => beat.to_move,
        None if amf.set.is_me(member) => amf.drain.left(),
        None => 0,
    };
    let name = |backup: Option<&Member>| backup.map(|backup| backup.name.clone());
    let guamis = view.guamis(member, Reason::Failure).into_iter().zip(view.guamis(member, Reason::Removal));
    NodeStatus {
        name: member.name.clone(),
        state: (&member.state).into(),
        pid: member.pid,
        ues,
        running: member.is_present(),
        heard: amf.set.is_me(member) || amf.detector.last_beat(member.joined).is_some(),
        taking_over: view.ended.iter().any(|ended| ended.name == member.name),
        drain: if let State::Draining { phase, .. } = member.state {
            Some(DrainStatus { phase, ues_left })
        } else {
            None
        },
        amf_name: member.amf_name.clone(),
        capacity: member.amf.as_ref().map(|profile| profile.capacity),
        guamis: guamis
            .map(|((guami, failure), (_, removal))| GuamiStatus {
                guami,
                failure_backup: name(failure),
                removal_backup: name(removal),
            })
            .collect(),
        tnlas: member.tnlas.clone(),
        ran_nodes: amf.ran.all().iter().filter(|node| node.is_reached_by(member)).count(),
    }
}

pub fn ran_nodes(amf: &Amf) -> Vec<RanNodeStatus> {
    let view = amf.set.view();
    let nodes = amf.ran.all().into_iter().map(|node| RanNodeStatus {
        id: node.id.to_string(),
        name: node.name.clone(),
        tais: node.tais().collect(),
        reached_by: node.live.iter().filter_map(|link| Some(view.holder(link.holder)?.name.clone())).collect(),
    });
    nodes.collect()
}

pub async fn ue(amf: &Amf, supi: Supi) -> Result<UeStatus, Refusal> {
    let found = read(amf, &record::id(&UeKey::Supi(supi.clone()))).await?;
    found.ok_or_else(|| Refusal::new(404, format_args!("the Set has no context for {supi}")))
}

/// Registered UEs, in the order of their SUPIs.
pub async fn ues(amf: &Amf, after: Option<Supi>, limit: Option<usize>) -> Result<Vec<UeStatus>, Refusal> {
    let query = Query {
        filter: Filter::Compare(Operator::Gt, Tag::new(record::REGISTERED, "")),
        after: after.map(|supi| record::id(&UeKey::Supi(supi))),
        limit: limit.unwrap_or(PAGE).clamp(1, LONGEST_PAGE),
    };
    let ids = amf.store.search(&query).await?;
    Ok(try_join_all(ids.iter().map(|id| read(amf, id))).await?.into_iter().flatten().collect())
}

async fn read(amf: &Amf, id: &str) -> Result<Option<UeStatus>, Refusal> {
    let Some(found) = amf.store.get(id).await? else { return Ok(None) };
    let unreadable = |problem| Refusal::new(500, format_args!("the record {id} is unreadable: {problem}"));
    let (stamp, ue) = (record::stamp(&found).map_err(unreadable)?, record::context(&found).map_err(unreadable)?);
    Ok(Some(UeStatus { context: ue.summary(), owner: serving_for(&amf.set.view(), &stamp.owner) }))
}
