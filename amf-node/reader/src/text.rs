//! From a file's octets to text.

use std::{fs::File, io::Read, path::Path};

use crate::{Error, value::Origin};

const LONGEST: u64 = 1 << 20;

pub fn read(file: &Path) -> Result<Vec<u8>, Error> {
    let mut octets = Vec::new();
    let read = File::open(file).and_then(|opened| opened.take(LONGEST + 1).read_to_end(&mut octets));
    match read.map_err(|error| Origin::File.error(file, error))? as u64 {
        ..=LONGEST => Ok(octets),
        _ => Err(Origin::File.error(file, "it is larger than 1 MiB")),
    }
}

/// A small file in UTF-8 or UTF-16, with `\n` for every kind of line end.
pub fn read_text(file: &Path) -> Result<String, Error> {
    decode(&read(file)?).map_err(|problem| Origin::File.error(file, problem))
}

/// What is not Unicode becomes U+FFFD, which does no harm in a comment and is refused in a value.
pub fn decode(octets: &[u8]) -> Result<String, &'static str> {
    let utf16 = |unit: fn([u8; 2]) -> u16| match octets.as_chunks() {
        (pairs, []) => Ok(String::from_utf16_lossy(&pairs.iter().copied().map(unit).collect::<Vec<_>>())),
        _ => Err("it begins as UTF-16, but is cut short"),
    };
    let text = match octets {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8_lossy(octets).into_owned(),
    };
    if text.contains('\0') {
        return Err("it is not text in UTF-8 or UTF-16");
    }
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}
