//! Initial Context Setup (TS 38.413 8.3.1), PDU Session Resource Setup (8.2.1), and the radio capability (8.14.1).

use std::time::Duration;

use amfset_nas::{SessionSet, keys};
use amfset_ngap::{self as ngap, Cause, SessionToSetup, SessionTransfer, transfer::UnsuccessfulTransfer};
use amfset_sbi_model::nsmf::N2SmInfoType;
use amfset_types::{LinkId, PduSessionId};
use bytes::Bytes;

use super::{amf_change, an_release, n1n2_message_transfer, pdu_session};
use crate::{
    Outcome,
    calls::Operation,
    context::{ConnectionId, HeldState, RanContext, Role},
    n1, n2,
    smf::{self, Update},
    step::Step,
};

/// NGAP needs one, and a subscription need not have it.
const DEFAULT_AMBR: ngap::Ambr = ngap::Ambr { downlink: 1_000_000_000, uplink: 1_000_000_000 };
/// Longer than SCTP takes to give up a silent peer. Some nodes never answer a UE Context Modification.
pub(crate) const LONGEST_WAY: Duration = Duration::from_secs(30);

/// Sends a Registration Accept or Service Accept, with the sessions that it activates.
pub(crate) fn send_accept(s: &mut Step, id: ConnectionId, nas_pdu: Option<Bytes>, sessions: &[SessionTransfer]) {
    let Some(n2) = s.ue.connection(id).filter(|n2| n2.is_live()) else { return };
    let sessions: Vec<_> = sessions.iter().filter_map(|item| to_set_up(s, item.id, &item.transfer)).collect();
    // A UE whose data travels in NAS needs no AS security.
    let needs_context = n2.ran.wants_context || !s.ue.power.control_plane_ciot;
    match nas_pdu {
        pdu if !sessions.is_empty() || needs_context && n2.ran.context == RanContext::None => {
            request(s, id, pdu, sessions)
        }
        Some(pdu) => n1::transport(s, id, pdu),
        None => {}
    }
}

pub(crate) fn send_session(
    s: &mut Step,
    id: ConnectionId,
    session: PduSessionId,
    transfer: &Bytes,
    mut nas_pdu: Option<Bytes>,
) {
    let (Some(mut item), Some(n2)) =
        (to_set_up(s, session, transfer), s.ue.connections.iter_mut().find(|n2| n2.id == id))
    else {
        return;
    };
    // Some gNBs pass on a session's own NAS-PDU only outside an Initial Context Setup.
    if n2.ran.context != RanContext::None {
        item.nas_pdu = nas_pdu.take();
    }
    request(s, id, nas_pdu, vec![item]);
}

fn to_set_up(s: &Step, id: PduSessionId, transfer: &Bytes) -> Option<SessionToSetup> {
    Some(SessionToSetup::new(id, s.ue.session(id)?.snssai, transfer.clone()))
}

fn request(s: &mut Step, id: ConnectionId, nas_pdu: Option<Bytes>, sessions: Vec<SessionToSetup>) {
    let Some(n2) = s.ue.connections.iter_mut().find(|n2| n2.id == id) else { return };
    for session in s.ue.sessions.iter_mut().filter(|session| sessions.iter().any(|item| item.id == session.id)) {
        (session.user_plane, session.release_commanded) = (Some(id), false);
        n2.ran.setting_up.insert(session.id);
        if n2.ran.context == RanContext::Established && !n2.ran.may_be_repeat {
            n2.ran.renewing.insert(session.id);
        }
    }
    (n2.ran.deadline, n2.ran.is_overdue) = (Some(s.now + s.timers.ran), false);
    if n2.ran.context != RanContext::None {
        let ue_ambr = Some(ambr(s));
        return n2::send(s, id, |amf, ran| ngap::PduSessionResourceSetupRequest {
            nas_pdu,
            ue_ambr,
            ..ngap::PduSessionResourceSetupRequest::new(amf, ran, sessions)
        });
    }
    (n2.ran.context, n2.ran.amf) = (RanContext::Requested, Some(s.amf.amf_id));
    if let Some(request) = initial_context(s, id) {
        n2::send_any(s, id, ngap::InitialContextSetupRequest { nas_pdu, sessions, ..request }.into());
    }
}

