//! What the operator can ask.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_core::UeKey;
use amfset_edge::Registry;
use amfset_set::{Detector, Member, Membership, Name, Reason, Release, State, View, Watched, control::Pages};
use amfset_types::Supi;
use amfset_udsf::{Error, Filter, Operator, Query, Store, Tag};
use amfset_ues::record;
use futures::future::try_join_all;
use tokio::time::timeout;

use super::{
    DrainStatus, GuamiStatus, MemberStatus, NodeStatus, RanNodeStatus, SetStatus, StoreStatus, UeStatus,
    server::Refusal,
};
use crate::drain::Removal;

/// The status matters most when the store is down, so it waits longer only for one that is known to be slow.
const STORE_PATIENCE: Duration = Duration::from_secs(1);
const PAGE: usize = 100;
const LONGEST_PAGE: usize = 1000;

pub struct Readiness {
    pub set: Arc<Membership>,
    pub started: Arc<Watched<bool>>,
}

impl Readiness {
    pub fn check(&self) -> Result<(), Refusal> {
        let view = self.set.view();
        let problem = match self.set.me(&view) {
            _ if self.set.lease_held().is_none() => "the store does not answer",
            None => "not in the Set",
            Some(me) if me.state != State::Serving => "being removed",
            Some(_) if !self.started.get() => "starting",
            Some(_) => return Ok(()),
        };
        Err(Refusal::new(503, problem))
    }
}

pub struct Reports {
    pub set: Arc<Membership>,
    pub detector: Arc<Detector>,
    pub registry: Arc<Registry>,
    pub store: Arc<dyn Store>,
    pub removal: Arc<dyn Removal>,
}

impl Reports {
    /// Counting the UEs costs a search of all of them.
    pub async fn status(&self, count: bool) -> SetStatus {
        let patience = STORE_PATIENCE.max(self.set.timing().silence);
        let available = matches!(timeout(patience, self.set.refresh()).await, Ok(Ok(_)));
        let view = self.set.view();
        let counts = if available && count { self.count_ues(&view).await.ok() } else { None };
        let describe = |member: &Member| {
            let ues = counts.as_ref().and_then(|counts| counts.get(&member.name)).copied().unwrap_or(0);
            let Release { version, feature_level } = member.release();
            MemberStatus {
                node: self.node(&view, member, ues),
                version: Some(version),
                feature_level: Some(feature_level),
            }
        };
        let of_kind = |is_amf| view.members.values().filter(|m| m.amf.is_some() == is_amf).map(describe).collect();
        let health = self.store.health();
        let available = available && count == counts.is_some();
        SetStatus {
            nodes: of_kind(true),
            fronts: of_kind(false),
            store: StoreStatus { back_end: health.back_end.into(), leader: health.leader, available },
            seen_by: self.set.name().clone(),
            feature_level: Some(view.feature_level()),
        }
    }

    async fn count_ues(&self, view: &View) -> Result<BTreeMap<Name, u64>, Error> {
        let mut counts = BTreeMap::new();
        for name in view.members.keys().chain(&view.forgotten) {
            let mut pages = Pages::new(&*self.store, Operator::Eq, Tag::new(record::REGISTERED, &**name));
            while let Some(page) = pages.next().await? {
                *counts.entry(serving_for(view, name)).or_default() += page.len() as u64;
            }
        }
        Ok(counts)
    }

    fn node(&self, view: &View, member: &Member, ues: u64) -> NodeStatus {
        let ues_left = match self.detector.last_beat(member.joined) {
            Some(beat) => beat.to_move,
            None if self.set.is_me(member) => self.removal.left(),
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
            heard: self.set.is_me(member) || self.detector.last_beat(member.joined).is_some(),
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
            ran_nodes: self.registry.all().iter().filter(|node| node.is_reached_by(member)).count(),
        }
    }

    pub fn ran_nodes(&self) -> Vec<RanNodeStatus> {
        let view = self.set.view();
        let nodes = self.registry.all().into_iter().map(|node| RanNodeStatus {
            id: node.id.to_string(),
            name: node.name.clone(),
            tais: node.tais().collect(),
            reached_by: node.live.iter().filter_map(|link| Some(view.holder(link.holder)?.name.clone())).collect(),
        });
        nodes.collect()
    }

    pub async fn ue(&self, supi: Supi) -> Result<UeStatus, Refusal> {
        let found = self.read(&record::id(&UeKey::Supi(supi.clone()))).await?;
        found.ok_or_else(|| Refusal::new(404, format_args!("the Set has no context for {supi}")))
    }

    /// Registered UEs, in the order of their SUPIs.
    pub async fn ues(&self, after: Option<Supi>, limit: Option<usize>) -> Result<Vec<UeStatus>, Refusal> {
        let query = Query {
            filter: Filter::Compare(Operator::Gt, Tag::new(record::REGISTERED, "")),
            after: after.map(|supi| record::id(&UeKey::Supi(supi))),
            limit: limit.unwrap_or(PAGE).clamp(1, LONGEST_PAGE),
        };
        let ids = self.store.search(&query).await?;
        Ok(try_join_all(ids.iter().map(|id| self.read(id))).await?.into_iter().flatten().collect())
    }

    async fn read(&self, id: &str) -> Result<Option<UeStatus>, Refusal> {
        let Some(found) = self.store.get(id).await? else { return Ok(None) };
        let unreadable = |problem| Refusal::new(500, format_args!("the record {id} is unreadable: {problem}"));
        let (owner, ue) = (record::owner(&found).map_err(unreadable)?, record::context(&found).map_err(unreadable)?);
        Ok(Some(UeStatus { context: ue.summary(), owner: serving_for(&self.set.view(), &owner.name) }))
    }
}

/// The member that serves a UE whose record names `owner`.
fn serving_for(view: &View, owner: &Name) -> Name {
    let owning = view.members.get(owner).filter(|member| member.owns_ues());
    owning.or_else(|| view.successor(owner, None)).map_or(owner, |member| &member.name).clone()
}
