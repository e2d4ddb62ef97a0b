//! Nausf_UEAuthentication (TS 29.509 5.2.2.2), with the UDM's part in it.

use amfset_nas::{
    Suci, keys,
    milenage::{Milenage, Vector},
};
use amfset_sbi_model::{Body, Method, ProblemDetails, Request, Response, media};
use amfset_types::Supi;
use base64::{Engine, engine::general_purpose::STANDARD as BASE64};
use rand::Rng;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Answer, Peers, eap, home_network_key,
    state::{State, Ue, context_not_found, push_bounded},
};

const COLLECTION: &str = "/nausf-auth/v1/ue-authentications";
/// The separation bit is set (TS 33.501 6.1.3.2).
const AMF_FIELD: [u8; 2] = [0x80, 0];
/// The low five bits of SQN are an index (TS 33.102 C.3.2).
const SQN_STEP: u64 = 32;
/// A successor repeats the request of an AMF that died, so a few challenges can be open.
const MAX_OPEN: usize = 4;

pub(super) struct Challenge {
    number: u64,
    vector: Vector,
    network: String,
    /// The identifier of the EAP request, if it is one.
    eap_id: Option<u8>,
    confirmed: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfo {
    supi_or_suci: String,
    serving_network_name: String,
    resynchronization_info: Option<Resynchronization>,
}

#[derive(Deserialize)]
struct Resynchronization {
    #[serde(with = "hex")]
    rand: [u8; 16],
    #[serde(with = "hex")]
    auts: [u8; 14],
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConfirmationData {
    /// Null tells of a UE that failed or did not answer.
    #[serde(deserialize_with = "Option::deserialize")]
    res_star: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct EapSession {
    #[serde(deserialize_with = "Option::deserialize")]
    eap_payload: Option<String>,
}

impl Peers {
    pub(super) fn ausf(&self, request: &Request, path: &[&str]) -> Answer {
        match (path, request.method) {
            ([], Method::Post) => self.authenticate(request.json()?),
            ([context, "5g-aka-confirmation"], Method::Put) => self.confirm(context, request.json()?),
            ([context, "eap-session"], Method::Post) => self.continue_eap(context, request.json()?),
            ([context, "5g-aka-confirmation" | "eap-session"], Method::Delete) => {
                let mut state = self.0.state.lock();
                let (_, ue, number) = state.owner(context)?;
                ue.challenges.retain(|challenge| challenge.number != number);
                Ok(Response::no_content())
            }
            _ => Err(ProblemDetails::no_such_path()),
        }
    }

    fn authenticate(&self, info: AuthenticationInfo) -> Answer {
        let supi = identify(&info.supi_or_suci)?;
        let network = info.serving_network_name;
        let shape: String = network.chars().map(|it| if it.is_ascii_digit() { '0' } else { it }).collect();
        if shape != "0G:mnc000.mcc000.0gppnetwork.org" {
            return Err(ProblemDetails::incorrect("/servingNetworkName", network));
        }
        let (number, data) = self.challenge(&mut self.0.state.lock(), &supi, network, info.resynchronization_info)?;
        let uri = self.resource(COLLECTION, number, &supi);
        let (auth_type, links) = match data.is_string() {
            true => ("EAP_AKA_PRIME", eap_link(&uri)),
            false => ("5G_AKA", json!({ "5g-aka": { "href": format!("{uri}/5g-aka-confirmation") } })),
        };
        let context = json!({ "authType": auth_type, "5gAuthData": data, "_links": links });
        Ok(Response::new(201).with_header("location", uri).with_body(Body::json_as(media::HAL, &context)))
    }

    /// The number of a new challenge, and its `5gAuthData`.
    fn challenge(
        &self,
        state: &mut State,
        supi: &Supi,
        network: String,
        resynchronization: Option<Resynchronization>,
    ) -> Result<(u64, Value), ProblemDetails> {
        let (number, rand) = (state.number(), state.random.random());
        let ue = state.subscriber(supi, &self.0.config)?;
        let subscriber = ue.subscriber(&self.0.config);
        let (milenage, eap_id) = (Milenage::new(subscriber.k, subscriber.opc), subscriber.eap.then_some(number as u8));
        if let Some(Resynchronization { rand, auts }) = resynchronization {
            let rejected = || ProblemDetails::new(403, "AUTHENTICATION_REJECTED");
            ue.sqn = milenage.resynchronise(&rand, &auts).ok_or_else(rejected)?;
            ue.view.resynchronisations += 1;
        }
        ue.sqn += SQN_STEP;
        ue.view.challenges += 1;
        let vector = milenage.vector(&rand, ue.sqn, AMF_FIELD);
        let data = match eap_id {
            Some(id) => json!(BASE64.encode(eap::Keys::new(&vector, &network, supi).challenge(id, &vector, &network))),
            None => json!({
                "rand": hex::encode(rand),
                "autn": hex::encode(vector.autn),
                "hxresStar": hex::encode(keys::hres_star(&rand, &vector.res_star(&network))),
            }),
        };
        push_bounded(&mut ue.challenges, Challenge { number, vector, network, eap_id, confirmed: false }, MAX_OPEN);
        Ok((number, data))
    }

    fn confirm(&self, context: &str, data: ConfirmationData) -> Answer {
        let read = |text| <[u8; 16] as hex::FromHex>::from_hex(text);
        let res_star =
            data.res_star.map(read).transpose().map_err(|error| ProblemDetails::incorrect("/resStar", error))?;
        let mut state = self.0.state.lock();
        let (supi, ue, number) = state.owner(context)?;
        let Challenge { vector, network, .. } = open(ue, number, false)?;
        let kseaf = (res_star == Some(vector.res_star(network))).then(|| vector.kseaf(network));
        Ok(Response::ok(&match conclude(ue, number, kseaf) {
            Some(kseaf) => json!({ "authResult": "AUTHENTICATION_SUCCESS", "supi": supi.as_str(), "kseaf": kseaf }),
            None => json!({ "authResult": "AUTHENTICATION_FAILURE" }),
        }))
    }

    fn continue_eap(&self, context: &str, session: EapSession) -> Answer {
        let octets = BASE64.decode(session.eap_payload.unwrap_or_default());
        let octets = octets.map_err(|error| ProblemDetails::incorrect("/eapPayload", error))?;
        let mut state = self.0.state.lock();
        let (supi, ue, number) = state.owner(context)?;
        let Challenge { vector, network, eap_id, .. } = open(ue, number, true)?;
        let id = eap_id.unwrap_or_default();
        let packet = eap::Packet::parse(&octets).filter(|packet| packet.id == id);
        if let Some(auts) = packet.as_ref().and_then(eap::Packet::auts) {
            let (network, resynchronization) = (network.clone(), Resynchronization { rand: vector.rand, auts });
            let (number, payload) = self.challenge(&mut state, &supi, network, Some(resynchronization))?;
            let next = json!({ "eapPayload": payload, "_links": eap_link(&self.resource(COLLECTION, number, &supi)) });
            return Ok(Response::new(200).with_body(Body::json_as(media::HAL, &next)));
        }
        let eap_keys = eap::Keys::new(vector, network, &supi);
        let genuine = packet.is_some_and(|packet| eap_keys.verify(&packet) && packet.res() == Some(&vector.res));
        let kseaf = genuine.then(|| keys::kseaf(&eap_keys.kausf, network));
        let payload = BASE64.encode(eap::result(id, genuine));
        Ok(Response::ok(&match conclude(ue, number, kseaf) {
            Some(kseaf) => {
                json!({ "eapPayload": payload, "authResult": "AUTHENTICATION_SUCCESS", "supi": supi.as_str(), "kSeaf": kseaf })
            }
            None => json!({ "eapPayload": payload, "authResult": "AUTHENTICATION_FAILURE" }),
        }))
    }
}

fn identify(supi_or_suci: &str) -> Result<Supi, ProblemDetails> {
    if let Ok(supi) = supi_or_suci.parse() {
        return Ok(supi);
    }
    let suci: Suci = supi_or_suci.parse().map_err(|error| ProblemDetails::incorrect("/supiOrSuci", error))?;
    let key = match supi_or_suci.split('-').skip(5).take(2).collect::<Vec<_>>()[..] {
        ["0", _] => None,
        ["1", "1"] => Some(home_network_key(false)),
        ["2", "2"] => Some(home_network_key(true)),
        _ => return Err(ProblemDetails::new(403, "INVALID_HN_PUBLIC_KEY_IDENTIFIER")),
    };
    suci.reveal(key.as_ref()).ok_or_else(|| ProblemDetails::new(403, "INVALID_SCHEME_OUTPUT"))
}

fn eap_link(uri: &str) -> Value {
    json!({ "eap-session": { "href": format!("{uri}/eap-session") } })
}

fn open(ue: &Ue, number: u64, eap: bool) -> Result<&Challenge, ProblemDetails> {
    ue.challenges.iter().find(|it| it.number == number && it.eap_id.is_some() == eap).ok_or_else(context_not_found)
}

/// Counts a success once, however often it is confirmed, and writes KSEAF in hex.
fn conclude(ue: &mut Ue, number: u64, kseaf: Option<amfset_nas::Key>) -> Option<String> {
    let (kseaf, challenge) = (kseaf?, ue.challenges.iter_mut().find(|it| it.number == number)?);
    ue.view.authentications += u32::from(!std::mem::replace(&mut challenge.confirmed, true));
    Some(hex::encode(kseaf.0))
}
