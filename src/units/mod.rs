//! Sizes, shares and times as people type and read them.

mod ago;
mod file_time;
mod time_error;
mod time_words;
mod typed_duration;
mod typed_size;
mod typed_time;
mod typed_zone;

use std::fmt;
use std::time::Duration;

pub use ago::count_back;
pub use file_time::FileTime;
pub use typed_duration::{TimeUnit, amounts_of_time, parse_duration};
pub use typed_size::parse_size;
pub use typed_time::{parse_date, parse_time};

const UNITS: [&str; 6] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/// A number of bytes, displayed in binary units.
#[derive(Clone, Copy)]
pub struct Size(pub u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() as usize / 10).min(UNITS.len() - 1);
        let unit_bytes = 1u64 << (10 * power);
        let decimals = usize::from(!self.0.is_multiple_of(unit_bytes));
        let value = self.0 as f64 / unit_bytes as f64;
        f.pad(&format!("{value:.decimals$} {}", UNITS[power]))
    }
}

/// A length of time, displayed roughly, in the largest unit of which it has exactly one, or at least two.
#[derive(Clone, Copy)]
pub struct Span(pub Duration);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0.as_secs();
        let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
        let (unit_seconds, unit) =
            units.into_iter().find(|&(len, _)| seconds >= 2 * len || seconds == len).unwrap_or((1, "second"));
        f.pad(&count(seconds / unit_seconds, unit))
    }
}

/// The shortest spelling that [`parse_size`] reads back as exactly `bytes`.
pub fn exact_size(bytes: u64) -> String {
    match bytes.trailing_zeros() {
        0..10 | 64 => bytes.to_string(),
        10..20 => format!("{}K", bytes >> 10),
        _ => format!("{}M", bytes >> 20),
    }
}

/// `part / whole`, or zero when there is no whole.
pub fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub fn local_time(time: jiff::Timestamp) -> String {
    FileTime::from(time).local()
}

/// `1 file`, `2 files`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them() {
        for (text, bytes) in [("0", 0), ("64K", 65536), (" 64 KiB ", 65536), ("1.5g", 3 << 29), ("2MB", 2 << 20)] {
            assert_eq!(parse_size(text), Ok(bytes));
            assert_eq!(parse_size(&exact_size(bytes)), Ok(bytes));
        }
        for text in ["", "K", "-1", "1,5g", "1.5", "12 parsecs", "99999999p", "1e3"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert_eq!(format!("{} {} {}", Size(0), Size(1536), Size(1 << 20)), "0 B 1.5 KiB 1 MiB");
    }
}
