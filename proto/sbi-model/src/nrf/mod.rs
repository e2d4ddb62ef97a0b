//! Nnrf_NFManagement and Nnrf_NFDiscovery (TS 29.510), as far as an AMF and its peers read them.

mod discovery;
mod profile;
mod subscription;

pub use discovery::{Discovery, SearchResult};
pub use profile::{
    AmfInfo, DnnSmfInfoItem, IpEndPoint, N2InterfaceAmfInfo, NfProfile, NfService, NfServiceVersion, NfStatus, SmfInfo,
    SnssaiSmfInfoItem, SubscriberInfo, SupiRange,
};
pub use subscription::{NotificationData, NotificationEvent, SubscrCond, SubscriptionData};
