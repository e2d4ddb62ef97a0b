//! The AMF's part in PDU session establishment, modification and release (TS 23.502 4.3.2 to 4.3.4): it picks the SMF, and
//! then relays.

use amfset_nas::{self as nas, Cause, PayloadType, RequestType, SessionSet, UlNasTransport};
use amfset_ngap::{self as ngap, SessionTransfer, transfer::CauseTransfer};
use amfset_sbi_model::{
    Body, Method, ProblemDetails, Request, Response, Service, media,
    nrf::Discovery,
    nsmf::{self, N2SmInfoType},
};
use amfset_types::{PduSessionId, Snssai};

use super::{amf_change, an_release, ciot, context_setup, late_release, service_gap};
use crate::{
    Answer, Target,
    calls::{Call, Operation, Purpose, SessionCall},
    context::{Connection, ConnectionId, Delivery, HeldState, Member, N2Request, RanContext, Resource, Session},
    n1, n2,
    smf::{self, Reply, Update},
    step::{Step, digest},
};

/// UL NAS Transport (TS 24.501 5.4.5.2). What cannot be forwarded goes back to the UE with the reason.
pub(crate) fn uplink_transport(s: &mut Step, id: ConnectionId, message: &UlNasTransport) {
    let back_off = service_gap::remaining(s, id);
    let forwarded = match (message.payload_type, message.session.filter(|id| SessionSet::can_hold(*id))) {
        _ if back_off.is_some() => Err(Cause::CONGESTION),
        (PayloadType::N1_SM, Some(session)) => match message.request_type {
            Some(RequestType::INITIAL) => establish(s, id, session, message),
            None | Some(RequestType::MODIFICATION) => {
                let sent =
                    Update::new().n1(&message.payload).located(s, id).send(s, session, Operation::Relay, Some(id));
                sent.then_some(()).ok_or(Cause::PAYLOAD_NOT_FORWARDED)
            }
            Some(_) => Err(Cause::PAYLOAD_NOT_FORWARDED),
        },
        (PayloadType::CIOT_USER_DATA, Some(session)) => ciot::forward(s, session, &message.payload),
        _ => Err(Cause::PAYLOAD_NOT_FORWARDED),
    };
    match forwarded {
        Ok(()) => keep_connection(s, id),
        Err(cause) => {
            s.warn(format_args!("a payload is not forwarded, cause #{}", cause.0));
            let back_off = back_off.map(nas::GprsTimer3::at_least);
            let returned = nas::DlNasTransport::new(message.payload_type, message.payload.clone());
            n1::send(s, id, nas::DlNasTransport { session: message.session, cause: Some(cause), back_off, ..returned });
        }
    }
}

/// There is traffic after all, so a release for the lack of it is off.
fn keep_connection(s: &mut Step, id: ConnectionId) {
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.postponed.take_if(|(cause, _)| matches!(*cause, ngap::Cause::USER_INACTIVITY | ngap::Cause::NORMAL_RELEASE));
    }
}

/// 4.3.2.2.1 steps 2 and 3: Nsmf_PDUSession_CreateSMContext.
fn establish(s: &mut Step, id: ConnectionId, session: PduSessionId, message: &UlNasTransport) -> Result<(), Cause> {
    let n2 = s.ue.connection(id).ok_or(Cause::PAYLOAD_NOT_FORWARDED)?;
    let (access, location) = (n2.access(), n2.location.clone());
    let (snssai, dnn) = slice_and_dnn(s, n2, message)?;
    if is_establishing(s, session) || crosses_accept(s, id, session, &message.payload) {
        // The UE has repeated its request, and the answer to the first is coming.
        return Ok(());
    }
    smf::release(s, session, nsmf::Cause::RelDueToDuplicateSessionId);

    let mut session = Session::new(session, s.fresh_number(), access, snssai, dnn);
    session.member = s.member();
    session.control_plane_only = s.ue.power.control_plane_ciot && location.place.cell().is_some();
    let (mut parts, plmn) = (Vec::new(), location.tai.plmn);
    let data = nsmf::SmContextCreateData {
        supi: s.ue.supi().cloned(),
        pei: s.ue.pei.clone(),
        gpsi: s.ue.subscription.gpsi.clone(),
        pdu_session_id: Some(session.id),
        dnn: Some(session.dnn.clone()),
        s_nssai: Some(snssai),
        guami: Some(s.guami(plmn)),
        request_type: Some(nsmf::RequestType::InitialRequest),
        n1_sm_msg: Some(smf::attach(&mut parts, media::NAS, &message.payload)),
        rat_type: Some(location.rat_type(s.settings)),
        ue_location: Some(location.to_sbi(s.wall)),
        backup_amf_info: amf_change::backup_amf_info(s),
        old_pdu_session_id: message.old_session,
        cp_ciot_enabled: session.control_plane_only.then_some(true),
        cp_only_ind: session.control_plane_only.then_some(true),
        ..nsmf::SmContextCreateData::new(s.amf.nf_instance_id.clone(), plmn, access, status_uri(s, &session))
    };
    let (snssai, dnn, tai) = (Some(snssai), Some(session.dnn.clone()), Some(location.tai));
    let smf = Target::Discover(Discovery { snssai, dnn, tai, ..Discovery::new(Service::NsmfPduSession) });
    let request = Request::post(format!("{}/sm-contexts", Service::NsmfPduSession.base()));
    let purpose = Purpose::Session(SessionCall::of(&session, Operation::Create, Some(id)));
    if !s.call(purpose, (smf, request.with_body(Body::json_with(&data, parts)))) {
        return Err(Cause::PAYLOAD_NOT_FORWARDED);
    }
    s.ue.outbox.supersede_create(purpose);
    (session.request, session.asked) = (Some(message.payload.clone()), Some(digest([&message.payload])));
    s.ue.sessions.push(session);
    Ok(())
}

