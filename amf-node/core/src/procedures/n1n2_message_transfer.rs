//! Namf_Communication_N1N2MessageTransfer (TS 29.518 5.2.2.3.1), which for an idle UE is the Network Triggered Service
//! Request (TS 23.502 4.2.3.3).
//!
//! Every message is held in the context first. It leaves when the UE is connected and free, and until then it is the
//! reason to page.

use amfset_nas::{PayloadType, SessionSet};
use std::time::Duration;

use amfset_ngap::SessionTransfer;
use amfset_sbi_model::{
    Binaries, ProblemDetails, Request, Response, Service, header,
    namf::{self, N1MessageClass, N1N2MessageTransferCause as Cause, NgapIeType},
    nsmf::UpCnxState,
};
use amfset_types::{AccessType, PduSessionId, Timestamp};
use bytes::Bytes;

use super::{paging, pdu_session, reachability, service_gap};
use crate::{
    calls::{self, Call, CallState, Operation},
    context::{ConnectionId, Delivery, Gathering, Held, HeldState, N2Request, Stage},
    route, smf,
    step::{Step, check_callback, digest},
};

const MOST_HELD: usize = 32;
/// For how long after a session's accept an older request is expected. It also bounds the harm of an SMF's clock step.
const LONGEST_DELAY: Duration = Duration::from_secs(30);
const LONGEST_PART: usize = 16_384;

pub(crate) fn requested(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let (data, binaries) = request.body.parse_with_binaries::<namf::N1N2MessageTransferReqData>()?;
    let mut delivery = read(&data, &binaries)?;
    if let Some(uri) = &data.failure_notification_uri {
        check_callback(uri, "/n1n2FailureTxfNotifURI")?;
    }
    let access = match delivery.session {
        Some(session) => s.ue.session(session).ok_or_else(route::no_context)?.access,
        None => {
            s.ue.registrations.iter().map(|registration| registration.access).min().ok_or_else(route::no_context)?
        }
    };
    let sent = calls::sent_at(request);
    if is_for_predecessor(s, &delivery) || precedes_accept(s, &delivery, sent) {
        return Err(route::no_context());
    }
    if let Delivery { session: Some(id), n1: Some(_), n2: Some(N2Request::Setup(_)) } = delivery
        && let Some(session) = s.ue.session_mut(id).filter(|it| it.answered.is_none())
    {
        session.accepted_at = sent;
    }
    let answer = |status, cause| Response::new(status).with_json(&namf::N1N2MessageTransferRspData { cause });
    if is_repeat(s, &delivery) {
        return Ok(answer(200, Cause::TransferInitiated));
    }

    // A UE whose connection is being released is as good as idle.
    let connected = s.ue.serving(access).is_some_and(|n2| n2.is_live());
    let setup = matches!(delivery.n2, Some(N2Request::Setup(_)));
    if !connected {
        if data.skip_ind == Some(true) {
            return Ok(answer(200, Cause::N1MsgNotTransferred));
        }
        if delivery.n1.is_none() && !setup {
            return Ok(refusal(409, "UE_IN_CM_IDLE_STATE", None));
        }
        // Step 3b.
        let can_buffer = data.ext_buf_support == Some(true);
        if let Some(asleep) = reachability::why_not_to_page(s, access, can_buffer) {
            if asleep.wakes_by_itself {
                paging::start(s);
            }
            return Ok(refusal(
                504,
                "UE_NOT_REACHABLE",
                asleep.at_most.filter(|_| can_buffer).map(|wait| wait.as_secs()),
            ));
        }
        let is_deactivating = |id| smf::has_call(s, id, |operation| operation == Operation::Deactivate);
        if setup && delivery.session.is_some_and(is_deactivating) {
            delivery.n2 = Some(N2Request::Reactivate);
        }
    }

    let number = s.fresh_number();
    let supi = s.ue.supi().map_or("", |supi| supi.as_str());
    let location =
        s.amf.api_root.uri(&format!("{}/ue-contexts/{supi}/n1-n2-messages/{number:x}", Service::NamfComm.base()));
    let on_failure = data.failure_notification_uri.map(|uri| (uri, location.clone()));
    hold(s, Held { access, delivery, state: HeldState::Waiting, second_try: false, on_failure })?;
    Ok(match connected {
        true => answer(200, Cause::TransferInitiated),
        false => answer(202, Cause::AttemptingToReachUe).with_header(header::LOCATION, location),
    })
}

