//! User data in NAS messages: Control Plane CIoT 5GS Optimisation (TS 23.502 4.24.1; TS 24.501 5.6.1.2.2).

use amfset_nas::{Cause, ControlPlaneServiceRequest, ControlPlaneServiceType, Message, PayloadType};
use amfset_sbi_model::{Body, Method, media, nsmf};
use amfset_types::PduSessionId;
use bytes::Bytes;

use super::service_request;
use crate::{
    calls::{Operation, Purpose, SessionCall},
    context::{ConnectionId, Session},
    smf,
    step::Step,
};

/// The plain form of an initial request. Its container has IEs but no header, and small data is ciphered in place.
pub(crate) fn deciphered(request: &ControlPlaneServiceRequest, decipher: impl Fn(&Bytes) -> Bytes) -> Option<Bytes> {
    let cleartext = ControlPlaneServiceRequest::new(request.service_type, request.ksi);
    match (&request.container, &request.small_data) {
        (Some(container), _) => Some([Message::from(cleartext).encode().ok()?, decipher(container)].concat().into()),
        (None, Some(data)) => {
            Message::from(ControlPlaneServiceRequest { small_data: Some(decipher(data)), ..cleartext }).encode().ok()
        }
        (None, None) => None,
    }
}

pub(crate) fn service_requested(s: &mut Step, id: ConnectionId, request: &ControlPlaneServiceRequest) {
    use ControlPlaneServiceType as Type;
    if !service_request::admit(
        s,
        id,
        matches!(request.service_type, Type::MOBILE_ORIGINATING | Type::MOBILE_TERMINATING),
    ) {
        return;
    }
    // 9.11.3.18B: a data type of 0 in the top bits is user data, and the session is in the lowest.
    let small = request.small_data.as_ref().and_then(|data| {
        let header = data.first().filter(|header| *header >> 5 == 0)?;
        Some((PduSessionId(header & 7), data.slice(1..)))
    });
    let large = request
        .session
        .zip(request.payload.clone())
        .filter(|_| request.payload_type == Some(PayloadType::CIOT_USER_DATA));
    if let Some((session, data)) = small.or(large)
        && forward(s, session, &data).is_err()
    {
        s.warn(format_args!("data for PDU session {session} is not forwarded"));
    }
    service_request::activate(s, id, request.session_status, request.uplink_data_status.unwrap_or_default());
}

/// Nsmf_PDUSession_SendMOData.
pub(crate) fn forward(s: &mut Step, session: PduSessionId, data: &Bytes) -> Result<(), Cause> {
    let Some(session @ Session { context: Some(context), control_plane_only: true, .. }) = s.ue.session(session) else {
        return Err(Cause::PAYLOAD_NOT_FORWARDED);
    };
    let mut parts = Vec::new();
    let json = nsmf::SendMoDataReqData { mo_data: smf::attach(&mut parts, media::NAS, data) };
    let (to, request) = context.request(Method::Post, "/send-mo-data");
    let purpose = Purpose::Session(SessionCall::of(session, Operation::Relay, None));
    s.call(purpose, (to, request.with_body(Body::json_with(&json, parts))))
        .then_some(())
        .ok_or(Cause::PAYLOAD_NOT_FORWARDED)
}
