//! Times that are counted back from now.

use jiff::{Span, Timestamp, ZonedDateTime};

use super::typed_duration::{TimeUnit, amounts_of_time, parse_duration};

const BEYOND_CALENDAR: &str = "that reaches beyond the calendar";

/// For `3 days` or git's `2 months`, as they stand before `ago`.
pub fn time_ago(text: &str) -> Result<Timestamp, String> {
    if text.parse::<u64>().is_ok() {
        return Err(format!("{text} has no unit"));
    }
    let amounts = amounts_of_time(text).unwrap_or_default();
    if amounts.iter().any(|(_, unit)| matches!(unit, TimeUnit::Month | TimeUnit::Year)) {
        return count_back(&ZonedDateTime::now(), &amounts);
    }
    Timestamp::now().checked_sub(parse_duration(text)?).map_err(|_| BEYOND_CALENDAR.into())
}

/// Goes by the calendar, so a month back from the 31st may be the 28th.
pub fn count_back(now: &ZonedDateTime, amounts: &[(&str, TimeUnit)]) -> Result<Timestamp, String> {
    let mut moment = now.clone();
    for &(number, unit) in amounts {
        moment = moment.checked_sub(span_of(number, unit)?).map_err(|_| BEYOND_CALENDAR)?;
    }
    Ok(moment.timestamp())
}

fn span_of(number: &str, unit: TimeUnit) -> Result<Span, String> {
    let amount: i64 = number.parse().map_err(|_| format!("{number:?} is not a whole number"))?;
    let span = match unit {
        TimeUnit::Second => Span::new().try_seconds(amount),
        TimeUnit::Minute => Span::new().try_minutes(amount),
        TimeUnit::Hour => Span::new().try_hours(amount),
        TimeUnit::Day => Span::new().try_days(amount),
        TimeUnit::Week => Span::new().try_weeks(amount),
        TimeUnit::Month => Span::new().try_months(amount),
        TimeUnit::Year => Span::new().try_years(amount),
        TimeUnit::M => return Err(format!("{amount}m could be minutes or months; write {amount}min or {amount}mo")),
    };
    span.map_err(|_| BEYOND_CALENDAR.into())
}
