//! The records of pax extended headers.

use std::str::FromStr;

use crate::format::tree::Time;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Keys and values, in order. Of a repeated key, the last counts.
#[derive(Default, PartialEq)]
pub struct Records(pub Vec<(Vec<u8>, Vec<u8>)>);

pub fn number<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

impl Records {
    pub fn set(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.0.push((key.as_ref().into(), value.as_ref().into()));
    }

    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.0.iter().rfind(|(own, _)| own == key.as_bytes()).map(|(_, value)| &value[..])
    }

    /// The records of a header: each `length key=value\n`. `None` if it is malformed.
    pub fn parse(mut bytes: &[u8]) -> Option<Records> {
        let mut records = Records::default();
        while bytes.first().is_some_and(|&byte| byte != 0) {
            let space = bytes.iter().position(|&byte| byte == b' ')?;
            let len: usize = number(&bytes[..space])?;
            let line = bytes.split_off(..len)?;
            let record = line.get(space + 1..)?.strip_suffix(b"\n")?;
            let equals = record.iter().position(|&byte| byte == b'=')?;
            records.set(&record[..equals], &record[equals + 1..]);
        }
        Some(records)
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.iter().flat_map(|(key, value)| encode_record(key, value)).collect()
    }

    pub fn set_time(&mut self, time: Time) {
        let nanos = i128::from(time.seconds) * NANOS_PER_SECOND + i128::from(time.nanos);
        let sign = if nanos < 0 { "-" } else { "" };
        let seconds = nanos.abs() / NANOS_PER_SECOND;
        let fraction = nanos.abs() % NANOS_PER_SECOND;
        self.set("mtime", format!("{sign}{seconds}.{fraction:09}"));
    }

    pub fn time(&self) -> Option<Time> {
        let text = str::from_utf8(self.get("mtime")?).ok()?;
        let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
        // The fraction is filled up or cut to nine digits.
        let nanos: i128 = format!("{seconds}{fraction:0<9.9}").parse().ok()?;
        Some(Time {
            seconds: nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?,
            nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32,
        })
    }
}

fn encode_record(key: &[u8], value: &[u8]) -> Vec<u8> {
    let digits_of = |number: usize| number.to_string().len();
    let without_length = key.len() + value.len() + " =\n".len();
    // The length counts its own digits, and adding them can make it one digit longer.
    let len = without_length + digits_of(without_length + digits_of(without_length));
    [format!("{len} ").as_bytes(), key, b"=", value, b"\n"].concat()
}
