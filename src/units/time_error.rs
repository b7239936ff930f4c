//! Why a text is not taken for a time.

/// Each message follows the text that was typed.
#[derive(Debug, thiserror::Error)]
pub enum TimeError {
    #[error("is not a time; write it like 2026-01-31, \"2026-01-31 22:00\" or 2026-01-31T22:00:00Z")]
    NotATime,
    #[error("is not a time from the year -9999 to 9999")]
    OutOfRange,
    #[error("names a day or a time of day that does not exist")]
    NoSuchTime,
    #[error("needs a year of four digits")]
    NoYear,
    #[error("is ambiguous: the day or the month could come first; start with the whole year, like 2026-01-31")]
    OrderOfDate,
    #[error(
        "is ambiguous: it could be a date or a count; write it like \"2026-01-31 22:00\", or @1769896800 for seconds"
    )]
    BareNumber,
    #[error("is ambiguous: the dash could start the minutes or an offset; write the time with colons, like 03:00")]
    DashesInClock,
    #[error("contradicts itself: that date is a {0:?}")]
    WrongWeekday(jiff::civil::Weekday),
    #[error("contradicts itself: it gives two different offsets")]
    TwoOffsets,
    #[error(
        "is ambiguous: {0} could mean several zones, or none; give an offset like +02:00, or a name like Europe/Berlin"
    )]
    UnknownZone(String),
    #[error("is not a time, since {0}")]
    BadDuration(String),
}
