//! A UE that moves between this Set and another (TS 23.502 4.2.2.2.2 steps 4, 5 and 10; TS 29.518 5.2.2.2).
//!
//! As the new AMF, this one takes the SUPI and the sessions but not the keys: it authenticates the UE itself.

use amfset_nas::{Ksi, MobileIdentity, Pdu, RegistrationKind, RegistrationRequest, SecurityContext, SessionSet};
use amfset_ngap::Cause;
use amfset_sbi_model::{
    Body, ProblemDetails, Request, Response, Service,
    common::{Ambr, Base64, BitRate, Hex},
    media,
    namf::{self, TransferReason, UeContextTransferStatus as Status},
    nrf::Discovery,
    nsmf,
};
use amfset_types::{Guami, Guti};
use bytes::Bytes;

use super::{an_release, authentication, deregistration, identification};
use crate::{
    Answer, Target,
    calls::Purpose,
    context::{ConnectionId, Inherited, Resource, Session, Stage},
    n1, route, smf,
    step::Step,
};

pub(crate) fn is_foreign(s: &Step, guami: Guami) -> bool {
    let (theirs, ours) = (guami.amf_id, s.amf.amf_id);
    (theirs.region, theirs.set) != (ours.region, ours.set) || s.settings.plmn(guami.plmn).is_none()
}

fn context_path(guti: Guti) -> String {
    format!("{}/ue-contexts/{guti}", Service::NamfComm.base())
}

/// Step 4. If the GUAMI's own AMF is gone, the NRF names another of its Set (TS 23.501 5.21.2.2.1).
pub(crate) fn fetch(s: &mut Step, id: ConnectionId, guti: Guti, request: &RegistrationRequest, pdu: &Bytes) {
    let Some(access) = s.ue.connection(id).map(|n2| n2.access()) else { return };
    let reason = if request.registration_type.kind == RegistrationKind::Initial {
        TransferReason::InitReg
    } else {
        TransferReason::MobiReg
    };
    let mut parts = Vec::new();
    let reg_request =
        Some(namf::N1MessageContainer::new(namf::N1MessageClass::Mm, smf::attach(&mut parts, media::NAS, pdu)));
    let body = Body::json_with(&namf::UeContextTransferReqData { reason, access_type: access, reg_request }, parts);
    let amf = guti.guami.amf_id;
    let old_set =
        Discovery { amf_region: Some(amf.region), amf_set: Some(amf.set), ..Discovery::new(Service::NamfComm) };
    let request = Request::post(format!("{}/transfer", context_path(guti))).with_body(body);
    s.call(Purpose::OldContext(id), (Target::Discover(Discovery { guami: Some(guti.guami), ..old_set }), request));
    n1::wait(s, id, Stage::FetchingContext, s.timers.peer);
}

/// Step 5. Without the context the UE is asked who it is, and registers afresh.
pub(crate) fn answered(s: &mut Step, id: ConnectionId, answer: Option<&Answer>) {
    let Some(procedure) = s.ue.procedure_mut(id).filter(|procedure| procedure.stage == Stage::FetchingContext) else {
        return;
    };
    let request = procedure.registration_request();
    procedure.inherited = answer.zip(request.as_ref()).and_then(|(answer, request)| inherit(answer, request));
    match procedure.inherited.as_ref().map(|inherited| inherited.supi.to_string()) {
        Some(supi) => authentication::start(s, id, supi, request.map_or(Ksi::NO_KEY, |request| request.ksi)),
        None => identification::start(s, id),
    }
}

fn inherit(answer: &Answer, request: &RegistrationRequest) -> Option<Inherited> {
    let MobileIdentity::Guti(guti) = request.identity else { return None };
    let context = answer.response.json::<namf::UeContextTransferRspData>().ok()?.ue_context;
    let usable = |it: &namf::PduSessionContext| SessionSet::can_hold(it.pdu_session_id) && it.dnn.len() <= 100;
    let sessions = context.session_context_list.into_iter().flatten().filter(usable).take(15).filter_map(|it| {
        let context = Some(Resource::parse(&it.sm_context_ref, Service::NsmfPduSession)?);
        // Nothing is known of this SMF, so it is not trusted with more than one thing in an update.
        Some(Session {
            context,
            one_thing_at_a_time: true,
            ..Session::new(it.pdu_session_id, 0, it.access_type, it.s_nssai, it.dnn)
        })
    });
    let origin = Resource { root: answer.from.clone()?, path: context_path(guti) };
    Some(Inherited { supi: context.supi?, origin, sessions: sessions.collect() })
}

