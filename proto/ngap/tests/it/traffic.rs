//! PDUs that other implementations sent.

use amfset_ngap::{transfer::*, *};
use bytes::Bytes;

/// Decodes the N2 SM transfers of a message, and counts them.
fn open_transfers(message: &Message) -> usize {
    fn open<I, T>(items: &[I], decode: impl Fn(&I) -> Result<T, TransferError>) -> usize {
        items.iter().map(decode).collect::<Result<Vec<_>, _>>().unwrap().len()
    }
    match message {
        Message::InitialContextSetupRequest(InitialContextSetupRequest { sessions, .. })
        | Message::PduSessionResourceSetupRequest(PduSessionResourceSetupRequest { sessions, .. }) => {
            open(sessions, |item| SetupRequestTransfer::decode(&item.transfer))
        }
        Message::InitialContextSetupResponse(InitialContextSetupResponse { sessions, failed, .. })
        | Message::PduSessionResourceSetupResponse(PduSessionResourceSetupResponse { sessions, failed, .. }) => {
            open(sessions, |item| SetupResponseTransfer::decode(&item.transfer))
                + open(failed, |item| UnsuccessfulTransfer::decode(&item.transfer))
        }
        Message::PduSessionResourceReleaseCommand(command) => {
            open(&command.sessions, |item| CauseTransfer::decode(&item.transfer))
        }
        Message::PduSessionResourceReleaseResponse(response) => {
            open(&response.sessions, |item| ReleaseResponseTransfer::decode(&item.transfer))
        }
        _ => 0,
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_captured_pdu_decodes() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/traffic/ngap-pdus.jsonl");
    let (mut pdus, mut identical, mut transfers) = (0, 0, 0);
    for line in std::fs::read_to_string(path).unwrap().lines() {
        let capture: serde_json::Value = serde_json::from_str(line).unwrap();
        let pdu = Bytes::from(hex::decode(capture["hex"].as_str().unwrap()).unwrap());
        let Decoded { message, report } = Message::decode(&pdu).unwrap_or_else(|error| panic!("{error}: {line}"));
        assert!(message.name().eq_ignore_ascii_case(capture["message"].as_str().unwrap()), "{line}");
        assert_eq!(report, None, "{line}");
        let encoded = message.encode().unwrap();
        assert_eq!(Message::decode(&encoded).unwrap().message, message, "{line}");
        pdus += 1;
        identical += usize::from(encoded == pdu);
        transfers += open_transfers(&message);
    }
    // The others have a wrong criticality or order, or an IE that is skipped.
    println!("{pdus} PDUs with {transfers} transfers decoded; {identical} encode to the same octets");
    assert!(transfers > 0 && identical > pdus / 2);
}
