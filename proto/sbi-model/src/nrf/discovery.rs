//! Asking for an NF (TS 29.510 6.2.3.2.3.1).

use amfset_types::{Guami, Snssai, Supi, Tai, stored_struct};
use serde::{Deserialize, Serialize};

use super::{NfProfile, SmfInfo, SubscriberInfo, SupiRange};
use crate::{NfInstanceId, NfType, Request, Service};

/// The producer that is wanted. Start from [`Discovery::new`] and set what narrows it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Discovery {
    pub service: Service,
    pub snssai: Option<Snssai>,
    pub dnn: Option<String>,
    pub tai: Option<Tai>,
    pub guami: Option<Guami>,
    pub amf_region: Option<u8>,
    pub amf_set: Option<u16>,
    pub supi: Option<Supi>,
    pub routing_indicator: Option<String>,
    pub instance: Option<NfInstanceId>,
    pub nf_set: Option<String>,
}

impl Discovery {
    pub fn new(service: Service) -> Self {
        Self {
            service,
            snssai: None,
            dnn: None,
            tai: None,
            guami: None,
            amf_region: None,
            amf_set: None,
            supi: None,
            routing_indicator: None,
            instance: None,
            nf_set: None,
        }
    }

    pub fn request(&self, requester: NfType) -> Request {
        fn json(value: Option<impl Serialize>) -> Option<String> {
            serde_json::to_string(&value?).ok()
        }
        let parameters = [
            ("target-nf-type", Some(self.service.nf_type().to_string())),
            ("requester-nf-type", Some(requester.to_string())),
            ("service-names", Some(self.service.to_string())),
            ("snssais", json(self.snssai.map(|slice| [slice]))),
            ("dnn", self.dnn.clone()),
            ("tai", json(self.tai)),
            ("guami", json(self.guami)),
            ("amf-region-id", self.amf_region.map(|region| format!("{region:02x}"))),
            ("amf-set-id", self.amf_set.map(|set| format!("{set:03x}"))),
            ("supi", self.supi.as_ref().map(Supi::to_string)),
            ("routing-indicator", self.routing_indicator.clone()),
            ("target-nf-instance-id", self.instance.as_ref().map(NfInstanceId::to_string)),
            ("target-nf-set-id", self.nf_set.clone()),
        ];
        let present = parameters.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let request = Request::get(format!("{}/nf-instances", Service::NnrfDisc.base()));
        present.fold(request, |request, (name, value)| request.with_query(name, value))
    }

    /// Whether a profile allows all that is asked but the service and the GUAMI. Who answers for a
    /// GUAMI depends on the other AMFs, which only the NRF knows.
    pub fn admits(&self, profile: &NfProfile) -> bool {
        let amf = profile.amf_info.as_ref();
        let mut smf = profile.smf_info.iter().chain(profile.smf_info_list.values()).peekable();
        let mut subscribers = [&profile.ausf_info, &profile.udm_info, &profile.pcf_info].into_iter().flatten();
        self.instance.as_ref().is_none_or(|id| *id == profile.nf_instance_id)
            && self.nf_set.as_ref().is_none_or(|set| profile.nf_set_id_list.iter().any(|s| s.eq_ignore_ascii_case(set)))
            && self.snssai.is_none_or(|slice| open_or(&profile.s_nssais, |served| served.matches(slice)))
            && self.amf_region.is_none_or(|region| amf.is_some_and(|amf| amf.region() == Some(region)))
            && self.amf_set.is_none_or(|set| amf.is_some_and(|amf| amf.set() == Some(set)))
            && amf.is_none_or(|amf| self.in_area(&amf.tai_list))
            && (smf.peek().is_none() || smf.any(|info| self.admits_smf(info)))
            && subscribers.all(|info| self.admits_subscriber(info))
    }

    fn in_area(&self, area: &[Tai]) -> bool {
        self.tai.is_none_or(|tai| open_or(area, |served| *served == tai))
    }

    fn admits_smf(&self, info: &SmfInfo) -> bool {
        let slices = info.s_nssai_smf_info_list.iter();
        let slices = slices.filter(|item| self.snssai.is_none_or(|slice| slice.matches(item.s_nssai)));
        let wanted = |served: &str| served == "*" || self.dnn.as_ref().is_none_or(|d| d.eq_ignore_ascii_case(served));
        self.in_area(&info.tai_list) && slices.flat_map(|item| &item.dnn_smf_info_list).any(|item| wanted(&item.dnn))
    }

    fn admits_subscriber(&self, info: &SubscriberInfo) -> bool {
        let indicator = self.routing_indicator.as_ref();
        self.supi.as_ref().is_none_or(|supi| open_or(&info.supi_ranges, |range| in_range(supi, range)))
            && indicator.is_none_or(|wanted| open_or(&info.routing_indicators, |served| served == wanted))
    }
}

/// An empty list in a profile sets no limit.
fn open_or<T>(list: &[T], matches: impl FnMut(&T) -> bool) -> bool {
    list.is_empty() || list.iter().any(matches)
}

fn in_range(supi: &Supi, range: &SupiRange) -> bool {
    let bound = |text: &Option<String>| text.as_ref()?.parse::<u64>().ok();
    match (bound(&range.start), bound(&range.end)) {
        (Some(start), Some(end)) => supi.value().parse().is_ok_and(|imsi: u64| (start..=end).contains(&imsi)),
        _ => true,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchResult {
    /// Seconds.
    #[serde(default)]
    pub validity_period: u32,
    #[serde(default, deserialize_with = "readable_profiles")]
    pub nf_instances: Vec<NfProfile>,
}

/// One NF's faulty profile must not hide the others. Some NRFs write null for an empty list.
fn readable_profiles<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<NfProfile>, D::Error> {
    let profiles = Option::<Vec<serde_json::Value>>::deserialize(deserializer)?;
    Ok(profiles.into_iter().flatten().filter_map(|profile| serde_json::from_value(profile).ok()).collect())
}

stored_struct!(Discovery {
    1: service,
    2: snssai,
    3: dnn,
    4: tai,
    5: guami,
    6: amf_region,
    7: amf_set,
    8: supi,
    9: routing_indicator,
    10: instance,
    11: nf_set
});