fn refusal(status: u16, cause: &str, max_waiting_time: Option<u64>) -> Response {
    let err_info = max_waiting_time.map(|_| namf::N1N2MsgTxfrErrDetail { max_waiting_time });
    Response::new(status)
        .with_json(&namf::N1N2MessageTransferError { error: ProblemDetails::new(status, cause), err_info })
}

fn read(data: &namf::N1N2MessageTransferReqData, binaries: &Binaries) -> Result<Delivery, ProblemDetails> {
    let part = |reference| match binaries.resolve(reference)? {
        // A copy, so that the context does not keep the whole request alive.
        part if (1..=LONGEST_PART).contains(&part.len()) => Ok(Bytes::copy_from_slice(&part)),
        _ => Err(ProblemDetails::incorrect("contentId", format_args!("a part must have 1 to {LONGEST_PART} octets"))),
    };
    let mut delivery = Delivery { session: data.pdu_session_id, n1: None, n2: None };
    if let Some(container) = &data.n1_message_container {
        // The UE's answer to any other class would have nowhere to go.
        if container.n1_message_class != N1MessageClass::Sm {
            return Err(ProblemDetails::incorrect("/n1MessageContainer/n1MessageClass", "only SM is supported"));
        }
        delivery.n1 = Some((PayloadType::N1_SM, part(&container.n1_message_content)?));
    } else if let Some(data) = &data.mt_data {
        delivery.n1 = Some((PayloadType::CIOT_USER_DATA, part(data)?));
    }
    if let Some(container) = &data.n2_info_container {
        let info = container.sm_info.as_ref().ok_or_else(|| ProblemDetails::missing("/n2InfoContainer/smInfo"))?;
        delivery.session = Some(info.pdu_session_id);
        if let Some(content) = &info.n2_info_content {
            let transfer = part(&content.ngap_data)?;
            delivery.n2 = Some(match content.ngap_ie_type {
                Some(NgapIeType::PduResSetupReq) => N2Request::Setup(transfer),
                Some(NgapIeType::PduResModReq) => N2Request::Modify(transfer),
                Some(NgapIeType::PduResRelCmd) => N2Request::Release(transfer),
                _ => {
                    return Err(ProblemDetails::incorrect(
                        "/n2InfoContainer/smInfo/n2InfoContent/ngapIeType",
                        "not for a session",
                    ));
                }
            });
        }
    }
    match delivery {
        Delivery { n1: None, n2: None, .. } => Err(ProblemDetails::missing("/n1MessageContainer")),
        Delivery { session: None, .. } => Err(ProblemDetails::missing("/pduSessionId")),
        _ => Ok(delivery),
    }
}

/// The request names no SM context, and an earlier session may have had this ID. A new one has nothing to modify or
/// release, and no SMF can speak of it before it has been asked to create it.
fn is_for_predecessor(s: &Step, delivery: &Delivery) -> bool {
    let Some(new) = delivery.session.and_then(|id| s.ue.session(id)).filter(|it| it.context.is_none()) else {
        return false;
    };
    let is_unsent = |call: Call| {
        call.state == CallState::Queued && call.purpose.session().is_some_and(|it| it.instance == new.instance)
    };
    matches!(delivery.n2, Some(N2Request::Modify(_) | N2Request::Release(_))) || s.ue.outbox.calls().any(is_unsent)
}

