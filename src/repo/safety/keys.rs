//! Removing a key. Two processes could each remove the key that the other counts on, if one sleeps past its lock.
//! So each first leaves a mark for the key that is to go, and then sees that the key that is to stay has none.
//!
//! In `revoked/`, `<id>-<nonce>` says that a process has set out to remove a key. `<id>` says that it has been
//! decided, and stays for good, so that a repair which writes the key's file back can tell.

use anyhow::{Context, Result, bail};
use bytes::Bytes;

use super::{Lock, Safety};
use crate::format::Id;
use crate::repo::storage::names::{REVOKED, key_name, subject_of, unique_name, with_spare};

impl Safety {
    /// `survivor` is a key whose password is known, and which is to remain.
    pub fn remove_key(&self, lock: &Lock, id: &Id, survivor: &Id) -> Result<()> {
        lock.confirm()?;
        let intent = unique_name(REVOKED, id)?;
        self.storage.files.add(&intent, Bytes::new())?;
        let removed = self.ensure_it_stays(lock, survivor).and_then(|()| {
            self.storage.files.add(&revocation_name(id), Bytes::new())?;
            self.remove_key_files(id)
        });
        // If it stays, it only keeps that key from being counted on.
        let _ = self.eraser.remove(&intent);
        removed
    }

    fn ensure_it_stays(&self, lock: &Lock, key: &Id) -> Result<()> {
        let marks = self.with_proof_of(&[REVOKED], lock, || self.storage.files.list(REVOKED))?;
        // The lasting mark is also asked for by name: a listing can miss both while one replaces the other.
        if marks.iter().any(|mark| subject_of(&mark.name) == Some(*key)) || self.is_revoked(key)? {
            bail!(
                "no key was removed, since another command has set out to remove key {}, which is in use. \
                 If that was a mistake, `cdcbak key passwd` gives this password a new key",
                key.short()
            );
        }
        self.storage.files.read_key(key).context("the key that would remain cannot be read")?;
        Ok(())
    }

    pub(super) fn is_revoked(&self, key: &Id) -> Result<bool> {
        self.storage.files.exists(&revocation_name(key))
    }

    pub(super) fn remove_key_files(&self, id: &Id) -> Result<()> {
        // The spare goes first: a lone spare then always means damage, never an interrupted run.
        let [first, spare] = with_spare(&key_name(id));
        self.eraser.remove(&spare)?;
        self.eraser.remove(&first)
    }
}

fn revocation_name(key: &Id) -> String {
    format!("{REVOKED}/{key}")
}
