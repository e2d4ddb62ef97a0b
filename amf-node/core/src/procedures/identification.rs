//! Identification (TS 24.501 5.4.3), for a 5G-GUTI that leads to no context.

use amfset_nas::{Cause, IdentityRequest, IdentityResponse, IdentityType, Ksi, MobileIdentity};

use super::authentication;
use crate::{
    Outcome,
    context::{ConnectionId, Stage},
    n1,
    step::Step,
};

pub(crate) fn start(s: &mut Step, id: ConnectionId) {
    n1::ask(s, id, Stage::Identifying, IdentityRequest::new(IdentityType::SUCI));
}

pub(crate) fn answered(s: &mut Step, id: ConnectionId, response: &IdentityResponse) -> Outcome {
    let Some(procedure) = s.ue.procedure(id).filter(|procedure| procedure.stage == Stage::Identifying) else {
        return Outcome::Ignored;
    };
    let in_use = procedure.registration_request().map_or(Ksi::NO_KEY, |request| request.ksi);
    match &response.identity {
        MobileIdentity::Suci(suci) => authentication::start(s, id, suci.to_string(), in_use),
        _ => n1::reject(s, id, Cause::UE_IDENTITY_CANNOT_BE_DERIVED),
    }
    Outcome::Done
}
