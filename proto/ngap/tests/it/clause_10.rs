//! TS 38.413 clause 10, on PDUs put together from raw IEs.

use amfset_ngap::{Criticality::*, TypeOfError::*, transfer::CauseTransfer, *};
use bytes::Bytes;

use crate::{samples, values::*};

const FOREIGN: u16 = 9999;
const REJECTED: Cause = Cause::ABSTRACT_SYNTAX_ERROR_REJECT;

#[derive(Clone)]
struct Pdu {
    header: [u8; 3],
    ies: Vec<(u16, Criticality, Vec<u8>)>,
}

fn take_value<'a>(octets: &mut &'a [u8]) -> &'a [u8] {
    let length = match *octets.split_off_first().unwrap() {
        short @ ..0x80 => usize::from(short),
        long => usize::from(long & 0x3f) << 8 | usize::from(*octets.split_off_first().unwrap()),
    };
    octets.split_off(..length).unwrap()
}

fn with_length(value: &[u8]) -> Vec<u8> {
    match value.len() {
        short @ ..0x80 => [&[short as u8], value].concat(),
        long => [&(0x8000 | long as u16).to_be_bytes(), value].concat(),
    }
}

impl Pdu {
    fn of(name: &str) -> Self {
        let encoded = sample(name).encode().unwrap();
        let mut rest = &take_value(&mut &encoded[3..])[3..];
        let mut ies = Vec::new();
        while let Some(&[high, low, criticality]) = rest.split_off(..3) {
            let criticality = Criticality::from_index((criticality >> 6).into()).unwrap();
            ies.push((u16::from_be_bytes([high, low]), criticality, take_value(&mut rest).to_vec()));
        }
        Self { header: encoded[..3].try_into().unwrap(), ies }
    }

    fn without(mut self, id: u16) -> Self {
        self.ies.retain(|ie| ie.0 != id);
        self
    }

    fn with(mut self, id: u16, criticality: Criticality, value: &[u8]) -> Self {
        self.ies.push((id, criticality, value.to_vec()));
        self
    }

    fn octets(&self) -> Bytes {
        let mut body = [&[0][..], &(self.ies.len() as u16).to_be_bytes()].concat();
        for (id, criticality, value) in &self.ies {
            body.extend([&id.to_be_bytes()[..], &[(*criticality as u8) << 6], &with_length(value)].concat());
        }
        [&self.header[..], &with_length(&body)].concat().into()
    }

    fn accepted(&self) -> Message {
        let decoded = Message::decode(&self.octets()).unwrap();
        assert_eq!(decoded.error_indication(), None);
        decoded.message
    }

    fn refused(&self) -> DecodeError {
        Message::decode(&self.octets()).unwrap_err()
    }
}

fn sample(name: &str) -> Message {
    samples::full().into_iter().find(|message| message.name() == name).unwrap()
}

fn about(criticality: Criticality, id: u16, error: TypeOfError) -> Option<CriticalityDiagnostics> {
    Some(CriticalityDiagnostics { ies: vec![IeDiagnostic { criticality, id, error }], ..Default::default() })
}

/// The Error Indication for an initiating message.
fn indication(
    ids: impl Into<ConnectionIds>,
    cause: Cause,
    (procedure_code, criticality): (u8, Criticality),
    diagnostics: Option<CriticalityDiagnostics>,
) -> Option<Message> {
    let diagnostics = Some(CriticalityDiagnostics {
        procedure_code: Some(procedure_code),
        triggering_message: Some(MessageKind::Initiating),
        procedure_criticality: Some(criticality),
        ..diagnostics.unwrap_or_default()
    });
    Some(ErrorIndication { diagnostics, ..ErrorIndication::about(ids.into(), cause) }.into())
}

const IDS: UeNgapIds = UeNgapIds { amf: AMF, ran: Some(RAN) };

#[test]
fn a_transfer_syntax_error_is_indicated_with_the_ids_that_were_readable() {
    let pdu = Pdu::of("UplinkNasTransport");
    let expected = indication(IDS, Cause::TRANSFER_SYNTAX_ERROR, (46, Ignore), None);
    assert_eq!(Message::decode(&pdu.octets().slice(..30)).unwrap_err().answer(), expected);
    assert_eq!(pdu.without(38).with(38, Reject, &[9, 0]).refused().answer(), expected);

    let bare = ErrorIndication::about(ConnectionIds::default(), Cause::TRANSFER_SYNTAX_ERROR);
    assert_eq!(Message::decode(&Bytes::from_static(b"\xff")).unwrap_err().answer(), Some(bare.into()));
}

