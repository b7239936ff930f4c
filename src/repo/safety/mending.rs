//! What `repair` does to a damaged file: it writes the original back, or sets the file aside.

use anyhow::Result;
use bytes::Bytes;

use super::{Lock, Safety};
use crate::error::unless_lost;
use crate::repo::storage::names::DAMAGED;

impl Safety {
    /// `original` is the file as it was written, from its parity or its spare.
    pub fn mend(&self, name: &str, original: Bytes) -> Result<()> {
        self.eraser.overwrite(name, original)
    }

    /// Moves a file to `damaged/`. A better tool, or a person, may yet get more out of it.
    /// It takes the place of any earlier file there of the same name.
    pub fn set_aside(&self, lock: &Lock, name: &str) -> Result<()> {
        let aside = format!("{DAMAGED}/{}", name.replace('/', "-"));
        lock.confirm()?;
        // A copy would have zeros where a failing disk may yet give the bytes.
        if self.eraser.try_rename(name, &aside) {
            return Ok(());
        }
        let Some(stored) = unless_lost(self.storage.files.read_raw(name))? else { return Ok(()) };
        self.eraser.overwrite(&aside, stored)?;
        lock.confirm()?;
        self.eraser.remove(name)
    }
}
