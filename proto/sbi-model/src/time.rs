//! The `DateTime` of TS 29.571, which is that of RFC 3339.

use std::{fmt, str::FromStr, time::Duration};

use amfset_types::{Timestamp, serde_as_text, stored_newtype};

use crate::ParseError;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct DateTime(pub Timestamp);

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis(self.0.into()).fmt(f)
    }
}

impl FromStr for DateTime {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse(&text.to_ascii_uppercase()).map(Self).ok_or_else(|| ParseError::new(text, "an RFC 3339 date and time"))
    }
}

/// humantime reads UTC only, so the offset is applied here.
fn parse(text: &str) -> Option<Timestamp> {
    let utc = |local: &str| {
        let plain = local.is_ascii() && local.len() <= 40;
        plain.then(|| humantime::parse_rfc3339(&format!("{local}Z")).ok().map(Timestamp::from))?
    };
    if let Some(local) = text.strip_suffix('Z') {
        return utc(local);
    }
    let (local, offset) = text.split_at_checked(text.len().checked_sub(6)?)?;
    let (sign, offset) = offset.split_at_checked(1)?;
    let (hours, minutes) = offset.split_once(':')?;
    let (hours, minutes) =
        (hours.parse::<u64>().ok().filter(|h| *h < 24)?, minutes.parse::<u64>().ok().filter(|m| *m < 60)?);
    let offset = Duration::from_secs(hours * 3600 + minutes * 60);
    match sign {
        "+" => Some(utc(local)? - offset),
        "-" => Some(utc(local)? + offset),
        _ => None,
    }
}

serde_as_text!(DateTime);
stored_newtype!(DateTime);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_and_fractions_are_read() {
        let time = DateTime(Timestamp(1_700_000_000_123));
        assert_eq!(time.to_string(), "2023-11-14T22:13:20.123Z");
        for text in ["2023-11-14T22:13:20.123456Z", "2023-11-15T03:43:20.123+05:30", "2023-11-14t21:13:20.123-01:00"] {
            assert_eq!(text.parse(), Ok(time), "{text}");
        }
        for bad in ["", "Z", "2023-11-14T22:13:20", "2023-11-14T22:13:20+24:00", "2023-13-14T22:13:20Z", "ééééé"] {
            assert!(bad.parse::<DateTime>().is_err(), "{bad}");
        }
    }
}
