//! Which snapshots a retention policy keeps. The rules mean what they do in restic.

use std::str::FromStr;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, Timestamp};

use crate::repo::{Filter, StoredSnapshot};

/// A stretch of the calendar, written like `2y5m7d3h`; `w` is seven days.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Within {
    months: i64,
    days: i64,
    hours: i64,
}

impl FromStr for Within {
    type Err = String;

    fn from_str(text: &str) -> Result<Within, String> {
        let invalid = || format!("{text:?} is not a period; write it like 30d or 1y6m, with y, m (months), w, d and h");
        let mut within = Within::default();
        for part in text.trim().split_inclusive(char::is_alphabetic) {
            let (number, unit) = part.split_at_checked(part.len() - 1).ok_or_else(invalid)?;
            let number = i64::from(number.trim().parse::<u16>().map_err(|_| invalid())?);
            match unit.to_ascii_lowercase().as_str() {
                "y" => within.months += 12 * number,
                "m" => within.months += number,
                "w" => within.days += 7 * number,
                "d" => within.days += number,
                "h" => within.hours += number,
                _ => return Err(invalid()),
            }
        }
        if within == Within::default() { Err(invalid()) } else { Ok(within) }
    }
}

impl Within {
    /// `None` if that is before the calendar starts. A day that its month lacks runs over into the next.
    fn before(self, end: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let local = zone.to_datetime(end);
        let month = local.first_of_month().checked_sub(Span::new().try_months(self.months).ok()?).ok()?;
        let day = month.checked_add(Span::new().try_days(i64::from(local.day()) - 1 - self.days).ok()?).ok()?;
        zone.to_timestamp(day).ok()?.checked_sub(SignedDuration::from_hours(self.hours)).ok()
    }
}

pub fn parse_slots(text: &str) -> Result<u32, String> {
    match text {
        "unlimited" | "-1" => Ok(u32::MAX),
        _ => text.parse().map_err(|_| format!("{text:?} is not a count; give a whole number, or `unlimited`")),
    }
}

/// Which snapshots to keep, in each group of one host and one set of sources. Any rule keeps.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Policy", about = None, long_about = None)]
#[non_exhaustive]
pub struct Policy {
    /// Keep the newest N snapshots
    #[arg(long = "keep-last", value_name = "N", value_parser = parse_slots)]
    pub last: Option<u32>,
    /// Keep the newest of each of the last N hours that have one
    #[arg(long = "keep-hourly", value_name = "N", value_parser = parse_slots)]
    pub hourly: Option<u32>,
    /// Keep the newest of each of the last N days that have one
    #[arg(long = "keep-daily", value_name = "N", value_parser = parse_slots)]
    pub daily: Option<u32>,
    /// Keep the newest of each of the last N ISO weeks that have one
    #[arg(long = "keep-weekly", value_name = "N", value_parser = parse_slots)]
    pub weekly: Option<u32>,
    /// Keep the newest of each of the last N months that have one
    #[arg(long = "keep-monthly", value_name = "N", value_parser = parse_slots)]
    pub monthly: Option<u32>,
    /// Keep the newest of each of the last N years that have one; each N may be `unlimited`
    #[arg(long = "keep-yearly", value_name = "N", value_parser = parse_slots)]
    pub yearly: Option<u32>,
    /// Keep all from this long before the newest, such as 30d or 1y6m
    #[arg(long = "keep-within", value_name = "PERIOD")]
    pub within: Option<Within>,
    /// Keep all with this tag; join with commas for all of several
    #[arg(long = "keep-tag", value_name = "TAG", id = "keep_tags")]
    pub tags: Vec<String>,
}

/// Names the period that a local time falls in. `None` makes each snapshot a period of its own.
type Period = fn(DateTime) -> Option<(i16, i16, i8)>;

impl Policy {
    fn counted_rules(&self) -> [(&'static str, u32, Period); 6] {
        let rules: [(_, _, Period); 6] = [
            ("last", self.last, |_| None),
            ("hourly", self.hourly, |time| Some((time.year(), time.day_of_year(), time.hour()))),
            ("daily", self.daily, |time| Some((time.year(), time.day_of_year(), 0))),
            ("weekly", self.weekly, |time| Some((time.iso_week_date().year(), 0, time.iso_week_date().week()))),
            ("monthly", self.monthly, |time| Some((time.year(), 0, time.month()))),
            ("yearly", self.yearly, |time| Some((time.year(), 0, 0))),
        ];
        rules.map(|(name, slots, period)| (name, slots.unwrap_or(0), period))
    }

    pub fn is_empty(&self) -> bool {
        self.counted_rules().iter().all(|(_, slots, _)| *slots == 0) && self.within.is_none() && self.tags.is_empty()
    }

    /// The rules that keep each snapshot of a group, which is given newest first.
    pub(super) fn reasons(&self, group: &[&StoredSnapshot], zone: &TimeZone) -> Vec<Vec<String>> {
        let times: Vec<_> = group.iter().map(|snapshot| snapshot.time.timestamp()).collect();
        let mut reasons = vec![Vec::new(); group.len()];
        for (name, mut slots, period_of) in self.counted_rules() {
            let mut last_kept = None;
            for (position, &time) in times.iter().enumerate() {
                let period = period_of(zone.to_datetime(time));
                let is_new_period = period.is_none() || period != last_kept;
                if slots > 0 && (is_new_period || position + 1 == times.len()) {
                    reasons[position].push(if is_new_period { name.into() } else { format!("oldest {name}") });
                    (slots, last_kept) = (slots - 1, period);
                }
            }
        }
        for ((snapshot, &time), reasons) in group.iter().zip(&times).zip(&mut reasons) {
            if self.within.is_some_and(|within| within.before(times[0], zone).is_none_or(|start| time > start)) {
                reasons.push("within".into());
            }
            reasons.extend(
                self.tags.iter().filter(|tags| Filter::has_tags(snapshot, tags)).map(|tags| format!("tag {tags}")),
            );
        }
        reasons
    }
}
