//! Network functions and their services (TS 29.510 6.1.6.3).

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{ParseError, as_text};

/// A UUID, kept in lower case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NfInstanceId(Arc<str>);

impl NfInstanceId {
    /// The ID that belongs to a name, so that an NF keeps it over restarts and its peers can work it out.
    pub fn from_name(name: &str) -> Self {
        // TS 29.571 5.3.2 asks for version 4.
        let hash = Uuid::new_v5(&Uuid::NAMESPACE_DNS, name.as_bytes());
        Self(uuid::Builder::from_random_bytes(hash.into_bytes()).into_uuid().to_string().into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for NfInstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for NfInstanceId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let valid = text.len() == 36 && Uuid::try_parse(text).is_ok();
        valid.then(|| Self(text.to_ascii_lowercase().into())).ok_or_else(|| ParseError::new(text, "a UUID"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum NfType {
    Amf,
    Ausf,
    Lmf,
    Nef,
    Nrf,
    Nssf,
    Pcf,
    Scp,
    Smf,
    Smsf,
    Udm,
    Udsf,
    /// A type that an AMF has no dealings with.
    #[serde(other)]
    Other,
}

impl fmt::Display for NfType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

macro_rules! services {
    ($($variant:ident: $name:literal, $version:literal, $full_version:literal, $nf_type:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Service {
            $($variant,)*
        }

        impl Service {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The version in the URI, and that of the Release 17 OpenAPI file.
            pub fn versions(self) -> (&'static str, &'static str) {
                match self { $(Self::$variant => ($version, $full_version),)* }
            }

            /// The start of every path, such as `/nudm-sdm/v2`.
            pub fn base(self) -> &'static str {
                match self { $(Self::$variant => concat!("/", $name, "/", $version),)* }
            }

            /// The type of the producer.
            pub fn nf_type(self) -> NfType {
                match self { $(Self::$variant => NfType::$nf_type,)* }
            }
        }
    };
}

services! {
    NamfComm: "namf-comm", "v1", "1.2.4", Amf;
    NamfEvts: "namf-evts", "v1", "1.2.3", Amf;
    NamfLoc: "namf-loc", "v1", "1.2.4", Amf;
    NamfMt: "namf-mt", "v1", "1.2.3", Amf;
    NausfAuth: "nausf-auth", "v1", "1.2.3", Ausf;
    NnrfDisc: "nnrf-disc", "v1", "1.2.6", Nrf;
    NnrfNfm: "nnrf-nfm", "v1", "1.2.6", Nrf;
    NnssfNsSelection: "nnssf-nsselection", "v2", "2.2.1", Nssf;
    NpcfAmPolicyControl: "npcf-am-policy-control", "v1", "1.2.1", Pcf;
    NsmfPduSession: "nsmf-pdusession", "v1", "1.2.5", Smf;
    NudmSdm: "nudm-sdm", "v2", "2.2.4", Udm;
    NudmUecm: "nudm-uecm", "v1", "1.2.5", Udm;
    NudsfDr: "nudsf-dr", "v1", "1.1.0", Udsf;
    NudsfTimer: "nudsf-timer", "v1", "1.0.0", Udsf;
}

impl Service {
    /// The service that a path belongs to. A callback belongs to none.
    pub fn of_path(path: &str) -> Option<Self> {
        path.split('/').nth(1)?.parse().ok()
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Service {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let known = Self::ALL.iter().copied().find(|service| service.name() == text);
        known.ok_or_else(|| ParseError::new(text, "a service name such as nsmf-pdusession"))
    }
}

as_text!(NfInstanceId);
as_text!(Service);
