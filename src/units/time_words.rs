//! Sorts the words of a time, such as `Sun Jun 1 03:00:05 2025 +0200`, by what each looks like. Programs differ in
//! the order of the words far more than in the words themselves.

use jiff::civil::{Date, Time};

use super::time_error::TimeError::{self, NoSuchTime, NotATime};
use super::typed_zone::Zone;

const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

#[derive(Default)]
pub struct TimeWords {
    year: Option<i16>,
    month: Option<i8>,
    day: Option<i8>,
    /// Monday is 1.
    weekday: Option<i8>,
    clock: Option<Time>,
    is_afternoon: Option<bool>,
    pub zone: Zone,
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits after a decimal point, filled up or cut to nine.
pub fn nanos_of(fraction: &str) -> Option<i32> {
    if is_digits(fraction) { format!("{fraction:0<9.9}").parse().ok() } else { None }
}

fn number<T: std::str::FromStr>(digits: &str) -> Result<T, TimeError> {
    if is_digits(digits) { digits.parse().map_err(|_| NoSuchTime) } else { Err(NotATime) }
}

fn set_once<T>(slot: &mut Option<T>, value: T) -> Result<(), TimeError> {
    if slot.replace(value).is_some() { Err(NotATime) } else { Ok(()) }
}

/// The place, from 1, of the name that `word` is or shortens.
fn place_among(names: &str, word: &str) -> Option<i8> {
    let word = word.trim_end_matches('.');
    names.split(' ').zip(1..).find(|(name, _)| word.len() >= 3 && name.starts_with(word)).map(|(_, place)| place)
}

impl TimeWords {
    pub fn read(text: &str) -> Result<TimeWords, TimeError> {
        let mut read = TimeWords::default();
        let mut words = text.split_whitespace().map(|word| word.trim_end_matches(',')).peekable();
        while let Some(word) = words.next() {
            let next = words.peek().map(|next| next.to_ascii_lowercase());
            if is_digits(word) && matches!(next.as_deref(), Some("am" | "pm")) {
                read.add_clock(word)?;
            } else {
                read.add(word)?;
            }
        }
        Ok(read)
    }

    fn add(&mut self, word: &str) -> Result<(), TimeError> {
        let lower = word.to_ascii_lowercase();
        if word.starts_with(|c: char| c.is_ascii_digit()) {
            self.add_numeric(&lower)
        } else if let Some(month) = place_among(MONTHS, &lower) {
            set_once(&mut self.month, month)
        } else if let Some(weekday) = place_among(WEEKDAYS, &lower) {
            set_once(&mut self.weekday, weekday)
        } else if lower == "am" || lower == "pm" {
            set_once(&mut self.is_afternoon, lower == "pm")
        } else if lower == "at" {
            Ok(())
        } else {
            self.zone.add(word)
        }
    }

    fn add_numeric(&mut self, word: &str) -> Result<(), TimeError> {
        let digits = word.bytes().take_while(u8::is_ascii_digit).count();
        let (first, rest) = word.split_at(digits);
        match (digits, rest) {
            (1 | 2, "" | "." | "st" | "nd" | "rd" | "th") => set_once(&mut self.day, number(first)?),
            // As in `Jun 1 1530`, where it is a time of day.
            (4, "") if first < "1900" => Err(TimeError::NoYear),
            (4, "") => set_once(&mut self.year, number(first)?),
            (8, "") => self.set_date(&first[..4], &first[4..6], &first[6..]),
            (4, _) => self.add_date(word),
            (1 | 2, _) if rest.starts_with(':') || rest == "am" || rest == "pm" => self.add_clock(word),
            (1 | 2, _) if rest.matches(['-', '/', '.']).count() == 2 => Err(TimeError::OrderOfDate),
            _ => Err(NotATime),
        }
    }

    /// `2025-06-01` or `2025/6/1`, to which a clock may be joined.
    fn add_date(&mut self, word: &str) -> Result<(), TimeError> {
        let mut date = word;
        if let Some((before, clock)) = word.split_once(['t', '_']) {
            date = before;
            self.add_clock(clock)?;
        }
        match date.split(['-', '/', '.']).collect::<Vec<_>>()[..] {
            [year, month, day] => self.set_date(year, month, day),
            _ => Err(NotATime),
        }
    }

    fn set_date(&mut self, year: &str, month: &str, day: &str) -> Result<(), TimeError> {
        set_once(&mut self.year, number(year)?)?;
        set_once(&mut self.month, number(month)?)?;
        set_once(&mut self.day, number(day)?)
    }

    /// `3`, `03:00` or `03:00:05.25`, to which `pm` or a zone may be joined.
    fn add_clock(&mut self, word: &str) -> Result<(), TimeError> {
        let end = word.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(word.len());
        let (clock, joined) = word.split_at(end);
        let (whole, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
        let (hour, minute, second) = match whole.split(':').collect::<Vec<_>>()[..] {
            [hour] if whole == clock => (hour, "00", "00"),
            [hour, minute] if whole == clock => (hour, minute, "00"),
            [hour, minute, second] => (hour, minute, second),
            _ => return Err(NotATime),
        };
        if minute.len() != 2 || second.len() != 2 {
            return Err(NotATime);
        }
        let time = Time::new(number(hour)?, number(minute)?, number(second)?, nanos_of(fraction).ok_or(NotATime)?);
        set_once(&mut self.clock, time.map_err(|_| NoSuchTime)?)?;
        if joined.is_empty() { Ok(()) } else { self.add(joined) }
    }

    pub fn date(&self) -> Result<Date, TimeError> {
        let (Some(month), Some(day)) = (self.month, self.day) else { return Err(NotATime) };
        let date = Date::new(self.year.ok_or(TimeError::NoYear)?, month, day).map_err(|_| NoSuchTime)?;
        if self.weekday.is_some_and(|weekday| weekday != date.weekday().to_monday_one_offset()) {
            return Err(TimeError::WrongWeekday(date.weekday()));
        }
        Ok(date)
    }

    /// `None` if no time of day is given.
    pub fn clock(&self) -> Result<Option<Time>, TimeError> {
        let Some(is_afternoon) = self.is_afternoon else { return Ok(self.clock) };
        let clock = self.clock.ok_or(NotATime)?;
        if !(1..=12).contains(&clock.hour()) {
            return Err(NoSuchTime);
        }
        let hour = clock.hour() % 12 + if is_afternoon { 12 } else { 0 };
        clock.with().hour(hour).build().map(Some).map_err(|_| NoSuchTime)
    }
}
