//! Durations as people type them.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

/// Ten thousand years. Any clock can be moved by that much.
const MAX_SECONDS: f64 = 10_000.0 * 365.0 * 86_400.0;

#[derive(Clone, Copy, PartialEq)]
pub enum TimeUnit {
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
    /// A bare `m`, which is minutes in a duration and months in a period of the calendar.
    M,
}

const UNITS: [(TimeUnit, &str); 8] = [
    (TimeUnit::Second, "s sec secs second seconds"),
    (TimeUnit::Minute, "min mins minute minutes"),
    (TimeUnit::Hour, "h hr hrs hour hours"),
    (TimeUnit::Day, "d day days"),
    (TimeUnit::Week, "w wk wks week weeks"),
    (TimeUnit::Month, "mo mos month months"),
    (TimeUnit::Year, "y yr yrs year years"),
    (TimeUnit::M, "m"),
];

/// The numbers and units of `1y6m`, `1 year, 6 months`, `1 hour and 30 minutes` or git's `2.weeks`.
pub fn amounts_of_time(text: &str) -> Option<Vec<(&str, TimeUnit)>> {
    let mut amounts = Vec::new();
    let mut rest = text.trim().trim_start_matches('+');
    loop {
        let (number, after_number) = split_run(rest, |c| c.is_ascii_digit() || c == '.');
        let (word, after_word) = split_run(after_number.trim_start(), char::is_alphabetic);
        let (unit, _) = UNITS.iter().find(|(_, names)| names.split(' ').any(|name| name.eq_ignore_ascii_case(word)))?;
        amounts.push((number.strip_suffix('.').unwrap_or(number), *unit));
        if after_word.is_empty() {
            return Some(amounts);
        }
        rest = after_word.trim_start_matches(',').trim_start();
        rest = rest.strip_prefix("and ").unwrap_or(rest).trim_start();
    }
}

fn split_run(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()))
}

/// A bare number is seconds, `m` is minutes, and a day has 24 hours.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let trimmed = text.trim();
    if let Ok(seconds) = trimmed.parse::<u32>() {
        return Ok(Duration::from_secs(seconds.into()));
    }
    if may_group_thousands(trimmed) {
        return Err(format!(
            "{text:?} is ambiguous: a comma or a dot could mark thousands or a fraction; write it like 1000s or 1.5h"
        ));
    }
    if let Some(duration) = as_span(trimmed) {
        return Ok(duration);
    }
    if trimmed.matches(':').count() == 1 {
        return Err(format!(
            "{text:?} is ambiguous: it could start with hours or minutes; write it like 1h30m or 1m30s"
        ));
    }
    sum_of_amounts(trimmed).map_err(|why| format!("{text:?} {why}"))
}

/// As in `1,000` or `2.000`. Other digits after a dot are a fraction, as programs print it.
fn may_group_thousands(text: &str) -> bool {
    // Digits after a clock's seconds are a fraction too.
    if text.contains(':') {
        return false;
    }
    let mut numbers = text.split(|c: char| !c.is_ascii_digit() && c != '.' && c != ',');
    numbers.any(|number| {
        let has_comma_group = number.split(',').skip(1).any(|group| group.len() == 3);
        (has_comma_group || number.ends_with(".000")) && !number.starts_with('0')
    })
}

/// jiff reads ISO 8601's `PT1H30M`, a clock's `01:30:00`, and units below a second.
fn as_span(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    signed.try_into().ok()
}

fn sum_of_amounts(text: &str) -> Result<Duration, &'static str> {
    const INVALID: &str = "is not a duration; write it like 30s, 10m, 2h or \"7 days\"";
    let mut seconds = 0.0;
    for (number, unit) in amounts_of_time(text).ok_or(INVALID)? {
        let unit_seconds = match unit {
            TimeUnit::M if text.contains('M') => return Err("is ambiguous: M could be months; write min for minutes"),
            TimeUnit::Second => 1.0,
            TimeUnit::Minute | TimeUnit::M => 60.0,
            TimeUnit::Hour => 3600.0,
            TimeUnit::Day => 86_400.0,
            TimeUnit::Week => 7.0 * 86_400.0,
            TimeUnit::Month | TimeUnit::Year => {
                return Err("is ambiguous: months and years differ in length; give it in days, like 30d");
            }
        };
        seconds += number.parse::<f64>().map_err(|_| INVALID)? * unit_seconds;
    }
    if seconds > MAX_SECONDS {
        return Err("is over the limit of 10,000 years");
    }
    Duration::try_from_secs_f64(seconds).map_err(|_| INVALID)
}
