//! Following the status of NFs (TS 29.510 5.2.2.5 and 5.2.2.6).

use amfset_types::Guami;
use serde::{Deserialize, Serialize};

use super::NfProfile;
use crate::{DateTime, NfInstanceId, NfType};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscriptionData {
    pub nf_status_notification_uri: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subscr_cond: Option<SubscrCond>,
    /// Given by the NRF.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subscription_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validity_time: Option<DateTime>,
    /// Empty means every event.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub req_notif_events: Vec<NotificationEvent>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub req_nf_type: Option<NfType>,
}

/// The NFs to follow. Give one member, or an AMF Set with its Region.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SubscrCond {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nf_instance_id: Option<NfInstanceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nf_type: Option<NfType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amf_set_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amf_region_id: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub guami_list: Vec<Guami>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nf_set_id: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum NotificationEvent {
    NfRegistered,
    NfDeregistered,
    NfProfileChanged,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NotificationData {
    pub event: NotificationEvent,
    pub nf_instance_uri: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nf_profile: Option<NfProfile>,
}
