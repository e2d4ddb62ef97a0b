//! Cells and User Location Information (9.3.1.16).

use std::net::IpAddr;

use amfset_types::{AccessType, Plmn, Tac, Tai, Timestamp, stored_enum, stored_newtype, stored_struct};
use bytes::Bytes;

use crate::per::{Bits, List};

/// Seconds since 1900, modulo 2^32 (9.3.1.75).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct NtpSeconds(pub u32);

/// 1970 in NTP seconds.
const UNIX_EPOCH: u32 = 2_208_988_800;

impl From<Timestamp> for NtpSeconds {
    fn from(time: Timestamp) -> Self {
        Self(((time.0 / 1000) as u32).wrapping_add(UNIX_EPOCH))
    }
}

/// Right from 1970 to 2106, across the wrap of 2036.
impl From<NtpSeconds> for Timestamp {
    fn from(time: NtpSeconds) -> Self {
        Self(u64::from(time.0.wrapping_sub(UNIX_EPOCH)) * 1000)
    }
}

newtypes! {
    NtpSeconds as Bits<32>,
}

enumerations! {
    LineType { Dsl, Pon; ... }
}

sequences! {
    #[derive(Copy, PartialOrd, Ord, Hash)]
    NrCgi {
        M plmn: Plmn,
        M cell: u64 as Bits<36>,
    }

    #[derive(Copy, PartialOrd, Ord, Hash)]
    EutraCgi {
        M plmn: Plmn,
        M cell: u32 as Bits<28>,
    }

    NrLocation {
        M cgi: NrCgi,
        M tai: Tai,
        O time_stamp: Option<NtpSeconds>,
        + 149 Ignore ps_cell: Option<Cgi>,
        + 263 Reject nid: Option<u64> as Bits<44>,
        + 287 Ignore ntn: Option<NtnTaiInformation>,
    }

    /// The tracking areas of a satellite cell (9.3.3.53).
    NtnTaiInformation {
        M serving_plmn: Plmn,
        M tacs: Vec<Tac> as List<12>,
        O derived_tac: Option<Tac>,
    }

    EutraLocation {
        M cgi: EutraCgi,
        M tai: Tai,
        O time_stamp: Option<NtpSeconds>,
        + 149 Ignore ps_cell: Option<Cgi>,
    }

    N3iwfLocation {
        M ip: IpAddr,
        M port: u16 as Bits<16>,
        + 213 Ignore tai: Option<Tai>,
    }

    /// Behind a TNGF or a TWIF.
    TrustedLocation {
        /// The TNAP ID or TWAP ID.
        M access_point: Bytes,
        M ip: IpAddr,
        O port: Option<u16> as Bits<16>,
        + 213 Ignore tai: Option<Tai>,
    }

    GlobalLineId {
        M identity: Bytes,
        O line_type: Option<LineType>,
    }
}

choices! {
    /// NG-RAN CGI (9.3.1.73).
    #[derive(Copy, PartialOrd, Ord, Hash)]
    Cgi {
        0 Nr(NrCgi),
        1 Eutra(EutraCgi),
    }

    UserLocation {
        0 Eutra(EutraLocation),
        1 Nr(NrLocation),
        2 N3iwf(N3iwfLocation),
        + 244 Ignore Tngf(TrustedLocation),
        + 248 Ignore Twif(TrustedLocation),
        + 243 Ignore Wagf(WirelineLocation),
    }

    WirelineLocation {
        0 GlobalLine(GlobalLineId),
        1 HfcNode(Bytes),
        + 275 Ignore GlobalCable(Bytes),
    }
}

impl UserLocation {
    pub fn nr(cgi: NrCgi, tai: Tai) -> Self {
        Self::Nr(NrLocation::new(cgi, tai))
    }

    pub fn tai(&self) -> Option<Tai> {
        match self {
            Self::Eutra(location) => Some(location.tai),
            Self::Nr(location) => Some(location.tai),
            Self::N3iwf(location) => location.tai,
            Self::Tngf(location) | Self::Twif(location) => location.tai,
            Self::Wagf(_) => None,
        }
    }

    pub fn cell(&self) -> Option<Cgi> {
        match self {
            Self::Eutra(location) => Some(Cgi::Eutra(location.cgi)),
            Self::Nr(location) => Some(Cgi::Nr(location.cgi)),
            _ => None,
        }
    }

    /// When the UE was last known to be there, if that is not now.
    pub fn time_stamp(&self) -> Option<Timestamp> {
        match self {
            Self::Eutra(location) => location.time_stamp.map(Timestamp::from),
            Self::Nr(location) => location.time_stamp.map(Timestamp::from),
            _ => None,
        }
    }

    pub fn access_type(&self) -> AccessType {
        if self.cell().is_some() { AccessType::ThreeGpp } else { AccessType::Non3Gpp }
    }
}

stored_newtype!(NtpSeconds);
stored_struct!(NrCgi { 1: plmn, 2: cell });
stored_struct!(EutraCgi { 1: plmn, 2: cell });
stored_struct!(NrLocation { 1: cgi, 2: tai, 3: time_stamp, 4: ps_cell, 5: nid, 6: ntn });
stored_struct!(NtnTaiInformation { 1: serving_plmn, 2: tacs, 3: derived_tac });
stored_struct!(EutraLocation { 1: cgi, 2: tai, 3: time_stamp, 4: ps_cell });
stored_struct!(N3iwfLocation { 1: ip, 2: port, 3: tai });
stored_struct!(TrustedLocation { 1: access_point, 2: ip, 3: port, 4: tai });
stored_struct!(GlobalLineId { 1: identity, 2: line_type });
stored_enum!(Cgi { 1: Nr(cgi), 2: Eutra(cgi) });
stored_enum!(UserLocation { 1: Eutra(at), 2: Nr(at), 3: N3iwf(at), 4: Tngf(at), 5: Twif(at), 6: Wagf(at) });
stored_enum!(WirelineLocation { 1: GlobalLine(id), 2: HfcNode(id), 3: GlobalCable(id) });
