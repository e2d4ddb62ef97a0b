//! Access tokens: JSON Web Signatures (RFC 7515) by ES256 or RS256.

use std::{fs, io, path::Path};

use amfset_sbi_model::{NfInstanceId, NfType};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use ring::{
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, UnparsedPublicKey},
};
use rustls::pki_types::{PrivatePkcs8KeyDer, SubjectPublicKeyInfoDer, alg_id, pem::PemObject};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// TS 29.510 6.3.5.2.4.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claims {
    pub iss: String,
    pub sub: String,
    pub aud: Audience,
    /// Service names, with spaces between them.
    pub scope: String,
    /// Seconds since the Unix epoch.
    pub exp: u64,
}

/// The standard has an NF type or a list of instances. JWT libraries also write one instance alone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Audience {
    One(String),
    Many(Vec<String>),
}

impl Audience {
    pub fn includes(&self, nf_type: NfType, instance: &NfInstanceId) -> bool {
        let names = match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Many(names) => names,
        };
        names.iter().any(|name| name.eq_ignore_ascii_case(instance.as_str()) || *name == nf_type.to_string())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the key is not {0}")]
pub struct KeyError(&'static str);

/// An NRF's key.
pub struct SigningKey(EcdsaKeyPair);

impl SigningKey {
    pub fn from_pem(pem: &[u8]) -> Result<Self, KeyError> {
        let load = || {
            let (der, algorithm) =
                (PrivatePkcs8KeyDer::from_pem_slice(pem).ok()?, &signature::ECDSA_P256_SHA256_FIXED_SIGNING);
            EcdsaKeyPair::from_pkcs8(algorithm, der.secret_pkcs8_der(), &SystemRandom::new()).ok()
        };
        load().map(Self).ok_or(KeyError("a P-256 PRIVATE KEY in PEM"))
    }

    /// `None` if the system has no randomness.
    pub fn sign(&self, claims: &Claims) -> Option<String> {
        let claims = BASE64.encode(serde_json::to_vec(claims).ok()?);
        let signed = format!("{}.{claims}", BASE64.encode(r#"{"alg":"ES256","typ":"JWT"}"#));
        let signature = self.0.sign(&SystemRandom::new(), signed.as_bytes()).ok()?;
        Some(format!("{signed}.{}", BASE64.encode(signature)))
    }
}

/// An NRF's public key. The key decides the algorithm; a token's header can only agree.
#[derive(Clone)]
pub struct VerifyingKey {
    algorithm: &'static str,
    key: UnparsedPublicKey<Vec<u8>>,
}

impl VerifyingKey {
    pub fn read(path: &Path) -> io::Result<Self> {
        let key = fs::read(path).and_then(|pem| Self::from_pem(&pem).map_err(io::Error::other));
        key.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    }

    pub fn from_pem(pem: &[u8]) -> Result<Self, KeyError> {
        let load = || {
            let info = SubjectPublicKeyInfoDer::from_pem_slice(pem).ok()?;
            let (identifier, rest) = der_element(der_element(&info)?.0)?;
            let key = der_element(rest)?.0.strip_prefix(&[0])?.to_vec();
            if identifier == &*alg_id::ECDSA_P256 {
                Some(Self { algorithm: "ES256", key: UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, key) })
            } else if identifier == &*alg_id::RSA_ENCRYPTION {
                let key = UnparsedPublicKey::new(&signature::RSA_PKCS1_2048_8192_SHA256, key);
                Some(Self { algorithm: "RS256", key })
            } else {
                None
            }
        };
        load().ok_or(KeyError("a P-256 or RSA PUBLIC KEY in PEM"))
    }

    /// The claims, if this key signed them. Whether they allow anything is for the caller to judge.
    pub fn verify(&self, token: &str) -> Option<Claims> {
        #[derive(Deserialize)]
        struct Header {
            alg: String,
            crit: Option<serde::de::IgnoredAny>,
        }
        let (signed, signature) = token.rsplit_once('.')?;
        self.key.verify(signed.as_bytes(), &BASE64.decode(signature).ok()?).ok()?;
        let (header, claims) = signed.split_once('.')?;
        decode::<Header>(header).filter(|header| header.alg == self.algorithm && header.crit.is_none())?;
        decode(claims)
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}

/// The contents of the first DER element, and what follows it.
fn der_element(der: &[u8]) -> Option<(&[u8], &[u8])> {
    match der {
        [_, length @ ..=0x7f, rest @ ..] | [_, 0x81, length, rest @ ..] => rest.split_at_checked((*length).into()),
        [_, 0x82, high, low, rest @ ..] => rest.split_at_checked(u16::from_be_bytes([*high, *low]).into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Both were made with OpenSSL.
    const RSA_KEY: &str = "-----BEGIN PUBLIC KEY-----
MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEArEhOzVsZ6s6IcfzXOe8L
d1VdA5lh34dI8QQCw5lQzrfJkwSegVULmIFA+E1X0bgesBI+9sstZAbFtQunaxKq
sdOtVAsozo+v33YEnEKKuMupuwk0fcgWI+ZTd9G+bOXttJVKgnS7owL7EtbZAxdJ
Bi0GRGQD1nPZrXHL8fLbYTvykodHjtvxpa9FJkTLSbiSNMO6nZGtcC4JxyOk/0GQ
mbG3SXi1laKyTedbe2QghEgvVuKhJ6wLM/oU+S+VXsnBz6TBYmi1Wga3ukjsemWq
zemtSYvyLa2hdd2C8cm1htbDMPEnp8i/GyvjCFhEzvWqFiIVzxIlBCpY1uAyU0Tn
ZwIDAQAB
-----END PUBLIC KEY-----";
    const RSA_TOKEN: &str = "eyJhbGciOiJSUzI1NiJ9.eyJpc3MiOiJhIiwic3ViIjoiYiIsImF1ZCI6IkFNRiIsInNjb3BlIjoibmFtZi1jb21tI\
        iwiZXhwIjoxfQ.FP3bOpz4gLQxjTzt21jAoQ_W-GlX7Y7qWMQJePGBMeUB6P_HmFzyBLGKhzH9nORcVi-K_PawzEpB\
        kTCf0ud52S0pNCE7b7cxxDIzifHjcuznwwGZLEuuXSB-AVhPdyoQcXrOIVmwdp5EoWy88s1QXKYI-aAzQPVyLX1DIN\
        hKY6PQYtR5vqTIHC5wRhd3zO4Of7iZVOkSLD58umMqU_y4CSjM023siTtP0kJszLiStIqDCzEHwJspg55v-DPCYI6I\
        Ua-TGLMgwHIa_MnBHUHC6uVILzMSQjvITc95zkvcTUgbwiShdbfwC6MZuLAes4heWtgSWdQlXUfv1udsjjt8xQ";

    #[test]
    fn only_the_key_that_signed_a_token_accepts_it() {
        let rsa = VerifyingKey::from_pem(RSA_KEY.as_bytes()).unwrap();
        let claims = rsa.verify(RSA_TOKEN).unwrap();
        assert_eq!(claims.scope, "namf-comm");

        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let ecdsa = VerifyingKey::from_pem(pair.public_key_pem().as_bytes()).unwrap();
        let token = SigningKey::from_pem(pair.serialize_pem().as_bytes()).unwrap().sign(&claims).unwrap();
        assert_eq!(ecdsa.verify(&token), Some(claims));

        let unsigned = format!("{}.{}.", BASE64.encode(r#"{"alg":"none"}"#), token.split('.').nth(1).unwrap());
        for bad in [RSA_TOKEN, &unsigned, &token.replacen(".e", ".f", 1), "", ".."] {
            assert_eq!(ecdsa.verify(bad), None, "{bad}");
        }
        assert_eq!(rsa.verify(&token), None);
    }
}
