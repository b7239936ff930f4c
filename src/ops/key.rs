//! `key`: the passwords of an encrypted repository.

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::format::Id;
use crate::format::key_file::DEFAULT_MEMORY_BYTES;
use crate::format::seal::MasterKey;
use crate::repo::files::{is_loss, with_spare};
use crate::repo::keyring::{MAX_KEYS, key_name};
use crate::repo::{Lock, LockKind, Password, Repository};
use crate::store::Store;

/// The master key under one password.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyInfo {
    pub id: Id,
    /// It is the one that opened the repository.
    pub current: bool,
    /// The memory that Argon2id spends on its password, unless the key is damaged.
    pub kdf_memory_bytes: Option<u64>,
}

impl Repository {
    fn opened_with(&self) -> Result<(Id, &MasterKey)> {
        let not_encrypted = || format!("{} is not encrypted, so it has no keys", self.location());
        self.key_id.zip(self.files.keys.master()).with_context(not_encrypted)
    }

    pub fn keys(&self) -> Result<Vec<KeyInfo>> {
        let (current, _) = self.opened_with()?;
        let describe = |id: Id| {
            let kdf_memory_bytes = match self.files.read_key(&id) {
                Err(error) if is_loss(&error) => None,
                key => Some(u64::from(key?.memory_kib) << 10),
            };
            Ok(KeyInfo { id, current: id == current, kdf_memory_bytes })
        };
        self.files.key_ids()?.into_iter().map(describe).collect()
    }

    /// Lets another password open the repository. By default it is guarded as well as the current one.
    pub fn add_key(&self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        let _lock = self.lock(LockKind::Shared)?;
        // One place stays free, so that a password can always be changed.
        ensure!(self.files.key_ids()?.len() + 1 < MAX_KEYS, "there are too many keys; remove one first");
        self.write_key(password, kdf_memory_bytes)
    }

    fn write_key(&self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        let (current, master) = self.opened_with()?;
        let inherited =
            || self.files.read_key(&current).map_or(DEFAULT_MEMORY_BYTES, |key| u64::from(key.memory_kib) << 10);
        self.files.add_key(master, password, kdf_memory_bytes.unwrap_or_else(inherited))
    }

    /// Removes the key whose id starts with `prefix`. It cannot be the current one, which proves
    /// that a known password remains.
    pub fn remove_key(&self, prefix: &str) -> Result<Id> {
        let (current, _) = self.opened_with()?;
        let lock = self.lock(LockKind::Exclusive)?;
        let ids = self.files.key_ids()?;
        let matches = |id: &&Id| !prefix.is_empty() && id.to_string().starts_with(&prefix.to_ascii_lowercase());
        let [&id] = ids.iter().filter(matches).collect::<Vec<_>>()[..] else {
            let known: Vec<_> = ids.iter().map(Id::short).collect();
            bail!("{prefix:?} does not name exactly one key; the keys are {}", known.join(", "));
        };
        ensure!(ids.len() > 1, "the last key cannot be removed, since nothing could open the repository then");
        ensure!(id != current, "key {} is the one in use; to remove it, give another key's password", id.short());
        self.remove_key_files(&lock, &id, &current)?;
        Ok(id)
    }

    /// Replaces the current key with one for a new password, and returns its id.
    pub fn change_password(&mut self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        let (old, _) = self.opened_with()?;
        let lock = self.lock(LockKind::Exclusive)?;
        ensure!(self.files.key_ids()?.len() < MAX_KEYS, "there are too many keys; remove one first");
        let new = self.write_key(password, kdf_memory_bytes)?;
        self.key_id = Some(new);
        self.remove_key_files(&lock, &old, &new).context("the new password works, but so may the old one")?;
        Ok(new)
    }

    fn remove_key_files(&self, lock: &Lock, id: &Id, survivor: &Id) -> Result<()> {
        lock.confirm()?;
        self.files.read_key(survivor).context("the key that would remain cannot be read")?;
        // The spare goes first: a lone spare then always means damage, never an interrupted run.
        with_spare(&key_name(id)).iter().rev().try_for_each(|name| self.files.store.remove(name))
    }
}
