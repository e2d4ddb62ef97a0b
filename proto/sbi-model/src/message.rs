//! Requests and responses.

use std::{borrow::Cow, fmt, str::FromStr};

use amfset_types::{stored_enum, stored_struct};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Body, ParseError, ProblemDetails, header};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    Get,
    Post,
    Put,
    Patch,
    Delete,
}

impl Method {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Post => "POST",
            Self::Put => "PUT",
            Self::Patch => "PATCH",
            Self::Delete => "DELETE",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Method {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let known = [Self::Get, Self::Post, Self::Put, Self::Patch, Self::Delete];
        known.into_iter().find(|method| method.as_str() == text).ok_or_else(|| ParseError::new(text, "an SBI method"))
    }
}

/// Percent-encodes text for a path segment or a query's value.
pub fn encode_segment(text: &str) -> Cow<'_, str> {
    // Commas separate the items of an array in a query.
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b',');
    utf8_percent_encode(text, RESERVED).into()
}

pub fn decode_segment(segment: &str) -> Cow<'_, str> {
    percent_decode_str(segment).decode_utf8_lossy()
}

pub(crate) fn find_header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub method: Method,
    /// All that follows the API root, with the query, percent-encoded.
    pub path: String,
    /// Without Content-Type and Content-Length.
    pub headers: Vec<(String, String)>,
    pub body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    /// Without Content-Type and Content-Length.
    pub headers: Vec<(String, String)>,
    pub body: Body,
}

macro_rules! headers_and_body {
    ($($type:ty),*) => {$(
        impl $type {
            /// Replaces any header of that name.
            pub fn with_header(mut self, name: &str, value: impl Into<String>) -> Self {
                self.headers.retain(|(key, _)| !key.eq_ignore_ascii_case(name));
                self.headers.push((name.to_ascii_lowercase(), value.into()));
                self
            }

            pub fn with_body(self, body: Body) -> Self {
                Self { body, ..self }
            }

            pub fn with_json(self, value: &impl Serialize) -> Self {
                self.with_body(Body::json(value))
            }

            pub fn header(&self, name: &str) -> Option<&str> {
                find_header(&self.headers, name)
            }

            /// See [`Body::parse`].
            pub fn json<T: DeserializeOwned>(&self) -> Result<T, ProblemDetails> {
                self.body.parse()
            }
        }
    )*};
}

headers_and_body!(Request, Response);

impl Request {
    pub fn new(method: Method, path: impl Into<String>) -> Self {
        Self { method, path: path.into(), headers: Vec::new(), body: Body::default() }
    }

    pub fn get(path: impl Into<String>) -> Self {
        Self::new(Method::Get, path)
    }

    pub fn post(path: impl Into<String>) -> Self {
        Self::new(Method::Post, path)
    }

    pub fn put(path: impl Into<String>) -> Self {
        Self::new(Method::Put, path)
    }

    pub fn patch(path: impl Into<String>) -> Self {
        Self::new(Method::Patch, path)
    }

    pub fn delete(path: impl Into<String>) -> Self {
        Self::new(Method::Delete, path)
    }

    pub fn with_query(mut self, name: &str, value: impl fmt::Display) -> Self {
        let separator = if self.path.contains('?') { "&" } else { "?" };
        let encoded = encode_segment(&value.to_string()).into_owned();
        // The commas of JSON separate no items of the parameter.
        let is_json = encoded.starts_with("%7B") || encoded.starts_with("%5B");
        self.path.extend([separator, name, "=", &if is_json { encoded.replace(',', "%2C") } else { encoded }]);
        self
    }

    pub fn with_json_query(self, name: &str, value: &impl Serialize) -> Self {
        self.with_query(name, String::from_utf8_lossy(&Body::json(value).bytes))
    }

    /// The path without its query.
    pub fn resource(&self) -> &str {
        self.path.split_once('?').map_or(&self.path, |(resource, _)| resource)
    }

    /// For matching against a slice pattern. They are still percent-encoded: see [`decode_segment`].
    pub fn segments(&self) -> Vec<&str> {
        self.resource().split('/').skip(1).collect()
    }

    pub fn query_pairs(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        form_urlencoded::parse(self.path.split_once('?').map_or("", |(_, query)| query).as_bytes())
    }

