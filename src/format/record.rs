//! Records: a version byte, then bincode.
//!
//! Version 2 of a record is version 1 followed by its optional fields. A record that has none is always written as
//! version 1, so the same directory has the same id in a repository of either format.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::extras::{Extras, Field};
use super::{damage, ensure_intact, too_new};

pub const MAX_RECORD_BYTES: usize = 64 << 20;
/// Bincode counts integers at their full width, so its limit lies above ours.
const DECODE_LIMIT: usize = 4 * MAX_RECORD_BYTES;

const WITHOUT_EXTRAS: u8 = 1;
const WITH_EXTRAS: u8 = 2;

pub trait Record: Serialize + DeserializeOwned {
    const NAME: &'static str;
    const HAS_ROOM_FOR_EXTRAS: bool = false;
    /// The odd-numbered optional fields that this build knows in it.
    const UNDERSTOOD_FIELDS: &'static [Field] = &[];

    /// Checks what the types cannot say.
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    /// Each place in the record that can have optional fields.
    fn extras(&self) -> Vec<&Extras> {
        Vec::new()
    }

    /// The same places, in the same order.
    fn extras_mut(&mut self) -> Vec<&mut Extras> {
        Vec::new()
    }

    /// Leaves what format 1 can hold.
    fn drop_extras(&mut self) {
        for extras in self.extras_mut() {
            *extras = Extras::default();
        }
    }

    fn encode(&self) -> Result<Vec<u8>> {
        let by_place: Vec<(u32, &Extras)> = (0..).zip(self.extras()).filter(|(_, extras)| !extras.is_empty()).collect();
        let mut bytes = vec![WITHOUT_EXTRAS];
        append(&mut bytes, self)?;
        if !by_place.is_empty() {
            bytes[0] = WITH_EXTRAS;
            append(&mut bytes, &by_place)?;
        }
        anyhow::ensure!(bytes.len() <= MAX_RECORD_BYTES, "a {} is over the limit of 64 MiB", Self::NAME);
        Ok(bytes)
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        let (version, body) = split_version(bytes, Self::NAME)?;
        let record: Self = match version {
            WITHOUT_EXTRAS => decode_body(body, Self::NAME)?,
            WITH_EXTRAS if Self::HAS_ROOM_FOR_EXTRAS => decode_with_extras(body)?,
            _ => return Err(too_new(format!("version {version} of a {}", Self::NAME))),
        };
        record.validate()?;
        Ok(record)
    }
}

fn decode_with_extras<R: Record>(body: &[u8]) -> Result<R> {
    let (mut record, by_place): (R, Vec<(u32, Extras)>) = decode_body(body, R::NAME)?;
    let mut places = record.extras_mut();
    for (place, extras) in by_place {
        extras.validate(R::UNDERSTOOD_FIELDS)?;
        let Some(slot) = places.get_mut(place as usize) else {
            return Err(damage(format!("a {} has optional fields for a part that it lacks", R::NAME)));
        };
        **slot = extras;
    }
    Ok(record)
}

/// `name` is the record's, for messages.
pub(super) fn split_version<'a>(bytes: &'a [u8], name: &str) -> Result<(u8, &'a [u8])> {
    let (&version, body) = bytes.split_first().ok_or_else(|| damage(format!("a {name} is empty")))?;
    Ok((version, body))
}

/// Decodes bare bincode, all of which must be used.
pub(super) fn decode_body<T: DeserializeOwned>(body: &[u8], name: &str) -> Result<T> {
    ensure_intact!(body.len() < MAX_RECORD_BYTES, "a {name} is too large");
    let config = bincode::config::standard().with_limit::<DECODE_LIMIT>();
    let (value, used) = bincode::serde::borrow_decode_from_slice(body, config)
        .map_err(|error| damage(format!("a {name} cannot be decoded: {error}")))?;
    ensure_intact!(used == body.len(), "a {name} has bytes left over");
    Ok(value)
}

/// Appends bare bincode.
pub fn append(bytes: &mut Vec<u8>, value: &impl Serialize) -> Result<()> {
    bincode::serde::encode_into_std_write(value, bytes, bincode::config::standard())?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::{is_damage, is_too_new};
    use crate::format::RawPath;
    use crate::format::tree::{Entry, Kind, Metadata, Tree};

    /// A listing of `a` and `b`, where `b` has these optional fields.
    fn listing(fields: &[u32]) -> Tree {
        let mut entries = ["a", "b"].map(|name| Entry {
            name: RawPath::of(name),
            metadata: Metadata::default(),
            link: None,
            kind: Kind::Fifo,
        });
        for &number in fields {
            entries[1].metadata.extras.set(Field(number), vec![7]);
        }
        Tree::Leaf(entries.into())
    }

    #[test]
    fn optional_fields_follow_the_bytes_of_version_1() {
        let plain = listing(&[]).encode().unwrap();
        let grown = listing(&[8, 6]).encode().unwrap();
        assert_eq!((plain[0], grown[0]), (1, 2));
        assert_eq!(grown[1..], [&plain[1..], &[1, 1, 2, 6, 1, 7, 8, 1, 7]].concat());
    }

    #[test]
    fn an_unknown_field_is_kept_unless_it_must_be_understood() {
        let grown = listing(&[6]).encode().unwrap();
        let mut decoded = Tree::decode(&grown).unwrap();
        assert_eq!(decoded.encode().unwrap(), grown);
        decoded.drop_extras();
        assert_eq!(decoded.encode().unwrap(), listing(&[]).encode().unwrap());
        assert!(Tree::decode(&listing(&[6, 7]).encode().unwrap()).is_err_and(|error| is_too_new(&error)));
    }

    #[test]
    fn fields_for_an_entry_that_is_not_there_are_damage() {
        let mut grown = listing(&[6]).encode().unwrap();
        let place = grown.len() - 5;
        grown[place] = 2;
        assert!(Tree::decode(&grown).is_err_and(|error| is_damage(&error)));
    }
}
