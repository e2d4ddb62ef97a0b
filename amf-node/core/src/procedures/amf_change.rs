//! The duties of a newly selected AMF towards one UE (TS 23.501 5.21.2), and UE-TNLA bindings (TS 23.502 4.2.7.2).

use amfset_nas::GprsTimer3;
use amfset_ngap as ngap;
use amfset_sbi_model::{common::BackupAmfInfo, nsmf::SmContextUpdateData};
use amfset_types::{AccessType, AmfUeNgapId};

use super::{am_policy, configuration_update, pdu_session, subscription};
use crate::{
    Outcome,
    calls::Operation,
    context::{Connection, ConnectionId, RanContext, Session},
    n2,
    smf::Update,
    step::Step,
};

/// Tells the peers that know another member about this one. It runs at a UE's transaction, and never for a UE at rest, so
/// a takeover sends no storm of updates.
pub(crate) fn update_peers(s: &mut Step) {
    // A deactivation announces this member too, and an update of its own would hold the release up.
    let is_releasing = |n2: &Connection| n2.release.is_some() && !n2.is_unconfirmed();
    let only_releases = !s.ue.connections.is_empty() && s.ue.connections.iter().all(is_releasing);
    if !s.ue.is_registered() || only_releases && s.ue.paging.is_none() {
        return;
    }
    let member = s.member();
    let told = |session: &Session| {
        s.ue.outbox.has(|purpose| {
            purpose.session().is_some_and(|it| it.instance == session.instance && it.announces == Some(member))
        })
    };
    for session in s.ue.session_ids(|session| session.member != member && !told(session)).iter() {
        Update::new().send(s, session, Operation::AmfChange, None);
    }
    // The others can wait for a UE that is only going to rest, which leaves a successor's time to its releases.
    if s.ue.paging.is_none() && s.ue.connections.iter().all(|n2| n2.release.is_some()) {
        return;
    }
    for access in [AccessType::ThreeGpp, AccessType::Non3Gpp] {
        if s.ue.peers.udm.iter().any(|known| known.access == access && known.member != member) {
            subscription::register(s, access, false);
        }
    }
    am_policy::announce(s);
}

/// TS 29.502 5.2.2.3.6.
pub(crate) fn announce(s: &Step, session: &Session, data: &mut SmContextUpdateData) {
    let plmn = s.ue.location(session.access).map(|location| location.tai.plmn);
    data.serving_nf_id = Some(s.amf.nf_instance_id.clone());
    (data.guami, data.serving_network) = (plmn.map(|plmn| s.guami(plmn)), plmn);
    data.sm_context_status_uri = Some(pdu_session::status_uri(s, session));
    data.backup_amf_info = backup_amf_info(s);
}

pub(crate) fn backup_amf_info(s: &Step) -> Option<Vec<BackupAmfInfo>> {
    s.amf.backup.clone().map(|name| vec![BackupAmfInfo::new(name)])
}

/// 4.2.7.2.4: a message on one of this member's associations moves the binding there.
pub(crate) fn rebind(s: &mut Step, new_id: bool) -> Outcome {
    let all = s.ue.connection_ids(|_| true);
    for &id in &all {
        let Some(n2) = s.ue.connections.iter_mut().find(|n2| n2.id == id) else { continue };
        n2.link = s.ran.link_to(n2.link.node).unwrap_or(n2.link);
        if !n2.is_live() || n2.ran.context == RanContext::None || n2.new_amf_id.is_some() {
            continue;
        }
        // In a handover the other node knows the present ID.
        let new_id = (new_id && n2.handover.is_none()).then(|| s.ids.amf_ue_ngap_id());
        let plmn = n2.location.tai.plmn;
        if s.ue.offered_guti.is_none() && s.ue.connection(id).is_some_and(|n2| configuration_update::needs_guti(s, n2))
        {
            configuration_update::offer_guti(s, id, plmn);
        }
        modify(s, id, new_id);
    }
    if all.is_empty() { Outcome::Ignored } else { Outcome::Done }
}

