//! The routes by which a script looks at the SMF and prods it.

use amfset_sbi_model::{Method, ProblemDetails, Request, Response};
use amfset_types::Supi;
use serde_json::{Value, json};

use super::{Answer, Delivery, Peers, Session, UeView, Update, state::context_not_found};

impl Peers {
    pub(super) async fn lab(&self, request: &Request) -> Answer {
        let ["lab", "ues", supi, action @ ..] = &request.segments()[..] else {
            return Err(ProblemDetails::no_such_path());
        };
        let supi: Supi = supi.parse().map_err(|error| ProblemDetails::incorrect("{supi}", error))?;
        let deliveries = match (action, request.method) {
            ([], Method::Get) => return Ok(Response::ok(&self.with_ue(&supi, describe))),
            ([], _) => return Ok(Response::method_not_allowed(&[Method::Get])),
            (["downlink"], Method::Post) => self.downlink(&supi).await,
            (["modify"], Method::Post) => self.modify_sessions(&supi).await,
            (["release"], Method::Post) => self.release_sessions(&supi).await,
            (["withdraw"], Method::Post) => self.withdraw(&supi).await,
            (["downlink" | "modify" | "release" | "withdraw"], _) => {
                return Ok(Response::method_not_allowed(&[Method::Post]));
            }
            _ => return Err(ProblemDetails::no_such_path()),
        };
        if deliveries.is_empty() {
            return Err(context_not_found().with_detail("the UE has no session or registration that this applies to"));
        }
        let answer = |it: &Delivery| json!({ "amf": it.amf, "status": it.status, "cause": it.cause });
        Ok(Response::ok(&json!({ "answers": deliveries.iter().map(answer).collect::<Value>() })))
    }
}

fn describe(ue: &UeView) -> Value {
    let session = |session: &Session| {
        json!({
            "id": session.id.0,
            "upCnxState": session.up,
            "updates": session.updates.iter().map(Update::data).collect::<Value>(),
            "servingNfId": session.amf.instance,
            "anTunnel": session.an_tunnel.map(|tunnel| json!({ "address": tunnel.address, "teid": tunnel.teid })),
            "buffered": session.buffered,
        })
    };
    json!({
        "sessions": ue.live_sessions().map(session).collect::<Value>(),
        "authentications": ue.authentications,
        "usageReports": ue.usage.len(),
        "gbrFlowsLost": ue.gbr_flows_lost,
    })
}
