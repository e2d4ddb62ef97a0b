//! A UE, a gNB and peers that always do what is expected.

use amfset_nas::{self as nas, Key, Ksi, MobileIdentity, Pdu, SecurityContext, SecurityHeader, Side, keys};
use amfset_ngap::{self as ngap, Cause, Message, SessionTransfer};
use amfset_sbi_model::{Body, Request, Response, media, multipart::Part};
use amfset_types::{AccessType::ThreeGpp, Guti, PduSessionId, Plmn, RanUeNgapId, Tac, Tai, Timestamp};
use bytes::Bytes;
use serde_json::json;

use super::bench::{Bench, supi};
use crate::CallError;

pub const SESSION: PduSessionId = PduSessionId(1);
const RES_STAR: [u8; 16] = [2; 16];
pub const OPAQUE: Bytes = Bytes::from_static(b"transfer");

#[derive(Clone)]
pub struct Script {
    pub bench: Bench,
    pub keys: Option<SecurityContext>,
    /// Each NAS message that the UE took, with its downlink COUNT if it was protected.
    pub received: Vec<(Option<u32>, nas::Message)>,
    pub authentications: u8,
    guti: Option<Guti>,
    ran: RanUeNgapId,
    ids: Option<ngap::ConnectionIds>,
}

pub fn location() -> ngap::UserLocation {
    ngap::UserLocation::nr(ngap::NrCgi::new(Plmn::TEST, 16), Tai { plmn: Plmn::TEST, tac: Tac(1) })
}

pub fn setup_transfer(n1: Option<&'static str>) -> Request {
    let content = json!({ "ngapIeType": "PDU_RES_SETUP_REQ", "ngapData": { "contentId": "n2" } });
    let info = json!({ "n2InformationClass": "SM", "smInfo": { "pduSessionId": 1, "n2InfoContent": content } });
    let mut data = json!({ "pduSessionId": 1, "n2InfoContainer": info });
    if n1.is_some() {
        data["n1MessageContainer"] = json!({ "n1MessageClass": "SM", "n1MessageContent": { "contentId": "n1" } });
    }
    let parts = [Part::new("n1", media::NAS, n1.unwrap_or_default()), Part::new("n2", media::NGAP, OPAQUE)];
    Request::post(format!("/namf-comm/v1/ue-contexts/{}/n1-n2-messages", supi()))
        .with_body(Body::json_with(&data, parts))
}

/// Each authentication has a KSEAF of its own, every octet of which is its number.
fn peer(request: &Request, authentications: &mut u8) -> Result<Response, CallError> {
    let created = |body| Response::created(format!("http://127.0.2.201:7777{}/1", request.resource()), &body);
    Ok(match request.segments()[..] {
        [.., "ue-authentications"] => {
            let (rand, hxres_star) = (hex::encode([1; 16]), hex::encode(keys::hres_star(&[1; 16], &RES_STAR)));
            created(json!({
                "authType": "5G_AKA",
                "5gAuthData": { "rand": rand, "autn": rand, "hxresStar": hxres_star },
                "_links": { "5g-aka": { "href": format!("{}/1/5g-aka-confirmation", request.path) } },
            }))
        }
        [.., "5g-aka-confirmation"] => {
            *authentications += 1;
            let kseaf = hex::encode([*authentications; 32]);
            Response::ok(&json!({ "authResult": "AUTHENTICATION_SUCCESS", "supi": supi(), "kseaf": kseaf }))
        }
        [.., "am-data"] => Response::ok(&json!({
            "subscribedUeAmbr": { "uplink": "1 Gbps", "downlink": "1 Gbps" },
            "nssai": { "defaultSingleNssais": [{ "sst": 1 }] },
        })),
        [.., "smf-select-data"] => {
            Response::ok(&json!({ "subscribedSnssaiInfos": { "1": { "dnnInfos": [{ "dnn": "internet" }] } } }))
        }
        [.., "sdm-subscriptions" | "policies" | "sm-contexts"] => created(json!({})),
        [.., "modify"] if String::from_utf8_lossy(&request.body.bytes).contains("\"ACTIVATING") => {
            let data = json!({ "n2SmInfo": { "contentId": "n2" }, "n2SmInfoType": "PDU_RES_SETUP_REQ" });
            Response::new(200).with_body(Body::json_with(&data, [Part::new("n2", media::NGAP, OPAQUE)]))
        }
        _ => Response::no_content(),
    })
}

