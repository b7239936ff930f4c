//! Sizes, shares and times as people type and read them.

use std::fmt;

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

/// Reads `4096`, `64K`, `64 KiB`, `64kb` or `1.5g`. Every unit is a power of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let invalid = || format!("{text:?} is not a size; write it like 4096, 64K, 64 KiB or 1.5g");
    let lower = text.trim().to_ascii_lowercase();
    let number_end = lower.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(lower.len());
    let (number, unit) = lower.split_at(number_end);
    let power = match unit.trim().as_bytes() {
        [] | [b'b'] => 0,
        [prefix] | [prefix, b'b'] | [prefix, b'i'] | [prefix, b'i', b'b'] => {
            1 + b"kmgtp".iter().position(|known| known == prefix).ok_or_else(invalid)?
        }
        _ => return Err(invalid()),
    };
    let bytes = number.parse::<f64>().map_err(|_| invalid())? * (1u64 << (10 * power)) as f64;
    if bytes >= i64::MAX as f64 || (power == 0 && bytes.fract() != 0.0) {
        return Err(invalid());
    }
    Ok(bytes.round() as u64)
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
    time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%F %T").to_string()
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