/// A RAN node that has another member's GUAMI for the UE learns the new one.
pub(crate) fn guti_changed(s: &mut Step, id: ConnectionId) {
    let n2 = s.ue.connection(id).filter(|n2| n2.is_open() && !s.ran.hides_members(n2.link));
    if n2.is_some_and(|n2| n2.ran.amf.is_some_and(|amf| amf != s.amf.amf_id)) {
        modify(s, id, None);
    }
}

/// UE Context Modification, with the GUAMI and the UE Identity Index of the UE's newest 5G-GUTI.
fn modify(s: &mut Step, id: ConnectionId, new_amf_ue_ngap_id: Option<AmfUeNgapId>) {
    let Some(n2) = s.ue.connection(id) else { return };
    let new_guami = Some(s.guami(n2.location.tai.plmn));
    let registration = s.ue.registration(n2.access()).filter(|known| known.access == AccessType::ThreeGpp);
    let core_network_assistance =
        registration.zip(s.ue.offered_guti.or(s.ue.guti)).map(|(known, guti)| ngap::CoreNetworkAssistance {
            ue_specific_drx: s.ue.power.drx,
            mico_mode: s.ue.power.mico,
            ..ngap::CoreNetworkAssistance::new(
                (guti.tmsi.0 % 1024) as u16,
                GprsTimer3::at_least(known.period).0,
                known.area.clone(),
            )
        });
    n2::send(s, id, |amf, ran| ngap::UeContextModificationRequest {
        new_amf_ue_ngap_id,
        new_guami,
        core_network_assistance,
        ..ngap::UeContextModificationRequest::new(amf, ran)
    });
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.ran.used_old_id = false;
        (n2.new_amf_id, n2.ran.amf, n2.ran.modifying) =
            (new_amf_ue_ngap_id, Some(s.amf.amf_id), Some(s.now + s.timers.ran));
    }
}

/// A UE Context Modification that modifies nothing. A node that has restarted answers Error Indication, which releases
/// the connection (TS 38.413 10.6).
pub(crate) fn ask_whether_known(s: &mut Step, id: ConnectionId) {
    n2::send(s, id, ngap::UeContextModificationRequest::new);
}

/// Silence counts as consent to a new AMF UE NGAP ID, unless the node has gone on using the old one. If that is wrong
/// and the next message is the AMF's, the node may release the connection (TS 38.413 10.6).
pub(crate) fn modification_timed_out(s: &mut Step, id: ConnectionId) {
    let Some(n2) = s.ue.connection_mut(id) else { return };
    n2.ran.is_id_guessed |= n2.new_amf_id.is_some();
    if let Some(offered) = n2.new_amf_id.take_if(|_| n2.ran.used_old_id) {
        n2.former_amf_id = Some(offered);
    }
    modification_ended(s, id, true);
}

/// What a message on a live link shows of the AMF UE NGAP ID that the node has.
pub(crate) fn id_used(n2: &mut Connection, used: AmfUeNgapId) {
    n2.ran.used_old_id |= n2.new_amf_id.is_some() && used == n2.amf_id;
    if std::mem::take(&mut n2.ran.is_id_guessed) && n2.former_amf_id == Some(used) {
        n2.former_amf_id = Some(std::mem::replace(&mut n2.amf_id, used));
    }
}

pub(crate) fn modification_ended(s: &mut Step, id: ConnectionId, accepted: bool) {
    if let Some(n2) = s.ue.connection_mut(id) {
        if accepted {
            n2.take_new_amf_id();
        }
        (n2.new_amf_id, n2.ran.modifying) = (None, None);
    }
}

/// 4.2.7.2.5. The UE stays CM-CONNECTED with its N3, and the RAN node picks an association for its next message.
pub(crate) fn release_bindings(s: &mut Step) -> Outcome {
    let bound = s.ue.connection_ids(|n2| n2.release.is_none() && n2.ran_id.is_some());
    for &id in &bound {
        n2::send(s, id, ngap::UeTnlaBindingReleaseRequest::new);
    }
    if bound.is_empty() { Outcome::Ignored } else { Outcome::Done }
}