impl Script {
    /// Registered and CM-CONNECTED, with one session.
    pub fn attached() -> Self {
        let bench = Bench::new(Timestamp(1_800_000_000_000));
        let (received, ran) = (Vec::new(), RanUeNgapId(0));
        let mut script = Self { bench, keys: None, received, authentications: 0, guti: None, ran, ids: None };
        let suci = MobileIdentity::Suci(nas::Suci::conceal(&supi(), Plmn::TEST, None).unwrap());
        let kind = nas::RegistrationType { kind: nas::RegistrationKind::Initial, follow_on: true };
        let request = nas::RegistrationRequest {
            security_capability: Some(nas::SecurityCapability::ALL),
            ..nas::RegistrationRequest::new(kind, Ksi::NO_KEY, suci)
        };
        script.open(nas::Message::from(request).encode().unwrap());
        script.send(nas::UlNasTransport {
            session: Some(SESSION),
            request_type: Some(nas::RequestType::INITIAL),
            ..nas::UlNasTransport::new(nas::PayloadType::N1_SM, OPAQUE)
        });
        script.settle();
        assert_eq!(script.bench.request(setup_transfer(Some("accept"))).status, 200);
        script.settle();
        script
    }

    /// CM-IDLE, with one session.
    pub fn idle() -> Self {
        let mut script = Self::attached();
        script.release();
        script
    }

    /// From registration to deregistration.
    pub fn whole_life() -> Self {
        let mut script = Self::idle();
        script.service_request();
        script.release();
        assert_eq!(script.bench.request(setup_transfer(None)).status, 202);
        script.service_request();
        let kind =
            nas::DeregistrationType { switch_off: false, reregistration_required: false, accesses: ThreeGpp.into() };
        script.send(nas::DeregistrationRequestFromUe::new(kind, Ksi(0), MobileIdentity::Guti(script.guti.unwrap())));
        script.settle();
        assert!(!script.bench.ue().is_registered());
        script
    }

    pub fn release(&mut self) {
        let request =
            ngap::UeContextReleaseRequest::new(self.ids.unwrap().amf.unwrap(), self.ran, Cause::USER_INACTIVITY);
        self.bench.uplink(ngap::UeContextReleaseRequest { sessions: vec![SESSION], ..request });
        self.settle();
    }

    /// Returns the NAS-PDU that it sent.
    pub fn service_request(&mut self) -> Bytes {
        let pdu = self.ask_for_service(Some(SESSION));
        self.settle();
        pdu
    }

    /// Nothing is answered yet.
    pub fn ask_for_service(&mut self, with_data: Option<PduSessionId>) -> Bytes {
        let (ksi, s_tmsi) = (self.keys.as_ref().unwrap().ksi(), self.guti.unwrap().s_tmsi());
        let request = nas::ServiceRequest {
            uplink_data_status: Some(with_data.into_iter().collect()),
            ..nas::ServiceRequest::new(ksi, nas::ServiceType::DATA, s_tmsi)
        };
        let pdu = self.protect(SecurityHeader::Integrity, request.into());
        self.begin(pdu.clone());
        pdu
    }

    pub fn open(&mut self, pdu: Bytes) {
        self.begin(pdu);
        self.settle();
    }

    fn begin(&mut self, pdu: Bytes) {
        self.ran.0 += 1;
        self.bench.uplink(ngap::InitialUeMessage::new(self.ran, pdu, location(), ngap::RrcEstablishmentCause::MoData));
    }

