//! The ways in which people write numbers and 3GPP identifiers.

use crate::{
    fault::{Fault, mismatch},
    value::{Kind, Value},
};

const LARGEST_CODE: i128 = 0xff_ffff;

/// Leading zeros do not make it octal.
pub fn integer(text: &str) -> Option<i128> {
    let text = text.replace('_', "").to_ascii_lowercase();
    let radix = [("0x", 16), ("0o", 8), ("0b", 2)].into_iter().find(|(prefix, _)| text.starts_with(prefix));
    let (prefix, radix) = radix.unwrap_or(("", 10));
    i128::from_str_radix(text.strip_prefix(prefix)?, radix).ok()
}

pub fn boolean(text: &str) -> Option<bool> {
    match &*text.to_ascii_lowercase() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

/// The text of a value in the form of TS 29.571, if its key names an identifier.
pub fn canonical(key: &str, value: &Value, text: &str) -> Result<String, Fault> {
    let is_digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_number = is_digits && matches!(value.kind, Kind::Bare(_));
    let is_hex = text.starts_with("0x") || text.starts_with("0X");
    let code = || match integer(text) {
        Some(code @ 0..=LARGEST_CODE) => Ok(format!("{code:06x}")),
        _ => Err(mismatch("a number from 0 to 16777215")),
    };
    // Up to 9, decimal and hex are the same.
    let either_radix = |example| match integer(text) {
        Some(..10) => code(),
        _ => Err(Fault::Unplaced(format!("{text} could be decimal or hex; write {example}"))),
    };
    match key {
        "mcc" if is_digits && text.len() <= 3 => Ok(format!("{text:0>3}")),
        "mcc" => Err(mismatch("an MCC of three digits")),
        "mnc" if is_digits && text.len() == 1 => {
            Err(Fault::Unplaced(format!(r#"{text} is ambiguous; write "0{text}" or "00{text}", which differ"#)))
        }
        "mnc" if !is_digits || text.len() > 3 => Err(mismatch("an MNC of two or three digits")),
        "sd" if is_hex => code(),
        "sd" if is_number && text.len() != 6 => either_radix(r#"six hex digits, such as "00000a""#),
        "tac" | "tacs" | "nb_iot_tacs" => match is_number {
            true if text.starts_with('0') => either_radix("it without zeros in front, or with 0x"),
            true => code(),
            false if is_hex || (is_digits && text.len() == 1) => code(),
            false if matches!(text.len(), 4 | 6) && text.bytes().all(|b| b.is_ascii_hexdigit()) => Ok(text.into()),
            false => Err(mismatch(r#"a TAC: a number such as 10 or 0xa, or six hex digits such as "00000a""#)),
        },
        _ => Ok(text.into()),
    }
}

/// `001-01` or `001/01`, as the table that it stands for.
pub fn plmn(value: &Value) -> Option<Value> {
    let (mcc, mnc) = value.text()?.split_once(['-', '/'])?;
    let entry = |key: &str, text: &str| (key.to_owned(), Value::new(Kind::Quoted(text.into()), value.origin.clone()));
    Some(Value::new(Kind::Table([entry("mcc", mcc), entry("mnc", mnc)].into()), value.origin.clone()))
}
