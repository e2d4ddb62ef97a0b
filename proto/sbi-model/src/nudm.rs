//! Nudm_UECM and Nudm_SDM (TS 29.503), as an AMF uses them.

use std::collections::BTreeMap;

use amfset_types::{AccessType, Guami, Snssai};

use crate::common::{Ambr, BackupAmfInfo, RatType};

enumerations! {
    ImsVoPs { HomogeneousSupport, HomogeneousNonSupport }
    DeregistrationReason {
        UeInitialRegistration,
        UeRegistrationAreaChange,
        SubscriptionWithdrawn,
        #[serde(rename = "5GS_TO_EPS_MOBILITY")] ToEpsMobility,
        #[serde(rename = "5GS_TO_EPS_MOBILITY_UE_INITIAL_REGISTRATION")] ToEpsInitialRegistration,
        ReregistrationRequired,
    }
}

objects! {
    /// Amf3GppAccessRegistration and AmfNon3GppAccessRegistration.
    struct AmfRegistration {
        amf_instance_id: String,
        dereg_callback_uri: String,
        guami: Guami,
        rat_type: RatType,
    } optional {
        pei: String,
        /// Required for non-3GPP access.
        ims_vo_ps: ImsVoPs,
        /// Only for 3GPP access.
        initial_registration_ind: bool,
        backup_amf_info: Vec<BackupAmfInfo>,
    }

    struct AmfRegistrationModification {
        guami: Guami,
    } optional {
        purge_flag: bool,
    }

    struct DeregistrationData {
        dereg_reason: DeregistrationReason,
    } optional {
        access_type: AccessType,
    }

    struct AccessAndMobilitySubscriptionData {} optional {
        gpsis: Vec<String>,
        subscribed_ue_ambr: Ambr,
        nssai: Nssai,
        rfsp_index: u16,
        /// In seconds, as are the other times.
        subs_reg_timer: u32,
        active_time: u32,
        mico_allowed: bool,
        service_gap_time: u32,
        edrx_parameters_list: Vec<EdrxParameters>,
    }

    struct EdrxParameters {
        rat_type: RatType,
        /// The four bits of TS 24.008 10.5.5.32, written out.
        edrx_value: String,
    }

    struct Nssai {
        default_single_nssais: Vec<Snssai>,
    } optional {
        single_nssais: Vec<Snssai>,
    }

    struct SmfSelectionSubscriptionData {} optional {
        /// By the SST in decimal, then a hyphen and the SD if there is one.
        subscribed_snssai_infos: BTreeMap<String, SnssaiInfo>,
    }

    struct SnssaiInfo {
        dnn_infos: Vec<DnnInfo>,
    }

    struct DnnInfo {
        dnn: String,
    } optional {
        default_dnn_indicator: bool,
    }

    struct SdmSubscription {
        nf_instance_id: String,
        callback_reference: String,
        monitored_resource_uris: Vec<String>,
    } optional {
        implicit_unsubscribe: bool,
        unique_subscription: bool,
    }

    struct ModificationNotification {
        notify_items: Vec<serde_json::Value>,
    }
}