/// Step 10: the UE has proved to be the one whose context this is, so the old AMF can let go.
pub(crate) fn complete(s: &mut Step, id: ConnectionId, initial: bool) {
    let inherited = s.ue.procedure_mut(id).and_then(|procedure| procedure.inherited.take());
    let Some(Inherited { origin, sessions, .. }) = inherited.filter(|inherited| Some(&inherited.supi) == s.ue.supi())
    else {
        return;
    };
    let access = s.ue.connection(id).map(|n2| n2.access());
    for session in sessions.into_iter().filter(|session| !initial && Some(session.access) == access) {
        smf::forget(s, session.id);
        let instance = s.fresh_number();
        s.ue.sessions.push(Session { instance, ..session });
    }
    s.notify(&format!("{}/transfer-update", origin.uri()), &namf::UeRegStatusUpdateReqData::new(Status::Transferred));
}

/// Steps 4 and 5, as the old AMF. The UE's own message shows that it has really gone there.
pub(crate) fn requested(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let (data, binaries) = request.body.parse_with_binaries::<namf::UeContextTransferReqData>()?;
    let access = data.access_type;
    let allowed_nssai = s.ue.registration(access).ok_or_else(route::no_context)?.allowed_nssai.clone();
    let failed = || ProblemDetails::new(403, "INTEGRITY_CHECK_FAIL");
    let keys = s.ue.security.as_mut().filter(|_| !s.ue.stale_keys).ok_or_else(failed)?;
    if data.reason != TransferReason::MobiRegUeValidated {
        let container = data.reg_request.ok_or_else(|| ProblemDetails::missing("/regRequest"))?;
        let Ok(Pdu::Protected(message)) = Pdu::parse(&binaries.resolve(&container.n1_message_content)?) else {
            return Err(failed());
        };
        keys.unprotect(access, &message).map_err(|_| failed())?;
    }
    let keys = keys.clone();
    if data.reason == TransferReason::InitReg {
        deregistration::release_sessions(s, access);
    }

    let sessions: Vec<_> = s
        .ue
        .sessions
        .iter()
        .filter(|session| session.access == access)
        .filter_map(|it| {
            Some(namf::PduSessionContext::new(it.id, it.context.as_ref()?.uri(), it.snssai, it.dnn.clone(), it.access))
        })
        .collect();
    let mm_context = namf::MmContext {
        nas_security_mode: Some(security_mode(&keys)),
        nas_downlink_count: Some(keys.counts(access).downlink),
        nas_uplink_count: Some(keys.counts(access).uplink.saturating_sub(1)),
        ue_security_capability: Some(Base64(s.ue.security_capability.0.clone())),
        allowed_nssai: Some(allowed_nssai),
        access_type: access,
    };
    let ng_ksi = namf::NgKsi::new(namf::ScType::Native, keys.ksi().0);
    let ue_context = namf::UeContext {
        supi: s.ue.supi().cloned(),
        pei: s.ue.pei.clone(),
        sub_ue_ambr: s.ue.subscription.ambr.map(|ambr| Ambr::new(BitRate(ambr.uplink), BitRate(ambr.downlink))),
        seaf_data: Some(namf::SeafData::new(ng_ksi, namf::KeyAmf::new(namf::KeyAmfType::Kamf, Hex(keys.kamf().0)))),
        mm_context_list: Some(vec![mm_context]),
        session_context_list: Some(sessions).filter(|sessions| !sessions.is_empty()),
    };
    // The other AMF may use the next COUNTs, even if the UE then stays here.
    s.ue.stale_keys = true;
    s.ue.exported = Some(access);
    for id in s.ue.connection_ids(|n2| n2.is_live()) {
        an_release::start(s, id, Cause::RELEASE_DUE_TO_CN_DETECTED_MOBILITY);
    }
    Ok(Response::ok(&namf::UeContextTransferRspData { ue_context }))
}

fn security_mode(keys: &SecurityContext) -> namf::NasSecurityMode {
    let algorithms = keys.algorithms();
    namf::NasSecurityMode::new(
        format!("NIA{}", algorithms.integrity as u8),
        format!("NEA{}", algorithms.ciphering as u8),
    )
}

/// Step 10, as the old AMF: Namf_Communication_RegistrationStatusUpdate.
pub(crate) fn status_updated(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let data: namf::UeRegStatusUpdateReqData = request.json()?;
    let access =
        s.ue.exported
            .take()
            .ok_or_else(|| ProblemDetails::new(403, "UNSPECIFIED").with_detail("no transfer is under way"))?;
    if data.transfer_status == Status::Transferred {
        for session in data.to_release_session_list.into_iter().flatten() {
            smf::release(s, session, nsmf::Cause::RelDueToSliceNotAvailable);
        }
        deregistration::moved_away(s, access);
    }
    Ok(Response::ok(&namf::UeRegStatusUpdateRspData { reg_status_transfer_complete: true }))
}
