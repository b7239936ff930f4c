//! The period of `--keep-within`.

use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, Timestamp};

use crate::units::{TimeUnit, amounts_of_time};

/// A stretch of the calendar, written like `2y5m7d3h` or `1 year 6 months`; `w` is seven days.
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
        for (number, unit) in amounts_of_time(text).ok_or_else(invalid)? {
            let Ok(number) = number.parse::<u16>().map(i64::from) else {
                return Err(format!("{text:?} is not a period; each number must be whole, and at most 65535"));
            };
            match unit {
                TimeUnit::Year => within.months += 12 * number,
                TimeUnit::Month | TimeUnit::M => within.months += number,
                TimeUnit::Week => within.days += 7 * number,
                TimeUnit::Day => within.days += number,
                TimeUnit::Hour => within.hours += number,
                TimeUnit::Minute | TimeUnit::Second => {
                    return Err(format!("{text:?} is not a period; its smallest unit is the hour"));
                }
            }
        }
        if within == Within::default() { Err(invalid()) } else { Ok(within) }
    }
}

impl Within {
    /// `None` if that is before the calendar starts. A day that its month lacks runs over into the next.
    pub(super) fn before(self, end: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let local = zone.to_datetime(end);
        let months_back = Span::new().try_months(self.months).ok()?;
        let first_of_month = local.first_of_month().checked_sub(months_back).ok()?;
        let days_on = Span::new().try_days(i64::from(local.day()) - 1 - self.days).ok()?;
        let day = first_of_month.checked_add(days_on).ok()?;
        zone.to_timestamp(day).ok()?.checked_sub(SignedDuration::from_hours(self.hours)).ok()
    }
}
