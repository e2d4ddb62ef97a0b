//! UE Configuration Update (TS 23.502 4.2.4.2; TS 24.501 5.4.4), and the life of a 5G-GUTI (TS 24.501 5.3.3).

use amfset_nas::{self as nas, Cause};
use amfset_ngap as ngap;
use amfset_types::{Guti, Plmn, STmsi};
use bytes::Bytes;

use super::{amf_change, deregistration, slice_selection};
use crate::{
    context::{Connection, ConnectionId, RanContext, Stage},
    n1, n2,
    step::Step,
};

/// The UE was paged, has not confirmed its last 5G-GUTI, or has one by which its RAN node would pick another member.
pub(crate) fn needs_guti(s: &Step, n2: &Connection) -> bool {
    let elsewhere = |guti: Guti| {
        guti.guami.amf_id != s.amf.amf_id && !s.amf.served.contains(&guti.guami) && !s.ran.hides_members(n2.link)
    };
    n2.renew_guti || s.ue.offered_guti.is_some() || s.ue.guti.is_none_or(elsewhere)
}

/// A new 5G-GUTI of this member's own GUAMI. The old one stays valid until the UE confirms. The UE may have one that it
/// has not confirmed, so that is offered again.
pub(crate) fn offer_guti(s: &mut Step, id: ConnectionId, plmn: Plmn) -> Guti {
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.renew_guti = false;
    }
    let guami = s.guami(plmn);
    let guti =
        s.ue.offered_guti
            .filter(|offered| offered.guami.plmn == plmn)
            .unwrap_or_else(|| Guti { guami, tmsi: s.ids.tmsi() });
    *s.ue.offered_guti.insert(guti)
}

pub(crate) fn guti_confirmed(s: &mut Step) {
    s.ue.guti = s.ue.offered_guti.take().or(s.ue.guti);
}

/// A UE that comes with the offered one has it.
pub(crate) fn guti_used(s: &mut Step, s_tmsi: STmsi) {
    if s.ue.offered_guti.is_some_and(|offered| offered.s_tmsi() == s_tmsi) {
        guti_confirmed(s);
    }
}

pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection(id).filter(|n2| n2.is_open() && n2.procedure.is_none() && n2.ran.deadline.is_none())
    else {
        return;
    };
    let Some(registration) = s.ue.registration(n2.access()) else { return };
    let allowed_nssai = n2.renew_nssai.then(|| registration.allowed_nssai.clone());
    let (new_guti, plmn) = (needs_guti(s, n2), n2.location.tai.plmn);
    if n2.postponed.is_some() || !new_guti && allowed_nssai.is_none() {
        return;
    }
    let guti = new_guti.then(|| s.ue.offered_guti.unwrap_or_else(|| offer_guti(s, id, plmn)));
    let indication =
        Some(nas::ConfigurationUpdateIndication { acknowledgement_requested: true, registration_requested: false });
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.renew_nssai = false;
    }
    n1::begin(s, id, Bytes::new());
    let command =
        nas::ConfigurationUpdateCommand { indication, guti, allowed_nssai, ..nas::ConfigurationUpdateCommand::new() };
    n1::ask(s, id, Stage::Reconfiguring, command);
}

pub(crate) fn completed(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    let spare = n2.spare_completes;
    n2.spare_completes = spare.saturating_sub(1);
    let Some(procedure) = n2.procedure.as_ref().filter(|procedure| procedure.stage == Stage::Reconfiguring) else {
        return;
    };
    if spare > 0 {
        // It may answer an earlier command, and the UE may never get this one's 5G-GUTI.
        return n1::retransmit(s, id);
    }
    let command = procedure.unanswered.as_ref().and_then(|(command, _)| nas::Message::decode(command).ok());
    if matches!(command, Some(nas::Message::ConfigurationUpdateCommand(command)) if command.guti == s.ue.offered_guti) {
        guti_confirmed(s);
    }
    n1::end(s, id, "success");
    amf_change::guti_changed(s, id);
}

/// A slice that is no longer subscribed is withdrawn, with its sessions. An idle UE learns that at its next registration.
pub(crate) fn subscription_changed(s: &mut Step) {
    for mut registration in s.ue.registrations.clone() {
        let (access, before) = (registration.access, registration.allowed_nssai.len());
        let subscribed = &s.ue.subscription.slices;
        registration
            .allowed_nssai
            .retain(|allowed| subscribed.iter().any(|it| it.is_subscribed && it.snssai == *allowed));
        if registration.allowed_nssai.is_empty() {
            deregistration::evict(s, access, Some(Cause::NO_NETWORK_SLICES_AVAILABLE), true);
        } else if registration.allowed_nssai.len() < before {
            slice_selection::release_sessions_outside(s, access, &registration.allowed_nssai);
            s.ue.connections.iter_mut().filter(|n2| n2.access() == access).for_each(|n2| n2.renew_nssai = true);
            if let Some(stored) = s.ue.registration_mut(access) {
                *stored = registration;
            }
        }
    }
}

/// Stores the UE-AMBR and the RFSP index, and tells a RAN node that has the old ones (TS 38.413 8.3.4).
pub(crate) fn set_ran_policy(s: &mut Step, ue_ambr: Option<ngap::Ambr>, rfsp: Option<u16>) {
    let rfsp_index = rfsp.filter(|index| (1..=256).contains(index));
    let known = &mut s.ue.subscription;
    if (known.ambr, known.rfsp) == (ue_ambr, rfsp_index) {
        return;
    }
    (known.ambr, known.rfsp) = (ue_ambr, rfsp_index);
    for id in s.ue.connection_ids(|n2| n2.is_open() && n2.ran.context != RanContext::None) {
        n2::send(s, id, |amf, ran| ngap::UeContextModificationRequest {
            ue_ambr,
            rfsp_index,
            ..ngap::UeContextModificationRequest::new(amf, ran)
        });
    }
}
