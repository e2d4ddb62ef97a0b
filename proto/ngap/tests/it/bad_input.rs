use amfset_ngap::*;
use bytes::Bytes;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::samples::{self, transfers};

fn mutate(octets: &[u8], rng: &mut StdRng) -> Bytes {
    let mut octets = octets.to_vec();
    for _ in 0..rng.random_range(1..=3) {
        let at = rng.random_range(0..octets.len());
        match rng.random_range(0..8) {
            0 => octets.insert(at, rng.random()),
            1 if octets.len() > 1 => drop(octets.remove(at)),
            2 => octets[at] = [0x00, 0x80, 0xc1, 0xff][rng.random_range(0..4)],
            3 => octets[at] = rng.random(),
            _ => octets[at] ^= 1 << rng.random_range(0..8),
        }
    }
    octets.into()
}

fn assert_sendable(answer: Option<Message>) {
    if let Some(message) = answer {
        assert_eq!(Message::decode(&message.encode().unwrap()), Ok(Decoded { message, report: None }));
    }
}

#[test]
fn every_cut_is_a_transfer_syntax_error() {
    for message in samples::all() {
        let pdu = message.encode().unwrap();
        for length in 0..pdu.len() {
            let error = Message::decode(&pdu.slice(..length)).unwrap_err();
            assert!(matches!(error.fault, Fault::TransferSyntax(_)), "{error}");
            assert_sendable(error.answer());
        }
    }
}

/// An AMF echoes and forwards what it decodes, so that has to encode too.
#[test]
fn a_mutated_message_is_usable_or_has_an_answer_that_can_be_sent() {
    let mut rng = StdRng::seed_from_u64(38413);
    let (mut accepted, mut refused) = (0, 0);
    for message in samples::all() {
        let pdu = message.encode().unwrap();
        for _ in 0..1000 {
            match Message::decode(&mutate(&pdu, &mut rng)) {
                Ok(decoded) => {
                    accepted += 1;
                    assert_sendable(decoded.error_indication());
                    assert_sendable(Some(decoded.message));
                }
                Err(error) => {
                    refused += 1;
                    assert_sendable(error.answer());
                }
            }
        }
    }
    assert!(accepted > 10_000 && refused > 10_000, "{accepted} accepted, {refused} refused");
}

#[test]
fn a_damaged_transfer_is_refused_without_a_panic() {
    let mut rng = StdRng::seed_from_u64(29502);
    for (octets, decodes) in transfers::all() {
        assert!((0..octets.len()).all(|length| !decodes(&octets.slice(..length))));
        assert!((0..1000).filter(|_| !decodes(&mutate(&octets, &mut rng))).count() > 0);
    }
}
