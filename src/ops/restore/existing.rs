//! What to do about whatever is already where an entry goes.

use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::Result;

use super::shared::Shared;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::metadata::set_mode_at;
use crate::fs::{Mismatch, Stat, read, write};
use crate::ops::common::same_as_disk::{OnDisk, Proof, same_as_disk};
use crate::repo::Reader;

const HOLDS_FILES: &str = "is a directory with files in it; move it away, or let --delete delete it";
const HOLDS_KEPT_FILES: &str = "is a directory with files in it that --delete spares; move it away";
const DIFFERS: &str = "is already there and differs; it was left alone, and --overwrite replaces it";
pub const IS_PROTECTED: &str =
    "is something that cdcbak itself needs, so --delete leaves it alone; --overwrite without --delete replaces it";

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Create,
    Replace,
    /// It has the right content, and stays.
    Keep(Mismatch),
    /// What is wrong with the path.
    Conflict(&'static str),
}

pub fn stat_if_present(dir: &File, name: &RawPath) -> io::Result<Option<Stat>> {
    match Stat::at(dir, name) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        stat => stat.map(Some),
    }
}

/// A restore may have given a file a `mode` that shuts its owner out. That is lifted for a moment.
pub fn open_despite_mode(dir: &File, name: &RawPath, mode: u32) -> io::Result<File> {
    match read::open(dir, name) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            set_mode_at(dir, name, mode | 0o400).map_err(|_| error)?;
            let opened = read::open(dir, name);
            set_mode_at(dir, name, mode)?;
            opened
        }
        opened => opened,
    }
}

impl Shared<'_> {
    /// For an entry other than a directory, where `stat` is of what is there.
    pub fn judge(&self, reader: &Reader, dir: &File, entry: &Entry, stat: &Stat) -> Result<Verdict> {
        let name = &entry.name;
        if stat.is_dir() && !self.is_unused_dir(dir, name) {
            return Ok(Verdict::Conflict(if self.options.delete.is_some() { HOLDS_KEPT_FILES } else { HOLDS_FILES }));
        }
        let mismatch = self.metadata.mismatch(dir, name, stat, &entry.metadata);
        // Setting metadata on the file that is there could reach its other names, outside the target.
        if self.may_replace(stat) && mismatch.can_be_mended() {
            return Ok(Verdict::Replace);
        }
        let open = || {
            let may_lift_mode = stat.mode == entry.metadata.mode && !self.options.dry_run;
            if may_lift_mode { open_despite_mode(dir, name, stat.mode) } else { read::open(dir, name) }
        };
        let is_same = match same_as_disk(reader, entry, OnDisk { dir, name, stat }, Proof::Hashes, open) {
            Err(error) if error.is::<io::Error>() => false,
            is_same => is_same?,
        };
        if is_same {
            Ok(Verdict::Keep(mismatch))
        } else if self.may_replace(stat) {
            Ok(Verdict::Replace)
        } else {
            Ok(Verdict::Conflict(if self.protected.has(stat) { IS_PROTECTED } else { DIFFERS }))
        }
    }

    /// For a file that could stay, were it not linked otherwise than in the snapshot.
    pub fn judge_wrongly_linked(&self, stat: &Stat, mismatch: Mismatch) -> Verdict {
        if self.may_replace(stat) { Verdict::Replace } else { Verdict::Keep(mismatch.with_hard_links()) }
    }

    fn may_replace(&self, stat: &Stat) -> bool {
        self.options.overwrites() && !self.protected.has(stat)
    }

    /// Whether a directory holds nothing but what a killed restore left.
    pub fn is_unused_dir(&self, parent: &File, name: &RawPath) -> bool {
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
}
