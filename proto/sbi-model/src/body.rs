//! The payload of a message: JSON, alone or with binary parts (TS 29.518 6.1.2.4).

use std::fmt;

use amfset_types::stored_struct;
use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    ProblemDetails,
    multipart::{self, Part},
};

/// Media types.
pub mod media {
    pub const JSON: &str = "application/json";
    pub const JSON_PATCH: &str = "application/json-patch+json";
    pub const MERGE_PATCH: &str = "application/merge-patch+json";
    pub const PROBLEM: &str = "application/problem+json";
    pub const HAL: &str = "application/3gppHal+json";
    pub const FORM: &str = "application/x-www-form-urlencoded";
    pub const NAS: &str = "application/vnd.3gpp.5gnas";
    pub const NGAP: &str = "application/vnd.3gpp.ngap";
    pub const RELATED: &str = "multipart/related";
    pub const MIXED: &str = "multipart/mixed";
    pub const PARALLEL: &str = "multipart/parallel";
}

/// The default is no body.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Body {
    pub content_type: String,
    pub bytes: Bytes,
}

impl Body {
    pub fn new(content_type: impl Into<String>, bytes: impl Into<Bytes>) -> Self {
        Self { content_type: content_type.into(), bytes: bytes.into() }
    }

    pub fn json(value: &impl Serialize) -> Self {
        Self::json_as(media::JSON, value)
    }

    /// JSON under another media type, such as a patch's.
    pub fn json_as(content_type: &str, value: &impl Serialize) -> Self {
        // Writing to memory fails only for a map whose keys are not text, which no SBI type has.
        Self::new(content_type, serde_json::to_vec(value).unwrap_or_default())
    }

    /// multipart/related, or plain JSON if there are no binary parts.
    pub fn json_with(value: &impl Serialize, binaries: impl IntoIterator<Item = Part>) -> Self {
        let mut binaries = binaries.into_iter().peekable();
        if binaries.peek().is_none() {
            return Self::json(value);
        }
        let root = Part { id: String::new(), body: Self::json(value), headers: Vec::new() };
        multipart::write(media::RELATED, &std::iter::once(root).chain(binaries).collect::<Vec<_>>())
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The content type without its parameters.
    pub fn media_type(&self) -> &str {
        self.content_type.split(';').next().unwrap_or_default().trim()
    }

    pub fn is(&self, media_type: &str) -> bool {
        self.media_type().eq_ignore_ascii_case(media_type)
    }

    pub fn is_json(&self) -> bool {
        self.is(media::JSON) || self.media_type().ends_with("+json")
    }

    /// Reads the JSON, which may be the root of a multipart body. The error is the answer to give.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, ProblemDetails> {
        self.parse_with_binaries().map(|(value, _)| value)
    }

    pub fn parse_with_binaries<T: DeserializeOwned>(&self) -> Result<(T, Binaries), ProblemDetails> {
        if !self.is(media::RELATED) {
            return Ok((self.parse_plain()?, Binaries::default()));
        }
        let mut parts = multipart::parse(self)?.into_iter();
        let root = parts.next().ok_or_else(|| ProblemDetails::malformed("the multipart body has no part"))?;
        Ok((root.body.parse_plain()?, Binaries(parts.collect())))
    }

    fn parse_plain<T: DeserializeOwned>(&self) -> Result<T, ProblemDetails> {
        match (self.is_empty(), self.is_json()) {
            (true, _) => Err(ProblemDetails::malformed("a JSON body is required")),
            (false, false) => Err(ProblemDetails::unsupported_media_type(&self.content_type)),
            (false, true) => Ok(serde_json::from_slice(&self.bytes)?),
        }
    }
}

/// Bodies carry keys, so a log gets only the size.
impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} octets of {:?}", self.bytes.len(), self.media_type())
    }
}

/// Names a binary part from the JSON.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RefToBinaryData {
    pub content_id: String,
}

impl RefToBinaryData {
    pub fn new(content_id: &str) -> Self {
        Self { content_id: content_id.into() }
    }
}

/// The parts that follow the JSON.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Binaries(pub Vec<Part>);

impl Binaries {
    pub fn get(&self, content_id: &str) -> Option<&Bytes> {
        let id = multipart::bare_id(content_id);
        self.0.iter().find(|part| multipart::bare_id(&part.id) == id).map(|part| &part.body.bytes)
    }

    /// The error is the answer to a request that refers to a part it does not have.
    pub fn resolve(&self, reference: &RefToBinaryData) -> Result<Bytes, ProblemDetails> {
        let id = &reference.content_id;
        let absent = || ProblemDetails::missing("contentId").with_detail(format_args!("no part has Content-Id {id}"));
        self.get(id).cloned().ok_or_else(absent)
    }
}

stored_struct!(Body { 1: content_type, 2: bytes });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cause;

    #[test]
    fn each_fault_of_a_body_has_its_own_answer() {
        let problem = |content_type, text: &'static str| {
            let problem = Body::new(content_type, text).parse::<RefToBinaryData>().unwrap_err();
            (problem.status, problem.cause.unwrap_or_default())
        };
        assert_eq!(problem(media::JSON, "{"), (400, cause::INVALID_MSG_FORMAT.into()));
        assert_eq!(problem("", ""), (400, cause::INVALID_MSG_FORMAT.into()));
        assert_eq!(problem(media::JSON, "{}"), (400, cause::MANDATORY_IE_MISSING.into()));
        assert_eq!(problem(media::JSON, r#"{"contentId":1}"#), (400, cause::MANDATORY_IE_INCORRECT.into()));
        assert_eq!(problem("text/plain", "{}").0, 415);
    }

    #[test]
    fn binary_parts_are_found_by_content_id() {
        let body = Body::json_with(&RefToBinaryData::new("n1"), [Part::new("<n1>", media::NAS, &b"\r\n\0"[..])]);
        let (reference, binaries) = body.parse_with_binaries().unwrap();
        assert_eq!(binaries.resolve(&reference).unwrap(), &b"\r\n\0"[..]);
        assert_eq!(binaries.resolve(&RefToBinaryData::new("n2")).unwrap_err().status, 400);
    }
}