/// A request that was held up on its way is of an earlier session too, if the SMF sent it before this one's accept.
fn precedes_accept(s: &Step, delivery: &Delivery, sent: Option<Timestamp>) -> bool {
    delivery.session.and_then(|id| s.ue.session(id)).is_some_and(|session| {
        let is_new = session.answered.is_none_or(|(_, at)| s.now.since(at) < LONGEST_DELAY);
        is_new && sent.is_some() && sent < session.accepted_at
    })
}

/// An SMF repeats a request whose answer it lost, and may ask for a user plane that the UE is just bringing up.
fn is_repeat(s: &Step, delivery: &Delivery) -> bool {
    let (Some(session), Some(N2Request::Setup(_))) = (delivery.session.and_then(|id| s.ue.session(id)), &delivery.n2)
    else {
        return false;
    };
    if let Some((_, message)) = &delivery.n1 {
        return session.last_n1 == Some(digest([message]));
    }
    session.user_plane.and_then(|id| s.ue.connection(id)).is_some_and(|n2| {
        let activating =
            matches!(s.ue.stage(n2.id), Some(Stage::Activating(sessions)) if sessions.asked.contains(session.id));
        let with_smf =
            smf::has_call(s, session.id, |operation| matches!(operation, Operation::Activate | Operation::Connect));
        n2.is_live() && (activating || with_smf || n2.ran.setting_up.contains(session.id))
    })
}

/// A setup replaces an earlier one for its session, and any message an earlier copy of itself.
fn hold(s: &mut Step, mut new: Held) -> Result<(), ProblemDetails> {
    let is_setup = |held: &Held| matches!(held.delivery.n2, Some(N2Request::Setup(_) | N2Request::Reactivate));
    let is_data = matches!(new.delivery.n1, Some((PayloadType::CIOT_USER_DATA, _)));
    let replaced = |old: &&mut Held| {
        old.delivery.session == new.delivery.session
            && (is_setup(old) && is_setup(&new) || old.delivery == new.delivery && !is_data)
    };
    if let Some(old) = s.ue.held.iter_mut().find(replaced) {
        new.delivery.n1 = new.delivery.n1.or(old.delivery.n1.take());
        *old = new;
    } else if s.ue.held.len() < MOST_HELD {
        // It must not overtake an accept that is being kept back.
        let ahead = s.ue.held.iter().filter(|old| old.delivery.session == new.delivery.session).map(|old| old.state);
        new.state = ahead.into_iter().find(|state| matches!(state, HeldState::NotBefore(_))).unwrap_or(new.state);
        s.ue.held.push(new);
    } else {
        return Err(ProblemDetails::congestion());
    }
    Ok(())
}

/// Until the SMF has named its SM context, the RAN's answer would have nowhere to go.
pub(crate) fn is_ready(s: &Step, held: &Held, access: AccessType) -> bool {
    let named = |id| s.ue.session(id).is_some_and(|session| session.context.is_some());
    held.access == access && held.state == HeldState::Waiting && held.delivery.session.is_none_or(named)
}

/// Step 6: the setups that the UE was paged for join its request, so their SMFs need not be asked. One that comes with an
/// N1 message follows the accept.
pub(crate) fn take_setups(s: &mut Step, id: ConnectionId, wanted: &mut SessionSet) -> Gathering {
    let mut sessions = Gathering::default();
    let Some(access) = s.ue.connection(id).map(|n2| n2.access()) else { return sessions };
    for mut held in std::mem::take(&mut s.ue.held) {
        match &held.delivery {
            _ if !is_ready(s, &held, access) => {}
            &Delivery { session: Some(session), n1: Some(_), n2: Some(N2Request::Setup(_)) } => wanted.remove(session),
            // The node has it already, so it goes by itself, when a refusal can be taken for what it is.
            &Delivery { session: Some(session), .. } if s.ue.sessions_on(id).contains(session) => {}
            Delivery { session: Some(session), n1: None, n2: Some(N2Request::Setup(transfer)) } => {
                sessions.asked.insert(*session);
                sessions.accepted.push(SessionTransfer::new(*session, transfer.clone()));
                if let Some(session) = s.ue.session_mut(*session) {
                    session.user_plane = Some(id);
                }
                held.state = HeldState::Sent;
            }
            &Delivery { session: Some(session), n1: None, n2: Some(N2Request::Reactivate) } => {
                wanted.insert(session);
                continue;
            }
            _ => {}
        }
        s.ue.held.push(held);
    }
    sessions
}

