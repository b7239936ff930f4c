//! Passwords, and the key files that they open.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::Result;
use zeroize::Zeroizing;

use super::Failure;
use super::files::{Files, KEYS, SPARE_SUFFIX, is_loss};
use crate::format::key_file::KeyFile;
use crate::format::record::Record;
use crate::format::seal::MasterKey;
use crate::format::{Id, TooNew, parity};
use crate::store::Store;

/// Each key costs a key derivation to try, so planted ones must not be endless.
pub const MAX_KEYS: usize = 64;

/// A password. It is wiped when dropped, and never printed.
#[derive(Clone, PartialEq)]
pub struct Password(Zeroizing<Vec<u8>>);

impl Password {
    pub fn new(bytes: impl Into<Vec<u8>>) -> Password {
        Password(Zeroizing::new(bytes.into()))
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

pub fn key_name(id: &Id) -> String {
    format!("{KEYS}/{id}")
}

impl Files {
    /// A key counts while either of its two files is there.
    pub fn key_ids(&self) -> Result<BTreeSet<Id>> {
        Ok(self
            .store
            .list(KEYS)?
            .iter()
            .filter_map(|file| Id::from_hex(file.name.trim_end_matches(SPARE_SUFFIX)))
            .collect())
    }

    pub fn read_key(&self, id: &Id) -> Result<KeyFile> {
        self.read_with_spare(&key_name(id), Some(id), KeyFile::decode)
    }

    pub fn add_key(&self, master: &MasterKey, password: &Password, kdf_memory_bytes: u64) -> Result<Id> {
        let file = parity::protect(&KeyFile::wrap(master, &password.0, kdf_memory_bytes)?.encode()?)?;
        let id = Id::of(&file);
        self.write_with_spare(&key_name(&id), file.into())?;
        Ok(id)
    }

    pub(super) fn unlock(&self, password: &Password) -> Result<(Id, MasterKey)> {
        let (ids, mut readable, mut too_new) = (self.key_ids()?, 0, None);
        anyhow::ensure!(
            ids.len() <= MAX_KEYS,
            "{} has over {MAX_KEYS} keys; look for strangers in {KEYS}/",
            self.location
        );
        for id in ids {
            match self.read_key(&id) {
                Ok(key) => match key.unwrap(&password.0)? {
                    Some(master) => return Ok((id, master)),
                    None => readable += 1,
                },
                Err(error) if is_loss(&error) => self.monitor.warn_of(&error),
                Err(error) if error.is::<TooNew>() => too_new = Some(error),
                Err(error) => return Err(error),
            }
        }
        if let Some(error) = too_new {
            return Err(error.context("the password opens no key that this build can read"));
        }
        anyhow::ensure!(readable > 0, "{} has no readable key; put {KEYS}/ back from a copy of it", self.location);
        let error = anyhow::Error::from(Failure::WrongPassword(self.location.to_string()));
        let has_stray_space = password.0.trim_ascii().len() < password.0.len() || password.0.contains(&b'\n');
        Err(if has_stray_space {
            error.context("spaces around a password, and further lines, count as part of it")
        } else {
            error
        })
    }
}
