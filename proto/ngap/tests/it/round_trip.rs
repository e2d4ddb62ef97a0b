use std::{collections::BTreeSet, fmt::Debug};

use amfset_ngap::*;
use amfset_types::{AmfUeNgapId, RanNodeKind, RanUeNgapId, Tac, Tai, Timestamp, stored};
use bytes::Bytes;

use crate::{samples, values::*};

fn round_trip(message: impl Into<Message>) {
    let message = message.into();
    assert_eq!(Message::decode(&message.encode().unwrap()), Ok(Decoded { message, report: None }));
}

#[test]
fn every_message_has_a_full_sample() {
    let kinds = [MessageKind::Initiating, MessageKind::Successful, MessageKind::Unsuccessful];
    let headers = (0..=255)
        .flat_map(|procedure_code| kinds.map(|kind| Header { kind, procedure_code, criticality: Criticality::Reject }));
    let known: BTreeSet<_> = headers.filter_map(Header::name).collect();
    assert_eq!(samples::full().iter().map(Message::name).collect::<BTreeSet<_>>(), known);
}

#[test]
fn every_sample_decodes_to_itself() {
    samples::all().into_iter().for_each(round_trip);
}

#[test]
fn messages_without_optional_ies_decode_to_themselves() {
    round_trip(ErrorIndication::default());
    round_trip(UeContextReleaseComplete::new(AMF, RAN));
    round_trip(InitialContextSetupRequest::new(AMF, RAN, GUAMI, slices(), CAPABILITIES, KEY));
    round_trip(InitialUeMessage::new(RAN, NAS, UserLocation::nr(NR_CGI, TAI), RrcEstablishmentCause::MoData));
}

#[test]
fn a_message_names_its_ue() {
    for message in samples::full() {
        let (name, text) = (message.name(), format!("{message:?}"));
        let listed = name.starts_with("NgReset");
        assert_eq!(message.amf_ue_ngap_id(), (!listed && text.contains(&format!("{AMF:?}"))).then_some(AMF), "{name}");
        assert_eq!(message.ran_ue_ngap_id(), (!listed && text.contains(&format!("{RAN:?}"))).then_some(RAN), "{name}");
        assert_eq!(message.is_ue_associated(), message.connection_ids() != ConnectionIds::default(), "{name}");
    }
    assert!(!Message::from(ErrorIndication::default()).is_ue_associated());
}

#[test]
fn long_values_travel_in_fragments() {
    for length in [127, 128, 16_383, 16_384, 65_536, 100_000] {
        let capability: Bytes = (0..length).map(|index| (index % 251) as u8).collect();
        round_trip(UeRadioCapabilityInfoIndication::new(AMF, RAN, capability));
    }
    for count in [16_384, 65_536] {
        let connections = (0..count).map(|id| ConnectionIds { amf: None, ran: Some(RanUeNgapId(id)) }).collect();
        round_trip(NgReset::new(CAUSE, ResetType::Part(connections)));
    }
}

#[test]
fn a_cause_of_a_later_release_passes_through() {
    let pdu = Bytes::from(hex::decode("002a4015000003000a0002002a005500020007000f400217e0").unwrap());
    let cause = Cause { group: CauseGroup::RadioNetwork, value: 108 };
    let message = Message::from(UeContextReleaseRequest::new(AmfUeNgapId(42), RanUeNgapId(7), cause));
    assert_eq!(Message::decode(&pdu).unwrap().message, message);
    assert_eq!(message.encode(), Ok(pdu));
    assert_eq!([cause.to_string(), CAUSE.to_string()], ["RadioNetwork-108", "user-inactivity"]);
    for group in (0..5).filter_map(CauseGroup::from_index) {
        (0..=255).for_each(|value| round_trip(NgSetupFailure::new(Cause { group, value })));
    }
}

#[test]
fn a_value_outside_its_type_is_refused_by_name() {
    let setup = |node| NgSetupRequest::new(node, supported_tas(), PagingDrx::V32).into();
    let cases: [(Message, &str); 8] = [
        (HandoverCancel::new(AmfUeNgapId(1 << 40), RAN, CAUSE).into(), "amf_ue_ngap_id"),
        (AmfStatusIndication::new(Vec::new()).into(), "unavailable_guamis"),
        (NgSetupResponse::new("amf_1".into(), served_guamis(), 1, plmns()).into(), "amf_name"),
        (Paging::new(S_TMSI, vec![TAI; 17]).into(), "tais"),
        (Paging::new(S_TMSI, vec![Tai { tac: Tac(1 << 24), ..TAI }]).into(), "tais"),
        (setup(node(RanNodeKind::Gnb, 1 << 22, 22)), "node"),
        (setup(node(RanNodeKind::Gnb, 1, 200)), "node"),
        (setup(node(RanNodeKind::NgEnb, 1, 19)), "node"),
    ];
    for (message, field) in cases {
        let error = message.encode().unwrap_err().to_string();
        assert!(error.contains(message.name()) && error.contains(field), "{error}");
    }
}

#[test]
fn a_son_transfer_names_its_target() {
    let target = RanNodeInTa::new(GNB, TAI);
    let transfer = SonConfigurationTransfer::request(target, RanNodeInTa::new(nodes()[0], TAI)).unwrap();
    assert_eq!(transfer.target(), Some(target));
    assert_eq!(SonConfigurationTransfer(OCTETS).target(), None);
}

#[test]
fn ntp_time_survives_its_wrap() {
    assert_eq!(Timestamp::from(NtpSeconds(2_208_988_801)), Timestamp(1000));
    let in_2036 = Timestamp(2_085_978_497_000);
    assert_eq!(NtpSeconds::from(in_2036), NtpSeconds(1));
    assert_eq!(Timestamp::from(NtpSeconds(1)), in_2036);
}

#[test]
fn what_a_context_keeps_can_be_stored() {
    fn check<T: stored::Stored + PartialEq + Debug>(value: T) {
        let mut octets = Vec::new();
        stored::write_field(1, &value, &mut octets);
        assert_eq!(stored::Fields::parse(&octets).unwrap().get(1), Ok(value));
    }
    check(location());
    check(other_locations());
    check((Cause::UNSPECIFIED, Cause::DEREGISTER));
    check((recommended(), paging_assistance()));
    check((supported_tas(), served_guamis()));
    check((CAPABILITIES, SECURITY));
    check((AMBR, capability_for_paging()));
    check((Some(PagingDrx::V32), RrcEstablishmentCause::MoExceptionData));
}
