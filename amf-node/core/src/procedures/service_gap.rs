//! Service Gap Control (TS 23.501 5.31.16; TS 23.502 4.2.6; TS 24.501 5.3.17).

use std::time::Duration;

use amfset_nas::{self as nas, RegistrationKind};
use amfset_types::AccessType;

use crate::{
    context::{Connection, ConnectionId},
    step::Step,
};

/// By this much the AMF's timer ends before that of a UE which runs one too.
const MARGIN: Duration = Duration::from_secs(240);

fn subscribed(s: &Step) -> Option<Duration> {
    s.ue.subscription.service_gap.filter(|seconds| *seconds > 0).map(|seconds| Duration::from_secs(seconds.into()))
}

pub(crate) fn negotiate(s: &mut Step, request: &nas::RegistrationRequest, accept: &mut nas::RegistrationAccept) {
    if request.registration_type.kind != RegistrationKind::Periodic {
        s.ue.power.service_gap_control = request.capability.is_some_and(|capability| capability.service_gap_control);
    }
    accept.t3447 = subscribed(s).filter(|_| s.ue.power.service_gap_control).map(nas::GprsTimer3::at_least);
}

/// The timer starts unless it is running, or the connection was for paging, for a registration without uplink data, or
/// for an emergency or an exception report.
pub(crate) fn entered_idle(s: &mut Step, ended: &Connection) {
    let Some(gap) = subscribed(s).filter(|_| ended.starts_service_gap && ended.access() == AccessType::ThreeGpp) else {
        return;
    };
    if s.ue.power.service_gap_until.is_none_or(|until| until <= s.now) {
        let margin = if s.ue.power.service_gap_control { MARGIN } else { Duration::ZERO };
        s.ue.power.service_gap_until = Some(s.now + gap.saturating_sub(margin));
    }
}

/// TS 24.501 5.4.5.2.4: after mobile terminated signalling, the UE may answer.
pub(crate) fn network_spoke(s: &mut Step, id: ConnectionId) {
    if let Some(n2) = s.ue.connection_mut(id) {
        n2.privileged = true;
    }
}

/// How much longer the UE may not start anything on this connection.
pub(crate) fn remaining(s: &Step, id: ConnectionId) -> Option<Duration> {
    let barred = s.ue.connection(id).is_some_and(|n2| !n2.privileged && n2.access() == AccessType::ThreeGpp);
    let until = s.ue.power.service_gap_until.filter(|until| barred && *until > s.now && subscribed(s).is_some())?;
    Some(until.since(s.now))
}