    pub fn query(&self, name: &str) -> Option<Cow<'_, str>> {
        self.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// An optional parameter in its text form. The error is the answer to give.
    pub fn parse_query<T: FromStr<Err: fmt::Display>>(&self, name: &str) -> Result<Option<T>, ProblemDetails> {
        self.query(name).map(|text| text.parse().map_err(|error| bad_query(name, error))).transpose()
    }

    /// An optional parameter in JSON. The error is the answer to give.
    pub fn json_query<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, ProblemDetails> {
        self.query(name).map(|text| serde_json::from_str(&text).map_err(|error| bad_query(name, error))).transpose()
    }
}

fn bad_query(name: &str, error: impl fmt::Display) -> ProblemDetails {
    let problem = ProblemDetails::new(400, crate::cause::OPTIONAL_QUERY_PARAM_INCORRECT);
    problem.with_param(&format!("query {name}")).with_detail(error)
}

impl Response {
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Body::default() }
    }

    pub fn ok(value: &impl Serialize) -> Self {
        Self::new(200).with_json(value)
    }

    pub fn created(location: impl Into<String>, value: &impl Serialize) -> Self {
        Self::new(201).with_header(header::LOCATION, location).with_json(value)
    }

    pub fn no_content() -> Self {
        Self::new(204)
    }

    /// 307 or 308, with an empty RedirectResponse (TS 29.500 6.10.9.1).
    pub fn redirect(status: u16, location: impl Into<String>) -> Self {
        Self::new(status).with_header(header::LOCATION, location).with_body(Body::new(crate::media::JSON, "{}"))
    }

    pub fn method_not_allowed(allowed: &[Method]) -> Self {
        let allowed: Vec<_> = allowed.iter().map(|method| method.as_str()).collect();
        Self::from(ProblemDetails::status(405)).with_header("allow", allowed.join(", "))
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Its NFs depart from the standard in ways that a failover must allow for.
    pub fn is_from_open5gs(&self) -> bool {
        self.header("server").is_some_and(|name| name.starts_with("Open5GS"))
    }

    pub fn location(&self) -> Option<&str> {
        self.header(header::LOCATION)
    }

    /// What an error answer says, whether its ProblemDetails stand alone, in a member `error`, or nowhere.
    pub fn problem(&self) -> ProblemDetails {
        #[derive(Deserialize)]
        struct Wrapped {
            error: ProblemDetails,
        }
        let problem = self.json::<Wrapped>().map(|wrapped| wrapped.error).or_else(|_| self.json());
        ProblemDetails { status: self.status, ..problem.unwrap_or_else(|_| ProblemDetails::status(self.status)) }
    }

    pub fn success(self) -> Result<Self, ProblemDetails> {
        if self.is_success() { Ok(self) } else { Err(self.problem()) }
    }
}

stored_enum!(Method { 1: Get, 2: Post, 3: Put, 4: Patch, 5: Delete });
stored_struct!(Request { 1: method, 2: path, 3: headers, 4: body });
stored_struct!(Response { 1: status, 2: headers, 3: body });

#[cfg(test)]
mod tests {
    use amfset_types::{Snssai, stored::Message};

    use super::*;

    #[test]
    fn a_request_survives_the_store() {
        let slice = Snssai { sst: 1, sd: None };
        let request = Request::put("/a/b%20c").with_query("x", "1&2 +").with_json_query("s", &slice);
        let request = request.with_header("If-Match", "1").with_json(&slice);
        let read = Request::decode(&request.encode()).unwrap();
        assert_eq!(read, request);
        assert_eq!(read.segments(), ["a", "b%20c"]);
        assert_eq!(read.query("x").unwrap(), "1&2 +");
        assert_eq!(read.json_query("s"), Ok(Some(slice)));
        assert_eq!(read.parse_query::<u8>("x").unwrap_err().status, 400);
        assert_eq!(read.header("if-match"), Some("1"));
    }

    #[test]
    fn a_problem_is_found_wherever_it_stands() {
        let problem = ProblemDetails::new(404, "CONTEXT_NOT_FOUND");
        assert_eq!(Response::from(problem.clone()).problem(), problem);
        assert_eq!(Response::new(404).with_json(&serde_json::json!({ "error": problem })).problem(), problem);
        assert_eq!(Response::new(502).problem().to_string(), "502 Bad Gateway");
    }
}
