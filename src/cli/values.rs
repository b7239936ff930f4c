//! Percentages and other small values as people type them.

use std::time::Duration;

use jiff::civil::Time;
use url::Url;

use crate::format::config::Format;
use crate::units::parse_duration;

/// A duration above zero, or a word for one.
pub fn parse_interval(text: &str) -> Result<Duration, String> {
    let spelled_out = match text.trim().to_ascii_lowercase().as_str() {
        "hour" | "hourly" => "1h",
        "day" | "daily" | "night" | "nightly" => "1d",
        "week" | "weekly" => "7d",
        _ => text,
    };
    let interval = parse_duration(spelled_out)?;
    if interval.as_secs() == 0 { Err(format!("{text:?} is less than a second")) } else { Ok(interval) }
}

/// Seconds are dropped, since timers go by minutes.
pub fn parse_time_of_day(text: &str) -> Result<Time, String> {
    let time = Time::strptime("%H:%M", text.trim()).or_else(|_| Time::strptime("%H:%M:%S", text.trim()));
    let minute = time.and_then(|time| Time::new(time.hour(), time.minute(), 0, 0));
    minute.map_err(|_| format!("{text:?} is not a time of day; write it like \"02:30\" or \"22:00\""))
}

/// An error does not repeat the text, which is often a secret.
pub fn parse_web_address(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
    url.ok_or_else(|| "that is not an http:// or https:// URL".into())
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
