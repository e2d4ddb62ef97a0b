//! Namf_EventExposure.

use amfset_types::{AccessType, Supi, stored_enum};

use crate::{DateTime, common::UserLocation};

enumerations! {
    AmfEventType {
        LocationReport, RegistrationStateReport, ConnectivityStateReport, ReachabilityReport, LossOfConnectivity,
    }
    AmfEventTrigger { OneTime, Continuous, Periodic }
    RmState { Registered, Deregistered }
    CmState { Idle, Connected }
    UeReachability { Unreachable, Reachable, RegulatoryOnly }
    LossOfConnectivityReason { Deregistered, MaxDetectionTimeExpired, Purged }
}

objects! {
    struct AmfCreateEventSubscription {
        subscription: AmfEventSubscription,
    }

    struct AmfCreatedEventSubscription {
        subscription: AmfEventSubscription,
        subscription_id: String,
    } optional {
        report_list: Vec<AmfEventReport>,
    }

    struct AmfEventSubscription {
        event_list: Vec<AmfEvent>,
        event_notify_uri: String,
        notify_correlation_id: String,
        nf_id: String,
    } optional {
        supi: Supi,
        #[serde(rename = "anyUE")]
        any_ue: bool,
        options: AmfEventMode,
    }

    struct AmfEvent {
        #[serde(rename = "type")]
        kind: AmfEventType,
    } optional {
        immediate_flag: bool,
    }

    struct AmfEventMode {
        trigger: AmfEventTrigger,
    } optional {
        max_reports: u32,
        expiry: DateTime,
    }

    struct AmfEventNotification {} optional {
        notify_correlation_id: String,
        report_list: Vec<AmfEventReport>,
    }

    struct AmfEventReport {
        #[serde(rename = "type")]
        kind: AmfEventType,
        state: AmfEventState,
        time_stamp: DateTime,
    } optional {
        any_ue: bool,
        supi: Supi,
        location: UserLocation,
        rm_info_list: Vec<RmInfo>,
        cm_info_list: Vec<CmInfo>,
        reachability: UeReachability,
        loss_of_connect_reason: LossOfConnectivityReason,
    }

    struct AmfEventState {
        active: bool,
    } optional {
        remain_reports: u32,
    }

    struct RmInfo {
        rm_state: RmState,
        access_type: AccessType,
    }

    struct CmInfo {
        cm_state: CmState,
        access_type: AccessType,
    }
}

stored_enum!(AmfEventType {
    1: LocationReport,
    2: RegistrationStateReport,
    3: ConnectivityStateReport,
    4: ReachabilityReport,
    5: LossOfConnectivity,
    6: Other
});