    fn protect(&mut self, header: SecurityHeader, message: nas::Message) -> Bytes {
        let plain = message.encode().unwrap();
        self.keys.as_mut().map_or(plain.clone(), |keys| keys.protect(ThreeGpp, header, &plain).unwrap())
    }

    fn send(&mut self, message: impl Into<nas::Message>) {
        let pdu = self.protect(SecurityHeader::Ciphered, message.into());
        let amf = self.ids.unwrap().amf.unwrap();
        self.bench.uplink(ngap::UplinkNasTransport::new(amf, self.ran, pdu, Some(location())));
    }

    /// Answers the calls, and leaves the messages to the node where they are.
    pub fn answer_calls(&mut self) {
        self.bench.answer(|request| peer(request, &mut self.authentications));
    }

    /// Answers everything, until the AMF has nothing more to say.
    pub fn settle(&mut self) {
        loop {
            self.answer_calls();
            let Some(message) = self.bench.downlink.pop_front() else { return };
            self.hear_amf(message);
        }
    }

    pub fn hear_amf(&mut self, message: Message) {
        let ids @ ngap::ConnectionIds { amf, ran } = message.connection_ids();
        self.ids = amf.map(|_| ids).or(self.ids);
        let done =
            |asked: &[ngap::SessionToSetup]| asked.iter().map(|it| SessionTransfer::new(it.id, OPAQUE)).collect();
        let pdu = match message {
            Message::DownlinkNasTransport(transport) => Some(transport.nas_pdu),
            Message::InitialContextSetupRequest(request) => {
                let response = ngap::InitialContextSetupResponse::new(amf, ran);
                self.bench.uplink(ngap::InitialContextSetupResponse { sessions: done(&request.sessions), ..response });
                request.nas_pdu
            }
            Message::PduSessionResourceSetupRequest(request) => {
                let (sessions, response) =
                    (done(&request.sessions), ngap::PduSessionResourceSetupResponse::new(amf, ran));
                self.bench.uplink(ngap::PduSessionResourceSetupResponse { sessions, ..response });
                request.sessions[0].nas_pdu.clone()
            }
            Message::UeContextReleaseCommand(_) => {
                self.bench.uplink(ngap::UeContextReleaseComplete::new(amf, ran));
                None
            }
            _ => None,
        };
        pdu.into_iter().for_each(|pdu| self.hear_nas(&pdu));
    }

    fn hear_nas(&mut self, octets: &Bytes) {
        let pdu = Pdu::parse(octets).unwrap();
        if let Ok(nas::Message::SecurityModeCommand(command)) = nas::Message::decode(pdu.unverified()) {
            let kamf = keys::kamf(&Key([self.authentications; 32]), &supi(), &keys::ABBA);
            self.keys = Some(SecurityContext::new(Side::Ue, command.ksi, kamf, command.algorithms));
        }
        let (count, plain) = match pdu {
            Pdu::Plain(plain) => (None, plain),
            Pdu::Protected(protected) => {
                let verified = self.keys.as_mut().unwrap().unprotect(ThreeGpp, &protected).unwrap();
                (Some(verified.count), verified.plain)
            }
        };
        let message = nas::Message::decode(&plain).unwrap();
        self.received.push((count, message.clone()));
        match message {
            nas::Message::AuthenticationRequest(_) => {
                self.send(nas::AuthenticationResponse { res_star: Some(RES_STAR), eap: None });
            }
            nas::Message::SecurityModeCommand(_) => self.send(nas::SecurityModeComplete::new()),
            nas::Message::RegistrationAccept(accept) => {
                self.guti = accept.guti;
                self.send(nas::RegistrationComplete::new());
            }
            nas::Message::ConfigurationUpdateCommand(command) => {
                self.guti = command.guti.or(self.guti);
                self.send(nas::ConfigurationUpdateComplete::new());
            }
            _ => {}
        }
    }
}
