//! The stored form of a context.

use std::collections::BTreeMap;

use amfset_types::stored::{self, Message, write_field};
use bytes::Bytes;

use super::{bench::reloaded, script::Script};
use crate::{FormatError, UeContext, context::Session};

fn read(context: impl Into<Bytes>) -> Result<UeContext, FormatError> {
    let context = context.into();
    UeContext::from_blocks(|name| (name == "context").then(|| context.clone()))
}

fn with_field(message: &impl Message, number: u32, value: &impl stored::Stored) -> Vec<u8> {
    let mut encoded = message.encode();
    write_field(number, value, &mut encoded);
    encoded
}

#[test]
fn a_newer_format_is_refused_with_a_clear_message() {
    let error = read(with_field(Script::idle().bench.ue(), 1, &2_u32)).unwrap_err();
    assert_eq!(error.to_string(), "the context has format 2, and this release reads up to 1: upgrade this node");
}

#[test]
fn fields_of_a_newer_release_survive_a_release_and_a_service_request() {
    let mut script = Script::attached();
    let ue = script.bench.ue();
    ue.sessions[0] = Session::decode(&with_field(&ue.sessions[0], 900, &"in a session".to_owned())).unwrap();
    *ue = read(with_field(ue, 900, &"in the context".to_owned())).unwrap();
    script.release();
    script.service_request();
    let written = String::from_utf8_lossy(&reloaded(script.bench.ue()).encode()).into_owned();
    assert!(written.contains("in a session") && written.contains("in the context"));
}

/// An idle UE with one session, as the first release wrote it. Every later one must serve it.
#[test]
fn a_context_of_format_1_is_served() {
    let mut script = Script::idle();
    let stored = include_str!("format-1.hex").split_whitespace().collect::<String>();
    *script.bench.ue() = read(hex::decode(stored).unwrap()).unwrap();
    script.service_request();
    assert_eq!((script.authentications, script.bench.ue().summary().sessions[0].active), (1, true));
}

#[test]
fn a_damaged_context_is_an_error_or_a_context_that_can_be_stepped() {
    let script = Script::attached();
    let sound = script.clone().bench.ue().encode();
    let cut = (0..sound.len()).map(|length| sound[..length].to_vec());
    let flipped = (0..sound.len()).flat_map(|at| [0x01, 0x48].map(|bits| (at, bits))).map(|(at, bits)| {
        let mut damaged = sound.clone();
        damaged[at] ^= bits;
        damaged
    });
    let mut verdicts = BTreeMap::new();
    for damaged in cut.chain(flipped) {
        let context = read(damaged);
        *verdicts.entry(context.is_ok()).or_insert(0) += 1;
        let Ok(ue) = context else { continue };
        let mut bench = super::bench::Bench::new(script.bench.now);
        let key = ue.key().clone();
        bench.contexts.insert(key.clone(), ue);
        bench.step(&key, crate::Event::Resumed { stale: false });
        bench.step(&key, crate::Event::Order { number: 1, order: crate::Order::Release });
    }
    assert!(verdicts[&true] > 100 && verdicts[&false] > 100, "{verdicts:?}");
}

/// These bound the memory and the write traffic of a Set.
#[test]
fn an_idle_context_is_small_and_a_cycle_has_seven_steps_and_six_commits() {
    let mut script = Script::idle();
    let (stored, inline) = (script.bench.ue().encode().len(), size_of::<UeContext>());
    assert!(stored <= 700 && inline <= 900, "{stored} octets stored, {inline} inline");
    script.bench.history.clear();
    script.bench.commits = 0;
    script.service_request();
    script.release();
    assert_eq!((script.bench.history.len(), script.bench.commits), (7, 6));
}