fn initial_context(s: &Step, id: ConnectionId) -> Option<ngap::InitialContextSetupRequest> {
    let n2 = s.ue.connection(id)?;
    let (amf, ran) = n2.ids()?;
    let key = ngap::SecurityKey(keys::access_key(s.ue.security.as_ref()?.kamf(), n2.ran.key_count, n2.access()).0);
    let (guami, allowed) = (s.guami(n2.location.tai.plmn), s.ue.registration(n2.access())?.allowed_nssai.clone());
    let radio = n2.location.place.cell().map(|_| s.ue.radio.get()).unwrap_or_default();
    Some(ngap::InitialContextSetupRequest {
        ue_ambr: Some(ambr(s)),
        rfsp_index: s.ue.subscription.rfsp,
        radio_capability: if n2.location.is_nb_iot(s.settings) { radio.nb_iot } else { radio.general },
        radio_capability_for_paging: radio.for_paging,
        ..ngap::InitialContextSetupRequest::new(amf, ran, guami, allowed, security_capabilities(s), key)
    })
}

pub(crate) fn ambr(s: &Step) -> ngap::Ambr {
    s.ue.subscription.ambr.unwrap_or(DEFAULT_AMBR)
}

pub(crate) fn security_capabilities(s: &Step) -> ngap::UeSecurityCapabilities {
    let [nr_encryption, nr_integrity, eutra_encryption, eutra_integrity] =
        s.ue.security_capability.octets().map(|algorithms| u16::from(algorithms & 0x70) << 9);
    ngap::UeSecurityCapabilities { nr_encryption, nr_integrity, eutra_encryption, eutra_integrity }
}

pub(crate) fn context_set_up(s: &mut Step, id: ConnectionId, response: &ngap::InitialContextSetupResponse) {
    if let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.ran.context == RanContext::Requested) {
        n2.ran.context = RanContext::Established;
    }
    answered(s, id, &response.sessions, &response.failed);
}

/// The UE has the accept, so the RAN has the context that brought it, even if that answer was lost.
pub(crate) fn accept_arrived(s: &mut Step, id: ConnectionId) {
    context_set_up(s, id, &ngap::InitialContextSetupResponse::new(None, None));
}

pub(crate) fn sessions_set_up(
    s: &mut Step,
    id: ConnectionId,
    link: LinkId,
    response: &ngap::PduSessionResourceSetupResponse,
) {
    n2::locate(s, id, &response.location);
    // An answer that was held up on a link which has ended is older than one that has come since.
    let awaited = s.ue.connection(id).filter(|n2| n2.is_live()).map(|n2| n2.ran.setting_up);
    let mut done = response.sessions.clone();
    if let Some(awaited) = awaited.filter(|_| s.ran.resolve(link) != Some(link)) {
        done.retain(|item| awaited.contains(item.id));
    }
    answered(s, id, &done, &response.failed);
}

/// TS 23.502 4.2.3.2 step 15 and 4.3.2.2.1 step 15.
fn answered(s: &mut Step, id: ConnectionId, done: &[SessionTransfer], failed: &[SessionTransfer]) {
    let Some(ran) = s.ue.connection(id).filter(|n2| n2.is_live()).map(|n2| n2.ran.clone()) else {
        return done.iter().for_each(|item| n1n2_message_transfer::set_up_too_late(s, id, item.id));
    };
    // A second answer counts too: a node that takes a repeated request as new has a new tunnel.
    let present = s.ue.sessions_on(id);
    let ours: SessionSet = present.iter().filter(|session| !ran.abandoned.contains(*session)).collect();
    for item in done.iter().filter(|item| ours.contains(item.id)) {
        n1n2_message_transfer::set_up(s, item.id);
        // The accept may have reached the UE only now.
        if let Some((_, sent)) =
            s.ue.sessions.iter_mut().find(|it| it.id == item.id).and_then(|it| it.answered.as_mut())
        {
            *sent = s.now;
        }
        Update::new().n2(N2SmInfoType::PduResSetupRsp, &item.transfer).send(s, item.id, Operation::Connect, Some(id));
    }
    for item in failed.iter().filter(|item| ours.contains(item.id) && ran.setting_up.contains(item.id)) {
        let cause = UnsuccessfulTransfer::decode(&item.transfer).map(|transfer| transfer.cause);
        if ran.may_be_repeat || cause.is_ok_and(|cause| cause == Cause::MULTIPLE_PDU_SESSION_ID_INSTANCES) {
            // The node has the session already, and its tunnel is not known here. Only a release lets it be set up anew.
            return an_release::start(s, id, Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON);
        }
        n1n2_message_transfer::set_up(s, item.id);
        Update::new().n2(N2SmInfoType::PduResSetupFail, &item.transfer).send(s, item.id, Operation::Connect, Some(id));
        if let Some(session) = s.ue.session_mut(item.id) {
            session.user_plane = None;
        }
    }
    let Some(n2) = s.ue.connection_mut(id) else { return };
    for item in done.iter().chain(failed) {
        n2.ran.abandoned.remove(item.id);
        if ours.contains(item.id) {
            n2.ran.clearing.remove(item.id);
        }
        // The newer session's answer is still to come.
        if ours.contains(item.id) || !present.contains(item.id) {
            n2.ran.setting_up.remove(item.id);
        }
    }
    if n2.ran.setting_up.is_empty() && n2.ran.context != RanContext::Requested {
        (n2.ran.deadline, n2.ran.is_overdue, n2.ran.may_be_repeat, n2.ran.renewing) = Default::default();
    }
}

