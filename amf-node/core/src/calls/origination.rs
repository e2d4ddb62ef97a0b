//! The time at which a request was made, by which its receiver can refuse one that arrives after a later one.

use std::time::{Duration, SystemTime};

use amfset_sbi_model::Request;
use amfset_types::Timestamp;

/// Gives the request a time after `last`, even at a successor whose clock is behind.
pub(super) fn stamp(request: Request, last: &mut Timestamp, wall: Timestamp) -> Request {
    *last = wall.max(Timestamp(last.0.saturating_add(1)));
    request.with_header("3gpp-sbi-origination-timestamp", origination_timestamp(*last))
}

/// By the peer's own clock, if it says so.
pub(crate) fn sent_at(request: &Request) -> Option<Timestamp> {
    let (seconds, rest) = request.header("3gpp-sbi-sender-timestamp")?.split_once('.')?;
    let millis: u16 = rest.strip_suffix(" GMT")?.parse().ok()?;
    let seconds = httpdate::parse_http_date(&format!("{seconds} GMT")).ok()?;
    Some(Timestamp::from(seconds) + Duration::from_millis(millis.into()))
}

/// TS 29.500 5.2.3.3.2, such as `Sun, 04 Aug 2019 08:49:37.845 GMT`.
fn origination_timestamp(now: Timestamp) -> String {
    const DAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];
    const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    let iso = humantime::format_rfc3339_millis(SystemTime::from(now)).to_string();
    let part = |range: std::ops::Range<usize>| iso.get(range).unwrap_or_default();
    let month = part(5..7).parse().ok().and_then(|month: usize| MONTHS.get(month.wrapping_sub(1))).unwrap_or(&"");
    format!("{}, {} {month} {} {} GMT", DAYS[(now.0 / 86_400_000 % 7) as usize], part(8..10), part(0..4), part(11..23))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_origination_timestamp_is_an_http_date_with_milliseconds() {
        assert_eq!(origination_timestamp(Timestamp(1_564_908_577_845)), "Sun, 04 Aug 2019 08:49:37.845 GMT");
    }

    #[test]
    fn a_sender_timestamp_that_cannot_be_read_counts_as_none() {
        let read = |text| sent_at(&Request::post("/").with_header("3gpp-Sbi-Sender-Timestamp", text));
        assert_eq!(read("Sun, 04 Aug 2019 08:49:37.845 GMT"), Some(Timestamp(1_564_908_577_845)));
        assert_eq!(["", ". GMT", "Sun, 04 Aug 2019 08:49:37 GMT", "é.1 GMT"].map(read), [None; 4]);
    }
}