pub(crate) fn advance(s: &mut Step, id: ConnectionId) {
    while let Some(n2) = s.ue.connection(id).filter(|n2| n2.is_open())
        && let Some(index) = s.ue.held.iter().position(|held| is_ready(s, held, n2.access()))
    {
        let held = s.ue.held.remove(index);
        service_gap::network_spoke(s, id);
        let active = held.delivery.session.is_some_and(|session| s.ue.sessions_on(id).contains(session));
        match (&held.delivery.n2, held.delivery.session) {
            (Some(N2Request::Reactivate), Some(session)) if !active => drop(smf::activate(s, session, id)),
            (Some(N2Request::Setup(_)), session) => {
                if let Some((n2, session)) = s.ue.connection_mut(id).zip(session).filter(|_| active) {
                    n2.ran.may_be_repeat = true;
                    n2.ran.renewing.insert(session);
                }
                s.ue.held.insert(index, Held { state: HeldState::Sent, ..held.clone() });
            }
            _ => {}
        }
        pdu_session::deliver(s, id, held.delivery);
    }
}

/// The RAN has answered a session's setup.
pub(crate) fn set_up(s: &mut Step, session: PduSessionId) {
    s.ue.held.retain(|held| held.state != HeldState::Sent || held.delivery.session != Some(session));
}

/// It has, but on a connection that is being released. The UE has the N1 message, and need not be paged for it.
pub(crate) fn set_up_too_late(s: &mut Step, id: ConnectionId, session: PduSessionId) {
    if s.ue.connection(id).is_some_and(|n2| s.ue.serving(n2.access()).is_some_and(|serving| serving.id == id)) {
        s.ue.held
            .retain(|held| held.delivery.session != Some(session) || !held.second_try && held.state != HeldState::Sent);
    }
}

/// The SMF is being told that the user plane is down. A setup that was sent and never answered gets one more chance, on
/// the UE's next connection.
pub(crate) fn deactivated(s: &mut Step, session: PduSessionId) {
    let hopeless =
        |held: &Held| held.delivery.session == Some(session) && held.state == HeldState::Sent && held.second_try;
    fail(s, hopeless, Cause::AnNotResponding);
    for held in s.ue.held.iter_mut().filter(|held| held.delivery.session == Some(session)) {
        if held.state == HeldState::Sent {
            (held.state, held.second_try) = (HeldState::Waiting, true);
        }
        if matches!(held.delivery.n2, Some(N2Request::Setup(_))) {
            held.delivery.n2 = Some(N2Request::Reactivate);
        }
    }
}

/// Step 5: Namf_Communication_N1N2TransferFailureNotification.
pub(crate) fn fail(s: &mut Step, which: impl Fn(&Held) -> bool, cause: Cause) {
    let failed: Vec<_> = s.ue.held.extract_if(.., |held| which(held)).collect();
    for Held { delivery, state, on_failure, .. } in failed {
        match (on_failure, delivery) {
            (Some((uri, n1n2_msg_data_uri)), _) => {
                s.notify(&uri, &namf::N1N2MsgTxfrFailureNotification { cause, n1n2_msg_data_uri });
            }
            // An SMF that has asked for no notice would wait for the RAN's tunnel for ever.
            (None, Delivery { session: Some(session), n2: Some(N2Request::Setup(_)), .. })
                if state != HeldState::Sent =>
            {
                let update = smf::Update::new().with(|data| data.up_cnx_state = Some(UpCnxState::Deactivated));
                update.send(s, session, Operation::Deactivate, None);
            }
            (None, _) => {}
        }
    }
}
