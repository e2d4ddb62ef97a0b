//! The AMF's resources and callbacks for a UE. A path names the UE and never the member, so it holds at every member.

use amfset_sbi_model::{Method, ProblemDetails, Request, Response, cause, decode_segment, namf};
use amfset_types::{Guti, PduSessionId, Supi};

use crate::{Lookup, UeKey};

pub const CALLBACKS: &str = "/namf-callback/v1";

/// Where an SBI request goes.
#[derive(Debug, Clone, PartialEq)]
pub enum Route {
    /// Step this UE with the request; if there is no such context, answer `absent`.
    Ue {
        lookup: Lookup,
        absent: Response,
    },
    /// An event subscription for any UE, which belongs to the whole Set.
    SubscribeAnyUe,
    UnsubscribeAnyUe {
        id: String,
    },
    Answer(Response),
}

pub(crate) enum Endpoint {
    N1N2MessageTransfer,
    UeContextTransfer,
    RegistrationStatusUpdate,
    EnableUeReachability,
    Subscribe,
    Unsubscribe { number: u64 },
    SmContextStatus { session: PduSessionId, instance: u64 },
    UdmDeregistration { instance: u64 },
    SubscriptionChange,
    PolicyUpdate,
    PolicyTermination,
}

pub fn route(request: &Request) -> Route {
    let named = match (request.method, &request.segments()[..]) {
        (Method::Delete, ["namf-evts", "v1", "subscriptions", id]) if id.starts_with("any-") => {
            return Route::UnsubscribeAnyUe { id: (*id).into() };
        }
        (Method::Post, ["namf-evts", "v1", "subscriptions"]) => {
            match request.json::<namf::AmfCreateEventSubscription>() {
                Ok(body) if body.subscription.any_ue == Some(true) => return Route::SubscribeAnyUe,
                Ok(body) => match body.subscription.supi {
                    Some(supi) => Ok((Some(by_supi(supi)), ProblemDetails::new(403, "UE_NOT_SERVED_BY_AMF").into())),
                    None => Err(ProblemDetails::missing("/subscription/supi").into()),
                },
                Err(problem) => Err(problem.into()),
            }
        }
        _ => endpoint(request).map(|(ue, endpoint)| match endpoint {
            Endpoint::Unsubscribe { .. } => (ue, ProblemDetails::new(404, cause::SUBSCRIPTION_NOT_FOUND).into()),
            _ => (ue, no_context().into()),
        }),
    };
    match named {
        Ok((Some(lookup), absent)) => Route::Ue { lookup, absent },
        Ok((None, answer)) | Err(answer) => Route::Answer(answer),
    }
}

pub(crate) fn no_context() -> ProblemDetails {
    ProblemDetails::new(404, "CONTEXT_NOT_FOUND")
}

fn by_supi(supi: Supi) -> Lookup {
    Lookup::Key(UeKey::Supi(supi))
}

/// What a request asks for, and the UE that its path names.
pub(crate) fn endpoint(request: &Request) -> Result<(Option<Lookup>, Endpoint), Response> {
    use Endpoint::*;
    let number = |text: &str| u64::from_str_radix(text, 16).ok();
    let segments = request.segments();
    let found = || match segments[..] {
        ["namf-comm", "v1", "ue-contexts", ue, "n1-n2-messages"] => Some((Method::Post, ue, N1N2MessageTransfer)),
        ["namf-comm", "v1", "ue-contexts", ue, "transfer"] => Some((Method::Post, ue, UeContextTransfer)),
        ["namf-comm", "v1", "ue-contexts", ue, "transfer-update"] => Some((Method::Post, ue, RegistrationStatusUpdate)),
        ["namf-mt", "v1", "ue-contexts", ue, "ue-reachind"] => Some((Method::Put, ue, EnableUeReachability)),
        ["namf-evts", "v1", "subscriptions"] => Some((Method::Post, "", Subscribe)),
        ["namf-evts", "v1", "subscriptions", id] => {
            let (ue, suffix) = id.rsplit_once('.').unwrap_or_default();
            Some((Method::Delete, ue, Unsubscribe { number: number(suffix).unwrap_or_default() }))
        }
        ["namf-callback", "v1", ue, ref callback @ ..] => {
            let endpoint = match *callback {
                ["sm-context-status", session, instance] => {
                    SmContextStatus { session: PduSessionId(session.parse().ok()?), instance: number(instance)? }
                }
                ["dereg-notify", instance] => UdmDeregistration { instance: number(instance)? },
                ["sdm-notify"] => SubscriptionChange,
                ["am-policy", "update"] => PolicyUpdate,
                ["am-policy", "terminate"] => PolicyTermination,
                _ => return None,
            };
            Some((Method::Post, ue, endpoint))
        }
        _ => None,
    };
    let (method, ue, endpoint) = found().ok_or_else(ProblemDetails::no_such_path)?;
    if method != request.method {
        return Err(Response::method_not_allowed(&[method]));
    }
    let ue = decode_segment(ue);
    let lookup = ue.parse().map(by_supi).or_else(|_| ue.parse().map(|guti: Guti| Lookup::STmsi(guti.s_tmsi())));
    Ok((lookup.ok(), endpoint))
}
