//! Nsmf_PDUSession towards the SMF of a session (TS 29.502 5.2.2). The calls for one session go in order, one at a time.

use amfset_nas::PayloadType;
use amfset_ngap::{Cause, SessionTransfer};
use amfset_sbi_model::{
    Body, Method, RefToBinaryData,
    common::NgApCause,
    media,
    multipart::Part,
    nsmf::{self, N2SmInfoType, SmContextAnswer, SmContextUpdateData, UpCnxState},
};
use amfset_types::PduSessionId;
use bytes::Bytes;

use crate::{
    Answer,
    calls::{Call, Operation, Purpose, SessionCall, Verdict},
    context::{Connection, ConnectionId, Delivery, Gathering, N2Request, Session, Stage},
    procedures::*,
    step::Step,
};

/// An Nsmf_PDUSession_UpdateSMContext request.
pub(crate) struct Update {
    pub data: SmContextUpdateData,
    parts: Vec<Part>,
}

impl Update {
    pub fn new() -> Self {
        Self { data: SmContextUpdateData::new(), parts: Vec::new() }
    }

    pub fn with(mut self, set: impl FnOnce(&mut SmContextUpdateData)) -> Self {
        set(&mut self.data);
        self
    }

    pub fn n1(mut self, message: &Bytes) -> Self {
        self.data.n1_sm_msg = Some(attach(&mut self.parts, media::NAS, message));
        self
    }

    pub fn n2(mut self, kind: N2SmInfoType, transfer: &Bytes) -> Self {
        self.data.n2_sm_info = Some(attach(&mut self.parts, media::NGAP, transfer));
        self.data.n2_sm_info_type = Some(kind);
        self
    }

    /// Adds where the UE is on this connection, and since when that is known.
    pub fn located(mut self, s: &Step, id: ConnectionId) -> Self {
        self.data.ue_location = s.ue.connection(id).map(|n2| n2.location.to_sbi(s.wall));
        self
    }

    /// False if the session has no SM context, or too many calls waiting.
    pub fn send(
        mut self,
        s: &mut Step,
        session: PduSessionId,
        operation: Operation,
        connection: Option<ConnectionId>,
    ) -> bool {
        let Some(session @ Session { context: Some(context), .. }) = s.ue.session(session) else { return false };
        let mut call = SessionCall::of(session, operation, connection);
        let fits = operation == Operation::AmfChange || !session.one_thing_at_a_time;
        if fits && session.member != s.member() {
            amf_change::announce(s, session, &mut self.data);
            call.announces = Some(s.member());
        }
        let (to, request) = context.request(Method::Post, "/modify");
        s.call(Purpose::Session(call), (to, request.with_body(Body::json_with(&self.data, self.parts))))
    }
}

pub(crate) fn attach(parts: &mut Vec<Part>, media_type: &str, content: &Bytes) -> RefToBinaryData {
    let name = if media_type == media::NGAP { "n2" } else { "n1" };
    parts.push(Part::new(name, media_type, content.clone()));
    RefToBinaryData::new(name)
}

impl SessionCall {
    pub fn of(session: &Session, operation: Operation, connection: Option<ConnectionId>) -> Self {
        Self { session: session.id, instance: session.instance, operation, connection, announces: None }
    }
}

pub(crate) fn ngap_cause(cause: Cause) -> Option<NgApCause> {
    Some(NgApCause { group: cause.group as u8, value: cause.value })
}

/// Asks for the user plane over this connection. The SMF answers with what the RAN needs to set it up.
pub(crate) fn activate(s: &mut Step, session: PduSessionId, id: ConnectionId) -> bool {
    let update = Update::new().located(s, id).with(|data| data.up_cnx_state = Some(UpCnxState::Activating));
    let sent = update.send(s, session, Operation::Activate, Some(id));
    if let Some(session) = s.ue.session_mut(session).filter(|_| sent) {
        session.user_plane = Some(id);
    }
    if let Some(handover) = s.ue.connection_mut(id).and_then(|n2| n2.handover.as_mut()) {
        handover.latecomers.insert(session);
    }
    sent
}

/// Forgets a session, and has the SMF release it (TS 29.502 5.2.2.4).
pub(crate) fn release(s: &mut Step, id: PduSessionId, cause: nsmf::Cause) {
    // If there is no SM context yet, it is released when the SMF names it.
    s.ue.outbox.abandon_create(id);
    let Some(session @ Session { context: Some(context), .. }) = &forget(s, id) else { return };
    let ue_location = s.ue.location(session.access).map(|location| location.to_sbi(s.wall));
    let data = nsmf::SmContextReleaseData { cause: Some(cause), ng_ap_cause: None, ue_location };
    let call = SessionCall::of(session, Operation::Release, None);
    s.call_with(Purpose::Session(call), context.request(Method::Post, "/release"), &data);
}

