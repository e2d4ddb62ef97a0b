//! What an NF says of itself (TS 29.510 6.1.6.2.2).

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use amfset_types::{Guami, Plmn, Snssai, Tai};
use serde::{Deserialize, Serialize};

use crate::{ApiRoot, NfInstanceId, NfType, Scheme, Service};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum NfStatus {
    Registered,
    /// Not working.
    Suspended,
    /// Working, but not to be selected. A status of a later release reads as this.
    #[serde(other)]
    Undiscoverable,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfProfile {
    pub nf_instance_id: NfInstanceId,
    pub nf_type: NfType,
    pub nf_status: NfStatus,
    /// Seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heart_beat_timer: Option<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub plmn_list: Vec<Plmn>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub s_nssais: Vec<Snssai>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fqdn: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ipv4_addresses: Vec<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ipv6_addresses: Vec<Ipv6Addr>,
    /// Lower is preferred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<u16>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nf_set_id_list: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amf_info: Option<AmfInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub smf_info: Option<SmfInfo>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub smf_info_list: BTreeMap<String, SmfInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ausf_info: Option<SubscriberInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub udm_info: Option<SubscriberInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pcf_info: Option<SubscriberInfo>,
    /// The form that every release reads.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nf_services: Vec<NfService>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub nf_service_list: BTreeMap<String, NfService>,
}

impl NfProfile {
    /// A registered NF that offers `services` at `root`.
    pub fn new(nf_instance_id: NfInstanceId, nf_type: NfType, root: &ApiRoot, services: &[Service]) -> Self {
        let (fqdn, ipv4_address, ipv6_address) = host_of(root);
        Self {
            nf_instance_id,
            nf_type,
            nf_status: NfStatus::Registered,
            heart_beat_timer: None,
            plmn_list: Vec::new(),
            s_nssais: Vec::new(),
            fqdn,
            ipv4_addresses: ipv4_address.into_iter().collect(),
            ipv6_addresses: ipv6_address.into_iter().collect(),
            priority: None,
            capacity: None,
            nf_set_id_list: Vec::new(),
            amf_info: None,
            smf_info: None,
            smf_info_list: BTreeMap::new(),
            ausf_info: None,
            udm_info: None,
            pcf_info: None,
            nf_services: services.iter().map(|service| NfService::new(*service, root)).collect(),
            nf_service_list: BTreeMap::new(),
        }
    }

    pub fn services(&self) -> impl Iterator<Item = &NfService> {
        self.nf_service_list.values().chain(&self.nf_services)
    }

    /// A working instance of the service.
    pub fn service(&self, service: Service) -> Option<&NfService> {
        self.services().find(|it| it.service_name == service.name() && it.nf_service_status == NfStatus::Registered)
    }

    /// Where the service is. TLS needs a name if there is one; plain HTTP prefers an address, which needs no DNS.
    pub fn api_root(&self, service: Service) -> Option<ApiRoot> {
        let service = self.service(service)?;
        let point = service.ip_end_points.first();
        let v4 = |address: Option<Ipv4Addr>| address.map(|address| address.to_string());
        let v6 = |address: Option<Ipv6Addr>| address.map(|address| format!("[{address}]"));
        let own_address = point.and_then(|point| v4(point.ipv4_address).or(v6(point.ipv6_address)));
        let address = v4(self.ipv4_addresses.first().copied()).or(v6(self.ipv6_addresses.first().copied()));
        let (own_name, name) = (service.fqdn.clone(), self.fqdn.clone());
        let host = match service.scheme {
            Scheme::Http => own_address.or(own_name).or(address).or(name),
            Scheme::Https => own_name.or(name).or(own_address).or(address),
        }?;
        let port = point.and_then(|point| point.port).unwrap_or(service.scheme.default_port());
        let prefix = service.api_prefix.as_deref().unwrap_or_default();
        // Some NFs register their whole API root as the prefix.
        let built =
            || format!("{}://{host}:{port}/{}", service.scheme.as_str(), prefix.trim_start_matches('/')).parse();
        prefix.parse().or_else(|_| built()).ok()
    }
}

fn host_of(root: &ApiRoot) -> (Option<String>, Option<Ipv4Addr>, Option<Ipv6Addr>) {
    match root.host().parse() {
        Ok(IpAddr::V4(address)) => (None, Some(address), None),
        Ok(IpAddr::V6(address)) => (None, None, Some(address)),
        Err(_) => (Some(root.host().into()), None, None),
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfService {
    pub service_instance_id: String,
    pub service_name: String,
    pub versions: Vec<NfServiceVersion>,
    pub scheme: Scheme,
    pub nf_service_status: NfStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fqdn: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ip_end_points: Vec<IpEndPoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<u16>,
}

impl NfService {
    pub fn new(service: Service, root: &ApiRoot) -> Self {
        let (fqdn, ipv4_address, ipv6_address) = host_of(root);
        let (in_uri, full) = service.versions();
        Self {
            service_instance_id: service.name().into(),
            service_name: service.name().into(),
            versions: vec![NfServiceVersion { api_version_in_uri: in_uri.into(), api_full_version: full.into() }],
            scheme: root.scheme(),
            nf_service_status: NfStatus::Registered,
            fqdn,
            ip_end_points: vec![IpEndPoint { ipv4_address, ipv6_address, port: Some(root.port()) }],
            api_prefix: Some(root.prefix().to_owned()).filter(|prefix| !prefix.is_empty()),
            priority: None,
            capacity: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfServiceVersion {
    pub api_version_in_uri: String,
    pub api_full_version: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IpEndPoint {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv4_address: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv6_address: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AmfInfo {
    /// Three hex digits.
    pub amf_set_id: String,
    /// Two hex digits.
    pub amf_region_id: String,
    pub guami_list: Vec<Guami>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tai_list: Vec<Tai>,
    /// The GUAMIs that this AMF takes over when their AMF fails.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub backup_info_amf_failure: Vec<Guami>,
    /// The GUAMIs that this AMF takes over when their AMF is removed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub backup_info_amf_removal: Vec<Guami>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub n2_interface_amf_info: Option<N2InterfaceAmfInfo>,
}

impl AmfInfo {
    pub fn new(guami: Guami) -> Self {
        Self {
            amf_set_id: format!("{:03x}", guami.amf_id.set),
            amf_region_id: format!("{:02x}", guami.amf_id.region),
            guami_list: vec![guami],
            tai_list: Vec::new(),
            backup_info_amf_failure: Vec::new(),
            backup_info_amf_removal: Vec::new(),
            n2_interface_amf_info: None,
        }
    }

    pub fn set(&self) -> Option<u16> {
        u16::from_str_radix(&self.amf_set_id, 16).ok()
    }

    pub fn region(&self) -> Option<u8> {
        u8::from_str_radix(&self.amf_region_id, 16).ok()
    }

    /// The NF Set ID of the AMF Set that a GUAMI belongs to (TS 23.003 28.12).
    pub fn nf_set_id(guami: Guami) -> String {
        let Guami { plmn, amf_id } = guami;
        format!("set{:03x}-region{:02x}.amfset.5gc.{}", amf_id.set, amf_id.region, plmn.domain_labels())
    }
}

/// The schema requires at least one address.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct N2InterfaceAmfInfo {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ipv4_endpoint_address: Vec<Ipv4Addr>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ipv6_endpoint_address: Vec<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amf_name: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SmfInfo {
    pub s_nssai_smf_info_list: Vec<SnssaiSmfInfoItem>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tai_list: Vec<Tai>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SnssaiSmfInfoItem {
    pub s_nssai: Snssai,
    pub dnn_smf_info_list: Vec<DnnSmfInfoItem>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DnnSmfInfoItem {
    /// `*` is any DNN.
    pub dnn: String,
}

/// What AusfInfo, UdmInfo and PcfInfo share: the subscribers that the NF serves. Empty means all.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SubscriberInfo {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub supi_ranges: Vec<SupiRange>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub routing_indicators: Vec<String>,
}

/// A range that is given as a pattern has neither bound.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SupiRange {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<String>,
}
