//! Where a UE is, and how the SBI says so.

use std::net::IpAddr;

use amfset_ngap::{UserLocation, WirelineLocation};
use amfset_sbi_model::{
    DateTime,
    common::{self as sbi, RatType},
};
use amfset_types::{Tai, Timestamp, stored_struct};

use crate::Settings;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Location {
    pub place: UserLocation,
    /// A non-3GPP node may report none, and then this is the first of its PLMN.
    pub tai: Tai,
    /// When the UE was last known to be there.
    pub at: Timestamp,
}

impl Location {
    pub fn new(place: &UserLocation, otherwise: Tai, now: Timestamp) -> Self {
        let at = place.time_stamp().map_or(now, |stamp| stamp.min(now));
        Self { place: place.clone(), tai: place.tai().unwrap_or(otherwise), at }
    }

    pub fn is_nr(&self) -> bool {
        matches!(self.place, UserLocation::Nr(_))
    }

    /// NGAP does not say so, and the AMF knows it by the tracking area (TS 23.501 5.3.2.3).
    pub fn is_nb_iot(&self, settings: &Settings) -> bool {
        settings.nb_iot_tacs.contains(&self.tai.tac)
    }

    pub fn rat_type(&self, settings: &Settings) -> RatType {
        match self.place {
            UserLocation::Nr(_) => RatType::Nr,
            UserLocation::Eutra(_) if self.is_nb_iot(settings) => RatType::Nbiot,
            UserLocation::Eutra(_) => RatType::Eutra,
            UserLocation::N3iwf(_) => RatType::Virtual,
            UserLocation::Tngf(_) => RatType::TrustedN3ga,
            UserLocation::Twif(_) => RatType::TrustedWlan,
            UserLocation::Wagf(_) => RatType::Wireline,
        }
    }

    /// TS 29.571 5.4.4.7.
    pub fn to_sbi(&self, now: Timestamp) -> sbi::UserLocation {
        let age_of_location_information = Some((now.since(self.at).as_secs() / 60).min(32_767) as u16);
        let (tai, ue_location_timestamp) = (self.tai, Some(DateTime(self.at)));
        let text = |octets: &[u8]| String::from_utf8_lossy(octets).into_owned();
        let non_3gpp = |address: Option<IpAddr>, port_number| sbi::N3gaLocation {
            n3gpp_tai: Some(tai),
            ue_ipv4_addr: address.and_then(|ip| if let IpAddr::V4(ip) = ip { Some(ip) } else { None }),
            ue_ipv6_addr: address.and_then(|ip| if let IpAddr::V6(ip) = ip { Some(ip) } else { None }),
            port_number,
            ..sbi::N3gaLocation::new()
        };
        let mut location = sbi::UserLocation::new();
        match &self.place {
            UserLocation::Nr(nr) => {
                let ncgi = sbi::Ncgi::new(nr.cgi.plmn, format!("{:09x}", nr.cgi.cell));
                location.nr_location =
                    Some(sbi::NrLocation { tai, ncgi, age_of_location_information, ue_location_timestamp });
            }
            UserLocation::Eutra(eutra) => {
                let ecgi = sbi::Ecgi::new(eutra.cgi.plmn, format!("{:07x}", eutra.cgi.cell));
                location.eutra_location =
                    Some(sbi::EutraLocation { tai, ecgi, age_of_location_information, ue_location_timestamp });
            }
            UserLocation::N3iwf(at) => location.n3ga_location = Some(non_3gpp(Some(at.ip), Some(at.port))),
            UserLocation::Tngf(at) | UserLocation::Twif(at) => {
                let n3ga = location.n3ga_location.insert(non_3gpp(Some(at.ip), at.port));
                let slot =
                    if matches!(self.place, UserLocation::Tngf(_)) { &mut n3ga.tnap_id } else { &mut n3ga.twap_id };
                *slot = Some(sbi::AccessPointId { ss_id: Some(text(&at.access_point)) });
            }
            UserLocation::Wagf(line) => {
                let n3ga = location.n3ga_location.insert(non_3gpp(None, None));
                match line {
                    WirelineLocation::GlobalLine(line) => n3ga.gli = Some(sbi::Base64(line.identity.clone())),
                    WirelineLocation::HfcNode(id) => n3ga.hfc_node_id = Some(sbi::HfcNodeId::new(text(id))),
                    WirelineLocation::GlobalCable(id) => n3ga.gci = Some(text(id)),
                }
            }
        }
        location
    }
}

stored_struct!(Location { 1: place, 2: tai, 3: at });
