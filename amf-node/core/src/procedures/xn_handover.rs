//! Xn based handover (TS 23.502 4.9.1.2.2; TS 38.413 8.4.4). The connection moves to the target node and keeps its AMF ID.

use amfset_nas::{Key, keys};
use amfset_ngap::{self as ngap, Cause, SessionTransfer};
use amfset_sbi_model::nsmf::N2SmInfoType;

use super::{an_release, context_setup, late_usage, n2_handover, pdu_session};
use crate::{
    Uplink,
    calls::Operation,
    context::{ConnectionId, Gathering, Handover, HandoverPhase, ReleasePhase},
    n1, n2,
    smf::Update,
    step::Step,
};

/// Steps 1b and 2: Path Switch Request.
pub(crate) fn requested(s: &mut Step, id: ConnectionId, uplink: &Uplink, request: &ngap::PathSwitchRequest) {
    n2_handover::interrupted(s, id);
    // The source may have asked for the release, and waits for its own Command.
    if s.ue.connection(id).is_some_and(|source| source.release.is_some() && !an_release::is_commanded(source)) {
        an_release::command(s, id, ReleasePhase::Commanded);
    }
    // The source's usage report has another association, and may come after this.
    if let Some(source) = s.ue.connection(id).cloned() {
        late_usage::remember(s, &source);
    }
    let link = s.ran.resolve(uplink.link).unwrap_or(uplink.link);
    let Some(n2) = s.ue.connection_mut(id) else { return };
    (n2.link, n2.stream, n2.ran_id, n2.postponed) = (link, uplink.stream, Some(request.ran_ue_ngap_id), None);
    // The target has not heard of an ID that the source was given after the handover had begun.
    (n2.new_amf_id, n2.ran.modifying, n2.withheld) = Default::default();
    if let Some(former) = n2.former_amf_id.as_mut().filter(|former| Some(**former) == uplink.message.amf_ue_ngap_id()) {
        std::mem::swap(former, &mut n2.amf_id);
    }
    if n2.release.is_some() {
        // The user plane is down or going down, and the context to release is the target's now.
        return an_release::command(s, id, ReleasePhase::Commanded);
    }
    n2::locate(s, id, &request.location);

    let mut sessions = Gathering::default();
    let mut unmentioned = s.ue.sessions_on(id);
    for item in &request.sessions {
        if !sessions.asked.contains(item.id) {
            let update = Update::new()
                .n2(N2SmInfoType::PathSwitchReq, &item.transfer)
                .with(|data| data.to_be_switched = Some(true));
            sessions.ask(
                item.id,
                unmentioned.contains(item.id) && update.located(s, id).send(s, item.id, Operation::Handover, Some(id)),
            );
            unmentioned.remove(item.id);
        }
    }
    for item in &request.failed {
        if let Some(session) = s.ue.session_mut(item.id).filter(|session| unmentioned.contains(session.id)) {
            session.user_plane = None;
            unmentioned.remove(item.id);
            let update = Update::new().n2(N2SmInfoType::PathSwitchSetupFail, &item.transfer);
            update.with(|data| data.failed_to_be_switched = Some(true)).send(s, item.id, Operation::Report, Some(id));
        }
    }
    for session in unmentioned.iter() {
        an_release::deactivate(s, id, session, Cause::XN_HANDOVER_TRIGGERED, None);
    }

    // TS 33.501 6.7.3.1.
    let wrong_capabilities = request.security_capabilities != Some(context_setup::security_capabilities(s));
    let Some(n2) = s.ue.connection_mut(id) else { return };
    // The source will answer nothing any more.
    (n2.ran.setting_up, n2.ran.abandoned, n2.ran.doubted, n2.ran.deadline) = Default::default();
    let phase = HandoverPhase::Switching { wrong_capabilities };
    n2.handover = Some(Handover::new(phase, sessions, None, s.now, s.timers.peer));
}

/// Step 7, once every SMF has answered or had its time.
pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let switched =
        |it: &mut Box<Handover>| matches!(it.phase, HandoverPhase::Switching { .. }) && it.sessions.waiting.is_empty();
    let Some(handover) = s.ue.connection_mut(id).and_then(|n2| n2.handover.take_if(switched)) else { return };
    let released = refusals(&handover.sessions);
    for session in handover.sessions.failed().iter() {
        an_release::deactivate(s, id, session, Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON, None);
    }
    let allowed =
        s.ue.connection(id).and_then(|n2| s.ue.registration(n2.access())).map(|known| known.allowed_nssai.clone());
    let Some((allowed, keys)) = allowed.zip(next_hop(s, id)).filter(|_| !handover.sessions.accepted.is_empty()) else {
        n2::send(s, id, |amf, ran| ngap::PathSwitchRequestFailure::new(amf, ran, released));
        s.count("xn_handover", "rejected", handover.started);
        return an_release::start(s, id, Cause::HO_FAILURE_IN_TARGET);
    };
    let (started, switched) = (handover.started, handover.sessions.accepted);
    let wrong_capabilities = handover.phase == HandoverPhase::Switching { wrong_capabilities: true };
    let security_capabilities = wrong_capabilities.then(|| context_setup::security_capabilities(s));
    n2::send(s, id, |amf, ran| ngap::PathSwitchRequestAcknowledge {
        security_capabilities,
        released,
        ..ngap::PathSwitchRequestAcknowledge::new(amf, ran, keys, switched, allowed)
    });
    s.count("xn_handover", "success", started);
    n1::deliver_again(s, id);
}

/// An item for each session that failed: the SMF's own transfer, or a bare cause.
pub(crate) fn refusals(sessions: &Gathering) -> Vec<SessionTransfer> {
    sessions
        .failed()
        .iter()
        .filter_map(|id| {
            sessions.refused.iter().find(|item| item.id == id).cloned().or_else(|| pdu_session::bare_refusal(id))
        })
        .collect()
}

/// Steps the NH chain (TS 33.501 6.9.2.1.1). Its first link, with NCC 1, is never given out.
pub(crate) fn next_hop(s: &mut Step, id: ConnectionId) -> Option<ngap::SecurityContext> {
    let kamf = s.ue.security.as_ref()?.kamf();
    let n2 = s.ue.connections.iter_mut().find(|n2| n2.id == id)?;
    let (count, last) = match n2.ran.next_hop {
        Some(last) => (last.next_hop_chaining_count, Key(last.next_hop.0)),
        None => (1, keys::next_hop(kamf, &keys::access_key(kamf, n2.ran.key_count, n2.access()))),
    };
    n2.ran.next_hop =
        Some(ngap::SecurityContext::new(count.wrapping_add(1) % 8, ngap::SecurityKey(keys::next_hop(kamf, &last).0)));
    n2.ran.next_hop
}
