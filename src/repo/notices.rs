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

    /// Of the notices whose names start with `prefix`, removes those whose subjects are not `standing`.
    /// That is asked after the listing, so that a notice left meanwhile stays.
    pub(crate) fn withdraw_notices(&self, prefix: &str, standing: impl FnOnce() -> Result<HashSet<Id>>) -> Result<()> {
        let mut notices = self.files.store.list(NOTICES)?;
        notices.retain(|file| file.name.starts_with(prefix));
        if notices.is_empty() {
            return Ok(());
        }
        let standing = standing()?;
        notices.retain(|file| notice::subject_of(&file.name).is_some_and(|id| !standing.contains(&id)));
        notices.iter().try_for_each(|file| self.files.store.remove(&format!("{NOTICES}/{}", file.name)))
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
