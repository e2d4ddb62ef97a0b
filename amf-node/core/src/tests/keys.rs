//! Keys that must not be used any further.

use amfset_nas::Message;
use amfset_types::AccessType::ThreeGpp;

use super::{bench::supi, script::Script};
use crate::{Event, UeKey};

/// The UE is authenticated again, and then served under the new keys with its session intact.
fn assert_served_under_new_keys(script: &mut Script) {
    script.received.clear();
    script.service_request();
    let [(None, Message::AuthenticationRequest(_)), (Some(0), Message::SecurityModeCommand(_)), (Some(1), accept)] =
        &script.received[..]
    else {
        panic!("{:?}", script.received)
    };
    assert!(matches!(accept, Message::ServiceAccept(_)), "{accept:?}");
    assert_eq!(script.authentications, 2);
    assert!(script.bench.ue().summary().sessions[0].active);
}

#[test]
fn a_restored_context_reuses_no_downlink_count() {
    let mut script = Script::idle();
    let backup = script.bench.ue().clone();
    script.service_request();
    script.release();
    *script.bench.ue() = backup;
    script.bench.step(&UeKey::Supi(supi()), Event::Resumed { stale: true });
    assert_served_under_new_keys(&mut script);
}

#[test]
fn a_restored_context_that_was_connected_is_released_without_a_nas_message() {
    let mut script = Script::attached();
    script.received.clear();
    script.bench.step(&UeKey::Supi(supi()), Event::Resumed { stale: true });
    script.settle();
    assert!(script.received.is_empty() && !script.bench.ue().is_connected());
    assert_served_under_new_keys(&mut script);
}

#[test]
fn a_restored_context_does_not_act_on_a_replayed_request() {
    let mut script = Script::idle();
    let backup = script.bench.ue().clone();
    script.service_request();
    let replay = script.bench.history.iter().rev().map(|(_, event)| event).find(|event| {
        matches!(event, Event::Uplink(uplink) if matches!(uplink.message, amfset_ngap::Message::InitialUeMessage(_)))
    });
    let replay = replay.unwrap().clone();
    *script.bench.ue() = backup;
    script.bench.step(&UeKey::Supi(supi()), Event::Resumed { stale: true });
    script.bench.step(&UeKey::Supi(supi()), replay);
    let summary = script.bench.ue().summary();
    assert_eq!((&*summary.cm_state, summary.sessions[0].active), ("IDLE", false));
}

#[test]
fn keys_are_renewed_before_their_count_runs_out() {
    let mut script = Script::idle();
    script.bench.ue().security.as_mut().unwrap().counts_mut(ThreeGpp).downlink = (1 << 24) - 100;
    assert_served_under_new_keys(&mut script);
}

#[test]
fn a_connection_whose_count_runs_out_is_released() {
    let mut script = Script::attached();
    script.received.clear();
    let ue = script.bench.ue();
    ue.security.as_mut().unwrap().counts_mut(ThreeGpp).downlink = 1 << 24;
    ue.connections[0].renew_guti = true;
    script.bench.step(&UeKey::Supi(supi()), Event::Resumed { stale: false });
    script.settle();
    assert!(script.received.is_empty() && !script.bench.ue().is_connected());
}
