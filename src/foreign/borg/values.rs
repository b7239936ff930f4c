//! The values in borg's MessagePack, which does not tell text from bytes.

use std::fmt;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};

/// `nil` counts as empty.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Raw(pub Vec<u8>);

/// One that is too large for MessagePack comes as bytes, the least first.
#[derive(Default)]
pub struct Number(pub i128);

enum Value {
    Bytes(Vec<u8>),
    Number(i128),
}

struct ValueVisitor;

impl Visitor<'_> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("bytes or a number")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::Bytes(bytes.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Bytes(text.into()))
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Bytes(Vec::new()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Number(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::Number(number.into()))
    }
}

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Raw, D::Error> {
        match deserializer.deserialize_any(ValueVisitor)? {
            Value::Bytes(bytes) => Ok(Raw(bytes)),
            Value::Number(_) => Err(D::Error::custom("a number stands for bytes")),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Number, D::Error> {
        let bytes = match deserializer.deserialize_any(ValueVisitor)? {
            Value::Number(number) => return Ok(Number(number)),
            Value::Bytes(bytes) => bytes,
        };
        let is_negative = bytes.last().is_some_and(|byte| *byte >= 0x80);
        let mut wide = [if is_negative { 0xff } else { 0 }; 16];
        wide.get_mut(..bytes.len()).ok_or_else(|| D::Error::custom("a number is too large"))?.copy_from_slice(&bytes);
        Ok(Number(i128::from_le_bytes(wide)))
    }
}
