//! The 32-byte names of blobs, packs, snapshots and keys.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize, Serializer};

/// A BLAKE3 hash that names something stored. It is shown, and written to JSON, in hex, and parses from that.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
pub struct Id(pub(crate) [u8; 32]);

impl Id {
    pub(crate) fn of(bytes: &[u8]) -> Id {
        Id(blake3::hash(bytes).into())
    }

    /// The id in a stored file's name. Only the spelling that we write counts, so that one id has one name.
    pub(crate) fn from_hex(text: &str) -> Option<Id> {
        let id: Id = text.parse().ok()?;
        (id.to_string() == text).then_some(id)
    }

    /// The first eight hex digits.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..4])
    }

    /// Whether a user who typed `digits` may mean this id. No digits mean none.
    pub(crate) fn starts_with(&self, digits: &str) -> bool {
        !digits.is_empty() && self.to_string().starts_with(&digits.to_ascii_lowercase())
    }

    /// The first 16 hex digits, for a name that only has to differ from a few others.
    pub(crate) fn hex_prefix(&self) -> String {
        hex::encode(self.prefix())
    }

    /// Enough of the id to look it up by.
    pub(crate) fn prefix(&self) -> [u8; 8] {
        std::array::from_fn(|index| self.0[index])
    }
}

/// A text that is not the 64 hex digits of an [`Id`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an id, which has 64 hex digits")]
pub struct InvalidId(String);

impl FromStr for Id {
    type Err = InvalidId;

    /// Takes upper case too. A prefix is not an id; a [`Selection`](crate::Selection) takes those.
    fn from_str(text: &str) -> Result<Id, InvalidId> {
        let hash = blake3::Hash::from_hex(text).map_err(|_| InvalidId(text.into()))?;
        Ok(Id(hash.into()))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { self.0.serialize(serializer) }
    }
}

/// Makes a file's name differ from every other process's.
pub fn nonce() -> Result<String> {
    Ok(hex::encode(random_bytes::<8>()?))
}

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).context("the system gave no random numbers")?;
    Ok(bytes)
}
