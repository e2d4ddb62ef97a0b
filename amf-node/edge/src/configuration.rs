//! A member's GUAMIs, PLMNs, capacity and TNLAs, as NGAP states them.

use amfset_ngap::{
    AmfConfigurationUpdate, PlmnSupport, ServedGuami, TnlAddress, TnlaToAdd, TnlaToRemove, TnlaToUpdate, TnlaUsage,
};
use amfset_set::{Member, Reason, Tnla, View};

use crate::N2_PORT;

/// TS 38.413 9.2.6.2.
pub const MOST_GUAMIS: usize = 256;

/// What NG Setup Response and AMF Configuration Update say.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Configuration {
    pub guamis: Vec<ServedGuami>,
    pub capacity: u8,
    pub plmns: Vec<PlmnSupport>,
    pub tnlas: Vec<Tnla>,
}

impl Configuration {
    pub fn of(name: &str, view: &View, without_udsf: bool) -> Self {
        let Some(me) = view.members.get(name) else { return Self::default() };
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
                me.amf.is_none() || (without_udsf && taken_over)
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
    pub fn update_from(&self, old: &Self, reclaim: bool) -> AmfConfigurationUpdate {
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
