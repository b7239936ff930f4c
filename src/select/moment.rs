//! The time in `@TIME`.

use jiff::civil::{Date, Weekday};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

use crate::units::{amounts_of_time, count_back, parse_date, parse_time};

/// Seconds since 1970 have had this many digits since 1973.
const LEAST_EPOCH_DIGITS: usize = 9;
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The last moment that `text` includes. A day lasts until its end, so that its own snapshots count.
pub fn parse_moment(text: &str, now: &ZonedDateTime) -> Result<Timestamp, String> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("now") {
        return Ok(now.timestamp());
    }
    if let Some(day) = day_in_words(&text.to_lowercase(), now.date()).or_else(|| parse_date(text)) {
        return end_of(day, now).ok_or_else(|| format!("{text:?} is beyond the calendar"));
    }
    if text.bytes().all(|byte| byte.is_ascii_digit()) && text.len() < LEAST_EPOCH_DIGITS {
        return Err(format!("{text:?} is no time; write it like @3d, @tuesday or @2026-03-01"));
    }
    if let Some(amounts) = amounts_of_time(text.strip_suffix("ago").unwrap_or(text).trim_end_matches([' ', '.'])) {
        return count_back(now, &amounts);
    }
    // `list` shows whole seconds, and such a time must find the snapshot that it was read from.
    let time = parse_time(text).map_err(|why| format!("{why}. @yesterday, @tuesday and @3d work too"))?;
    let rest_of_second = if time.subsec_nanosecond() == 0 { 999_999_999 } else { 0 };
    Ok(time.checked_add(SignedDuration::from_nanos(rest_of_second)).unwrap_or(time))
}

/// A weekday is the last one before today.
fn day_in_words(words: &str, today: Date) -> Option<Date> {
    match words {
        "today" => return Some(today),
        "yesterday" => return today.yesterday().ok(),
        _ => {}
    }
    let name = words.strip_prefix("last ").unwrap_or(words);
    let position = WEEKDAYS.iter().position(|weekday| name.len() >= 3 && weekday.starts_with(name))?;
    today.nth_weekday(-1, Weekday::from_monday_zero_offset(position as i8).ok()?).ok()
}

fn end_of(day: Date, now: &ZonedDateTime) -> Option<Timestamp> {
    Some(day.to_zoned_datetime(now.time_zone().clone()).ok()?.end_of_day().ok()?.timestamp())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Now is noon on a Thursday, two hours east of UTC.
    fn moment(text: &str) -> Result<String, String> {
        let now = "2026-03-05T12:00+02:00[+02:00]".parse().unwrap();
        parse_moment(text, &now).map(|time| time.strftime("%m-%d %T").to_string())
    }

    #[test]
    fn a_day_lasts_until_its_end_and_an_amount_counts_back_from_now() {
        for (text, expected) in [
            ("2026-03-01", "03-01 21:59:59"),
            ("yesterday", "03-04 21:59:59"),
            ("Tuesday", "03-03 21:59:59"),
            ("thu", "02-26 21:59:59"),
            ("3d", "03-02 10:00:00"),
            ("1 month ago", "02-05 10:00:00"),
            ("2.weeks.ago", "02-19 10:00:00"),
            ("1h30min", "03-05 08:30:00"),
            ("2026-03-01T08:15Z", "03-01 08:15:00"),
        ] {
            assert_eq!(moment(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn what_could_mean_two_things_is_refused() {
        for text in ["3m", "3", "2026", "", "1.5d", "t", "99999999999999d"] {
            assert!(moment(text).is_err(), "{text}");
        }
    }
}
