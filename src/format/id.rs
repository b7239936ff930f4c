//! The 32-byte names of blobs, packs, snapshots and keys.

use std::fmt;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize, Serializer};

/// A BLAKE3 hash that names something stored. It is shown, and written to JSON, in hex.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
pub struct Id(pub(crate) [u8; 32]);

impl Id {
    pub(crate) fn of(bytes: &[u8]) -> Id {
        Id(blake3::hash(bytes).into())
    }

    pub(crate) fn from_hex(text: &str) -> Option<Id> {
        let id = Id(blake3::Hash::from_hex(text).ok()?.into());
        (id.to_string() == text).then_some(id)
    }

    /// The first eight hex digits.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..4])
    }

    /// Enough of the id to look it up by.
    pub(crate) fn prefix(&self) -> [u8; 8] {
        std::array::from_fn(|index| self.0[index])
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

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).context("the system gave no random numbers")?;
    Ok(bytes)
}
