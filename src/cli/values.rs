//! Times, durations and percentages as people type them.

use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp};

use crate::format::config::Format;

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    if let Ok(seconds) = text.parse::<u32>() {
        return Ok(Duration::from_secs(seconds.into()));
    }
    duration_with_units(text).ok_or_else(|| format!("{text:?} is not a duration; write it like 30s, 10m, 2h or 7d"))
}

fn duration_with_units(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    signed.try_into().ok()
}

/// Without an offset, a time is local.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    let local = || TimeZone::system().to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let forms = "2026-01-31, \"2026-01-31 22:00\" or 2026-01-31T22:00:00Z";
    text.parse().ok().or_else(local).ok_or_else(|| format!("{text:?} is not a time; write it like {forms}"))
}

pub fn parse_percent(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches('%').trim_end().parse().ok();
    let percent = number.filter(|number| (0.0..=100.0).contains(number));
    percent.ok_or_else(|| format!("{text:?} is not a percentage from 0 to 100; write it like 5%"))
}

pub fn parse_max_unused(text: &str) -> Result<f64, String> {
    if text == "unlimited" { Ok(f64::INFINITY) } else { parse_percent(text) }
}

pub fn parse_whole_percent(text: &str) -> Result<u8, String> {
    let percent = parse_percent(text)?;
    if percent.fract() == 0.0 { Ok(percent as u8) } else { Err(format!("{text:?} is not a whole percentage")) }
}

pub fn parse_format(text: &str) -> Result<Format, String> {
    text.parse().ok().and_then(Format::numbered).ok_or_else(|| format!("{text:?} is not a format; give 1 or 2"))
}

pub fn parse_kdf_memory(text: &str) -> Result<u64, String> {
    Ok(crate::format::key_file::check_memory(crate::units::parse_size(text)?)?)
}
