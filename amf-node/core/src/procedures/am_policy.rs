//! The AM policy association (TS 23.502 4.16.1 to 4.16.3). A UE does without one if the PCF is absent, slow or refuses.

use amfset_sbi_model::{
    Method, ProblemDetails, Request, Response, Service,
    common::{Ambr, BitRate},
    npcf,
    nrf::Discovery,
};
use amfset_types::Snssai;

use super::{configuration_update, subscription};
use crate::{
    Answer, Target,
    calls::Purpose,
    context::{ConnectionId, Resource},
    route,
    step::Step,
};

const CALLBACK: &str = "am-policy";
/// UE-AMBR_Authorization (TS 29.507 5.8).
const FEATURES: &str = "4";

pub(crate) fn create(s: &mut Step, id: ConnectionId, allowed: Vec<Snssai>) {
    let (Some(supi), Some(n2)) = (s.ue.supi(), s.ue.connection(id)) else { return };
    if s.ue.outbox.has(|purpose| purpose == Purpose::PolicyCreation) {
        return;
    }
    let subscribed = &s.ue.subscription;
    let data = npcf::PolicyAssociationRequest {
        gpsi: subscribed.gpsi.clone(),
        access_type: Some(n2.access()),
        pei: s.ue.pei.clone(),
        user_loc: Some(n2.location.to_sbi(s.now)),
        serving_plmn: Some(n2.location.tai.plmn),
        rat_type: Some(n2.location.rat_type(s.settings)),
        rfsp: subscribed.rfsp,
        ue_ambr: subscribed.ambr.map(|ambr| Ambr::new(BitRate(ambr.uplink), BitRate(ambr.downlink))),
        allowed_snssais: Some(allowed),
        guami: Some(s.guami(n2.location.tai.plmn)),
        ..npcf::PolicyAssociationRequest::new(s.callback(CALLBACK), supi.clone(), FEATURES.into())
    };
    let pcf = Discovery { supi: Some(supi.clone()), ..Discovery::new(Service::NpcfAmPolicyControl) };
    let request = Request::post(format!("{}/policies", Service::NpcfAmPolicyControl.base()));
    // The subscription has just been read anew, and the PCF's decisions must follow it.
    delete(s);
    s.call_with(Purpose::PolicyCreation, (Target::Discover(pcf), request), &data);
}

pub(crate) fn created(s: &mut Step, answer: Option<&Answer>) {
    let Some(answer) = answer else { return };
    let Some(association) = Resource::created_by(answer, Service::NpcfAmPolicyControl) else { return };
    // After a takeover the request may have been another member's, and then the PCF is told again.
    let member = s.ue.peers.udm.first().map(|udm| udm.member).unwrap_or_default();
    s.ue.peers.policy = Some((association, member));
    if let Ok(policy) = answer.response.json() {
        apply(s, policy);
    }
}

fn apply(s: &mut Step, policy: npcf::Policy) {
    let known = &s.ue.subscription;
    configuration_update::set_ran_policy(
        s,
        policy.ue_ambr.map(subscription::ambr).or(known.ambr),
        policy.rfsp.or(known.rfsp),
    );
}

/// Npcf_AMPolicyControl_UpdateNotify.
pub(crate) fn updated(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let policy = request.json()?;
    s.ue.peers.policy.as_ref().ok_or_else(route::no_context)?;
    apply(s, policy);
    Ok(Response::no_content())
}

pub(crate) fn terminated(s: &mut Step, request: &Request) -> Result<Response, ProblemDetails> {
    let notice: npcf::TerminationNotification = request.json()?;
    let current =
        s.ue.peers.policy.as_ref().filter(|(association, _)| notice.resource_uri.ends_with(&association.path));
    current.ok_or_else(route::no_context)?;
    delete(s);
    Ok(Response::no_content())
}

/// Npcf_AMPolicyControl_Update, with this member's address and GUAMI.
pub(crate) fn announce(s: &mut Step) {
    let (member, plmn) = (s.member(), s.ue.registrations.first().map(|known| known.last_location.tai.plmn));
    let Some((association, known)) = s.ue.peers.policy.as_mut().filter(|(_, known)| *known != member) else { return };
    *known = member;
    let call = association.request(Method::Post, "/update");
    let data = npcf::PolicyAssociationUpdateRequest {
        notification_uri: Some(s.callback(CALLBACK)),
        guami: plmn.map(|plmn| s.guami(plmn)),
    };
    s.call_with(Purpose::PolicyUpkeep, call, &data);
}

pub(crate) fn delete(s: &mut Step) {
    if let Some((association, _)) = s.ue.peers.policy.take() {
        s.call(Purpose::PolicyUpkeep, association.request(Method::Delete, ""));
    }
}