/// Forgets a session without a word to the SMF. What was promised to it is still delivered.
pub(crate) fn forget(s: &mut Step, id: PduSessionId) -> Option<Session> {
    let session = s.ue.sessions.extract_if(.., |session| session.id == id).next()?;
    s.ue.held.retain(|held| held.delivery.session != Some(id));
    if let Some(n2) = session.user_plane.and_then(|on| s.ue.connection_mut(on)) {
        n2.ran.orphans.insert(id);
        if n2.ran.setting_up.contains(id) {
            n2.ran.abandoned.insert(id);
        }
    }
    s.ue.outbox.cancel(|purpose| {
        let kept = |operation| matches!(operation, Operation::Deactivate | Operation::Report | Operation::Relay);
        let is_over = |call: SessionCall| call.instance == session.instance && !kept(call.operation);
        purpose.session().is_some_and(is_over) && !purpose.is_abandoned()
    });
    for gathering in s.ue.connections.iter_mut().filter_map(gathering_of) {
        gathering.waiting.remove(id);
        gathering.accepted.retain(|item| item.id != id);
    }
    Some(session)
}

/// A call for an earlier session with this ID does not count: it goes to another SM context.
pub(crate) fn has_call(s: &Step, id: PduSessionId, matches: impl Fn(Operation) -> bool) -> bool {
    let instance = s.ue.session(id).map(|session| session.instance);
    s.ue.outbox
        .has(|purpose| purpose.session().is_some_and(|it| Some(it.instance) == instance && matches(it.operation)))
}

fn gathering_of(n2: &mut Connection) -> Option<&mut Gathering> {
    match (n2.handover.as_mut(), n2.procedure.as_mut().map(|procedure| &mut procedure.stage)) {
        (Some(handover), _) => Some(&mut handover.sessions),
        (None, Some(Stage::Activating(sessions))) => Some(sessions),
        _ => None,
    }
}

/// What an SMF has said, whether or not with success.
#[derive(Default)]
pub(crate) struct Reply {
    pub success: bool,
    pub n1: Option<Bytes>,
    pub n2: Option<(N2SmInfoType, Bytes)>,
}

impl Reply {
    pub fn read(answer: Option<&Answer>) -> Self {
        let Some(Answer { response, .. }) = answer else { return Self::default() };
        let success = response.is_success();
        let parsed = response.body.is(media::RELATED).then(|| response.body.parse_with_binaries::<SmContextAnswer>());
        let Some(Ok((data, binaries))) = parsed else { return Self { success, ..Self::default() } };
        let part =
            |reference: Option<RefToBinaryData>| binaries.resolve(&reference?).ok().filter(|part| !part.is_empty());
        Self { success, n1: part(data.n1_sm_msg), n2: data.n2_sm_info_type.zip(part(data.n2_sm_info)) }
    }

    pub fn into_delivery(self, session: PduSessionId) -> Delivery {
        let n2 = match self.n2 {
            Some((N2SmInfoType::PduResSetupReq, transfer)) => Some(N2Request::Setup(transfer)),
            Some((N2SmInfoType::PduResModReq, transfer)) => Some(N2Request::Modify(transfer)),
            Some((N2SmInfoType::PduResRelCmd, transfer)) => Some(N2Request::Release(transfer)),
            _ => None,
        };
        Delivery { session: Some(session), n1: self.n1.map(|message| (PayloadType::N1_SM, message)), n2 }
    }
}

impl Gathering {
    pub fn ask(&mut self, session: PduSessionId, sent: bool) {
        self.asked.insert(session);
        if sent {
            self.waiting.insert(session);
        }
    }

    /// Takes an answer, if it is waited for.
    pub fn take(&mut self, id: PduSessionId, reply: &Reply, wanted: N2SmInfoType) -> bool {
        let waited_for = self.waiting.contains(id);
        self.waiting.remove(id);
        match reply.n2.clone().filter(|_| waited_for) {
            Some((kind, transfer)) if kind == wanted && reply.success => {
                self.accepted.push(SessionTransfer { id, transfer })
            }
            Some((N2SmInfoType::PathSwitchReqFail | N2SmInfoType::HandoverPrepFail, transfer)) => {
                self.refused.push(SessionTransfer { id, transfer });
            }
            _ => {}
        }
        waited_for
    }
}

/// The SMF itself says that it has no such SM context. A proxy's 404 says nothing about that.
fn is_gone(Answer { response, .. }: &Answer) -> bool {
    response.status == 404 && Verdict::of(response) == Verdict::Final
}

pub(crate) fn answered(s: &mut Step, call: SessionCall, attempt: &Call, answer: Option<&Answer>) {
    if call.operation == Operation::Create {
        return pdu_session::created(s, call, attempt, answer);
    }
    let reply = Reply::read(answer);
    let session = s.ue.session_mut(call.session).filter(|session| session.instance == call.instance);
    let current = session.is_some();
    // An SMF that refuses the bare announcement would refuse it again.
    if let Some((session, member)) =
        session.zip(call.announces).filter(|_| reply.success || call.operation == Operation::AmfChange)
    {
        session.member = member;
    }
    if current && answer.is_some_and(is_gone) {
        forget(s, call.session);
    }
    let Some(id) = call.connection.filter(|id| s.ue.connection(*id).is_some_and(|n2| n2.is_live())) else { return };
    match call.operation {
        Operation::Activate if current => service_request::activated(s, id, call.session, reply),
        Operation::Handover if current => n2_handover::gather(s, id, call.session, &reply),
        // The last message of a session may come after the notice that it is released.
        Operation::Relay | Operation::Connect if current || s.ue.session(call.session).is_none() => {
            pdu_session::relay_answered(s, id, call.session, reply);
        }
        _ => {}
    }
}
