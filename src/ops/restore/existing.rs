//! What to do about whatever is already where an entry goes.

use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::Result;

use super::Shared;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::{Dir, Stat, read, write};
use crate::ops::compare::same_as_disk;
use crate::repo::Reader;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Create,
    Replace,
    Keep,
    Conflict,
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
            (false, false) => Verdict::Conflict,
        })
    }

    pub fn conflict(&self, dir: &Dir, name: &RawPath, what: &str) {
        self.report.lock().conflicts += 1;
        self.repo.monitor().warn(&format!("{} {what}", dir.path_of(name)));
    }
}
