//! The AM policy association (TS 23.502 4.16.1 to 4.16.3). A UE does without one if the PCF is absent, slow or refuses.

use amfset_sbi_model::{
    Method, ProblemDetails, Request, Response, Service,
    common::{Ambr, BitRate},
    npcf,
    nrf::Discovery,
};
use amfset_types::{AccessType, Snssai};

use super::{configuration_update, subscription};
use crate::{Answer, Target, calls::Purpose, context::Resource, route, step::Step};

const CALLBACK: &str = "am-policy";
/// UE-AMBR_Authorization (TS 29.507 5.8).
const FEATURES: &str = "4";

pub(crate) fn create(s: &mut Step, access: AccessType, allowed: Vec<Snssai>) {
    let (Some(supi), Some(location)) = (s.ue.supi(), s.ue.location(access)) else { return };
    if s.ue.outbox.has(|purpose| purpose == Purpose::PolicyCreation) {
        return;
    }
    let subscribed = &s.ue.subscription;
    let data = npcf::PolicyAssociationRequest {
        gpsi: subscribed.gpsi.clone(),
        access_type: Some(access),
        pei: s.ue.pei.clone(),
        user_loc: Some(location.to_sbi(s.wall)),
        serving_plmn: Some(location.tai.plmn),
        rat_type: Some(location.rat_type(s.settings)),
        rfsp: subscribed.rfsp,
        ue_ambr: subscribed.ambr.map(|ambr| Ambr::new(BitRate(ambr.uplink), BitRate(ambr.downlink))),
        allowed_snssais: Some(allowed),
        guami: Some(s.guami(location.tai.plmn)),
        ..npcf::PolicyAssociationRequest::new(s.callback(CALLBACK), supi.clone(), FEATURES.into())
    };
    let pcf = Discovery { supi: Some(supi.clone()), ..Discovery::new(Service::NpcfAmPolicyControl) };
    let request = Request::post(format!("{}/policies", Service::NpcfAmPolicyControl.base()));
    // The PCF's decisions must follow a subscription that has been read anew.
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
    if s.ue.peers.policy_is_fixed {
        return replace(s);
    }
    let call = association.request(Method::Post, "/update");
    let data = npcf::PolicyAssociationUpdateRequest {
        notification_uri: Some(s.callback(CALLBACK)),
        guami: plmn.map(|plmn| s.guami(plmn)),
    };
    s.call_with(Purpose::PolicyUpdate, call, &data);
}

/// A PCF that has lost the association or has no update operation, as Open5GS's, gets a new association instead.
pub(crate) fn announced(s: &mut Step, answer: Option<&Answer>) {
    if let Some(status @ 400..500) = answer.map(|answer| answer.response.status) {
        s.ue.peers.policy_is_fixed = status != 404;
        replace(s);
    }
}

fn replace(s: &mut Step) {
    if let Some(known) = s.ue.registrations.first().filter(|_| s.ue.peers.policy.is_some()) {
        create(s, known.access, known.allowed_nssai.clone());
    }
}

pub(crate) fn delete(s: &mut Step) {
    if let Some((association, _)) = s.ue.peers.policy.take() {
        s.call(Purpose::PolicyDeletion, association.request(Method::Delete, ""));
    }
}