#[test]
fn an_unknown_or_unsupported_procedure_is_handled_by_its_criticality() {
    for code in [58, 250] {
        let answer = |criticality: Criticality| {
            let error = Pdu { header: [0, code, (criticality as u8) << 6], ..Pdu::of("HandoverCancel") }.refused();
            assert_eq!(error.fault, Fault::UnknownProcedure(criticality));
            error.answer()
        };
        assert_eq!(answer(Reject), indication(IDS, REJECTED, (code, Reject), None));
        assert_eq!(
            answer(Notify),
            indication(IDS, Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY, (code, Notify), None)
        );
        assert_eq!(answer(Ignore), None);
    }
}

#[test]
fn a_request_is_rejected_by_its_own_failure_message() {
    let diagnostics = || about(Reject, FOREIGN, NotUnderstood);
    let released = session(CauseTransfer::new(REJECTED).encode().unwrap());
    let cases: [(&str, Message); 8] = [
        ("NgSetupRequest", NgSetupFailure { diagnostics: diagnostics(), ..NgSetupFailure::new(REJECTED) }.into()),
        (
            "RanConfigurationUpdate",
            RanConfigurationUpdateFailure { cause: REJECTED, time_to_wait: None, diagnostics: diagnostics() }.into(),
        ),
        (
            "AmfConfigurationUpdate",
            AmfConfigurationUpdateFailure { cause: REJECTED, time_to_wait: None, diagnostics: diagnostics() }.into(),
        ),
        (
            "InitialContextSetupRequest",
            InitialContextSetupFailure {
                diagnostics: diagnostics(),
                ..InitialContextSetupFailure::new(AMF, RAN, REJECTED)
            }
            .into(),
        ),
        (
            "UeContextModificationRequest",
            UeContextModificationFailure {
                diagnostics: diagnostics(),
                ..UeContextModificationFailure::new(AMF, RAN, REJECTED)
            }
            .into(),
        ),
        (
            "HandoverRequired",
            HandoverPreparationFailure {
                diagnostics: diagnostics(),
                ..HandoverPreparationFailure::new(AMF, RAN, REJECTED)
            }
            .into(),
        ),
        (
            "HandoverRequest",
            HandoverFailure { diagnostics: diagnostics(), ..HandoverFailure::new(AMF, REJECTED) }.into(),
        ),
        (
            "PathSwitchRequest",
            PathSwitchRequestFailure {
                diagnostics: diagnostics(),
                ..PathSwitchRequestFailure::new(AMF, RAN, released)
            }
            .into(),
        ),
    ];
    for (name, failure) in cases {
        let error = Pdu::of(name).with(FOREIGN, Reject, &[0]).refused();
        assert!(matches!(error.fault, Fault::NotComprehendedIe(_)), "{error}");
        assert_eq!(error.answer(), Some(failure));
    }
}

#[test]
fn a_missing_ie_is_indicated_where_no_failure_message_can_be_made() {
    let error = Pdu::of("UplinkNasTransport").without(38).refused();
    assert_eq!(error.to_string(), "UplinkNasTransport: a mandatory IE is missing (faulty IEs: [38])");
    assert_eq!(error.answer(), indication(IDS, REJECTED, (46, Ignore), about(Reject, 38, Missing)));

    let answer = Pdu::of("HandoverRequired").without(85).refused().answer();
    assert_eq!(answer, indication(UeNgapIds { ran: None, ..IDS }, REJECTED, (12, Reject), about(Reject, 85, Missing)));
    let answer = Pdu::of("PathSwitchRequest").without(76).refused().answer();
    assert_eq!(answer, indication(IDS, REJECTED, (25, Reject), about(Reject, 76, Missing)));
}

#[test]
fn no_missing_ie_of_criticality_ignore_stops_a_message() {
    for message in samples::full() {
        let mut pdu = Pdu::of(message.name());
        pdu.ies.retain(|ie| ie.1 != Ignore);
        assert_eq!(pdu.accepted().name(), message.name());
    }
    let request = Pdu::of("UeContextReleaseRequest").without(15).without(133).accepted();
    assert_eq!(request, UeContextReleaseRequest::new(AMF, RAN, Cause::UNSPECIFIED).into());
}

