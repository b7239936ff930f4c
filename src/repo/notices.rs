//! Leaving and reading notices.

use std::collections::HashSet;

use anyhow::Result;
use bytes::Bytes;

use super::Repository;
use super::files::NOTICES;
use crate::format::Id;
use crate::format::notice::{self, Reason};
use crate::store::Store;

impl Repository {
    /// Returns the name by which to withdraw it.
    pub(crate) fn leave_notice(&self, reason: Reason, subject: &Id) -> Result<String> {
        let name = format!("{NOTICES}/{}", notice::name(reason, subject)?);
        self.files.store.write(&name, Bytes::new())?;
        Ok(name)
    }

    pub(super) fn noticed(&self) -> Result<HashSet<Id>> {
        self.subjects("")
    }

    pub(crate) fn noticed_for(&self, reason: Reason) -> Result<HashSet<Id>> {
        self.subjects(reason.prefix())
    }

    fn subjects(&self, prefix: &str) -> Result<HashSet<Id>> {
        let notices = self.files.store.list(NOTICES)?;
        Ok(notices
            .iter()
            .filter(|file| file.name.starts_with(prefix))
            .filter_map(|file| notice::subject_of(&file.name))
            .collect())
    }
}
