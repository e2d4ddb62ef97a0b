//! Multipart bodies (RFC 2046 5.1, RFC 2387). A parsed part shares the octets of the body.

use bytes::Bytes;
use memchr::memmem;

use crate::{Body, ProblemDetails, media};

const MAX_PARTS: usize = 1024;
const MAX_HEADER_OCTETS: usize = 2048;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    /// The Content-Id; empty if there is none.
    pub id: String,
    pub body: Body,
    /// The headers other than Content-Id and Content-Type. Parsed names are in lower case.
    pub headers: Vec<(String, String)>,
}

impl Part {
    pub fn new(id: impl Into<String>, content_type: &str, bytes: impl Into<Bytes>) -> Self {
        Self { id: id.into(), body: Body::new(content_type, bytes), headers: Vec::new() }
    }

    pub fn with_header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        crate::message::find_header(&self.headers, name)
    }
}

/// RFC 2045 puts an ID in angle brackets; most NFs do not.
pub(crate) fn bare_id(id: &str) -> &str {
    id.trim_matches(['<', '>'])
}

/// `media_type` is one of the multipart types of [`media`].
pub fn write(media_type: &str, parts: &[Part]) -> Body {
    let boundary = unused_boundary(parts);
    let mut out = Vec::with_capacity(parts.iter().map(|part| part.body.bytes.len() + 128).sum());
    for part in parts {
        out.extend([b"--", boundary.as_bytes(), b"\r\n"].into_iter().flatten());
        let usual = [("Content-Id", &part.id), ("Content-Type", &part.body.content_type)];
        let others = part.headers.iter().map(|(name, value)| (name.as_str(), value));
        for (name, value) in usual.into_iter().chain(others).filter(|(_, value)| !value.is_empty()) {
            // A value may come from a peer, and must not start a header of its own.
            let value = value.bytes().filter(|octet| !octet.is_ascii_control());
            out.extend(name.bytes().chain(*b": ").chain(value).chain(*b"\r\n"));
        }
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&part.body.bytes);
        out.extend_from_slice(b"\r\n");
    }
    out.extend([b"--", boundary.as_bytes(), b"--\r\n"].into_iter().flatten());
    let root_type = if media_type == media::RELATED { "; type=\"application/json\"" } else { "" };
    Body::new(format!("{media_type}; boundary={boundary}{root_type}"), out)
}

/// One pass, whatever the parts hold: the number is the lowest that follows the stem nowhere in them.
fn unused_boundary(parts: &[Part]) -> String {
    const STEM: &str = "sbi-part-";
    let taken = parts.iter().map(|part| &part.body.bytes).flat_map(|bytes| {
        memmem::find_iter(bytes, STEM).filter_map(|at| {
            u32::from_str_radix(str::from_utf8(bytes.get(at + STEM.len()..)?.get(..8)?).ok()?, 16).ok()
        })
    });
    let taken: std::collections::BTreeSet<u32> = taken.collect();
    format!("{STEM}{:08x}", (0..=u32::MAX).find(|number| !taken.contains(number)).unwrap_or_default())
}

/// The error is the answer to give.
pub fn parse(body: &Body) -> Result<Vec<Part>, ProblemDetails> {
    if ![media::RELATED, media::MIXED, media::PARALLEL].iter().any(|media_type| body.is(media_type)) {
        return Err(ProblemDetails::unsupported_media_type(&body.content_type));
    }
    let boundary = boundary(&body.content_type).ok_or_else(|| ProblemDetails::malformed("no multipart boundary"))?;
    split(&body.bytes, boundary).map_err(ProblemDetails::malformed)
}

fn boundary(content_type: &str) -> Option<&str> {
    let mut parameters = content_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("boundary"))?;
    Some(value.trim().trim_matches('"')).filter(|boundary| (1..=70).contains(&boundary.len()))
}

fn split(bytes: &Bytes, boundary: &str) -> Result<Vec<Part>, &'static str> {
    let delimiter = format!("\r\n--{boundary}");
    let finder = memmem::Finder::new(&delimiter);
    let around = |text| around(text, &finder).ok_or("the multipart body is cut short");
    // Without a preamble, the first delimiter has no line break before it.
    let mut rest = match bytes.strip_prefix(delimiter.trim_start().as_bytes()) {
        Some(rest) => rest,
        None => around(bytes)?.1,
    };
    let mut parts = Vec::new();
    while !rest.starts_with(b"--") {
        if parts.len() == MAX_PARTS {
            return Err("the multipart body has too many parts");
        }
        let (part, after) = around(rest)?;
        parts.push(read_part(bytes, part).ok_or("a part has malformed headers")?);
        rest = after;
    }
    Ok(parts)
}

fn around<'a>(text: &'a [u8], finder: &memmem::Finder<'_>) -> Option<(&'a [u8], &'a [u8])> {
    let (before, rest) = text.split_at_checked(finder.find(text)?)?;
    Some((before, rest.get(finder.needle().len()..)?))
}

/// `text` starts with the rest of the delimiter's line.
fn read_part(whole: &Bytes, text: &[u8]) -> Option<Part> {
    let no_content = || Some((text.strip_suffix(b"\r\n")?, &[][..]));
    let (head, content) = around(text, &memmem::Finder::new("\r\n\r\n")).or_else(no_content)?;
    let mut lines = str::from_utf8(head).ok().filter(|head| head.len() <= MAX_HEADER_OCTETS)?.split("\r\n");
    lines.next().filter(|padding| padding.trim().is_empty())?;
    let mut part = Part::new("", "", whole.slice_ref(content));
    for line in lines {
        let (name, value) = line.split_once(':')?;
        let value = value.trim().to_owned();
        if name.eq_ignore_ascii_case("content-id") {
            part.id = value;
        } else if name.eq_ignore_ascii_case("content-type") {
            part.body.content_type = value;
        } else {
            part.headers.push((name.to_ascii_lowercase(), value));
        }
    }
    Some(part)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_round_trip_even_if_they_hold_the_boundary() {
        let inner = write(media::MIXED, &[Part::new("a", media::JSON, "{}")]);
        let parts = [
            Part::new("nested", &inner.content_type, inner.bytes).with_header("content-transfer-encoding", "binary"),
            Part::new("", "", ""),
        ];
        assert_eq!(parse(&write(media::PARALLEL, &parts)).unwrap(), parts);
        assert_eq!(parse(&write(media::MIXED, &[])).unwrap(), []);
    }

    #[test]
    fn a_preamble_padding_and_a_quoted_boundary_are_accepted() {
        let text = "ignored\r\n--=-b \r\nCONTENT-ID:x\r\n\r\none\r\n--=-b--";
        let parts = parse(&Body::new("Multipart/Related; type=\"a/b\"; Boundary=\"=-b\"", text)).unwrap();
        assert_eq!(parts, [Part::new("x", "", "one")]);
    }

    #[test]
    fn a_body_cut_anywhere_is_refused() {
        let whole = write(media::RELATED, &[Part::new("", media::JSON, "{}"), Part::new("n1", media::NAS, "abc")]);
        for length in 0..whole.bytes.len() - 2 {
            let cut = Body::new(&whole.content_type, whole.bytes.slice(..length));
            assert_eq!(parse(&cut).unwrap_err().status, 400, "{length}");
        }
        assert!(parse(&write(media::MIXED, &vec![Part::new("", "", ""); MAX_PARTS + 1])).is_err());
    }
}
