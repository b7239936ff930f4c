//! Reading the config file's values, as their flags would be read.

use std::fmt::Display;
use std::time::Duration;

use jiff::civil::Time;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::Value;
use url::Url;

use crate::cli::threads::parse_threads;
use crate::cli::values::{parse_interval, parse_max_unused, parse_percent, parse_time_of_day, parse_web_address};
use crate::ops::{GroupBy, Within, parse_slots};
use crate::units::{parse_duration, parse_size};

/// Reads a string or a number as its flag would.
fn as_flag<'de, D: Deserializer<'de>, T, E: Display>(
    from: D,
    parse: fn(&str) -> Result<T, E>,
) -> Result<Option<T>, D::Error> {
    let text = match Value::deserialize(from)? {
        Value::String(text) => text,
        other => other.to_string(),
    };
    parse(&text).map(Some).map_err(D::Error::custom)
}

macro_rules! readers {
    ($($name:ident -> $value:ty = $parse:expr;)+) => {$(
        pub fn $name<'de, D: Deserializer<'de>>(from: D) -> Result<Option<$value>, D::Error> {
            as_flag(from, $parse)
        }
    )+};
}

readers! {
    level -> i32 = str::parse;
    size -> u64 = parse_size;
    threads -> usize = parse_threads;
    slots -> u32 = parse_slots;
    duration -> Duration = parse_duration;
    within -> Within = str::parse;
    max_unused -> f64 = parse_max_unused;
    percent -> f64 = parse_percent;
    interval -> Duration = parse_interval;
    time_of_day -> Time = parse_time_of_day;
    web_address -> Url = parse_web_address;
}

/// One string will do for a list of one.
pub fn list<'de, D: Deserializer<'de>, T: From<String>>(from: D) -> Result<Vec<T>, D::Error> {
    let values = match Value::deserialize(from)? {
        Value::Array(values) => values,
        one => vec![one],
    };
    let text = |value| match value {
        Value::String(text) => Ok(text.into()),
        other => Err(D::Error::custom(format!("{other} should be a string in quotes"))),
    };
    values.into_iter().map(text).collect()
}

/// A list of words will do for one string with commas.
pub fn group_by<'de, D: Deserializer<'de>>(from: D) -> Result<Option<GroupBy>, D::Error> {
    let words: Vec<String> = list(from)?;
    words.join(",").parse().map(Some).map_err(D::Error::custom)
}
