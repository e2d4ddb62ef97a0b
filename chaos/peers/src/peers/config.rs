//! What the stand-ins serve, and which of a peer NF's duties they take on.

use std::{net::SocketAddr, time::Duration};

use amfset_nas::{HomeNetworkKey, Key};
use amfset_sbi_model::{
    ApiRoot, NfInstanceId, NfType, Service,
    nrf::{DnnSmfInfoItem, NfProfile, SmfInfo, SnssaiSmfInfoItem},
};
use amfset_types::{Plmn, Snssai, Supi};

/// The default is the lab network.
#[derive(Debug, Clone)]
pub struct PeersConfig {
    pub root: ApiRoot,
    pub nrf: Option<ApiRoot>,
    /// The NFs to register. A second instance with only an SMF serves to test selection.
    pub functions: Vec<NfType>,
    /// Every IMSI of 15 digits in these networks is a subscriber.
    pub plmns: Vec<Plmn>,
    /// What a subscriber has until [`super::Peers::set_subscriber`].
    pub subscriber: Subscriber,
    /// What the SMF serves. Empty means everything.
    pub smf_slices: Vec<Slice>,
    pub duties: Duties,
    /// How many entries each history of a UE keeps.
    pub history: usize,
    pub seed: u64,
}

impl Default for PeersConfig {
    fn default() -> Self {
        let lab = |host| ApiRoot::http(SocketAddr::from(([127, 0, 2, host], 7777)));
        Self {
            root: lab(201),
            nrf: Some(lab(200)),
            functions: vec![NfType::Ausf, NfType::Udm, NfType::Pcf, NfType::Smf],
            plmns: vec![Plmn::TEST],
            subscriber: Subscriber::default(),
            smf_slices: Vec::new(),
            duties: Duties::ALL,
            history: 64,
            seed: 0,
        }
    }
}

impl PeersConfig {
    pub(super) fn instance(&self, nf_type: NfType) -> NfInstanceId {
        NfInstanceId::from_name(&format!("{nf_type}.{}", self.root.authority()))
    }

    pub(super) fn knows(&self, supi: &Supi) -> bool {
        let imsi = supi.as_str().strip_prefix("imsi-").filter(|imsi| imsi.len() == 15);
        imsi.is_some_and(|imsi| self.plmns.iter().any(|plmn| imsi.starts_with(&(plmn.mcc() + &plmn.mnc()))))
    }

    pub(super) fn profiles(&self) -> impl Iterator<Item = NfProfile> {
        self.functions.iter().map(|&nf_type| {
            let services: Vec<_> =
                Service::ALL.iter().copied().filter(|service| service.nf_type() == nf_type).collect();
            let item = |slice: &Slice| SnssaiSmfInfoItem {
                s_nssai: slice.snssai,
                dnn_smf_info_list: slice.dnns.iter().map(|dnn| DnnSmfInfoItem { dnn: dnn.clone() }).collect(),
            };
            let smf_info = (nf_type == NfType::Smf && !self.smf_slices.is_empty()).then(|| SmfInfo {
                s_nssai_smf_info_list: self.smf_slices.iter().map(item).collect(),
                tai_list: Vec::new(),
            });
            NfProfile { smf_info, ..NfProfile::new(self.instance(nf_type), nf_type, &self.root, &services) }
        })
    }
}

/// Real NFs support different subsets of TS 23.501 5.21.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Duties {
    /// Subscribe to AMFStatusChange at each AMF that is met.
    pub amf_status_subscription: bool,
    /// Subscribe to the status of AMFs at the NRF.
    pub nrf_subscription: bool,
    /// Turn to the backup that an AMF named in `backupAmfInfo`.
    pub backup_amf_info: bool,
    /// Follow 307 and 308.
    pub redirects: bool,
    /// Turn to the AMF that the NRF gives for the GUAMI, or else to any other in the Set.
    pub reselection: bool,
    /// Refuse an SM context's creation if its 3gpp-Sbi-Origination-Timestamp is older than that of the
    /// context that it would replace (TS 29.502 5.2.3.3).
    pub refuse_late_creates: bool,
    /// Likewise for updates. No SMF has to, and it hides an AMF's late requests, so it is not in [`Self::ALL`].
    pub refuse_late_updates: bool,
}

impl Duties {
    pub const NONE: Self = Self {
        amf_status_subscription: false,
        nrf_subscription: false,
        backup_amf_info: false,
        redirects: false,
        reselection: false,
        refuse_late_creates: false,
        refuse_late_updates: false,
    };

    pub const ALL: Self = Self {
        amf_status_subscription: true,
        nrf_subscription: true,
        backup_amf_info: true,
        redirects: true,
        reselection: true,
        refuse_late_creates: true,
        ..Self::NONE
    };
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Slice {
    pub snssai: Snssai,
    /// The first is the default.
    pub dnns: Vec<String>,
}

impl Slice {
    pub fn new(snssai: Snssai, dnn: &str) -> Self {
        Self { snssai, dnns: vec![dnn.into()] }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Subscriber {
    pub k: [u8; 16],
    pub opc: [u8; 16],
    /// EAP-AKA' in place of 5G-AKA.
    pub eap: bool,
    /// The first is the default.
    pub slices: Vec<Slice>,
    pub periodic_registration: Option<Duration>,
    pub service_gap: Option<Duration>,
    pub mico_allowed: bool,
    pub active_time: Option<Duration>,
    /// The four bits of TS 24.008 10.5.5.32, for every RAT.
    pub edrx: Option<u8>,
    pub nb_iot_priority: Option<u8>,
    /// Each session gets a GBR QoS flow beside the default one.
    pub gbr: bool,
}

impl Default for Subscriber {
    /// The keys are those of TS 35.208 test set 1.
    fn default() -> Self {
        Self {
            k: 0x465b5ce8_b199b49f_aa5f0a2e_e238a6bc_u128.to_be_bytes(),
            opc: 0xcd63cb71_954a9f4e_48a5994e_37a02baf_u128.to_be_bytes(),
            eap: false,
            slices: vec![Slice::new(Snssai { sst: 1, sd: None }, "internet")],
            periodic_registration: None,
            service_gap: None,
            mico_allowed: false,
            active_time: None,
            edrx: None,
            nb_iot_priority: None,
            gbr: false,
        }
    }
}

/// The home network's key for concealed SUCIs: number 1 for profile A, 2 for profile B.
pub fn home_network_key(profile_b: bool) -> HomeNetworkKey {
    let id = 1 + u8::from(profile_b);
    HomeNetworkKey { id, profile_b, private: Key([0x40 + id; 32]) }
}
