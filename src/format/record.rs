//! Records: a version byte, then bincode.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{damage, ensure_intact, too_new};

pub const MAX_RECORD_BYTES: usize = 64 << 20;
/// Bincode counts integers at their full width, so its limit lies above ours.
const DECODE_LIMIT: usize = 4 * MAX_RECORD_BYTES;

pub trait Record: Serialize + DeserializeOwned {
    const NAME: &'static str;
    const VERSION: u8 = 1;

    /// Checks what the types cannot say.
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![Self::VERSION];
        append(&mut bytes, self)?;
        anyhow::ensure!(bytes.len() <= MAX_RECORD_BYTES, "a {} is over the limit of 64 MiB", Self::NAME);
        Ok(bytes)
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        let (&version, body) = bytes.split_first().ok_or_else(|| damage(format!("a {} is empty", Self::NAME)))?;
        if version != Self::VERSION {
            return Err(too_new(format!("version {version} of a {}", Self::NAME)));
        }
        ensure_intact!(bytes.len() <= MAX_RECORD_BYTES, "a {} is too large", Self::NAME);
        let config = bincode::config::standard().with_limit::<DECODE_LIMIT>();
        let (record, used): (Self, _) = bincode::serde::borrow_decode_from_slice(body, config)
            .map_err(|error| damage(format!("a {} cannot be decoded: {error}", Self::NAME)))?;
        ensure_intact!(used == body.len(), "a {} has bytes left over", Self::NAME);
        record.validate()?;
        Ok(record)
    }
}

/// Appends bare bincode.
pub fn append(bytes: &mut Vec<u8>, value: &impl Serialize) -> Result<()> {
    bincode::serde::encode_into_std_write(value, bytes, bincode::config::standard())?;
    Ok(())
}
