//! What a typed time says of its zone, and the moment that follows from that.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use super::time_error::TimeError;

/// Abbreviations that have one meaning everywhere, with their hours east of UTC. `CST`, `PST`, `IST` and `BST` have
/// several.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i8); 25] = [
    ("Z", 0), ("UT", 0), ("UTC", 0), ("GMT", 0),
    ("WET", 0), ("WEST", 1), ("CET", 1), ("CEST", 2), ("EET", 2), ("EEST", 3), ("SAST", 2),
    ("EST", -5), ("EDT", -4), ("MDT", -6), ("PDT", -7), ("AKST", -9), ("AKDT", -8), ("HST", -10),
    ("HKT", 8), ("JST", 9), ("AWST", 8), ("AEST", 10), ("AEDT", 11), ("NZST", 12), ("NZDT", 13),
];

/// With nothing given, it is this computer's zone.
#[derive(Default)]
pub struct Zone {
    offset: Option<Offset>,
    /// In upper case.
    abbreviation: Option<String>,
    named: Option<TimeZone>,
}

impl Zone {
    pub fn is_given(&self) -> bool {
        self.offset.is_some() || self.abbreviation.is_some() || self.named.is_some()
    }

    /// Takes `+0200`, `CEST`, `(CEST)` or `Europe/Berlin`. Go, and so restic, prints an offset and then one of these.
    pub fn add(&mut self, word: &str) -> Result<(), TimeError> {
        let word = word.trim_start_matches('(').trim_end_matches(')');
        let has_name = self.abbreviation.is_some() || self.named.is_some();
        let upper = word.to_ascii_uppercase();
        if let Some(offset) = offset_of(word) {
            if self.offset.replace(offset).is_some_and(|earlier| earlier != offset) {
                return Err(TimeError::TwoOffsets);
            }
        } else if has_name {
            return Err(TimeError::NotATime);
        } else if word.contains('/') {
            self.named = Some(TimeZone::get(word).map_err(|_| TimeError::UnknownZone(word.into()))?);
        } else if (1..=5).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_alphabetic()) {
            self.abbreviation = Some(upper);
        } else if upper.starts_with("UTC") || upper.starts_with("GMT") {
            // `UTC+2` is east to most people, and west in the TZ variable.
            return Err(TimeError::UnknownZone(word.into()));
        } else {
            return Err(TimeError::NotATime);
        }
        Ok(())
    }

    /// Without an offset, a time that a change of the clocks repeated is the first of the two, and one that it skipped
    /// moves forward. To refuse them would fail a nightly job twice a year.
    pub fn timestamp_of(&self, civil: DateTime) -> Result<Timestamp, TimeError> {
        let zone = match self.stated_offset(civil)? {
            Some(offset) => TimeZone::fixed(offset),
            None => self.named.clone().unwrap_or_else(TimeZone::system),
        };
        zone.to_timestamp(civil).map_err(|_| TimeError::OutOfRange)
    }

    fn stated_offset(&self, civil: DateTime) -> Result<Option<Offset>, TimeError> {
        let Some(abbreviation) = &self.abbreviation else { return Ok(self.offset) };
        let known = ABBREVIATIONS.iter().find(|(known, _)| known == abbreviation);
        let known = known.map(|&(_, hours)| Offset::constant(hours));
        match (self.offset, known) {
            (Some(offset), Some(known)) if offset != known => Err(TimeError::TwoOffsets),
            (Some(offset), _) | (None, Some(offset)) => Ok(Some(offset)),
            (None, None) => match local_offset_called(abbreviation, civil) {
                Some(offset) => Ok(Some(offset)),
                None => Err(TimeError::UnknownZone(abbreviation.clone())),
            },
        }
    }
}

/// `date` prints this computer's own abbreviation, whatever that means elsewhere.
fn local_offset_called(abbreviation: &str, civil: DateTime) -> Option<Offset> {
    let zone = TimeZone::system();
    let moments = zone.to_ambiguous_timestamp(civil);
    [moments.earlier(), moments.later()].into_iter().flatten().find_map(|moment| {
        let info = zone.to_offset_info(moment);
        info.abbreviation().eq_ignore_ascii_case(abbreviation).then(|| info.offset())
    })
}

/// `+02`, `+0200` or `+02:00`.
fn offset_of(word: &str) -> Option<Offset> {
    let sign = if word.starts_with('-') { -1 } else { 1 };
    let (hours, minutes) = word.strip_prefix(['+', '-'])?.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { "00" } else { minutes.strip_prefix(':').unwrap_or(minutes) };
    if minutes.len() != 2 || !hours.bytes().chain(minutes.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (hours, minutes): (i32, i32) = (hours.parse().ok()?, minutes.parse().ok()?);
    if minutes >= 60 {
        return None;
    }
    Offset::from_seconds(sign * (hours * 3600 + minutes * 60)).ok()
}
