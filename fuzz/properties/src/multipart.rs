//! Multipart bodies.

use amfset_sbi_model::{
    Body, media,
    multipart::{Part, parse, write},
};

/// The input is a content type, a line feed and a body. Any octets survive as parts, and so do the parts of any body
/// that is accepted. One that is not gets a 4xx.
pub fn multipart(input: &[u8]) -> bool {
    survive(input.split(|octet| *octet == 0).take(100).map(<[u8]>::to_vec));
    let mut halves = input.splitn(2, |octet| *octet == b'\n');
    let content_type = String::from_utf8_lossy(halves.next().unwrap_or_default());
    match parse(&Body::new(content_type, halves.next().unwrap_or_default().to_vec())) {
        Ok(parts) => survive(parts.iter().map(|part| part.body.bytes.to_vec())),
        Err(problem) => {
            assert!(matches!(problem.status, 400 | 415), "{problem}");
            return false;
        }
    }
    true
}

fn survive(contents: impl Iterator<Item = Vec<u8>>) {
    let parts: Vec<_> = contents.enumerate().map(|(n, octets)| Part::new(n.to_string(), media::NAS, octets)).collect();
    assert_eq!(parse(&write(media::RELATED, &parts)), Ok(parts));
}
