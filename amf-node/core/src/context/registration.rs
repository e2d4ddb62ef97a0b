//! What a registration settles, and what is kept for an idle UE.

use std::time::Duration;

use amfset_nas::{self as nas, ExtendedDrx};
use amfset_ngap as ngap;
use amfset_sbi_model::{ApiRoot, Method, Request, Service, common::RatType};
use amfset_types::{
    AccessType, Guami, Snssai, Tai, Timestamp, stored::Unknown, stored_enum, stored_newtype, stored_struct,
};
use bytes::Bytes;

use crate::{Answer, Target, location::Location};

/// RM-REGISTERED on one access.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Registration {
    pub access: AccessType,
    pub area: Vec<Tai>,
    pub allowed_nssai: Vec<Snssai>,
    pub last_location: Location,
    /// T3512, or for non-3GPP access the deregistration timer, as the UE was told.
    pub period: Duration,
    /// Runs while the UE is CM-IDLE on this access.
    pub supervision: Option<(Supervision, Timestamp)>,
    /// The network has decided to deregister the UE, and has not told it yet.
    pub eviction: Option<Eviction>,
    pub unknown: Unknown,
}

/// TS 24.501 5.3.7.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Supervision {
    MobileReachable,
    ImplicitDeregistration,
}

/// From the UDM, and where it has a say the PCF.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct SubscriptionData {
    pub slices: Vec<SubscribedSlice>,
    pub ambr: Option<ngap::Ambr>,
    pub rfsp: Option<u16>,
    pub gpsi: Option<String>,
    /// In seconds, as are the other times.
    pub t3512: Option<u32>,
    pub active_time: Option<u32>,
    pub service_gap: Option<u32>,
    pub mico_forbidden: bool,
    /// The code of the extended DRX cycle, for each RAT that has one.
    pub extended_drx: Vec<(RatType, u8)>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SubscribedSlice {
    pub snssai: Snssai,
    /// Not merely named in the data for SMF selection.
    pub is_subscribed: bool,
    pub is_default: bool,
    /// The default first. Empty if the UDM gave none, which leaves the check to the SMF.
    pub dnns: Vec<String>,
}

/// What the UDM and the PCF hold for this UE, and so must be told about.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Peers {
    pub udm: Vec<UdmRegistration>,
    pub sdm_subscription: Option<Resource>,
    pub policy: Option<(Resource, Member)>,
    /// The PCF has refused an update.
    pub policy_is_fixed: bool,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct UdmRegistration {
    pub access: AccessType,
    /// In the callback URI, where it tells a notice about this registration from one about an earlier.
    pub instance: u64,
    pub guami: Guami,
    pub member: Member,
}

/// A digest of what a peer is told about the member that serves the UE.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Member(pub u32);

/// A resource at a peer.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Resource {
    pub root: ApiRoot,
    pub path: String,
}

impl Resource {
    pub const LONGEST_URI: usize = 1024;

    pub fn parse(uri: &str, service: Service) -> Option<Self> {
        let (root, path) = ApiRoot::split_at_service(uri, service).ok().filter(|_| uri.len() <= Self::LONGEST_URI)?;
        Some(Self { root, path: path.as_str().into() })
    }

    /// A URI in an answer. It is reached as the answer's sender was, whose own name for itself may not resolve here.
    pub fn named_in(answer: &Answer, uri: &str, service: Service) -> Option<Self> {
        match &answer.from {
            Some(root) if uri.starts_with('/') => Self::parse(&root.uri(uri), service),
            Some(root) => Some(Self { root: root.clone(), ..Self::parse(uri, service)? }),
            None => Self::parse(uri, service),
        }
    }

    pub fn created_by(answer: &Answer, service: Service) -> Option<Self> {
        Self::named_in(answer, answer.response.location().filter(|_| answer.response.is_success())?, service)
    }

    pub fn uri(&self) -> String {
        self.root.uri(&self.path)
    }

    pub fn request(&self, method: Method, suffix: &str) -> (Target, Request) {
        (Target::At(self.root.clone()), Request::new(method, [&self.path, suffix].concat()))
    }
}

/// What was negotiated for 3GPP access (TS 23.501 5.4.1.3, 5.31).
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PowerSaving {
    pub drx: Option<ngap::PagingDrx>,
    pub extended_drx: Option<ExtendedDrx>,
    pub mico: bool,
    /// How long a UE in MICO mode can be paged after a release.
    pub active_time: Option<Duration>,
    pub active_until: Option<Timestamp>,
    pub control_plane_ciot: bool,
    /// The UE runs the Service Gap timer itself.
    pub service_gap_control: bool,
    pub service_gap_until: Option<Timestamp>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Paging {
    /// From 1.
    pub attempt: u8,
    pub deadline: Timestamp,
    pub started: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Eviction {
    pub cause: Option<nas::Cause>,
    pub register_again: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct RadioCapability {
    pub general: Option<Bytes>,
    /// Kept apart, because the UE may move between NB-IoT and other cells (TS 23.501 5.4.4.1).
    pub nb_iot: Option<Bytes>,
    pub for_paging: Option<ngap::RadioCapabilityForPaging>,
}

/// An encoded [`RadioCapability`], which is large and rarely read.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct RadioBlock(pub Bytes);

stored_struct!(Registration {
    1: access,
    2: area,
    3: allowed_nssai,
    4: last_location,
    5: period,
    6: supervision,
    7: eviction,
    ..unknown
});
stored_enum!(Supervision { 1: MobileReachable, 2: ImplicitDeregistration });
stored_struct!(SubscriptionData {
    1: slices,
    2: ambr,
    3: rfsp,
    4: gpsi,
    5: t3512,
    6: active_time,
    7: service_gap,
    8: mico_forbidden,
    9: extended_drx,
    ..unknown
});
stored_struct!(SubscribedSlice { 1: snssai, 2: is_subscribed, 3: is_default, 4: dnns });
stored_struct!(Peers { 1: udm, 2: sdm_subscription, 3: policy, 4: policy_is_fixed, ..unknown });
stored_struct!(UdmRegistration { 1: access, 2: instance, 3: guami, 4: member });
stored_newtype!(Member);
stored_struct!(Resource { 1: root, 2: path });
stored_struct!(PowerSaving {
    1: drx,
    2: extended_drx,
    3: mico,
    4: active_time,
    5: active_until,
    6: control_plane_ciot,
    7: service_gap_control,
    8: service_gap_until,
    ..unknown
});
stored_struct!(Paging { 1: attempt, 2: deadline, 3: started });
stored_struct!(Eviction { 1: cause, 2: register_again });
stored_struct!(RadioCapability { 1: general, 2: nb_iot, 3: for_paging });
