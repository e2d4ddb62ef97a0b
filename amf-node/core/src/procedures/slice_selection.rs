//! The Allowed NSSAI (TS 23.501 5.15.5.2.1), and rerouting to another Set when there is none (TS 23.502 4.2.2.2.3).

use amfset_nas::{Cause, RegistrationKind, RejectedSnssai};
use amfset_ngap as ngap;
use amfset_sbi_model::nsmf;
use amfset_types::{AccessType, Snssai};

use super::{deregistration, registration};
use crate::{
    calls::Operation,
    context::{Connection, ConnectionId},
    n1, n2,
    smf::{self, Update},
    step::Step,
};

/// For each of the Allowed and the Rejected NSSAI.
const MOST_SLICES: usize = 8;

pub(crate) struct Selection {
    pub allowed: Vec<Snssai>,
    pub rejected: Vec<RejectedSnssai>,
}

fn has(slices: &[Snssai], slice: Snssai) -> bool {
    slices.iter().any(|other| other.matches(slice))
}

/// The requested slices that are subscribed and served here, or failing those the default ones.
pub(crate) fn select(s: &Step, n2: &Connection, requested: &[Snssai]) -> Selection {
    let tai = n2.location.tai;
    let in_plmn = s.settings.plmn(tai.plmn).map_or(&[][..], |served| &served.slices);
    let in_area = s.ran.slices(n2.link.node, tai);
    let subscribed =
        || s.ue.subscription.slices.iter().filter(|slice| slice.is_subscribed && has(in_plmn, slice.snssai));
    let here = || subscribed().filter(|slice| in_area.is_empty() || has(&in_area, slice.snssai));
    let mut allowed: Vec<_> = here().map(|slice| slice.snssai).filter(|slice| has(requested, *slice)).collect();
    if allowed.is_empty() {
        allowed.extend(here().filter(|slice| slice.is_default).map(|slice| slice.snssai));
    }
    allowed.truncate(MOST_SLICES);
    allowed.shrink_to_fit();
    let rejected = requested
        .iter()
        .filter(|slice| !has(&allowed, **slice))
        .take(MOST_SLICES)
        .map(|&snssai| RejectedSnssai { snssai, in_area_only: subscribed().any(|slice| slice.snssai.matches(snssai)) });
    Selection { rejected: rejected.collect(), allowed }
}

/// For a registration. If no slice is left, it ends here.
pub(crate) fn select_or_refuse(s: &mut Step, id: ConnectionId) -> Option<Selection> {
    let (n2, request) = (s.ue.connection(id)?, s.ue.procedure(id)?.registration_request()?);
    let before = s.ue.registration(n2.access()).filter(|_| request.registration_type.kind != RegistrationKind::Initial);
    let requested = request.requested_nssai.or(before.map(|before| before.allowed_nssai.clone())).unwrap_or_default();
    let selection = select(s, n2, &requested);
    let satisfied = selection.allowed.iter().any(|slice| requested.is_empty() || has(&requested, *slice));
    if !satisfied && reroute(s, id, &requested).is_some() {
        return None;
    }
    if selection.allowed.is_empty() {
        registration::refuse(s, id, Cause::NO_NETWORK_SLICES_AVAILABLE);
        return None;
    }
    Some(selection)
}

/// Step 7(B): Reroute NAS Request, if another Set serves a slice that the UE wants and may have.
fn reroute(s: &mut Step, id: ConnectionId, requested: &[Snssai]) -> Option<()> {
    let wanted = |slice: Snssai| {
        let mut subscribed = s.ue.subscription.slices.iter().filter(|it| it.is_subscribed && it.snssai.matches(slice));
        subscribed.any(|subscribed| if requested.is_empty() { subscribed.is_default } else { has(requested, slice) })
    };
    let to = s.settings.reroute.iter().find(|to| wanted(to.slice) && to.amf_set != s.amf.amf_id.set)?;
    let (access, message) = (s.ue.connection(id)?.access(), s.ue.procedure(id)?.initial_message.clone()?);
    n2::send(s, id, |amf, ran| ngap::RerouteNasRequest {
        amf_ue_ngap_id: Some(amf),
        allowed_nssai: vec![to.slice],
        ..ngap::RerouteNasRequest::new(ran, message, to.amf_set)
    });
    n1::end(s, id, "rerouted");
    deregistration::locally(s, access);
    s.ue.connections.retain(|n2| n2.id != id);
    Some(())
}

/// The SMF tells a UE that is connected (TS 23.502 4.2.4.2). Any other learns it from the session status in an accept.
pub(crate) fn release_sessions_outside(s: &mut Step, access: AccessType, allowed: &[Snssai]) {
    const CAUSE: nsmf::Cause = nsmf::Cause::RelDueToSliceNotAvailable;
    let open = s.ue.serving(access).filter(|n2| n2.is_open()).map(|n2| n2.id);
    for session in s.ue.session_ids(|session| session.access == access && !has(allowed, session.snssai)).iter() {
        let update = Update::new().with(|data| (data.release, data.cause) = (Some(true), Some(CAUSE)));
        if open.is_none() || !update.send(s, session, Operation::Relay, open) {
            smf::release(s, session, CAUSE);
        }
    }
}
