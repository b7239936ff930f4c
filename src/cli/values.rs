//! Percentages and other small values as people type them.

use crate::format::config::Format;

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
