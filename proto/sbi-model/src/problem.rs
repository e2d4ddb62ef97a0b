//! Error answers (TS 29.500 5.2.7).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Body, Response, media};

/// The causes that all services share (TS 29.500 table 5.2.7.2-1).
pub mod cause {
    pub const INVALID_API: &str = "INVALID_API";
    pub const INVALID_MSG_FORMAT: &str = "INVALID_MSG_FORMAT";
    pub const MANDATORY_IE_INCORRECT: &str = "MANDATORY_IE_INCORRECT";
    pub const MANDATORY_IE_MISSING: &str = "MANDATORY_IE_MISSING";
    pub const MANDATORY_QUERY_PARAM_INCORRECT: &str = "MANDATORY_QUERY_PARAM_INCORRECT";
    pub const MANDATORY_QUERY_PARAM_MISSING: &str = "MANDATORY_QUERY_PARAM_MISSING";
    pub const OPTIONAL_IE_INCORRECT: &str = "OPTIONAL_IE_INCORRECT";
    pub const OPTIONAL_QUERY_PARAM_INCORRECT: &str = "OPTIONAL_QUERY_PARAM_INCORRECT";
    pub const MODIFICATION_NOT_ALLOWED: &str = "MODIFICATION_NOT_ALLOWED";
    pub const SUBSCRIPTION_NOT_FOUND: &str = "SUBSCRIPTION_NOT_FOUND";
    pub const RESOURCE_URI_STRUCTURE_NOT_FOUND: &str = "RESOURCE_URI_STRUCTURE_NOT_FOUND";
    pub const NF_CONGESTION_RISK: &str = "NF_CONGESTION_RISK";
    pub const INSUFFICIENT_RESOURCES: &str = "INSUFFICIENT_RESOURCES";
    pub const SYSTEM_FAILURE: &str = "SYSTEM_FAILURE";
    pub const NF_FAILOVER: &str = "NF_FAILOVER";
    pub const NF_CONGESTION: &str = "NF_CONGESTION";
    pub const TARGET_NF_NOT_REACHABLE: &str = "TARGET_NF_NOT_REACHABLE";
    pub const TIMED_OUT_REQUEST: &str = "TIMED_OUT_REQUEST";
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ProblemDetails {
    pub status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub invalid_params: Vec<InvalidParam>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct InvalidParam {
    pub param: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl ProblemDetails {
    pub fn new(status: u16, cause: &str) -> Self {
        Self { cause: Some(cause.into()), ..Self::status(status) }
    }

    /// For a status that has no cause.
    pub fn status(status: u16) -> Self {
        let title = http::StatusCode::from_u16(status).ok().and_then(|code| code.canonical_reason());
        Self { status, title: title.map(String::from), ..Self::default() }
    }

    /// The text is cut short, as it often quotes the request.
    pub fn with_detail(self, detail: impl fmt::Display) -> Self {
        Self { detail: Some(detail.to_string().chars().take(300).collect()), ..self }
    }

    pub fn with_param(mut self, param: &str) -> Self {
        self.invalid_params.push(InvalidParam { param: param.into(), reason: None });
        self
    }

    pub fn malformed(detail: impl fmt::Display) -> Self {
        Self::new(400, cause::INVALID_MSG_FORMAT).with_detail(detail)
    }

    /// `pointer` is the member's JSON Pointer, such as `/guami`.
    pub fn missing(pointer: &str) -> Self {
        Self::new(400, cause::MANDATORY_IE_MISSING).with_param(pointer)
    }

    pub fn incorrect(pointer: &str, detail: impl fmt::Display) -> Self {
        Self::new(400, cause::MANDATORY_IE_INCORRECT).with_param(pointer).with_detail(detail)
    }

    /// No resource has a path of this shape.
    pub fn no_such_path() -> Self {
        Self::new(404, cause::RESOURCE_URI_STRUCTURE_NOT_FOUND)
    }

    pub fn unsupported_media_type(content_type: &str) -> Self {
        Self::status(415).with_detail(format_args!("the content type {content_type:?} is not accepted here"))
    }

    pub fn congestion() -> Self {
        Self::new(503, cause::NF_CONGESTION)
    }

    pub fn has_cause(&self, cause: &str) -> bool {
        self.cause.as_deref() == Some(cause)
    }
}

impl From<serde_json::Error> for ProblemDetails {
    fn from(error: serde_json::Error) -> Self {
        let detail = error.to_string();
        let cause = match error.is_data() {
            false => cause::INVALID_MSG_FORMAT,
            true if detail.starts_with("missing field") => cause::MANDATORY_IE_MISSING,
            true => cause::MANDATORY_IE_INCORRECT,
        };
        Self::new(400, cause).with_detail(detail)
    }
}

impl From<ProblemDetails> for Response {
    fn from(problem: ProblemDetails) -> Self {
        Self::new(problem.status).with_body(Body::json_as(media::PROBLEM, &problem))
    }
}

impl fmt::Display for ProblemDetails {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.status.fmt(f)?;
        if let Some(name) = self.cause.as_ref().or(self.title.as_ref()) {
            write!(f, " {name}")?;
        }
        self.invalid_params.iter().try_for_each(|invalid| write!(f, " {}", invalid.param))?;
        self.detail.iter().try_for_each(|detail| write!(f, ": {detail}"))
    }
}

impl std::error::Error for ProblemDetails {}