/// TS 24.501 5.4.5.2.3: what the UE leaves out is its subscription's default.
fn slice_and_dnn(s: &Step, n2: &Connection, message: &UlNasTransport) -> Result<(Snssai, String), Cause> {
    let allowed = &s.ue.registration(n2.access()).ok_or(Cause::PAYLOAD_NOT_FORWARDED)?.allowed_nssai;
    let candidates = s.ue.subscription.slices.iter().filter(|slice| {
        allowed.contains(&slice.snssai) && message.snssai.is_none_or(|wanted| wanted.matches(slice.snssai))
    });
    let slice = candidates.min_by_key(|slice| !slice.is_default).ok_or(Cause::PAYLOAD_NOT_FORWARDED)?;
    let dnn = match &message.dnn {
        Some(nas::Dnn(dnn))
            if slice.dnns.is_empty() || slice.dnns.iter().any(|it| it == "*" || it.eq_ignore_ascii_case(dnn)) =>
        {
            dnn
        }
        Some(_) => return Err(Cause::DNN_NOT_SUPPORTED_IN_SLICE),
        None => slice.dnns.iter().find(|dnn| *dnn != "*").unwrap_or(&s.settings.default_dnn),
    };
    Ok((slice.snssai, dnn.clone()))
}

pub(crate) fn status_uri(s: &Step, session: &Session) -> String {
    s.callback(format_args!("sm-context-status/{}/{:x}", session.id, session.instance))
}

/// The SMF has not answered yet, or its accept has not gone to the UE.
pub(crate) fn is_establishing(s: &Step, id: PduSessionId) -> bool {
    let accept = |delivery: &Delivery| {
        delivery.n1.is_some() && matches!(delivery.n2, Some(N2Request::Setup(_) | N2Request::Reactivate))
    };
    s.ue.session(id).is_some_and(|session| session.context.is_none())
        || s.ue.held.iter().any(|held| held.delivery.session == Some(id) && accept(&held.delivery))
}

/// The same request, with the same PTI, that left the UE before the accept arrived. The UE keeps the session of that accept
/// and ignores a second one, so the session must not be made anew.
fn crosses_accept(s: &Step, id: ConnectionId, session: PduSessionId, request: &[u8]) -> bool {
    // However slow the way is, the node's answer to the setup comes after what the UE had sent before.
    let is_unanswered = s.ue.connection(id).is_some_and(|n2| n2.ran.setting_up.contains(session))
        || smf::has_call(s, session, |operation| operation == Operation::Activate);
    let is_under_way = |(on, sent)| on == id && (is_unanswered || s.now.since(sent) < s.timers.peer);
    s.ue.session(session).is_some_and(|it| it.asked == Some(digest([request])) && it.answered.is_some_and(is_under_way))
}