/// The node has been asked for the session, and its tunnel has yet to reach the SMF.
pub(crate) fn is_under_way(s: &Step, id: ConnectionId, session: PduSessionId) -> bool {
    s.ue.connection(id).is_some_and(|n2| n2.ran.setting_up.contains(session) && !n2.ran.abandoned.contains(session))
        || smf::has_call(s, session, |operation| operation == Operation::Connect)
}

/// An answer that was lost in a failover is missed only if it had the tunnel of a session that still needs one.
pub(crate) fn timed_out(s: &mut Step, id: ConnectionId) {
    let present = s.ue.sessions_on(id);
    let Some(n2) = s.ue.connection_mut(id) else { return };
    n2.ran.setting_up = n2.ran.setting_up.iter().filter(|session| present.contains(*session)).collect();
    let ran = n2.ran.clone();
    if n2.is_live() && ran.may_be_repeat && ran.setting_up.iter().all(|session| ran.renewing.contains(session)) {
        match &n2.procedure {
            _ if !ran.setting_up.is_empty() => renew(s, id, ran.setting_up),
            // A procedure repeats its own message, and its end shows whether the accept has arrived.
            Some(procedure) => n2.ran.deadline = Some(procedure.deadline.max(s.now) + s.timers.ran),
            None => accept_arrived(s, id),
        }
        return;
    }
    // The way there or back may only be slow. It keeps its order, so the answer to a later question tells.
    if n2.is_live() && !ran.may_be_repeat && !ran.is_overdue {
        (n2.ran.is_overdue, n2.ran.deadline) = (true, Some(s.now + LONGEST_WAY));
        if ran.modifying.is_none() {
            amf_change::ask_whether_known(s, id);
        }
        return;
    }
    s.warn("the RAN node did not answer a setup");
    an_release::start(s, id, Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON);
}

/// The request may be what was lost, and a release would cost the UE's other sessions their user plane. So the node is
/// asked a second time. If it had the first request, it refuses this one or answers with a new tunnel.
fn renew(s: &mut Step, id: ConnectionId, sessions: SessionSet) {
    for session in sessions.iter() {
        let mut sent = s.ue.held.iter().filter(|held| held.state == HeldState::Sent).map(|held| &held.delivery);
        if let Some(delivery) = sent.find(|delivery| delivery.session == Some(session)) {
            pdu_session::deliver(s, id, delivery.clone());
        } else if let Some(n2) = s.ue.connection_mut(id) {
            n2.ran.setting_up.remove(session);
            smf::activate(s, session, id);
        }
    }
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.ran.renewing = SessionSet::default();
        n2.ran.deadline = Some(s.now + s.timers.ran);
    }
}

/// The node has answered a UE Context Modification, and would have answered an overdue setup before that. So
/// the request or its answer is lost.
pub(crate) fn overtaken(s: &mut Step, id: ConnectionId, has_context: bool) {
    if let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.ran.is_overdue && n2.ran.deadline.is_some()) {
        n2.ran.may_be_repeat |= has_context || n2.ran.context == RanContext::Established;
        timed_out(s, id);
    }
}

/// The release deactivates the sessions, so the SMFs hear of this once.
pub(crate) fn context_failed(s: &mut Step, id: ConnectionId, failure: &ngap::InitialContextSetupFailure) -> Outcome {
    if !s.ue.connection(id).is_some_and(|n2| n2.is_live() && n2.ran.context == RanContext::Requested) {
        return Outcome::Ignored;
    }
    s.warn(format_args!("Initial Context Setup failed, {}", failure.cause));
    an_release::start(s, id, failure.cause);
    Outcome::Done
}

/// TS 23.502 4.2.6 step 4: the latest is always kept.
pub(crate) fn radio_capability(
    s: &mut Step,
    id: ConnectionId,
    indication: &ngap::UeRadioCapabilityInfoIndication,
) -> Outcome {
    let Some(n2) = s.ue.connection(id).filter(|n2| n2.role == Role::Serving) else { return Outcome::Ignored };
    let mut radio = s.ue.radio.get();
    let slot = if n2.location.is_nb_iot(s.settings) { &mut radio.nb_iot } else { &mut radio.general };
    *slot = indication.radio_capability.clone().or(slot.take());
    radio.for_paging = indication.radio_capability_for_paging.clone().or(radio.for_paging);
    s.ue.radio.set(&radio);
    Outcome::Done
}
