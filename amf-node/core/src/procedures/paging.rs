//! Paging (TS 23.502 4.2.3.3 step 4b; TS 24.501 5.6.2; TS 38.413 8.5.1).

use amfset_ngap::{self as ngap, Cgi, PagingTarget};
use amfset_sbi_model::namf::N1N2MessageTransferCause as Cause;
use amfset_types::{AccessType, GlobalRanNodeId, RanNodeKind, Tai};

use super::{deregistration, n1n2_message_transfer, reachability};
use crate::{
    Effect,
    context::{ConnectionId, Paging},
    step::Step,
};

/// Pages a CM-IDLE UE for which something is waiting.
pub(crate) fn advance(s: &mut Step) {
    for access in [AccessType::ThreeGpp, AccessType::Non3Gpp] {
        let wanted =
            s.ue.is_evicted(access) || s.ue.held.iter().any(|held| n1n2_message_transfer::is_ready(s, held, access));
        match reachability::why_not_to_page(s, access, false) {
            _ if !wanted || s.ue.serving(access).is_some() => {}
            None => start(s),
            Some(_) => give_up(s, access, Cause::UeNotReachableForSession),
        }
    }
}

pub(crate) fn start(s: &mut Step) {
    if s.ue.paging.is_none() && s.ue.serving(AccessType::ThreeGpp).is_none() {
        page(s, Paging { attempt: 1, deadline: s.now, started: s.now });
    }
}

/// T3513.
pub(crate) fn timed_out(s: &mut Step) {
    let Some(paging) = s.ue.paging.take().map(|paging| *paging) else { return };
    if paging.attempt < s.settings.paging_attempts {
        return page(s, Paging { attempt: paging.attempt + 1, ..paging });
    }
    s.count("paging", "timeout", paging.started);
    give_up(s, AccessType::ThreeGpp, Cause::UeNotResponding);
}

fn give_up(s: &mut Step, access: AccessType, cause: Cause) {
    n1n2_message_transfer::fail(s, |held| held.access == access, cause);
    if s.ue.is_evicted(access) {
        deregistration::locally(s, access);
    }
}

pub(crate) fn answered(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connections.iter_mut().find(|n2| n2.id == id && n2.access() == AccessType::ThreeGpp) else {
        return;
    };
    let Some(paging) = s.ue.paging.take().map(|paging| *paging) else { return };
    // The 5G-S-TMSI has been broadcast, so it must change (TS 24.501 5.3.3).
    (n2.renew_guti, n2.privileged, n2.starts_service_gap) = (true, true, false);
    s.count("paging", "success", paging.started);
}

/// The first of several attempts goes only where the last RAN node recommended, and the others to the registration area.
fn page(s: &mut Step, paging: Paging) {
    let Some(registration) = s.ue.registration(AccessType::ThreeGpp) else { return };
    let (area, nr) = (registration.area.clone(), registration.last_location.is_nr());
    let nb_iot = registration.last_location.is_nb_iot(s.settings);
    let all = nodes_serving(s, &area);
    let recommended = s.ue.recommended_for_paging.as_deref().filter(|_| paging.attempt == 1);
    let near =
        recommended.map(|it| all.iter().copied().filter(|node| is_recommended(s, it, *node)).collect::<Vec<_>>());
    let nodes = near.filter(|near| !near.is_empty() && s.settings.paging_attempts > 1).unwrap_or(all);

    let cells = recommended.map(|it| it.cells.clone()).unwrap_or_default();
    let ce = s.ue.ce_paging_assistance.as_deref().cloned();
    let attempt = Some(ngap::PagingAttempt::new(paging.attempt, s.settings.paging_attempts));
    let mut message = ngap::Paging {
        paging_drx: s.ue.power.drx,
        radio_capability_for_paging: s.ue.radio.get().for_paging,
        assistance: (!cells.is_empty() || ce.is_some()).then_some(ngap::PagingAssistance {
            recommended_cells: cells,
            attempt,
            ce,
        }),
        ..ngap::Paging::new(None, area)
    };
    let mut wait = s.timers.t3513;
    if let Some(drx) = s.ue.power.extended_drx {
        // The RAN keeps the page until the UE's next window.
        wait += drx.cycle(nr);
        set_extended_drx(&mut message, drx, nr, nb_iot);
    }
    // A UE that has not confirmed a new 5G-GUTI listens for one of the two.
    for s_tmsi in s.ue.s_tmsis().filter(|_| !nodes.is_empty()) {
        match ngap::Message::from(ngap::Paging { s_tmsi: Some(s_tmsi), ..message.clone() }).encode() {
            Ok(pdu) => s.ue.outbox.push(Effect::Page { nodes: nodes.clone(), pdu }, s.ids),
            Err(error) => s.warn(error),
        }
    }
    s.ue.paging = Some(Box::new(Paging { deadline: s.now + wait, ..paging }));
}

fn nodes_serving(s: &Step, area: &[Tai]) -> Vec<GlobalRanNodeId> {
    let nodes = area.iter().flat_map(|tai| s.ran.nodes_serving(*tai));
    let mut nodes: Vec<_> = nodes.filter(|node| node.access_type() == AccessType::ThreeGpp).collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

fn is_recommended(s: &Step, recommended: &ngap::RecommendedForPaging, node: GlobalRanNodeId) -> bool {
    // A cell's identity starts with its node's.
    let starts =
        |cell: u64, bits: u8| bits.checked_sub(node.bits).is_some_and(|rest| cell >> rest == u64::from(node.id));
    let has_cell = recommended.cells.iter().any(|cell| match (cell.cgi, node.kind) {
        (Cgi::Nr(cgi), RanNodeKind::Gnb) => cgi.plmn == node.plmn && starts(cgi.cell, 36),
        (Cgi::Eutra(cgi), RanNodeKind::NgEnb) => cgi.plmn == node.plmn && starts(cgi.cell.into(), 28),
        _ => false,
    });
    has_cell
        || recommended.nodes.iter().any(|target| match *target {
            PagingTarget::Node(named) => named == node,
            PagingTarget::Tai(tai) => s.ran.nodes_serving(tai).contains(&node),
        })
}

/// From the codes of TS 24.008 10.5.5.32 to NGAP's.
fn set_extended_drx(message: &mut ngap::Paging, drx: amfset_nas::ExtendedDrx, nr: bool, nb_iot: bool) {
    let (code, time_window) = (u64::from(drx.value), Some(drx.paging_time_window + 1));
    if nr {
        message.nr_edrx = ngap::NrEdrxCycle::from_index(code).map(|cycle| ngap::NrEdrx { cycle, time_window });
    } else if nb_iot {
        let cycle = ngap::NbIotEdrxCycle::from_index(code.saturating_sub(2));
        message.nb_iot_edrx = cycle.map(|cycle| ngap::NbIotEdrx { cycle, time_window });
    } else {
        message.eutra_edrx =
            ngap::EutraEdrxCycle::from_index(code.min(13)).map(|cycle| ngap::EutraEdrx { cycle, time_window });
    }
}
