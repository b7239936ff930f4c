//! Passwords, and the key files that they open.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Error, Result, ensure};
use bytes::Bytes;
use zeroize::Zeroizing;

use super::Files;
use super::names::{CONFIG, KEYS, SPARE_SUFFIX, key_name, with_spare};
use crate::error::{Failure, NameObject, is_loss, is_too_new};
use crate::format::config::Config;
use crate::format::key_file::KeyFile;
use crate::format::record::Record;
use crate::format::seal::{Keys, MasterKey};
use crate::format::{Id, parity};
use crate::warning::Warning;

/// Each key costs a key derivation to try, so planted ones must not be endless.
pub const MAX_KEYS: usize = 64;

/// A password. It is wiped when dropped, and never printed.
#[derive(Clone, PartialEq)]
pub struct Password(Zeroizing<Vec<u8>>);

impl Password {
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Any bytes will do, and all of them count, spaces and line ends too.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Password {
        Password(Zeroizing::new(bytes.into()))
    }

    fn has_stray_space(&self) -> bool {
        self.0.trim_ascii().len() < self.0.len() || self.0.contains(&b'\n')
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

impl Files {
    /// A key counts while either of its two files is there.
    pub fn key_ids(&self) -> Result<BTreeSet<Id>> {
        let files = self.list(KEYS)?;
        Ok(files.iter().filter_map(|file| Id::from_hex(file.name.trim_end_matches(SPARE_SUFFIX))).collect())
    }

    pub fn read_key(&self, id: &Id) -> Result<KeyFile> {
        self.read_with_spare(&key_name(id), Some(id), KeyFile::decode)
    }

    pub fn add_key(&self, master: &MasterKey, password: &Password, kdf_memory_bytes: u64) -> Result<Id> {
        let key = KeyFile::new(master, &password.0, kdf_memory_bytes)?;
        let file = Bytes::from(parity::protect(&key.encode()?)?);
        let id = Id::of(&file);
        for name in with_spare(&key_name(&id)) {
            self.add(&name, file.clone())?;
        }
        Ok(id)
    }

    /// Tries the password on each key. Returns the one that it opens, and what follows from the master key in that.
    /// A key counts only if it opens `config`: an `init` that was cut short, or lost a race, leaves one that does not.
    pub fn unlock(&self, password: &Password, config: &Config) -> Result<(Id, Keys)> {
        let ids = self.key_ids()?;
        ensure!(ids.len() <= MAX_KEYS, "{} has over {MAX_KEYS} keys; look for strangers in {KEYS}/", self.location);
        let mut has_other_password = false;
        let mut misfit = None;
        let mut too_new = None;
        for id in ids {
            match self.read_key(&id) {
                Ok(key) => {
                    let Some(master) = key.unlock(&password.0)? else {
                        has_other_password = true;
                        continue;
                    };
                    let keys = Keys::new(Some(master));
                    match config.settings(&keys).naming(CONFIG) {
                        Err(error) if is_loss(&error) => misfit = Some(error),
                        _ => return Ok((id, keys)),
                    }
                }
                Err(error) if is_loss(&error) => {
                    self.monitor().on_warning(&Warning::KeyUnreadable { key: id, error: &error });
                }
                Err(error) if is_too_new(&error) => too_new = Some(error),
                Err(error) => return Err(error),
            }
        }
        if let Some(error) = too_new {
            return Err(error.context("the password opens no key that this build can read"));
        }
        if !has_other_password {
            if let Some(error) = misfit {
                return Err(error.context(format!("the config of {} has been altered", self.location)));
            }
            let message = format!("{} has no readable key; put {KEYS}/ back from a copy of it", self.location);
            return Err(Failure::missing(KEYS, message));
        }
        let error = Error::from(Failure::WrongPassword(self.location.to_string()));
        if password.has_stray_space() {
            return Err(error.context("spaces around a password, and further lines, count as part of it"));
        }
        Err(error)
    }
}
