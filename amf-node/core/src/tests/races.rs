//! Orders of events that are too narrow to stage in a network.

use amfset_ngap::{self as ngap, Cause, Message, SessionTransfer, transfer::UnsuccessfulTransfer};
use amfset_types::{GlobalRanNodeId, RanUeNgapId};

use super::{
    bench::{LINK, supi},
    script::{OPAQUE, SESSION, Script, location, setup_transfer},
};
use crate::{Event, LinkId, Outcome, UeKey, Uplink, calls::Operation};

/// The UE is connected, and the AMF has asked the SMF to activate the session for an accept that it had kept back.
fn reactivating() -> Script {
    let mut script = Script::idle();
    assert_eq!(script.bench.request(setup_transfer(Some("first"))).status, 202);
    script.ask_for_service(None);
    script.bench.downlink.clear();
    script.ask_for_service(None);
    while let Some(message) = script.bench.downlink.pop_front() {
        script.hear_amf(message);
    }
    assert!(script.bench.ue().outbox.has(|it| it.session().is_some_and(|call| call.operation == Operation::Activate)));
    script
}

fn is_setup(message: &Message) -> bool {
    matches!(message, Message::PduSessionResourceSetupRequest(_))
}

#[test]
fn a_setup_that_overtakes_an_activation_is_not_sent_twice() {
    for is_answered in [false, true] {
        let mut script = reactivating();
        script.bench.request(setup_transfer(Some("second")));
        let setup = script.bench.downlink.pop_front().filter(is_setup).unwrap();
        if is_answered {
            script.hear_amf(setup);
        }
        script.answer_calls();
        assert!(!script.bench.downlink.iter().any(is_setup), "{:?}", script.bench.downlink);
    }
}

#[test]
fn a_node_that_has_the_session_already_is_released_and_any_other_refusal_is_the_smfs_concern() {
    for (cause, releases) in [(Cause::MULTIPLE_PDU_SESSION_ID_INSTANCES, true), (Cause::UNSPECIFIED, false)] {
        let mut script = reactivating();
        script.answer_calls();
        let ids = script.bench.downlink.pop_back().filter(is_setup).unwrap().connection_ids();
        let failed = vec![SessionTransfer::new(SESSION, UnsuccessfulTransfer::new(cause).encode().unwrap())];
        let response = ngap::PduSessionResourceSetupResponse::new(ids.amf, ids.ran);
        script.bench.uplink(ngap::PduSessionResourceSetupResponse { failed, ..response });
        assert_eq!(matches!(script.bench.downlink.back(), Some(Message::UeContextReleaseCommand(_))), releases);
    }
}

#[test]
fn a_path_switch_request_that_is_repeated_after_later_handovers_is_ignored() {
    let mut script = Script::attached();
    let amf = script.bench.ue().connections[0].amf_id;
    let switch = |gnb: u32| {
        let sessions = vec![SessionTransfer::new(SESSION, OPAQUE)];
        let request = ngap::PathSwitchRequest::new(RanUeNgapId(7), amf, Some(location()), None, sessions);
        let link = LinkId { node: GlobalRanNodeId { id: gnb, ..LINK.node }, ..LINK };
        Event::Uplink(Uplink { link, stream: 1, serial: Some(9), message: request.into() })
    };
    let key = UeKey::Supi(supi());
    for gnb in 2..=4 {
        assert_eq!(script.bench.step(&key, switch(gnb)), Outcome::Done);
    }
    for gnb in 2..=4 {
        assert_eq!(script.bench.step(&key, switch(gnb)), Outcome::Ignored);
    }
}