/// Step 5.
pub(crate) fn created(s: &mut Step, call: SessionCall, attempt: &Call, answer: Option<&Answer>) {
    let context = answer.and_then(|answer| Resource::created_by(answer, Service::NsmfPduSession));
    let Some(session) = s.ue.session_mut(call.session).filter(|session| session.instance == call.instance) else {
        // It was released meanwhile. A newer session with its ID replaces it at the SMF anyway.
        if let Some(context) = context.filter(|_| s.ue.session(call.session).is_none()) {
            let purpose = Purpose::Session(SessionCall { operation: Operation::Release, connection: None, ..call });
            s.call_with(purpose, context.request(Method::Post, "/release"), &nsmf::SmContextReleaseData::new());
        }
        return;
    };
    let request = session.request.take();
    if context.is_none() {
        s.count("pdu_session_establishment", "rejected", attempt.since);
        smf::forget(s, call.session);
        let (payload, cause) = match Reply::read(answer).n1 {
            Some(reject) => (Some(reject), None),
            None => (request, Some(Cause::PAYLOAD_NOT_FORWARDED)),
        };
        if let Some((id, payload)) =
            call.connection.filter(|id| s.ue.connection(*id).is_some_and(Connection::is_live)).zip(payload)
        {
            let message = nas::DlNasTransport::new(PayloadType::N1_SM, payload);
            n1::send(s, id, nas::DlNasTransport { session: Some(call.session), cause, ..message });
        }
        return;
    }
    (session.context, session.shares_status_uri) = (context, attempt.repeated);
    // Open5GS acts on the first member of an update that it recognises, and answers as if it had taken all.
    session.one_thing_at_a_time = answer.is_some_and(|answer| answer.response.is_from_open5gs());
    if attempt.repeated {
        // The accept that is held may be for an SM context that this one has replaced.
        for held in s.ue.held.iter_mut().filter(|held| held.delivery.session == Some(call.session)) {
            held.state = HeldState::NotBefore(s.now + s.timers.takeover);
        }
    }
    s.count("pdu_session_establishment", "success", attempt.since);
}

/// No SMF will release the RAN's part of a session that the AMF has dropped, and its ID could not be used again.
pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection_mut(id).filter(|n2| n2.is_live() && n2.handover.is_none()) else { return };
    let orphans = std::mem::take(&mut n2.ran.orphans);
    if orphans.is_empty() || n2.ran.context == RanContext::None {
        return;
    }
    orphans.iter().for_each(|session| n2.ran.clearing.insert(session));
    let items = orphans.iter().filter_map(bare_refusal).collect();
    n2::send(s, id, |amf, ran| ngap::PduSessionResourceReleaseCommand::new(amf, ran, items));
}

/// The one transfer that the AMF makes itself, where no SMF has given one.
pub(crate) fn bare_refusal(session: PduSessionId) -> Option<SessionTransfer> {
    let transfer = CauseTransfer::new(ngap::Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON).encode().ok()?;
    Some(SessionTransfer::new(session, transfer))
}

/// Passes an SMF's messages to the RAN and the UE.
pub(crate) fn deliver(s: &mut Step, id: ConnectionId, Delivery { session, n1, n2 }: Delivery) {
    keep_connection(s, id);
    let fingerprint = n1.as_ref().map(|(_, message)| digest([message]));
    let nas_pdu = n1.and_then(|(kind, payload)| {
        n1::seal(s, id, nas::DlNasTransport { session, ..nas::DlNasTransport::new(kind, payload) })
    });
    let Some(connection) = s.ue.connections.iter_mut().find(|n2| n2.id == id && n2.is_live()) else { return };
    let has_context = connection.ran.context != RanContext::None;
    let mut known = s.ue.sessions.iter_mut().find(|known| Some(known.id) == session);
    let is_accept = fingerprint.is_some() && matches!(n2, None | Some(N2Request::Setup(_) | N2Request::Reactivate));
    if let Some(known) = known.as_mut().filter(|known| is_accept && known.answered.is_none_or(|(on, _)| on != id)) {
        known.answered = Some((id, s.now));
    }
    let active = known.as_ref().is_some_and(|known| known.user_plane == Some(id));
    match (session, n2, known) {
        (Some(session), Some(N2Request::Setup(transfer)), Some(known)) => {
            known.last_n1 = fingerprint.or(known.last_n1);
            context_setup::send_session(s, id, session, &transfer, nas_pdu);
        }
        (Some(session), Some(N2Request::Modify(transfer)), _) if active => {
            let item = ngap::SessionToModify { nas_pdu, ..ngap::SessionToModify::new(session, transfer) };
            n2::send(s, id, |amf, ran| ngap::PduSessionResourceModifyRequest::new(amf, ran, vec![item]));
        }
        (Some(session), Some(N2Request::Release(transfer)), known) if has_context => {
            known.into_iter().for_each(|known| known.release_commanded = true);
            let items = vec![SessionTransfer::new(session, transfer)];
            n2::send(s, id, |amf, ran| ngap::PduSessionResourceReleaseCommand {
                nas_pdu,
                ..ngap::PduSessionResourceReleaseCommand::new(amf, ran, items)
            });
        }
        _ => nas_pdu.into_iter().for_each(|pdu| n1::transport(s, id, pdu)),
    }
}

