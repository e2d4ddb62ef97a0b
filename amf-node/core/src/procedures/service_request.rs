//! UE Triggered Service Request (TS 23.502 4.2.3.2; TS 24.501 5.6.1).

use amfset_nas::{self as nas, Cause, ServiceType, SessionSet};
use amfset_ngap as ngap;
use amfset_sbi_model::nsmf::{self, N2SmInfoType};
use amfset_types::PduSessionId;

use super::{an_release, context_setup, n1n2_message_transfer, pdu_session, registration, service_gap};
use crate::{
    calls::Operation,
    context::{ConnectionId, Gathering, Stage},
    n1,
    smf::{self, Reply},
    step::Step,
};

/// Step 2, after the integrity check.
pub(crate) fn requested(s: &mut Step, id: ConnectionId, request: &nas::ServiceRequest) {
    let ordinary =
        matches!(request.service_type, ServiceType::SIGNALLING | ServiceType::DATA | ServiceType::MOBILE_TERMINATED);
    if admit(s, id, ordinary) {
        activate(s, id, request.session_status, request.uplink_data_status.unwrap_or_default());
    }
}

/// Rejects a request that cannot be served. Only an `ordinary` one is subject to the Service Gap.
pub(crate) fn admit(s: &mut Step, id: ConnectionId, ordinary: bool) -> bool {
    let Some(n2) = s.ue.connection_mut(id) else { return false };
    n2.privileged |= !ordinary;
    let access = n2.access();
    if s.ue.registration(access).is_none() {
        n1::reject(s, id, Cause::IMPLICITLY_DEREGISTERED);
    } else if let Some(remaining) = service_gap::remaining(s, id) {
        n1::reject_for(s, id, Cause::CONGESTION, Some(remaining));
    }
    s.ue.procedure(id).is_some()
}

/// Step 4: the sessions that the UE no longer has are released, and the SMFs of the wanted ones are asked side by side.
pub(crate) fn activate(s: &mut Step, id: ConnectionId, at_ue: Option<SessionSet>, mut wanted: SessionSet) {
    let Some(access) = s.ue.connection(id).map(|n2| n2.access()) else { return };
    // A UE does not count a session until it has the accept.
    let establishing = |session| pdu_session::is_establishing(s, session);
    let gone = s
        .ue
        .session_ids(|it| it.access == access && at_ue.is_some_and(|set| !set.contains(it.id)) && !establishing(it.id));
    for session in gone.iter() {
        smf::release(s, session, nsmf::Cause::PduSessionStatusMismatch);
    }
    let mut sessions = n1n2_message_transfer::take_setups(s, id, &mut wanted);
    for session in wanted.iter() {
        match s.ue.session(session).filter(|it| it.access == access && !it.control_plane_only) {
            Some(it) if it.user_plane == Some(id) => {}
            Some(_) => sessions.ask(session, smf::activate(s, session, id)),
            None => sessions.ask(session, false),
        }
    }
    n1::wait(s, id, Stage::Activating(sessions), s.timers.peer);
}

/// Step 11: an SMF's answer.
pub(crate) fn activated(s: &mut Step, id: ConnectionId, session: PduSessionId, reply: Reply) {
    let overtaken =
        smf::has_call(s, session, |operation| matches!(operation, Operation::Activate | Operation::Deactivate));
    if overtaken || !s.ue.sessions_on(id).contains(session) {
        return;
    }
    if let Some(Stage::Activating(sessions)) = s.ue.procedure_mut(id).map(|procedure| &mut procedure.stage)
        && sessions.failed().contains(session)
    {
        // Its time may have run out in this very step, but the accept has not left yet.
        sessions.waiting.insert(session);
        sessions.take(session, &reply, N2SmInfoType::PduResSetupReq);
        return;
    }
    match reply.n2 {
        // A setup from N1N2MessageTransfer has come first, and the node would refuse a second.
        _ if context_setup::is_under_way(s, id, session) => {}
        Some((N2SmInfoType::PduResSetupReq, _)) => pdu_session::deliver(s, id, reply.into_delivery(session)),
        _ => give_up(s, id, session),
    }
}

/// The SMF may have begun to activate, and must not be left waiting for a tunnel.
fn give_up(s: &mut Step, id: ConnectionId, session: PduSessionId) {
    an_release::deactivate(s, id, session, ngap::Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON, None);
}

/// The procedure ends without an accept. A release sees to the sessions itself.
pub(crate) fn abandon(s: &mut Step, id: ConnectionId, sessions: &Gathering) {
    if s.ue.connection(id).is_some_and(|n2| n2.is_live()) {
        sessions.asked.iter().for_each(|session| give_up(s, id, session));
    }
}

/// Step 12: the accept and the sessions go to the RAN together, once every SMF has answered or had its time.
pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let Some(procedure) = s.ue.procedure_mut(id) else { return };
    let sessions = match &mut procedure.stage {
        Stage::Activating(sessions) if sessions.waiting.is_empty() => std::mem::take(sessions),
        _ => return,
    };
    let is_registration = procedure.is_registration();
    let failed = sessions.failed();
    failed.iter().for_each(|session| give_up(s, id, session));
    if is_registration {
        return registration::accept(s, id, &sessions);
    }
    let access = s.ue.connection(id).map(|n2| n2.access());
    let accept = nas::ServiceAccept {
        session_status: Some(s.ue.session_ids(|session| Some(session.access) == access)),
        reactivation_result: (!sessions.asked.is_empty()).then_some(failed),
        reactivation_errors: None,
    };
    n1::end(s, id, "success");
    let pdu = n1::seal(s, id, accept);
    context_setup::send_accept(s, id, pdu, &sessions.accepted);
}