#[test]
fn a_foreign_ie_is_ignored_or_reported_as_its_criticality_says() {
    let name = "UeContextReleaseRequest";
    assert_eq!(Pdu::of(name).with(FOREIGN, Ignore, &[0]).accepted(), sample(name));

    let decoded = Message::decode(&Pdu::of(name).with(FOREIGN, Notify, &[0]).octets()).unwrap();
    assert_eq!(decoded, Decoded { message: sample(name), report: about(Notify, FOREIGN, NotUnderstood) });
    let cause = Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY;
    assert_eq!(decoded.error_indication(), indication(IDS, cause, (42, Ignore), decoded.report.clone()));

    // NAS-PDU is an IE of the standard, but not of this message.
    let error = Pdu::of(name).with(38, Reject, &[0]).refused();
    assert_eq!(error.fault, Fault::NotComprehendedIe(vec![IeDiagnostic::new(Reject, 38, NotUnderstood)]));
}

#[test]
fn no_number_of_harmless_ies_hides_one_that_must_be_rejected() {
    for criticality in [Ignore, Notify] {
        let crowded = (1000..2000).fold(Pdu::of("NgSetupRequest"), |pdu, id| pdu.with(id, criticality, &[0]));
        crowded.clone().with(FOREIGN, Reject, &[0]).refused().answer().unwrap().encode().unwrap();
        assert!(matches!(crowded.without(27).refused().fault, Fault::MissingIe(_)));
    }
}

#[test]
fn an_ie_of_the_standard_that_has_no_field_is_skipped() {
    // CE-mode-B Support Indicator, and LTE-M Indication with a wrong criticality and out of order.
    let pdu = Pdu::of("InitialUeMessage").with(225, Reject, &[0]).with(224, Reject, &[0]);
    let padded = [&pdu.octets()[..], &[0; 5]].concat().into();
    assert_eq!(Message::decode(&padded), Ok(Decoded { message: sample("InitialUeMessage"), report: None }));
}

#[test]
fn an_unknown_extension_has_a_criticality_of_its_own() {
    let with_extension = |id: u16, criticality: Criticality| {
        let list = [&[0, 0x40, 5, 0, 0][..], &id.to_be_bytes(), &[(criticality as u8) << 6, 1, 0]].concat();
        Pdu::of("UeContextReleaseRequest").without(133).with(133, Reject, &list)
    };
    let expected = UeContextReleaseRequest { sessions: vec![SESSION], ..UeContextReleaseRequest::new(AMF, RAN, CAUSE) };
    assert_eq!(with_extension(FOREIGN, Ignore).accepted(), expected.into());
    let answer = with_extension(FOREIGN, Reject).refused().answer();
    assert_eq!(answer, indication(IDS, REJECTED, (42, Ignore), about(Reject, FOREIGN, NotUnderstood)));
}

#[test]
fn an_unknown_value_is_not_comprehended() {
    let Message::InitialUeMessage(message) =
        Pdu::of("InitialUeMessage").without(90).with(90, Ignore, &[0xbf]).accepted()
    else {
        panic!("another message");
    };
    assert_eq!(message.rrc_establishment_cause, RrcEstablishmentCause::NotAvailable);

    let error = Pdu::of("HandoverRequired").without(29).with(29, Reject, &[0xbf]).refused();
    assert_eq!(error.fault, Fault::NotComprehendedIe(vec![IeDiagnostic::new(Reject, 29, NotUnderstood)]));
}

#[test]
fn a_repeated_ie_makes_a_message_falsely_constructed() {
    let error = Pdu::of("NgSetupRequest").with(21, Ignore, &[0]).refused();
    assert_eq!(error.fault, Fault::FalselyConstructed { repeated_ie: 21 });
    assert_eq!(error.answer(), Some(NgSetupFailure::new(Cause::FALSELY_CONSTRUCTED_MESSAGE).into()));
}

#[test]
fn a_faulty_response_or_error_indication_is_not_answered() {
    let error = Pdu::of("UeContextReleaseComplete").with(FOREIGN, Reject, &[0]).refused();
    assert_eq!((error.answer(), error.ids), (None, IDS.into()));

    let pdu = Pdu::of("ErrorIndication");
    assert_eq!(Message::decode(&pdu.octets().slice(..9)).unwrap_err().answer(), None);
    assert_eq!(pdu.clone().with(FOREIGN, Reject, &[0]).refused().answer(), None);
    assert_eq!(pdu.with(FOREIGN, Notify, &[0]).accepted(), sample("ErrorIndication"));
}

#[test]
fn wrong_criticalities_and_a_wrong_order_are_accepted() {
    for message in samples::full() {
        let mut pdu = Pdu::of(message.name());
        pdu.header[2] ^= 0x40;
        pdu.ies.reverse();
        pdu.ies.iter_mut().for_each(|ie| ie.1 = if ie.1 == Reject { Ignore } else { Reject });
        assert_eq!(pdu.accepted(), message);
    }
}
