//! What to do about whatever is already where an entry goes.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::shared::Shared;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::metadata::set_mode_at;
use crate::fs::{Stat, read, system, write};
use crate::ops::common::same_as_disk::{OnDisk, same_as_disk};
use crate::repo::Reader;

const HOLDS_FILES: &str = "is a directory with files in it, which a restore never deletes; move it away";
const DIFFERS: &str = "is already there and differs; it was left alone, and --overwrite replaces it";

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Create,
    Replace,
    Keep,
    /// What is wrong with the path.
    Conflict(&'static str),
}

/// Why the restore goes into a directory.
#[derive(Clone, Copy, PartialEq)]
pub enum DirPurpose {
    /// The directory itself is wanted.
    Wanted,
    /// It only leads to what is wanted. It is made if need be, but never changed or replaced.
    OnTheWay,
}

pub fn stat_if_present(dir: &File, name: &RawPath) -> io::Result<Option<Stat>> {
    match Stat::at(dir, name) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        stat => stat.map(Some),
    }
}

impl Shared<'_> {
    /// For anything but a directory.
    pub fn judge(&self, reader: &Reader, dir: &File, entry: &Entry) -> Result<Verdict> {
        let name = &entry.name;
        let Some(stat) = stat_if_present(dir, name)? else { return Ok(Verdict::Create) };
        if stat.is_dir() && !self.is_unused_dir(dir, name) {
            return Ok(Verdict::Conflict(HOLDS_FILES));
        }
        // Setting metadata on the file that is there could reach its other names, outside the target.
        if self.options.overwrite && !self.metadata.matches(dir, name, &stat, &entry.metadata) {
            return Ok(Verdict::Replace);
        }
        let on_disk = OnDisk { dir, name, stat: &stat };
        let is_same = match same_as_disk(reader, entry, on_disk, || self.open_to_compare(dir, entry, &stat)) {
            Err(error) if error.is::<io::Error>() => false,
            is_same => is_same?,
        };
        if is_same {
            Ok(Verdict::Keep)
        } else if self.options.overwrite {
            Ok(Verdict::Replace)
        } else {
            Ok(Verdict::Conflict(DIFFERS))
        }
    }

    /// An earlier run may have restored a mode that shuts its owner out. That is lifted for a moment.
    fn open_to_compare(&self, dir: &File, entry: &Entry, stat: &Stat) -> io::Result<File> {
        let name = &entry.name;
        let may_lift_mode = stat.mode == entry.metadata.mode && !self.options.dry_run;
        match read::open(dir, name) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied && may_lift_mode => {
                set_mode_at(dir, name, stat.mode | 0o400).map_err(|_| error)?;
                let opened = read::open(dir, name);
                set_mode_at(dir, name, stat.mode)?;
                opened
            }
            opened => opened,
        }
    }

    /// Whether a directory holds nothing but what a killed restore left.
    fn is_unused_dir(&self, parent: &File, name: &RawPath) -> bool {
        let names = read::open(parent, name).and_then(read::names);
        names.is_ok_and(|names| names.iter().all(|name| self.temp_names.is_leftover(name)))
    }

    /// Removes what a killed restore left in a directory, as far as it can.
    pub fn clear_leftovers(&self, parent: &File, name: &RawPath) {
        if self.options.dry_run {
            return;
        }
        let Ok(dir) = read::open(parent, name) else { return };
        for name in dir.try_clone().and_then(read::names).unwrap_or_default() {
            if self.temp_names.is_leftover(&name) {
                let _ = write::remove(&dir, &name);
            }
        }
    }

    /// Makes ready a directory that is there already, and says whether it is to get the snapshot's
    /// metadata. Unless told to, a restore changes no more than the time of one that is in use.
    pub fn take_over_dir(&self, parent: &File, entry: &Entry, stat: &Stat, purpose: DirPurpose) -> bool {
        let Entry { name, metadata, .. } = entry;
        self.clear_leftovers(parent, name);
        let is_wanted = purpose == DirPurpose::Wanted;
        let is_from_killed_restore = stat.mode & 0o1777 == write::UNFINISHED_DIR_MODE;
        let differs_only_in_time =
            || self.metadata.matches(parent, name, &Stat { mtime: metadata.mtime, ..*stat }, metadata);
        let is_ours = is_from_killed_restore
            || (is_wanted && (self.options.overwrite || differs_only_in_time() || self.is_unused_dir(parent, name)));
        if is_wanted && !is_ours {
            self.dirs_left_alone.fetch_add(1, Ordering::Relaxed);
        }
        let shuts_us_out = stat.mode & 0o700 != 0o700 && !system::is_root();
        if is_ours && shuts_us_out && !self.options.dry_run {
            // If this fails, so will the files that need it, by name.
            let _ = set_mode_at(parent, name, write::UNFINISHED_DIR_MODE);
        }
        is_ours
    }
}
