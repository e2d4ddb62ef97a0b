//! Nudsf's search filters.

use std::sync::Arc;

use amfset_sbi::{Clock, Handler, memory::Network};
use amfset_sbi_model::{
    ApiRoot, Request, media,
    multipart::{self, Part},
};
use amfset_udsf::{MemoryStore, nudsf::Server};
use serde_json::{Value, json};

const RECORDS: &str = "/nudsf-dr/v1/realm/storage/records";

/// The input is a filter. The server answers 400, or finds what a plain reading of TS 29.598 6.1.6.2 finds.
pub fn filter(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let tags = [json!({}), json!({"a": ["1"]}), json!({"a": ["1", "2"], "b": [""]}), json!({"a": ["3"], "b": ["x"]})];
    let response = crate::block_on(async {
        let root: ApiRoot = "http://udsf.test".parse().unwrap();
        let (storages, client) = ([("realm".into(), ["storage".into()].into())].into(), Network::new(0).client(&root));
        let server = Server::new("udsf", root, storages, Arc::new(MemoryStore::new()), client, Clock::default());
        for (n, tags) in tags.iter().enumerate() {
            let body =
                multipart::write(media::MIXED, &[Part::new("meta", media::JSON, json!({ "tags": tags }).to_string())]);
            assert_eq!(server.handle(Request::put(format!("{RECORDS}/{n}")).with_body(body)).await.status, 201);
        }
        let response = server.handle(Request::get(RECORDS).with_query("filter", &text)).await;
        // The runtime frees the server's tasks when it next runs them.
        drop(server);
        tokio::task::yield_now().await;
        response
    });
    assert!(matches!(response.status, 200 | 204 | 400), "{}", response.problem());
    let (expression, result): (Value, Value) =
        (serde_json::from_str(&text).unwrap_or_default(), response.json().unwrap_or_default());
    for (n, tags) in tags.iter().enumerate().filter(|_| response.is_success()) {
        let uri = Value::from(format!("http://udsf.test{RECORDS}/{n}"));
        let found = result["references"].as_array().is_some_and(|references| references.contains(&uri));
        assert!(matches(&expression, tags).is_none_or(|wanted| wanted == found), "record {n}: {result}");
    }
    response.is_success()
}

/// Nothing for an expression that is not plainly a comparison or a condition.
fn matches(expression: &Value, tags: &Value) -> Option<bool> {
    let text = |name| expression.get(name)?.as_str();
    if expression.as_object()?.len() == 2 {
        let units = expression.get("units")?.as_array()?.iter().map(|unit| matches(unit, tags));
        let units: Vec<bool> = units.collect::<Option<_>>()?;
        return match text("cond")? {
            "AND" => Some(!units.contains(&false)),
            "OR" => Some(units.contains(&true)),
            "NOT" => Some(!*units.first()?),
            _ => None,
        };
    }
    let (tag, value) = (text("tag").filter(|_| expression.get("cond").is_none())?, text("value")?);
    let mut values = tags[tag].as_array().into_iter().flatten().filter_map(Value::as_str);
    match text("op")? {
        "EQ" => Some(values.any(|own| own == value)),
        "NEQ" => Some(values.all(|own| own != value)),
        "GT" => Some(values.any(|own| own > value)),
        "GTE" => Some(tag.is_empty() || values.any(|own| own >= value)),
        "LT" => Some(values.any(|own| own < value)),
        "LTE" => Some(values.any(|own| own <= value)),
        _ => None,
    }
}
