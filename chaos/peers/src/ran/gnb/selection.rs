//! AMF selection (TS 23.501 6.3.5 and 5.21.2), and overload control (5.19.5.2).

use std::net::SocketAddr;

use amfset_ngap::{OverloadAction, OverloadStart, RrcEstablishmentCause, TnlaUsage};
use amfset_types::{AmfId, Guami, STmsi};
use rand::{Rng, rngs::StdRng};

use super::node::{Node, TnlaId};
use crate::ran::{Failure, GnbId, state::State};

/// What a 5G-S-TMSI or a GUAMI says of the AMF that serves a UE.
#[derive(Debug, Clone, Copy)]
pub(in crate::ran) struct Hint {
    set: u16,
    pointer: u8,
}

impl From<STmsi> for Hint {
    fn from(STmsi { set, pointer, .. }: STmsi) -> Self {
        Self { set, pointer }
    }
}

impl From<Guami> for Hint {
    fn from(Guami { amf_id: AmfId { set, pointer, .. }, .. }: Guami) -> Self {
        Self { set, pointer }
    }
}

impl Hint {
    fn names(self, guami: Guami) -> bool {
        (guami.amf_id.set, guami.amf_id.pointer) == (self.set, self.pointer)
    }
}

/// How well an AMF fits, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    ServesGuami,
    Backup,
    SameSet,
    Any,
    Overloaded,
}

impl Node {
    fn fit(&self, amf: usize, hint: Option<Hint>) -> Fit {
        let known = &self.amfs[amf];
        let mut guamis = known.guamis.iter().map(|served| served.guami);
        let heeded = |guami| !(self.config.duties.status_indication && known.unavailable.contains(&guami));
        match hint {
            Some(hint) if guamis.clone().any(|guami| hint.names(guami) && heeded(guami)) => Fit::ServesGuami,
            Some(hint) if self.backup(hint) == Some(&known.name) => Fit::Backup,
            _ if known.overload.is_some() => Fit::Overloaded,
            Some(hint) if guamis.any(|guami| guami.amf_id.set == hint.set) => Fit::SameSet,
            _ => Fit::Any,
        }
    }

    /// The one in AMF Status Indication, or else the one in NG Setup Response.
    fn backup(&self, hint: Hint) -> Option<&String> {
        let duties = self.config.duties;
        let indicated = self.backups.iter().find(|(guami, _)| duties.status_indication && hint.names(**guami));
        let mut served = self.amfs.iter().flat_map(|amf| &amf.guamis).filter(|served| hint.names(served.guami));
        let named = indicated.map(|(_, name)| name).or_else(|| served.find_map(|it| it.backup_amf_name.as_ref()));
        named.filter(|_| duties.backup_amf)
    }
}

/// A weight of zero counts only if all are zero.
fn weighted<T>(random: &mut StdRng, mut choices: impl Iterator<Item = (T, u8)> + Clone) -> Option<T> {
    let total: u32 = choices.clone().map(|(_, weight)| u32::from(weight)).sum();
    if total == 0 {
        return choices.next().map(|(choice, _)| choice);
    }
    let mut left = random.random_range(0..total);
    let found = choices.find(|(_, weight)| left.checked_sub((*weight).into()).map(|rest| left = rest).is_none());
    found.map(|(choice, _)| choice)
}

/// TS 38.413 8.7.7.2.
fn bars(overload: &OverloadStart, cause: RrcEstablishmentCause, random: &mut StdRng) -> bool {
    use RrcEstablishmentCause::*;
    let concerned = match overload.action {
        _ if matches!(cause, Emergency | MtAccess) => false,
        Some(OverloadAction::RejectNonEmergencyMoData) => cause != MoSignalling,
        Some(_) => true,
        None => overload.reduction_percent.is_some(),
    };
    concerned && overload.reduction_percent.is_none_or(|percent| random.random_range(0..100) < percent)
}

impl State {
    pub(super) fn select(&mut self, gnb: GnbId, hint: Option<Hint>) -> Option<TnlaId> {
        let (node, random) = (&self.gnbs[gnb.0 as usize], &mut self.random);
        let mut available = (0..node.amfs.len()).filter(|amf| node.is_available(*amf));
        let amf = if node.config.duties.route_by_guami {
            let best = available.clone().map(|amf| node.fit(amf, hint)).min()?;
            let fitting = available.filter(|amf| node.fit(*amf, hint) == best);
            weighted(random, fitting.map(|amf| (amf, node.amfs[amf].capacity)))?
        } else {
            available.next()?
        };
        let usable = node.tnlas_of(amf).filter(|(_, tnla)| tnla.is_ready() && tnla.usage != TnlaUsage::NonUe);
        weighted(random, usable.map(|(id, tnla)| (id, tnla.weight)))
    }

    /// The association for a new connection.
    pub(super) fn admit(
        &mut self,
        gnb: GnbId,
        hint: Option<Hint>,
        preferred: Option<SocketAddr>,
        cause: RrcEstablishmentCause,
    ) -> Result<TnlaId, Failure> {
        let preferred = preferred.and_then(|address| self.node(gnb).tnla_at(address));
        let preferred = preferred.filter(|id| self.tnla(*id).is_some_and(|tnla| self.node(gnb).is_available(tnla.amf)));
        let id = preferred.or_else(|| self.select(gnb, hint)).ok_or(Failure::NoAmf)?;
        let amf = self.tnla(id).ok_or(Failure::NoAmf)?.amf;
        match &self.gnbs[gnb.0 as usize].amfs[amf].overload {
            Some(overload) if bars(overload, cause, &mut self.random) => Err(Failure::Barred),
            _ => Ok(id),
        }
    }
}
