//! Npcf_AMPolicyControl (TS 29.507).

use amfset_types::{AccessType, Guami, Plmn, Snssai, Supi};

use crate::common::{Ambr, RatType, UserLocation};

objects! {
    struct PolicyAssociationRequest {
        notification_uri: String,
        supi: Supi,
        supp_feat: String,
    } optional {
        gpsi: String,
        access_type: AccessType,
        pei: String,
        user_loc: UserLocation,
        serving_plmn: Plmn,
        rat_type: RatType,
        rfsp: u16,
        ue_ambr: Ambr,
        allowed_snssais: Vec<Snssai>,
        guami: Guami,
    }

    /// What an AMF takes from a PolicyAssociation or a PolicyUpdate.
    struct Policy {} optional {
        resource_uri: String,
        rfsp: u16,
        ue_ambr: Ambr,
        supp_feat: String,
    }

    struct PolicyAssociationUpdateRequest {} optional {
        notification_uri: String,
        guami: Guami,
    }

    struct TerminationNotification {
        resource_uri: String,
        cause: String,
    }
}
