//! What a step may know and use besides the context.

use amfset_sbi_model::ApiRoot;
use amfset_types::{AmfId, AmfUeNgapId, GlobalRanNodeId, Guami, LinkId, Tai, Timestamp, Tmsi};

use crate::{Finished, Settings};

pub struct Env<'a> {
    /// By the Set's clock, which all deadlines follow.
    pub now: Timestamp,
    pub settings: &'a Settings,
    pub amf: &'a Identity,
    pub ran: &'a dyn Ran,
    pub ids: &'a mut dyn Identifiers,
    /// The Set's event subscriptions for any UE: each one's ID, and what `AnyUeSubscription::parse` made of it.
    pub any_ue_subscriptions: &'a [crate::AnyUeSubscription],
    pub finished: &'a mut Vec<Finished>,
}

/// The member that is stepping.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// The AMF Name of NGAP, which is also an FQDN for the SBI.
    pub name: String,
    pub nf_instance_id: String,
    pub api_root: ApiRoot,
    /// New 5G-GUTIs have this AMF ID, in the serving PLMN.
    pub amf_id: AmfId,
    /// Every GUAMI that this member serves. A UE whose 5G-GUTI has another is given a new one when that is convenient.
    pub served: Vec<Guami>,
    /// The AMF Name for `backupAmfInfo`, in a deployment without UDSF.
    pub backup: Option<String>,
}

/// The RAN nodes that any member of the Set reaches.
pub trait Ran {
    /// The link that a connection bound to `link` should use now: itself or another to the same node. `None` if the link is
    /// lost, and the connection with it.
    fn resolve(&self, link: LinkId) -> Option<LinkId>;

    /// Whether the node may have restarted since this link was live, and so must be asked about each connection on it.
    fn is_doubted(&self, _link: LinkId) -> bool {
        false
    }

    /// A live link to the node, this member's own if it has one.
    fn link_to(&self, node: GlobalRanNodeId) -> Option<LinkId>;

    /// Whether the node sees the whole Set as one AMF on this link, as it does behind an N2 front.
    fn hides_members(&self, _link: LinkId) -> bool {
        false
    }

    /// The stream for a connection that the AMF opens, as in a handover.
    fn stream_for(&self, link: LinkId, connection: AmfUeNgapId) -> u16;

    fn nodes_serving(&self, tai: Tai) -> Vec<GlobalRanNodeId>;

    /// The slices that the node supports in a tracking area.
    fn slices(&self, node: GlobalRanNodeId, tai: Tai) -> Vec<amfset_types::Snssai>;
}

/// Identifiers that are unique in the Set. The runtime has reserved enough for any one step.
pub trait Identifiers {
    fn amf_ue_ngap_id(&mut self) -> AmfUeNgapId;
    fn tmsi(&mut self) -> Tmsi;
}
