//! What this member tells the RAN nodes of itself and of the Set.
//!
//! Each interface remembers what its node was told, and whatever differs from the present is sent.

use std::{sync::Arc, time::Duration};

use amfset_ngap::{
    AmfConfigurationUpdate, AmfStatusIndication, OverloadAction, OverloadStart, OverloadStop, PlmnSupport, ServedGuami,
    TimeToWait, TnlAddress, TnlaToAdd, TnlaToRemove, TnlaToUpdate, TnlaUsage, UnavailableGuami,
};
use amfset_types::GlobalRanNodeId;
use futures::{StreamExt, stream};
use tokio::time::{Instant, timeout};

use super::{
    downlink,
    interfaces::{self, Association, Interface, NON_UE_STREAM},
};
use crate::{
    amf::Amf,
    config::N2_PORT,
    set::{Member, Reason, State, Tnla, View},
};

const PERIOD: Duration = Duration::from_millis(250);
/// TS 38.413 8.7.3.4 lets an unanswered update be repeated. Some gNBs never answer one.
const ANSWER_PATIENCE: Duration = Duration::from_secs(2);
const ATTEMPTS: u8 = 3;
/// TS 38.413 9.2.6.2.
const MOST_GUAMIS: usize = 256;
const WIDTH: usize = 64;

/// What NG Setup Response and AMF Configuration Update say.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Offer {
    pub guamis: Vec<ServedGuami>,
    pub capacity: u8,
    pub plmns: Vec<PlmnSupport>,
    tnlas: Vec<Tnla>,
}

pub struct Told {
    offer: Offer,
    /// The node takes this member's GUAMIs for unavailable.
    unavailable: bool,
    overloaded: bool,
    pending: Option<Pending>,
}

struct Pending {
    offer: Offer,
    update: AmfConfigurationUpdate,
    again: Instant,
    attempts: u8,
}

impl Offer {
    pub fn of(amf: &Amf, view: &View) -> Self {
        let Some(me) = view.members.get(&amf.config.name) else { return Self::default() };
        let served = |guami, backup: Option<&Member>| ServedGuami {
            guami,
            backup_amf_name: backup.map(|backup| backup.amf_name.clone()),
            guami_type: None,
        };
        let own = view.guamis(me, Reason::Failure).into_iter().map(|(guami, backup)| served(guami, backup));
        let others = view.members.values().flat_map(|member| {
            let guamis = view.guamis(member, member.reason()).into_iter();
            // A front stands for the whole Set. Without a UDSF, a backup claims the GUAMIs that it has taken over.
            let claimed = move |backup: Option<&Member>| {
                let taken_over = member.is_unavailable() && backup.is_some_and(|backup| backup.name == me.name);
                me.amf.is_none() || (amf.is_without_udsf() && taken_over)
            };
            guamis.filter(move |(_, backup)| claimed(*backup)).map(|(guami, _)| served(guami, None))
        });
        let mut guamis: Vec<_> = own.chain(others).collect();
        guamis.sort_by_key(|served| served.guami);
        guamis.dedup_by_key(|served| served.guami);
        guamis.truncate(MOST_GUAMIS);
        let profile = me.amf.as_ref().or_else(|| view.members.values().find_map(|member| member.amf.as_ref()));
        let plmns = profile.iter().flat_map(|profile| &profile.plmns);
        Self {
            guamis,
            capacity: me.amf.as_ref().map_or(u8::MAX, |profile| profile.capacity),
            plmns: plmns.map(|(plmn, slices)| PlmnSupport { plmn: *plmn, slices: slices.clone() }).collect(),
            tnlas: me.tnlas.clone(),
        }
    }

    /// TS 38.413 8.7.3.2: an absent IE means no change. Listing a GUAMI is also how it becomes available again.
    fn update_from(&self, old: &Self, reclaim: bool) -> AmfConfigurationUpdate {
        let find = |among: &[Tnla], tnla: &Tnla| among.iter().copied().find(|other| other.address == tnla.address);
        let address = |tnla: &Tnla| match tnla.address {
            usual if usual.port() == N2_PORT => TnlAddress::from(usual.ip()),
            other => TnlAddress::from(other),
        };
        let added = self.tnlas.iter().filter(|tnla| find(&old.tnlas, tnla).is_none());
        let weighed = self.tnlas.iter().filter(|tnla| find(&old.tnlas, tnla).is_some_and(|old| old != **tnla));
        let removed = old.tnlas.iter().filter(|tnla| find(&self.tnlas, tnla).is_none());
        let usage = Some(TnlaUsage::Both);
        AmfConfigurationUpdate {
            amf_name: None,
            served_guamis: if reclaim || self.guamis != old.guamis { self.guamis.clone() } else { Vec::new() },
            relative_capacity: Some(self.capacity).filter(|capacity| *capacity != old.capacity),
            plmns: if self.plmns == old.plmns { Vec::new() } else { self.plmns.clone() },
            tnlas_to_add: added.map(|tnla| TnlaToAdd { address: address(tnla), usage, weight: tnla.weight }).collect(),
            tnlas_to_update: weighed
                .map(|tnla| TnlaToUpdate { address: address(tnla), usage: None, weight: Some(tnla.weight) })
                .collect(),
            tnlas_to_remove: removed.map(|tnla| TnlaToRemove { address: address(tnla), ran_address: None }).collect(),
        }
    }
}

