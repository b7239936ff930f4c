//! Writing and removing forgotten files, which are the evidence that a snapshot was meant to go.

use std::collections::BTreeMap;

use anyhow::Result;
use bytes::Bytes;

use super::Safety;
use crate::error::is_disk_full;
use crate::format::Id;
use crate::format::config::Format;
use crate::parallel;
use crate::repo::storage::ForgottenFiles;
use crate::repo::storage::names::{FORGOTTEN, receipt_name, snapshot_name, unique_name};
use crate::warning::Warning;

/// A forgotten file that this process has written.
pub(super) struct OwnFile {
    pub snapshot: Id,
    pub name: String,
    /// It is empty, since the disk had no room for the snapshot's bytes.
    lacked_room: bool,
}

impl Safety {
    /// `content` is the snapshot's file, or empty if there is to be no way back.
    pub(super) fn write_forgotten_file(&self, snapshot: &Id, content: Bytes) -> Result<OwnFile> {
        let content = if self.storage.format() == Format::One { Bytes::new() } else { content };
        let name = unique_name(self.storage.forgotten_dir(), snapshot)?;
        let lacked_room = match self.storage.files.add(&name, content) {
            Ok(()) => false,
            Err(error) if is_disk_full(&error) => {
                self.storage.files.add(&name, Bytes::new())?;
                true
            }
            Err(error) => return Err(error),
        };
        Ok(OwnFile { snapshot: *snapshot, name, lacked_room })
    }

    /// Removes the snapshot that `file` is for.
    pub(super) fn remove_snapshot(&self, file: &OwnFile) -> Result<()> {
        let name = snapshot_name(&file.snapshot);
        if file.lacked_room && !self.eraser.try_rename(&name, &unique_name(FORGOTTEN, &file.snapshot)?) {
            self.storage.monitor().on_warning(&Warning::NoWayBack { snapshot: file.snapshot });
        }
        self.eraser.remove(&name)
    }

    /// Removes a snapshot that this process should not have written, and that nobody can have counted on.
    pub(super) fn withdraw_snapshot(&self, id: &Id, content: Bytes) -> Result<()> {
        let file = self.write_forgotten_file(id, content)?;
        self.remove_snapshot(&file)?;
        if self.storage.format() == Format::One {
            self.eraser.remove(&file.name)?;
        }
        // The next sync would do this too.
        let _ = self.catalog.index().update_snapshots(&[], &[*id]);
        Ok(())
    }

    /// For a snapshot that has been published again.
    pub fn remove_forgotten_files(&self, files: &ForgottenFiles) -> Result<()> {
        files.names.iter().try_for_each(|name| self.eraser.remove(name))
    }

    /// Ends the way back for these snapshots. A receipt goes first, since alone it would mean a missing snapshot.
    pub fn empty_forgotten(&self, forgotten: &BTreeMap<Id, ForgottenFiles>) -> Result<()> {
        parallel::for_each(self.storage.files.parallel_reads(), forgotten, |(id, files)| {
            self.eraser.remove(&receipt_name(id))?;
            self.remove_forgotten_files(files)
        })
    }
}
