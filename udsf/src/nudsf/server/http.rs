//! Conditional requests (RFC 9110 13) and JSON Patch (RFC 6902).

use std::time::{Duration, SystemTime};

use amfset_sbi_model::{ApiRoot, Body, ProblemDetails, Request, Response, media};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::document::{Edited, Versioned, too_much};
use crate::{Condition, Version, limits};

/// Octets of JSON in a record's meta, a subscription or a timer.
pub const JSON_SIZE: usize = 48 << 10;
const PATCH_OPERATIONS: usize = 128;
const JSON_DEPTH: usize = 8;

impl<D> Versioned<D> {
    fn etag(&self) -> String {
        match &self.version {
            Version::Number(number) => format!("\"{number}\""),
            Version::Opaque(etag) => etag.to_string(),
        }
    }

    pub fn with_validators(&self, response: Response) -> Response {
        response
            .with_header("etag", self.etag())
            .with_header("last-modified", httpdate::fmt_http_date(self.modified.into()))
    }

    /// The answer to a GET.
    pub fn answer(&self, request: &Request, body: Body) -> Response {
        let since = request.header("if-modified-since").and_then(|date| httpdate::parse_http_date(date).ok());
        let unchanged = match request.header("if-none-match") {
            Some(etags) => lists(&etags.replace("W/", ""), Some(self)),
            None => since.is_some_and(|since| SystemTime::from(self.modified) < since + Duration::from_secs(1)),
        };
        self.with_validators(if unchanged { Response::new(304) } else { Response::new(200).with_body(body) })
    }
}

impl<D> Edited<D> {
    /// Those of the last state that the resource had.
    pub fn with_validators(&self, response: Response) -> Response {
        match self.new.as_ref().or(self.old.as_ref()) {
            Some(state) => state.with_validators(response),
            None => response,
        }
    }
}

fn lists<D>(etags: &str, current: Option<&Versioned<D>>) -> bool {
    current
        .map(Versioned::etag)
        .is_some_and(|own| etags.split(',').map(str::trim).any(|etag| etag == "*" || etag == own))
}

/// Whether a request may change a resource that is in this state.
pub fn may_change<D>(request: &Request, current: Option<&Versioned<D>>) -> bool {
    request.header("if-match").is_none_or(|etags| lists(etags, current))
        && request.header("if-none-match").is_none_or(|etags| !lists(&etags.replace("W/", ""), current))
}

/// The request's precondition, if the store can test it alone.
pub fn store_condition(request: &Request) -> Option<Condition> {
    match (request.header("if-match"), request.header("if-none-match")) {
        (None, Some("*")) => Some(Condition::Absent),
        (Some(etag), None) => {
            let number: u64 = etag.trim_matches('"').parse().ok()?;
            (etag == format!("\"{number}\"")).then_some(Condition::Is(Version::Number(number)))
        }
        _ => None,
    }
}

pub fn wants_previous(request: &Request) -> Result<bool, ProblemDetails> {
    Ok(request.parse_query("get-previous")?.unwrap_or(false))
}

pub fn check_callback(pointer: &str, uri: Option<&String>) -> Result<(), ProblemDetails> {
    uri.map_or(Ok(()), |uri| ApiRoot::split(uri).map(drop).map_err(|error| ProblemDetails::incorrect(pointer, error)))
}

pub fn check_json_size(value: &impl Serialize) -> Result<(), ProblemDetails> {
    Ok(limits::at_most("octets of JSON", Body::json(value).bytes.len(), JSON_SIZE)?)
}

pub struct Patch(json_patch::Patch);

impl Patch {
    pub fn parse(request: &Request) -> Result<Self, ProblemDetails> {
        if !request.body.is(media::JSON_PATCH) {
            return Err(ProblemDetails::unsupported_media_type(&request.body.content_type));
        }
        let patch: json_patch::Patch = request.json()?;
        match patch.len() {
            1..=PATCH_OPERATIONS => Ok(Self(patch)),
            _ => Err(too_much(format_args!("a patch has 1 to {PATCH_OPERATIONS} operations"))),
        }
    }

    /// All of the patch or none.
    pub fn apply<T: Serialize + DeserializeOwned>(&self, document: &T) -> Result<T, ProblemDetails> {
        let mut value = serde_json::to_value(document)?;
        // Checked at each step, as a few copies can make a document of any size or depth.
        for operation in self.0.chunks(1) {
            json_patch::patch(&mut value, operation).map_err(ProblemDetails::malformed)?;
            limits::at_most("levels of JSON", depth(&value), JSON_DEPTH)?;
            check_json_size(&value)?;
        }
        Ok(serde_json::from_value(value)?)
    }
}

fn depth(value: &Value) -> usize {
    let inner = match value {
        Value::Array(items) => items.iter().map(depth).max(),
        Value::Object(members) => members.values().map(depth).max(),
        _ => None,
    };
    inner.map_or(0, |inner| inner + 1)
}
