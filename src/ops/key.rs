//! `key`: the passwords of an encrypted repository.

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::error::unless_lost;
use crate::format::Id;
use crate::format::key_file::DEFAULT_MEMORY_BYTES;
use crate::format::seal::MasterKey;
use crate::repo::storage::MAX_KEYS;
use crate::repo::{LockKind, Password, Repository};

/// The master key under one password.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyInfo {
    /// The hash of its file.
    pub id: Id,
    /// It is the one that opened the repository.
    pub current: bool,
    /// The memory that Argon2id spends on its password, unless the key is damaged.
    pub kdf_memory_bytes: Option<u64>,
}

impl Repository {
    fn opened_with(&self) -> Result<(Id, &MasterKey)> {
        let not_encrypted = || format!("{} is not encrypted, so it has no keys", self.location());
        self.key_id.zip(self.storage.keys.master()).with_context(not_encrypted)
    }

    /// One for each password, in the order of their ids. An unencrypted repository is an error.
    pub fn keys(&self) -> Result<Vec<KeyInfo>> {
        let (current, _) = self.opened_with()?;
        let mut keys = Vec::new();
        for id in self.files().key_ids()? {
            let key = unless_lost(self.files().read_key(&id))?;
            keys.push(KeyInfo { id, current: id == current, kdf_memory_bytes: key.map(|key| key.memory_bytes()) });
        }
        Ok(keys)
    }

    /// Lets another password open the repository. By default it is guarded as well as the current one.
    pub fn add_key(&self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        self.files().ensure_not_append_only("key add")?;
        let _lock = self.safety.lock(LockKind::Shared)?;
        // One place stays free, so that a password can always be changed.
        ensure!(self.files().key_ids()?.len() + 1 < MAX_KEYS, "there are too many keys; remove one first");
        self.write_key(password, kdf_memory_bytes)
    }

    fn write_key(&self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        let (current, master) = self.opened_with()?;
        let inherited = || self.files().read_key(&current).map_or(DEFAULT_MEMORY_BYTES, |key| key.memory_bytes());
        let id = self.files().add_key(master, password, kdf_memory_bytes.unwrap_or_else(inherited))?;
        // It may have been removed while this process slept between its two files.
        let is_removed = self.safety.finish_removal_of_key(&id)?;
        ensure!(!is_removed, "another command removed the new key {} before it was finished", id.short());
        Ok(id)
    }

    /// Removes the key whose id starts with `prefix`. It cannot be the current one, which proves
    /// that a known password remains.
    pub fn remove_key(&self, prefix: &str) -> Result<Id> {
        self.files().ensure_not_append_only("key remove")?;
        let (current, _) = self.opened_with()?;
        let lock = self.safety.lock(LockKind::Exclusive)?;
        let ids = self.files().key_ids()?;
        let matching: Vec<Id> = ids.iter().copied().filter(|id| id.starts_with(prefix)).collect();
        let [id] = matching[..] else {
            let known: Vec<_> = ids.iter().map(Id::short).collect();
            bail!("{prefix:?} does not name exactly one key; the keys are {}", known.join(", "));
        };
        ensure!(ids.len() > 1, "the last key cannot be removed, since nothing could open the repository then");
        ensure!(id != current, "key {} is the one in use; to remove it, give another key's password", id.short());
        self.safety.remove_key(&lock, &id, &current)?;
        Ok(id)
    }

    /// Replaces the current key with one for a new password, and returns its id.
    pub fn change_password(&mut self, password: &Password, kdf_memory_bytes: Option<u64>) -> Result<Id> {
        self.files().ensure_not_append_only("key passwd")?;
        let (old, _) = self.opened_with()?;
        let lock = self.safety.lock(LockKind::Exclusive)?;
        ensure!(self.files().key_ids()?.len() < MAX_KEYS, "there are too many keys; remove one first");
        let new = self.write_key(password, kdf_memory_bytes)?;
        self.key_id = Some(new);
        self.safety.remove_key(&lock, &old, &new).context("the new password works, but so may the old one")?;
        Ok(new)
    }
}
