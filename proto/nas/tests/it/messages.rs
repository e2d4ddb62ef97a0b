use std::time::Duration;

use amfset_nas::*;
use amfset_types::{Guti, PduSessionId, Plmn, Sd, Snssai, Tac, Tai};
use bytes::Bytes;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::octets;

fn samples() -> Vec<Message> {
    let guti: Guti = "5g-guti-00101020041c0000001".parse().unwrap();
    let slices = vec![Snssai { sst: 1, sd: None }, Snssai { sst: 2, sd: Some(Sd(0xabcdef)) }];
    let areas = [(Plmn::TEST, 1), (Plmn::TEST, 9), (Plmn::new("310", "410").unwrap(), 0xfffffe)];
    let sessions = Some([1, 9, 15].map(PduSessionId).into_iter().collect());
    let suci = Suci::conceal(&"imsi-001010000000001".parse().unwrap(), Plmn::TEST, None).unwrap();
    let kind = RegistrationType { kind: RegistrationKind::Mobility, follow_on: true };
    let drx = Some(ExtendedDrx { paging_time_window: 3, value: 5 });
    let payload = gsm::Message::new(PduSessionId(5), 1, gsm::EstablishmentRequest::ipv4()).encode().unwrap();
    let leaving = DeregistrationType { switch_off: true, reregistration_required: false, accesses: Accesses::BOTH };
    vec![
        RegistrationRequest {
            capability: Some(MmCapability { service_gap_control: true, ..Default::default() }),
            security_capability: Some(SecurityCapability::ALL),
            requested_nssai: Some(slices.clone()),
            uplink_data_status: sessions,
            mico: Some(Mico::default()),
            extended_drx: drx,
            t3324: Some(GprsTimer3(0x65)),
            ..RegistrationRequest::new(kind, Ksi::NO_KEY, MobileIdentity::Suci(suci))
        }
        .into(),
        RegistrationAccept {
            guti: Some(guti),
            tai_list: Some(areas.map(|(plmn, tac)| Tai { plmn, tac: Tac(tac) }).into()),
            rejected_nssai: Some(vec![RejectedSnssai { snssai: slices[1], in_area_only: true }]),
            allowed_nssai: Some(slices.clone()),
            features: Some(NetworkFeatures { ims_voice: true, control_plane_ciot: true }),
            t3512: Some(GprsTimer3(0x06)),
            extended_drx: drx,
            ..RegistrationAccept::new(Accesses::THREE_GPP)
        }
        .into(),
        UlNasTransport {
            session: Some(PduSessionId(5)),
            request_type: Some(RequestType::INITIAL),
            snssai: Some(slices[1]),
            dnn: Some(Dnn("ims.example".into())),
            ..UlNasTransport::new(PayloadType::N1_SM, payload)
        }
        .into(),
        ServiceRequest { session_status: sessions, ..ServiceRequest::new(Ksi(2), ServiceType::DATA, guti.s_tmsi()) }
            .into(),
        ServiceAccept { reactivation_errors: Some(vec![(PduSessionId(1), Cause(92))]), ..ServiceAccept::new() }.into(),
        SecurityModeComplete { imeisv: Some(MobileIdentity::Imeisv("4370816125816151".into())), container: None }
            .into(),
        IdentityResponse::new(MobileIdentity::Imei("356938035643809".into())).into(),
        AuthenticationFailure { cause: Cause::SYNCH_FAILURE, auts: Some([7; 14]) }.into(),
        DeregistrationRequestFromUe::new(leaving, Ksi(1), MobileIdentity::Guti(guti)).into(),
        ControlPlaneServiceRequest::new(ControlPlaneServiceType::MOBILE_TERMINATING, Ksi(3)).into(),
    ]
}

#[test]
fn messages_round_trip() {
    for message in samples() {
        assert_eq!(Message::decode(&message.encode().unwrap()), Ok(message));
    }
    let accept = gsm::Message::new(PduSessionId(1), 2, gsm::EstablishmentAccept::ipv4([10, 45, 0, 2].into()));
    assert_eq!(gsm::Message::decode(&accept.encode().unwrap()), Ok(accept));
}

#[test]
fn errors_map_to_the_answers_of_clause_7() {
    let cause = |text| Message::decode(&octets(text)).unwrap_err().cause();
    assert_eq!(cause("7e00"), None);
    assert_eq!(cause("0f0041"), None);
    assert_eq!(cause("7e00ff"), Some(Cause::MESSAGE_TYPE_NOT_IMPLEMENTED));
    assert_eq!(cause("7e004179000d01"), Some(Cause::INVALID_MANDATORY_INFORMATION));
    // An unknown optional IE, and a known one that is too short, are skipped.
    assert_eq!(Message::decode(&octets("7e004e500102490100")), Ok(ServiceAccept::new().into()));
}

#[test]
fn timers_round_up() {
    let seconds = |wanted| GprsTimer3::at_least(Duration::from_secs(wanted)).duration().unwrap().as_secs();
    assert_eq!([0, 61, 540, 3240, u64::MAX].map(seconds), [0, 62, 540, 3600, 31 * 320 * 3600]);
    assert_eq!(GprsTimer2::at_least(Duration::from_secs(600)), GprsTimer2(0x2a));
    assert_eq!(GprsTimer3(0xe0).duration(), None);
}

#[test]
fn mutated_messages_never_panic_and_some_still_decode() {
    let mut random = StdRng::seed_from_u64(24501);
    let seeds: Vec<Bytes> = samples().iter().map(|message| message.encode().unwrap()).collect();
    let mut decoded = 0;
    for round in 0..30_000 {
        let mut mutant = seeds[round % seeds.len()].to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..mutant.len());
            match random.random_range(0..4) {
                0 => mutant.truncate(at + 1),
                1 => mutant.insert(at, random.random()),
                _ => mutant[at] = random.random(),
            }
        }
        let _ = (Pdu::parse(&Bytes::from(mutant.clone())), gsm::Message::decode(&mutant));
        decoded += usize::from(Message::decode(&mutant).is_ok_and(|message| message.encode().is_ok()));
    }
    assert!((3_000..27_000).contains(&decoded), "{decoded}");
}
