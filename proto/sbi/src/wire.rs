//! Between the model's messages and those of the `http` crate.

use amfset_sbi_model::Body;
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;

/// The connection sets these, or HTTP/2 forbids them. They would be wrong in a message that is passed on.
const OF_ONE_HOP: [HeaderName; 4] =
    [header::CONTENT_LENGTH, header::CONNECTION, header::HOST, header::TRANSFER_ENCODING];

/// More would only serve to exhaust a header map.
const MAX_HEADERS: usize = 256;

#[derive(Debug, thiserror::Error)]
pub(crate) enum BodyError {
    #[error("the body is over {0} octets")]
    TooLarge(usize),
    #[error("the body is cut short: {0}")]
    Cut(String),
}

pub(crate) async fn read(
    map: &HeaderMap,
    body: Incoming,
    limit: usize,
) -> Result<(Vec<(String, String)>, Body), BodyError> {
    let bytes = Limited::new(body, limit).collect().await.map_err(|error| match error.is::<LengthLimitError>() {
        true => BodyError::TooLarge(limit),
        false => BodyError::Cut(error.to_string()),
    })?;
    Ok(contents(map, bytes.to_bytes()))
}

pub(crate) fn contents(map: &HeaderMap, bytes: Bytes) -> (Vec<(String, String)>, Body) {
    let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    let others = map.iter().filter(|(name, _)| *name != header::CONTENT_TYPE && !OF_ONE_HOP.contains(name));
    let headers = others.take(MAX_HEADERS).map(|(name, value)| (name.as_str().to_owned(), text(value))).collect();
    (headers, Body::new(map.get(header::CONTENT_TYPE).map(text).unwrap_or_default(), bytes))
}

pub(crate) fn write(headers: &[(String, String)], body: &Body, map: &mut HeaderMap) -> Result<Bytes, http::Error> {
    for (name, value) in headers {
        map.try_append(HeaderName::try_from(name)?, HeaderValue::try_from(value)?)?;
    }
    if !body.content_type.is_empty() {
        map.try_insert(header::CONTENT_TYPE, HeaderValue::try_from(&body.content_type)?)?;
    }
    Ok(body.bytes.clone())
}
