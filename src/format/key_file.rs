//! The master key, wrapped under one password.

use anyhow::{Error, Result, anyhow};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::record::Record;
use super::seal::{Key, MasterKey, Salt, Sealer};
use super::{ByteString, ensure_intact, random_bytes};

/// These three are the second choice of RFC 9106, for where 2 GiB is too much.
pub const DEFAULT_MEMORY_BYTES: u64 = 64 << 20;
const PASSES: u32 = 3;
const LANES: u32 = 4;

const MEMORY_KIB: std::ops::RangeInclusive<u64> = 64..=(2 << 20);
const MAX_PASSES_OR_LANES: u32 = 16;
/// The two halves of the master key, and the tag.
const WRAPPED_BYTES: usize = 32 + 32 + 16;

#[derive(Serialize, Deserialize)]
pub struct KeyFile {
    memory_kib: u32,
    passes: u32,
    lanes: u32,
    salt: Salt,
    wrapped: ByteString,
}

impl Record for KeyFile {
    const NAME: &'static str = "key";

    /// Bounded, so that a planted key file cannot exhaust memory or time.
    fn validate(&self) -> Result<()> {
        let bounded = MEMORY_KIB.contains(&self.memory_kib.into())
            && [self.passes, self.lanes].iter().all(|count| (1..=MAX_PASSES_OR_LANES).contains(count));
        ensure_intact!(bounded, "a key asks for Argon2id parameters outside the limits");
        Ok(())
    }
}

pub fn check_memory(bytes: u64) -> Result<u64, &'static str> {
    if MEMORY_KIB.contains(&(bytes >> 10)) { Ok(bytes) } else { Err("the memory for Argon2id must be from 64K to 2G") }
}

impl KeyFile {
    pub fn new(master: &MasterKey, password: &[u8], memory_bytes: u64) -> Result<KeyFile> {
        check_memory(memory_bytes).map_err(Error::msg)?;
        anyhow::ensure!(!password.is_empty(), "the password is empty; choose one, or do not encrypt");
        let memory_kib = (memory_bytes >> 10) as u32;
        let mut file =
            KeyFile { memory_kib, passes: PASSES, lanes: LANES, salt: random_bytes()?, wrapped: ByteString::default() };
        // Room for the tag, so that growing leaves no copy of the key behind.
        let mut bytes = Zeroizing::new(Vec::with_capacity(WRAPPED_BYTES));
        bytes.extend(master.sealing.iter().chain(master.naming.iter()));
        file.sealer(password)?.seal(&mut bytes, 0, &[])?;
        file.wrapped = ByteString(bytes.to_vec());
        Ok(file)
    }

    /// What Argon2id spends on a password.
    pub fn memory_bytes(&self) -> u64 {
        u64::from(self.memory_kib) << 10
    }

    /// `None` for a wrong password.
    pub fn unlock(&self, password: &[u8]) -> Result<Option<MasterKey>> {
        let mut bytes = Zeroizing::new(self.wrapped.0.clone());
        let sealer = self.sealer(password)?;
        let Ok(unsealed) = sealer.unseal(&mut bytes, 0, &[]) else { return Ok(None) };
        let (&[sealing, naming], []) = unsealed.as_chunks() else { return Ok(None) };
        Ok(Some(MasterKey { sealing: sealing.into(), naming: naming.into() }))
    }

    fn sealer(&self, password: &[u8]) -> Result<Sealer> {
        let mut key = Key::default();
        argon2::Params::new(self.memory_kib, self.passes, self.lanes, None)
            .map(|params| argon2::Argon2::new(argon2::Algorithm::Argon2id, argon2::Version::V0x13, params))
            .and_then(|argon2| argon2.hash_password_into(password, &self.salt, &mut *key))
            .map_err(|error| anyhow!("cannot derive a key from the password: {error}"))?;
        Sealer::keyed(&key, "key", &self.salt)
    }
}
