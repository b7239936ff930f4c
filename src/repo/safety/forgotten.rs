//! Writing and removing forgotten files, which are the evidence that a snapshot was meant to go.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use bytes::Bytes;

use super::Safety;
use crate::error::is_disk_full;
use crate::format::Id;
use crate::format::config::Format;
use crate::parallel;
use crate::repo::storage::names::{FORGOTTEN, receipt_name, snapshot_name, unique_name};
use crate::repo::storage::{ForgottenFiles, SnapshotFile};
use crate::warning::Warning;

/// A forgotten file that this process has written.
pub(super) struct OwnFile {
    pub snapshot: Id,
    pub name: String,
    /// The snapshot's file, or empty if there is to be no way back.
    content: Bytes,
    /// The repository's format at the time.
    pub format: Format,
    /// The disk had no room for the content.
    lacked_room: bool,
}

impl Safety {
    /// Writes an empty one for a snapshot that is about to be published, and that has no way back to offer yet.
    pub(super) fn put_on_trial(&self, file: &SnapshotFile) -> Result<OwnFile> {
        Ok(OwnFile { content: file.bytes.clone(), ..self.write_forgotten_file(&file.snapshot.id, Bytes::new())? })
    }

    pub(super) fn write_forgotten_file(&self, snapshot: &Id, content: Bytes) -> Result<OwnFile> {
        let format = self.storage.format();
        let name = unique_name(self.storage.forgotten_dir(), snapshot)?;
        let stored = if format == Format::One { Bytes::new() } else { content.clone() };
        let lacked_room = match self.storage.files.add(&name, stored) {
            Ok(()) => false,
            Err(error) if is_disk_full(&error) => {
                self.storage.files.add(&name, Bytes::new())?;
                true
            }
            Err(error) => return Err(error),
        };
        Ok(OwnFile { snapshot: *snapshot, name, content, format, lacked_room })
    }

    /// Removes the snapshot that `file` is for. It fails, and puts the snapshot back, if `file` has been cancelled.
    pub(super) fn remove_snapshot(&self, file: &OwnFile) -> Result<()> {
        let name = snapshot_name(&file.snapshot);
        if file.lacked_room && !self.eraser.try_rename(&name, &unique_name(FORGOTTEN, &file.snapshot)?) {
            self.storage.monitor().on_warning(&Warning::NoWayBack { snapshot: file.snapshot });
        }
        self.eraser.remove(&name)?;
        if !file.content.is_empty() && self.is_cancelled(file)? {
            self.storage.files.add(&name, file.content.clone())?;
            let id = file.snapshot.short();
            bail!("snapshot {id} stays, since others came to count on it while this command was paused; run it again");
        }
        // An upgrade that ran while this process slept has given the snapshot a receipt, so it would count as missing.
        if file.format == Format::One && self.storage.files.exists(&snapshot_name(&self.storage.barrier_id))? {
            self.storage.note_barrier();
            self.write_forgotten_file(&file.snapshot, file.content.clone())?;
        }
        Ok(())
    }

    /// Whether another command has [cancelled](Self::cancel_forgetting) it, and nobody has forgotten the snapshot since.
    fn is_cancelled(&self, file: &OwnFile) -> Result<bool> {
        let files = &self.storage.files;
        if files.exists(&file.name)? || self.storage.list_forgotten()?.contains_key(&file.snapshot) {
            return Ok(false);
        }
        // Without a receipt, it has been forgotten and emptied out.
        Ok(file.format == Format::One || files.exists(&receipt_name(&file.snapshot))?)
    }

    /// Format 1 keeps a forgotten file only until its snapshot is gone.
    pub(super) fn clear_up_after(&self, file: &OwnFile) -> Result<()> {
        if file.format == Format::One { self.eraser.remove(&file.name) } else { Ok(()) }
    }

    /// Removes a snapshot that this process should not have written, and that nobody can have counted on.
    pub(super) fn withdraw_snapshot(&self, id: &Id, content: Bytes) -> Result<()> {
        let file = self.write_forgotten_file(id, content)?;
        self.remove_snapshot(&file)?;
        // The next sync would do this too.
        let _ = self.catalog.index().update_snapshots(&[], &[*id]);
        self.clear_up_after(&file)
    }

    /// Removes the forgotten files of a live snapshot, so that it can be counted on, and is noticed if it goes missing.
    ///
    /// The command that wrote one may be asleep just before its removal. Each side acts and then looks: that command
    /// puts the snapshot back if its file is gone, and this one writes a new file if the snapshot is.
    pub fn cancel_forgetting(&self, id: &Id, files: &ForgottenFiles) -> Result<()> {
        let name = snapshot_name(id);
        let Some(content) = self.storage.files.read_raw_if_there(&name)? else { return Ok(()) };
        self.give_receipt(id)?;
        self.remove_forgotten_files(files)?;
        if self.storage.format() != Format::One && !self.storage.files.exists(&name)? {
            self.write_forgotten_file(id, content)?;
        }
        Ok(())
    }

    fn remove_forgotten_files(&self, files: &ForgottenFiles) -> Result<()> {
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