impl Told {
    /// NG Setup names no TNLA but the one that it came on, and ends any overload (TS 38.413 8.7.1.1).
    pub fn by_setup(mut offer: Offer) -> Self {
        offer.tnlas = offer.tnlas.first().map(|first| Tnla::new(first.address)).into_iter().collect();
        Self { offer, unavailable: false, overloaded: false, pending: None }
    }

    pub fn acknowledged(&mut self) {
        if let Some(pending) = self.pending.take() {
            self.offer = pending.offer;
        }
    }

    /// A refusal without a time to wait is final, and asking again would not help.
    pub fn refused(&mut self, time_to_wait: Option<TimeToWait>) {
        match (&mut self.pending, time_to_wait) {
            (Some(pending), Some(wait)) => pending.again = Instant::now() + wait.duration(),
            _ => self.acknowledged(),
        }
    }

    /// Another member has told the node that this one has failed.
    pub fn given_up(&mut self) {
        (self.unavailable, self.pending) = (true, None);
    }

    fn offer(&mut self, association: &Association, offer: &Offer) {
        let now = Instant::now();
        if self.pending.as_ref().is_some_and(|pending| pending.attempts >= ATTEMPTS && pending.again <= now) {
            self.acknowledged();
        }
        if self.pending.is_none() && (self.unavailable || self.offer != *offer) {
            let update = offer.update_from(&self.offer, std::mem::take(&mut self.unavailable));
            self.pending = Some(Pending { offer: offer.clone(), update, again: now, attempts: 0 });
        }
        if let Some(pending) = self.pending.as_mut().filter(|pending| pending.again <= now) {
            (pending.again, pending.attempts) = (now + ANSWER_PATIENCE, pending.attempts + 1);
            association.send(NON_UE_STREAM, pending.update.clone());
        }
    }
}

pub async fn run(amf: Arc<Amf>) {
    let mut changes = amf.set.changes();
    loop {
        let _ = timeout(PERIOD, changes.changed()).await;
        reconcile(&amf);
    }
}

pub fn reconcile(amf: &Amf) {
    reconcile_where(amf, |_| true);
}

pub fn reconcile_one(amf: &Amf, node: GlobalRanNodeId) {
    reconcile_where(amf, |other| other == node);
}

fn reconcile_where(amf: &Amf, wanted: impl Fn(GlobalRanNodeId) -> bool) {
    let view = amf.set.view();
    let (me, offer) = (amf.set.me(&view), Offer::of(amf, &view));
    let options = me.and_then(|me| if let State::Draining { options, .. } = me.state { Some(options) } else { None });
    let overloaded = amf.load.is_overloaded() || options.is_some_and(|options| options.overload);
    let mut interfaces = amf.n2.by_node.lock();
    for (_, Interface { associations, told }) in interfaces.iter_mut().filter(|(node, _)| wanted(**node)) {
        let (Some(association), Some(told)) = (associations.first(), told) else { continue };
        match (std::mem::replace(&mut told.overloaded, overloaded), overloaded) {
            (false, true) => {
                let action = Some(OverloadAction::PermitHighPriorityAndMtOnly);
                association.send(NON_UE_STREAM, OverloadStart { action, ..OverloadStart::default() });
            }
            (true, false) => association.send(NON_UE_STREAM, OverloadStop {}),
            _ => {}
        }
        match me {
            Some(me) if !me.is_unavailable() => told.offer(association, &offer),
            Some(me) if !told.unavailable => {
                told.given_up();
                let timer_approach = options.is_some_and(|options| options.timer_approach);
                if let Some(indication) = status_indication(&view, me, timer_approach) {
                    association.send(NON_UE_STREAM, indication);
                }
            }
            Some(_) => {}
            None => told.given_up(),
        }
    }
}

/// TS 38.413 8.7.6. `None` if other members go on serving all the member's GUAMIs.
fn status_indication(view: &View, member: &Member, timer_approach: bool) -> Option<AmfStatusIndication> {
    let unavailable = view.guamis_lost_with(member).into_iter().take(MOST_GUAMIS).map(|(guami, backup)| {
        UnavailableGuami { guami, timer_approach, backup_amf_name: backup.map(|backup| backup.amf_name.clone()) }
    });
    Some(AmfStatusIndication { unavailable_guamis: unavailable.collect() })
        .filter(|it| !it.unavailable_guamis.is_empty())
}

/// Tells every RAN node of the Set that a member has failed, but not those behind a front, which need not know.
pub async fn failure(amf: &Arc<Amf>, view: &View, failed: &Member) {
    let Some(pdu) = status_indication(view, failed, false).and_then(interfaces::encode) else { return };
    let is_front = |holder| view.holder(holder).is_some_and(|member| member.amf.is_none());
    let direct = amf.ran.all().into_iter().filter(|node| !node.live.iter().any(|link| is_front(link.holder)));
    let nodes: Vec<_> = direct.map(|node| node.id).collect();
    stream::iter(nodes).for_each_concurrent(WIDTH, |node| downlink::send_to_node(amf, node, pdu.clone())).await;
}