pub(crate) fn relay_answered(s: &mut Step, id: ConnectionId, session: PduSessionId, reply: Reply) {
    let confirm = |amf, ran| ngap::PduSessionResourceModifyConfirm::new(amf, ran);
    match reply.n2 {
        Some((N2SmInfoType::PduResModCfm, transfer)) => {
            n2::send(s, id, |amf, ran| ngap::PduSessionResourceModifyConfirm {
                sessions: vec![SessionTransfer::new(session, transfer)],
                ..confirm(amf, ran)
            })
        }
        Some((N2SmInfoType::PduResModIndFail, transfer)) => {
            n2::send(s, id, |amf, ran| ngap::PduSessionResourceModifyConfirm {
                failed: vec![SessionTransfer::new(session, transfer)],
                ..confirm(amf, ran)
            })
        }
        None if reply.n1.is_none() => {}
        _ => deliver(s, id, reply.into_delivery(session)),
    }
}

/// Passes the RAN's transfers to the SMFs, for the sessions that are this connection's.
fn relay(s: &mut Step, id: ConnectionId, kind: N2SmInfoType, items: &[SessionTransfer]) {
    let ours = s.ue.sessions_on(id);
    for item in items.iter().filter(|item| ours.contains(item.id)) {
        Update::new().n2(kind, &item.transfer).located(s, id).send(s, item.id, Operation::Relay, Some(id));
    }
}

pub(crate) fn modified(s: &mut Step, id: ConnectionId, response: &ngap::PduSessionResourceModifyResponse) {
    n2::locate(s, id, &response.location);
    let (modified, _) = late_release::answered(s, id, &response.sessions);
    let (failed, released) = late_release::answered(s, id, &response.failed);
    relay(s, id, N2SmInfoType::PduResModRsp, &modified);
    relay(s, id, N2SmInfoType::PduResModFail, &failed);
    for item in &released {
        an_release::deactivate(s, id, item.id, ngap::Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON, None);
    }
    released_at_ran(s, id, N2SmInfoType::PduResRelRsp, &released);
}

pub(crate) fn modification_indicated(
    s: &mut Step,
    id: ConnectionId,
    indication: &ngap::PduSessionResourceModifyIndication,
) {
    n2::locate(s, id, &indication.location);
    relay(s, id, N2SmInfoType::PduResModInd, &indication.sessions);
}

pub(crate) fn resources_notified(s: &mut Step, id: ConnectionId, notice: &ngap::PduSessionResourceNotify) {
    n2::locate(s, id, &notice.location);
    relay(s, id, N2SmInfoType::PduResNty, &notice.sessions);
    released_at_ran(s, id, N2SmInfoType::PduResNtyRel, &notice.released);
}

pub(crate) fn resources_released(s: &mut Step, id: ConnectionId, response: &ngap::PduSessionResourceReleaseResponse) {
    n2::locate(s, id, &response.location);
    let Some(n2) = s.ue.connection_mut(id) else { return };
    // A newer session may have the ID of an orphan by now.
    let (orphans, mut others): (Vec<_>, Vec<_>) =
        response.sessions.iter().cloned().partition(|item| n2.ran.clearing.contains(item.id));
    orphans.iter().for_each(|item| n2.ran.clearing.remove(item.id));
    // The node answers in order, so this is not about a session whose setup it has yet to answer.
    others.retain(|item| !n2.ran.setting_up.contains(item.id));
    others.retain(|item| !late_release::doubt(s, id, item));
    released_at_ran(s, id, N2SmInfoType::PduResRelRsp, &others);
}

/// These transfers may have secondary RAT usage, so they must arrive.
fn released_at_ran(s: &mut Step, id: ConnectionId, kind: N2SmInfoType, items: &[SessionTransfer]) {
    for item in items {
        let Some(session) = s.ue.session_mut(item.id).filter(|session| session.user_plane.is_none_or(|on| on == id))
        else {
            continue;
        };
        session.user_plane = None;
        Update::new().n2(kind, &item.transfer).located(s, id).send(s, item.id, Operation::Report, Some(id));
    }
}

/// Nsmf_PDUSession_SMContextStatusNotify. One for an earlier session with this ID changes nothing.
pub(crate) fn status_notified(
    s: &mut Step,
    id: PduSessionId,
    instance: u64,
    request: &Request,
) -> Result<Response, ProblemDetails> {
    let notice: nsmf::SmContextStatusNotification = request.json()?;
    // A repeated CreateSMContext replaces its own first SM context, under the same URI.
    let replaced = notice.status_info.cause == Some(nsmf::Cause::RelDueToDuplicateSessionId);
    let is_released = !replaced && notice.status_info.resource_status == nsmf::ResourceStatus::Released;
    match s.ue.session_mut(id).filter(|it| is_released && it.instance == instance && it.context.is_some()) {
        // The notice may be of that first one. This member announces itself, which fails if the second is gone too.
        Some(session) if session.shares_status_uri => {
            session.member = Member::default();
            Update::new().send(s, id, Operation::AmfChange, None);
        }
        Some(_) => drop(smf::forget(s, id)),
        None => {}
    }
    Ok(Response::no_content())
}
