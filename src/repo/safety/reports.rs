//! Removing the reports that have nothing more to say.

use anyhow::Result;

use super::Safety;

impl Safety {
    /// It takes no lock and no proof: a report goes only if the listing shows a later one.
    pub fn remove_outdated_reports(&self) -> Result<()> {
        self.storage.outdated_reports()?.iter().try_for_each(|name| self.eraser.remove(name))
    }

    /// For when the damage that they tell of is gone.
    pub fn remove_check_reports(&self) -> Result<()> {
        self.storage.check_reports()?.iter().try_for_each(|name| self.eraser.remove(name))
    }
}
