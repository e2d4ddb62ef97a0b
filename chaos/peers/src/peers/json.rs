//! The common data of TS 29.571, read strictly and apart from the AMF's own types.

use amfset_ngap::{Cause, CauseGroup};
use amfset_sbi_model::{ApiRoot, NfInstanceId, ProblemDetails};
use amfset_types::{AccessType, AmfId, Guami, Plmn, Sd, Snssai};
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::{Value, json};

use super::ServingAmf;

pub(super) fn required<T>(member: Option<T>, name: &str) -> Result<T, ProblemDetails> {
    member.ok_or_else(|| ProblemDetails::missing(&format!("/{name}")))
}

/// Tells a member that is null from one that is absent.
pub(super) fn nullable<'de, T: Deserialize<'de>, D: Deserializer<'de>>(it: D) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(it).map(Some)
}

/// A number of exactly `DIGITS` hex digits.
#[derive(Clone, Copy)]
pub(super) struct Digits<const DIGITS: usize>(pub u64);

impl<'de, const DIGITS: usize> Deserialize<'de> for Digits<DIGITS> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let well_formed = text.len() == DIGITS && text.bytes().all(|digit| digit.is_ascii_hexdigit());
        let number = u64::from_str_radix(&text, 16).ok().filter(|_| well_formed);
        number.map(Self).ok_or_else(|| D::Error::custom(format_args!("{text:?} is not {DIGITS} hex digits")))
    }
}

pub(super) struct Uri(pub ApiRoot, pub String);

impl<'de> Deserialize<'de> for Uri {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ApiRoot::split(&String::deserialize(deserializer)?)
            .map(|(root, path)| Self(root, path))
            .map_err(D::Error::custom)
    }
}

impl Uri {
    pub fn into_amf(self, instance: Option<NfInstanceId>, guami: Option<GuamiJson>) -> ServingAmf {
        let Self(callback_root, callback_path) = self;
        ServingAmf { instance, guami: guami.map(Guami::from), backup: None, callback_root, callback_path }
    }
}

#[derive(Clone, Copy)]
pub(super) struct PlmnId(Plmn);

impl<'de> Deserialize<'de> for PlmnId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Members {
            mcc: String,
            mnc: String,
        }
        let Members { mcc, mnc } = Members::deserialize(deserializer)?;
        Plmn::new(&mcc, &mnc).map(Self).map_err(D::Error::custom)
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct GuamiJson {
    plmn_id: PlmnId,
    amf_id: Digits<6>,
}

impl From<GuamiJson> for Guami {
    fn from(GuamiJson { plmn_id, amf_id: Digits(bits) }: GuamiJson) -> Self {
        let amf_id =
            AmfId { region: (bits >> 16) as u8, set: (bits >> 6 & 0x3ff) as u16, pointer: (bits & 0x3f) as u8 };
        Self { plmn: plmn_id.0, amf_id }
    }
}

pub(super) fn guami(Guami { plmn, amf_id }: Guami) -> Value {
    let amf_id = format!("{:02x}{:04x}", amf_id.region, amf_id.set << 6 | u16::from(amf_id.pointer));
    json!({ "plmnId": { "mcc": plmn.mcc(), "mnc": plmn.mnc() }, "amfId": amf_id })
}

#[derive(Clone, Copy, Deserialize)]
pub(super) struct SnssaiJson {
    sst: u8,
    sd: Option<Digits<6>>,
}

impl From<SnssaiJson> for Snssai {
    fn from(slice: SnssaiJson) -> Self {
        Self { sst: slice.sst, sd: slice.sd.map(|sd| Sd(sd.0 as u32)) }
    }
}

pub(super) fn snssai(slice: Snssai) -> Value {
    match slice.sd {
        Some(Sd(sd)) => json!({ "sst": slice.sst, "sd": format!("{sd:06x}") }),
        None => json!({ "sst": slice.sst }),
    }
}

const ACCESS_TYPES: [(&str, AccessType); 2] =
    [("3GPP_ACCESS", AccessType::ThreeGpp), ("NON_3GPP_ACCESS", AccessType::Non3Gpp)];

pub(super) fn access_type(access: AccessType) -> Value {
    json!(ACCESS_TYPES.iter().find(|(_, it)| *it == access).map(|(name, _)| name))
}

pub(super) fn check_access_type(name: &str, pointer: &str) -> Result<(), ProblemDetails> {
    let known = ACCESS_TYPES.iter().any(|(known, _)| *known == name);
    known.then_some(()).ok_or_else(|| ProblemDetails::incorrect(pointer, name))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct BackupAmfInfo {
    backup_amf: String,
    #[serde(default)]
    guami_list: Vec<GuamiJson>,
}

/// The backup that applies to a GUAMI.
pub(super) fn backup_for(guami: Option<Guami>, backups: Option<Vec<BackupAmfInfo>>) -> Option<String> {
    let applies = |info: &BackupAmfInfo| {
        info.guami_list.is_empty() || info.guami_list.iter().any(|listed| Some((*listed).into()) == guami)
    };
    backups?.into_iter().find(applies).map(|info| info.backup_amf)
}

#[derive(Clone, Copy, Deserialize)]
pub(super) struct NgApCause {
    group: u8,
    value: u8,
}

impl NgApCause {
    /// TS 29.571 5.4.4.12.
    pub fn cause(self) -> Result<Cause, ProblemDetails> {
        use CauseGroup::{Misc, Nas, Protocol, RadioNetwork, Transport};
        let group = [RadioNetwork, Transport, Nas, Protocol, Misc].get(usize::from(self.group)).copied();
        Ok(Cause {
            group: group.ok_or_else(|| ProblemDetails::incorrect("/ngApCause/group", self.group))?,
            value: self.value,
        })
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RefToBinary {
    pub content_id: String,
}

/// It is read only to see that it is well formed.
#[derive(Deserialize)]
pub(super) enum UserLocation {
    #[serde(rename = "nrLocation")]
    Nr {
        #[serde(rename = "tai")]
        _tai: Tai,
        #[serde(rename = "ncgi")]
        _cell: Ncgi,
    },
    #[serde(rename = "eutraLocation")]
    Eutra {
        #[serde(rename = "tai")]
        _tai: Tai,
        #[serde(rename = "ecgi")]
        _cell: Ecgi,
    },
    #[serde(rename = "n3gaLocation")]
    Non3Gpp {},
}

#[derive(Deserialize)]
pub(super) struct Tai {
    #[serde(rename = "plmnId")]
    _plmn: PlmnId,
    #[serde(rename = "tac")]
    _tac: Digits<6>,
}

#[derive(Deserialize)]
pub(super) struct Ncgi {
    #[serde(rename = "plmnId")]
    _plmn: PlmnId,
    #[serde(rename = "nrCellId")]
    _cell: Digits<9>,
}

#[derive(Deserialize)]
pub(super) struct Ecgi {
    #[serde(rename = "plmnId")]
    _plmn: PlmnId,
    #[serde(rename = "eutraCellId")]
    _cell: Digits<7>,
}
