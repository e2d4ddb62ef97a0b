//! Nausf_UEAuthentication (TS 29.509).

use std::collections::BTreeMap;

use amfset_types::Supi;
use serde::{Deserialize, Serialize};

use crate::common::{Base64, Hex};

pub const LINK_5G_AKA: &str = "5g-aka";
pub const LINK_EAP_SESSION: &str = "eap-session";

enumerations! {
    AuthType { #[serde(rename = "5G_AKA")] FiveGAka, EapAkaPrime, EapTls }
    AuthResult { AuthenticationSuccess, AuthenticationFailure, AuthenticationOngoing }
}

objects! {
    struct AuthenticationInfo {
        supi_or_suci: String,
        serving_network_name: String,
    } optional {
        resynchronization_info: ResynchronizationInfo,
    }

    struct ResynchronizationInfo {
        rand: Hex<16>,
        auts: Hex<14>,
    }

    struct UeAuthenticationCtx {
        auth_type: AuthType,
        #[serde(rename = "5gAuthData")]
        auth_data: AuthData,
        #[serde(rename = "_links")]
        links: Links,
    }

    struct Av5gAka {
        rand: Hex<16>,
        hxres_star: Hex<16>,
        autn: Hex<16>,
    }

    struct Link {
        href: String,
    }

    struct ConfirmationData {
        res_star: Hex<16>,
    }

    struct ConfirmationDataResponse {
        auth_result: AuthResult,
    } optional {
        supi: Supi,
        kseaf: Hex<32>,
    }

    struct EapSession {
        eap_payload: Option<Base64>,
    } optional {
        k_seaf: Hex<32>,
        #[serde(rename = "_links")]
        links: Links,
        auth_result: AuthResult,
        supi: Supi,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum AuthData {
    Aka(Av5gAka),
    Eap(Base64),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Links(BTreeMap<String, OneOrMore>);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
enum OneOrMore {
    One(Link),
    More(Vec<Link>),
}

impl Links {
    pub fn one(name: &str, href: String) -> Self {
        Self([(name.into(), OneOrMore::One(Link { href }))].into())
    }

    pub fn href(&self, name: &str) -> Option<&str> {
        match self.0.get(name)? {
            OneOrMore::One(link) => Some(&link.href),
            OneOrMore::More(links) => Some(&links.first()?.href),
        }
    }
}
