//! Times as people type them and as programs print them.

use jiff::civil::{Date, DateTime, Time};
use jiff::{Timestamp, ZonedDateTime};

use super::ago::time_ago;
use super::time_error::TimeError;
use super::time_words::{TimeWords, is_digits, nanos_of};
use super::typed_zone::Zone;

const DATE_DIGITS: usize = "20260131".len();

/// Without a zone or an offset, a time is local. A date alone is the start of that day.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    timestamp_of(text.trim()).map_err(|error| format!("{text:?} {error}"))
}

/// `Some` only for a date with no time of day and no zone.
pub fn parse_date(text: &str) -> Option<Date> {
    let words = TimeWords::read(text).ok()?;
    if words.clock().ok()?.is_some() || words.zone.is_given() {
        return None;
    }
    words.date().ok()
}

fn timestamp_of(text: &str) -> Result<Timestamp, TimeError> {
    if let Some(seconds) = seconds_in(text) {
        return since_1970(seconds).ok_or(TimeError::OutOfRange);
    }
    if is_digits(text) && text.len() > DATE_DIGITS {
        return bare_seconds(text).ok_or(TimeError::BareNumber);
    }
    if let Some(duration) = text.strip_suffix("ago") {
        return time_ago(duration.trim_end_matches(['.', ' '])).map_err(TimeError::BadDuration);
    }
    if text == "now" {
        return Ok(Timestamp::now());
    }
    if has_dashes_in_clock(text) {
        return Err(TimeError::DashesInClock);
    }
    if let Some(timestamp) = in_iso_8601(text)? {
        return Ok(timestamp);
    }
    let words = TimeWords::read(text)?;
    let clock = words.clock()?.unwrap_or(Time::midnight());
    words.zone.timestamp_of(words.date()?.to_datetime(clock))
}

/// jiff passes over whatever the type that is asked for has no room for, so the fullest types come first.
fn in_iso_8601(text: &str) -> Result<Option<Timestamp>, TimeError> {
    if let Ok(timestamp) = text.parse() {
        return Ok(Some(timestamp));
    }
    let Ok(local) = text.parse::<DateTime>() else { return Ok(None) };
    let Some((_, bracketed)) = text.split_once('[') else { return Zone::default().timestamp_of(local).map(Some) };
    let unknown = |_| TimeError::UnknownZone(bracketed.trim_end_matches(']').into());
    Ok(Some(text.parse::<ZonedDateTime>().map_err(unknown)?.timestamp()))
}

/// As `date +%s` prints them, unless the digits are a date and an hour too.
fn bare_seconds(digits: &str) -> Option<Timestamp> {
    let (date, hour) = digits.split_at(DATE_DIGITS);
    // The day may be mistyped, so only the year and the month are asked.
    let is_date = parse_date(&format!("{}01", &date[..6])).is_some_and(|date| date.year() >= 1970);
    if is_date || hour.len() > 2 { None } else { since_1970(digits) }
}

/// The number in `@1748739605`, or in git's raw `1748739605 +0200`, whose offset does not change the moment.
fn seconds_in(text: &str) -> Option<&str> {
    let (first, offset) = text.split_once(' ').unwrap_or((text, ""));
    let has_offset = offset.len() == 5 && offset.strip_prefix(['+', '-']).is_some_and(is_digits);
    match first.strip_prefix('@') {
        Some(seconds) if has_offset || offset.is_empty() => Some(seconds),
        // As `date +%s.%N` prints it.
        None if offset.is_empty() && first.split_once('.').is_some_and(is_seconds_and_nanos) => Some(first),
        None if has_offset && is_digits(first) && first.len() > DATE_DIGITS => Some(first),
        _ => None,
    }
}

fn is_seconds_and_nanos((seconds, nanos): (&str, &str)) -> bool {
    is_digits(seconds) && seconds.len() > DATE_DIGITS && is_digits(nanos) && nanos.len() == 9
}

fn since_1970(number: &str) -> Option<Timestamp> {
    let (seconds, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let sign = if seconds.starts_with('-') { -1 } else { 1 };
    Timestamp::new(seconds.parse().ok()?, sign * nanos_of(fraction)?).ok()
}

/// As in `2025-06-01 03-00`, which ISO 8601 takes for three o'clock and an offset. `date -Ihours` prints `03-04:00`,
/// which can only be that.
fn has_dashes_in_clock(text: &str) -> bool {
    let is_pair = |part: &str| part.len() == 2 && is_digits(part);
    let mut after_date = text.split([' ', 'T', 't', '_']).skip(1);
    after_date.any(|word| {
        let mut parts = word.trim_end_matches(char::is_alphabetic).split('-');
        parts.next().is_some_and(is_pair) && parts.next().is_some_and(is_pair)
    })
}
