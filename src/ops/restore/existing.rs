//! What to do about whatever is already where an entry goes.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::Shared;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::{Dir, Stat, read, system, write};
use crate::ops::compare::same_as_disk;
use crate::repo::Reader;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Create,
    Replace,
    Keep,
    /// What is wrong with the path.
    Conflict(&'static str),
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
            return Ok(Verdict::Conflict(
                "is a directory with files in it, which a restore never deletes; move it away",
            ));
        }
        // Setting metadata on the file that is there could reach its other names, outside the target.
        if self.options.overwrite && !self.metadata.matches(dir, name, &stat, &entry.metadata) {
            return Ok(Verdict::Replace);
        }
        let open = || match read::open(dir, name) {
            // An earlier run may have restored a mode that shuts its owner out.
            Err(error)
                if error.kind() == ErrorKind::PermissionDenied
                    && stat.mode == entry.metadata.mode
                    && !self.options.dry_run =>
            {
                write::set_mode_at(dir, name, stat.mode | 0o400).map_err(|_| error)?;
                let opened = read::open(dir, name);
                write::set_mode_at(dir, name, stat.mode).and(opened)
            }
            opened => opened,
        };
        let same = match same_as_disk(reader, entry, (dir, name, &stat), open) {
            Err(error) if error.is::<io::Error>() => false,
            same => same?,
        };
        Ok(match (same, self.options.overwrite) {
            (true, _) => Verdict::Keep,
            (false, true) => Verdict::Replace,
            (false, false) => {
                Verdict::Conflict("is already there and differs; it was left alone, and --overwrite replaces it")
            }
        })
    }

    /// Whether a directory holds nothing but what a killed restore left.
    fn is_unused_dir(&self, parent: &File, name: &RawPath) -> bool {
        let names = read::open(parent, name).and_then(read::names);
        names.is_ok_and(|names| names.iter().all(|name| self.temp_names.is_leftover(name)))
    }

    /// Removes what a killed restore left in a directory, as far as it can.
    pub fn clear_leftovers(&self, parent: &File, name: &RawPath) {
        let Some(dir) = read::open(parent, name).ok().filter(|_| !self.options.dry_run) else { return };
        let names = dir.try_clone().and_then(read::names).unwrap_or_default();
        names.iter().filter(|name| self.temp_names.is_leftover(name)).for_each(|name| drop(write::remove(&dir, name)));
    }

    /// Makes ready a directory that is there already, and says whether it is to get the snapshot's
    /// metadata. Unless told to, a restore changes no more than the time of one that is in use.
    pub fn take_over_dir(&self, parent: &File, entry: &Entry, stat: &Stat, is_wanted: bool) -> bool {
        let (name, metadata) = (&entry.name, &entry.metadata);
        self.clear_leftovers(parent, name);
        let is_alike = || self.metadata.matches(parent, name, &Stat { mtime: metadata.mtime, ..*stat }, metadata);
        let is_ours = stat.mode & 0o1777 == write::UNFINISHED_DIR_MODE
            || (is_wanted && (self.options.overwrite || is_alike() || self.is_unused_dir(parent, name)));
        self.dirs_left_alone.fetch_add(u64::from(is_wanted && !is_ours), Ordering::Relaxed);
        if is_ours && !self.options.dry_run && stat.mode & 0o700 != 0o700 && !system::is_root() {
            // If this fails, so will the files that need it, by name.
            let _ = write::set_mode_at(parent, name, write::UNFINISHED_DIR_MODE);
        }
        is_ours
    }

    pub fn conflict(&self, dir: &Dir, name: &RawPath, what: &str) {
        self.report.lock().conflicts += 1;
        self.repo.monitor().warn(&format!("{} {what}", dir.path_of(name)));
    }
}
