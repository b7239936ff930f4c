//! Removing the reports that later ones have replaced.

use anyhow::Result;

use super::Safety;

impl Safety {
    /// It takes no lock and no proof: a report goes only if the listing shows a later one.
    pub fn remove_outdated_reports(&self) -> Result<()> {
        self.storage.outdated_reports()?.iter().try_for_each(|name| self.eraser.remove(name))
    }
}
