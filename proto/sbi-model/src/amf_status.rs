//! AMFStatusChange of Namf_Communication (TS 29.518 5.2.2.5).

use amfset_types::{Guami, stored_enum, stored_struct};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscriptionData {
    pub amf_status_uri: String,
    /// Empty means every GUAMI.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub guami_list: Vec<Guami>,
}

impl SubscriptionData {
    pub fn covers(&self, guami: Guami) -> bool {
        self.guami_list.is_empty() || self.guami_list.contains(&guami)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AmfStatusChangeNotification {
    pub amf_status_info_list: Vec<AmfStatusInfo>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AmfStatusInfo {
    pub guami_list: Vec<Guami>,
    pub status_change: StatusChange,
    /// An AMF name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_amf_removal: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_amf_failure: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum StatusChange {
    AmfUnavailable,
    AmfAvailable,
}

stored_enum!(StatusChange { 1: AmfUnavailable, 2: AmfAvailable });
stored_struct!(SubscriptionData { 1: amf_status_uri, 2: guami_list });
