//! What `repair` does to a damaged file: it writes the original back, or sets the file aside.
//!
//! A repair that sleeps past its lock could write back a snapshot or a key that was removed meanwhile. So after it has
//! written one, it looks for the evidence of a removal, and if it finds some, removes the file again.

use std::collections::HashSet;

use anyhow::Result;
use bytes::Bytes;

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::nonce;
use crate::repo::storage::names::{DAMAGED, key_id, pack_id, receipt_name, snapshot_id};

/// What the store shows of whether a snapshot is meant to be there.
struct Standing {
    has_receipt: bool,
    forgotten_files: HashSet<String>,
}

impl Standing {
    fn shows_removal_since(&self, before: &Standing) -> bool {
        (before.has_receipt && !self.has_receipt) || !self.forgotten_files.is_subset(&before.forgotten_files)
    }
}

impl Safety {
    /// `original` is the file as it was written, from its parity or its spare.
    pub fn mend(&self, lock: &Lock, name: &str, original: Bytes) -> Result<()> {
        if let Some(id) = snapshot_id(name) {
            return self.mend_snapshot(lock, &id, name, original);
        }
        lock.confirm()?;
        self.eraser.overwrite(name, original)?;
        match key_id(name) {
            Some(id) => self.finish_removal_of_key(&id).map(drop),
            None => Ok(()),
        }
    }

    /// Removes a key's files if its removal has been decided, and says whether it had.
    pub fn finish_removal_of_key(&self, id: &Id) -> Result<bool> {
        let is_revoked = self.is_revoked(id)?;
        if is_revoked {
            self.remove_key_files(id)?;
        }
        Ok(is_revoked)
    }

    fn mend_snapshot(&self, lock: &Lock, id: &Id, name: &str, original: Bytes) -> Result<()> {
        let before = self.standing_of(id)?;
        lock.confirm()?;
        self.eraser.overwrite(name, original.clone())?;
        let still_held = lock.confirm();
        if still_held.is_err() && self.standing_of(id)?.shows_removal_since(&before) {
            self.withdraw_snapshot(id, original)?;
        }
        still_held
    }

    fn standing_of(&self, id: &Id) -> Result<Standing> {
        let forgotten_files = self.storage.list_forgotten()?.remove(id).unwrap_or_default().names.into_iter().collect();
        Ok(Standing { forgotten_files, has_receipt: self.storage.files.exists(&receipt_name(id))? })
    }

    /// Moves a file to `damaged/`. A better tool, or a person, may yet get more out of it.
    pub fn set_aside(&self, lock: &Lock, name: &str) -> Result<()> {
        self.move_aside(lock, name)?;
        if pack_id(name).is_some() { self.mark_removal() } else { Ok(()) }
    }

    fn move_aside(&self, lock: &Lock, name: &str) -> Result<()> {
        let files = &self.storage.files;
        let mut aside = format!("{DAMAGED}/{}", name.replace('/', "-"));
        if files.exists(&aside)? {
            aside = format!("{aside}-{}", nonce()?);
        }
        lock.confirm()?;
        if self.eraser.try_rename(name, &aside) {
            return Ok(());
        }
        let Some(stored) = files.read_raw_if_there(name)? else { return Err(files.withheld(name)) };
        files.add(&aside, stored)?;
        lock.confirm()?;
        self.eraser.remove(name)
    }
}
