//! Showing a file's time, which may lie far outside the years -9999 to 9999 that jiff has.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::{Serialize, Serializer};

/// The calendar repeats after this many years, weekdays included.
const CYCLE_YEARS: i64 = 400;
const CYCLE_SECONDS: i64 = 146_097 * 86_400;
/// So many cycles from 1970 are within jiff's range, and beyond any change in a zone's rules.
const CYCLES_IN_RANGE: i64 = 10;

/// A time as a timestamp that jiff can hold, and the whole cycles by which it was moved there.
#[derive(Clone, Copy, Debug)]
pub struct FileTime {
    moved: Timestamp,
    years_to_add: i64,
}

impl From<Timestamp> for FileTime {
    fn from(time: Timestamp) -> FileTime {
        FileTime { moved: time, years_to_add: 0 }
    }
}

impl FileTime {
    pub fn new(seconds: i64, nanos: u32) -> FileTime {
        let nanos = nanos.min(999_999_999) as i32;
        if let Ok(time) = Timestamp::new(seconds, nanos) {
            return time.into();
        }
        let cycles = seconds / CYCLE_SECONDS - seconds.signum() * CYCLES_IN_RANGE;
        let moved = Timestamp::new(seconds - cycles * CYCLE_SECONDS, nanos).unwrap_or_default();
        FileTime { moved, years_to_add: cycles * CYCLE_YEARS }
    }

    fn year_of(self, civil: DateTime) -> i64 {
        i64::from(civil.year()) + self.years_to_add
    }

    /// Like `2026-01-31 22:00:00`, in this computer's zone.
    pub fn local(self) -> String {
        let civil = TimeZone::system().to_datetime(self.moved);
        format!("{:04}{}", self.year_of(civil), civil.strftime("-%m-%d %T"))
    }

    /// In UTC, as ISO 8601 has it: a year outside 0 to 9999 has a sign and at least six digits.
    pub fn iso(self) -> String {
        if self.years_to_add == 0 {
            return self.moved.to_string();
        }
        let civil = TimeZone::UTC.to_datetime(self.moved);
        let year = match self.year_of(civil) {
            year @ 0..=9999 => format!("{year:04}"),
            year => format!("{year:+07}"),
        };
        format!("{year}{}", civil.strftime("-%m-%dT%T%.fZ"))
    }
}

impl Serialize for FileTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.iso())
    }
}
