//! Going on where a failed member stopped (TS 23.501 5.21.2.3).
//!
//! The outbox is sent again as it is. What needs care is the input that died with the old owner: SCTP has acknowledged it,
//! so nobody will repeat it unasked.

use amfset_ngap::Cause;

use super::an_release;
use crate::{
    Effect,
    calls::CallState,
    context::{ConnectionId, HandoverPhase, HeldState, RanContext, ReleasePhase, Role, Stage},
    n1,
    step::Step,
};

pub(crate) fn resume(s: &mut Step, stale: bool) {
    for call in s.ue.outbox.calls_mut().filter(|call| call.state == CallState::InFlight) {
        call.repeated = true;
        // It goes as a new attempt, which the SMF can tell from the last.
        if call.purpose.is_create() {
            call.state = CallState::RetryAt(s.now);
        }
    }
    // These N1 messages have gone out or are in the outbox, so a second try need only repeat the setup.
    for held in s.ue.held.iter_mut().filter(|held| held.state == HeldState::Sent) {
        held.delivery.n1 = None;
    }
    s.ue.accepts_leave_at(s.now);
    if stale {
        distrust(s);
    }
    for id in s.ue.connection_ids(|_| true) {
        chase(s, id);
    }
}

/// Later writes may have used the next NAS COUNTs. A UE drops an unprotected challenge on a secure connection, so it is
/// released and authenticated on its next one. Its registration and its sessions stay.
fn distrust(s: &mut Step) {
    s.ue.stale_keys = s.ue.security.is_some();
    s.ue.outbox.distrust_numbers();
    for n2 in &mut s.ue.connections {
        n2.sent = n2.sent.saturating_add(1 << 20);
    }
    for id in s.ue.connection_ids(|n2| !matches!(s.ue.stage(n2.id), Some(Stage::Transferring(_)))) {
        an_release::start(s, id, Cause::RELEASE_DUE_TO_5GC_GENERATED_REASON);
    }
}

fn chase(s: &mut Step, id: ConnectionId) {
    let Some(amf_id) = s.ue.connection(id).map(|n2| n2.amf_id) else { return };
    let goes_again =
        s.ue.effects()
            .any(|(_, effect)| matches!(effect, Effect::Downlink { connection, .. } if *connection == amf_id));
    let Some(n2) = s.ue.connection_mut(id) else { return };
    // A front still has the answer, and passes it on once it knows the successor.
    let wait = if s.ran.hides_members(n2.link) { s.timers.ran } else { s.timers.takeover };
    let (soon, in_time) = (s.now + wait, s.now + s.timers.peer);

    n2.ran.may_be_repeat |=
        n2.ran.deadline.is_some() || n2.role == Role::Target && n2.ran.context == RanContext::Requested;
    n2.ran.deadline = n2.ran.deadline.and(Some(soon));
    n2.ran.modifying = n2.ran.modifying.and(Some(soon));
    if let Some(handover) = &mut n2.handover {
        let with_ran = matches!(handover.phase, HandoverPhase::Allocating | HandoverPhase::Executing);
        handover.deadline = if with_ran { soon } else { in_time };
    }
    match &mut n2.release {
        // The SMFs have their calls again, and the RAN has waited long enough if its time is up.
        Some(release) if matches!(release.phase, ReleasePhase::Deactivating | ReleasePhase::Unconfirmed) => {}
        // A node that has released already answers Error Indication.
        Some(release) if goes_again => release.deadline = s.now + s.timers.release,
        Some(_) => return an_release::command(s, id, ReleasePhase::CommandedAgain),
        None => {}
    }
    let Some(procedure) = &mut n2.procedure else { return };
    // A UE answers a plain message again, but drops a protected one with the same COUNT as a replay.
    let plain = n2.role == Role::Candidate && !matches!(procedure.stage, Stage::Securing(_));
    match procedure.unanswered {
        Some(_) if plain && goes_again => procedure.deadline = s.now + s.timers.nas_retransmission,
        Some(_) => n1::retransmit(s, id),
        None => procedure.deadline = procedure.deadline.max(in_time),
    }
}
