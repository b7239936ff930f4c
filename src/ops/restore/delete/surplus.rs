//! The list of what is to be deleted, and deleting it. Each entry goes by itself, through the handle of its directory,
//! so no symlink is followed, and whatever has come since the survey stays.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::{Error, Result};

use crate::format::RawPath;
use crate::fs::metadata::set_mode_at;
use crate::fs::mounts::has_lasting_inodes;
use crate::fs::{Dir, DirCache, Stat, write};
use crate::ops::restore::existing::stat_if_present;
use crate::ops::restore::placer::Placer;
use crate::ops::restore::shared::Shared;
use crate::warning::Warning;

#[derive(Clone, Copy, PartialEq)]
pub enum When {
    /// It is in the way of a file, or the user asked for room.
    BeforeWriting,
    AfterWriting,
}

pub struct Doomed {
    dir: Dir,
    name: RawPath,
    /// Its device and inode.
    identity: (u64, u64),
    is_dir: bool,
    bytes: u64,
    when: When,
}

impl Doomed {
    pub fn new(dir: Dir, name: RawPath, stat: &Stat, when: When) -> Doomed {
        let bytes = if stat.is_file() { stat.size } else { 0 };
        Doomed { dir, name, identity: stat.identity(), is_dir: stat.is_dir(), bytes, when }
    }

    pub fn path(&self) -> RawPath {
        self.dir.path_of(&self.name)
    }

    /// False if it has gone by itself.
    fn delete(&self, dirs: &mut DirCache) -> io::Result<bool> {
        let dir = match dirs.open(&self.dir) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            dir => dir?,
        };
        let Some(stat) = stat_if_present(&dir, &self.name)? else { return Ok(false) };
        // FUSE and FAT make up their inode numbers as they go, so there only the type can be compared.
        let is_other = stat.identity() != self.identity && has_lasting_inodes(&dir);
        if is_other || stat.is_dir() != self.is_dir {
            return Err(io::Error::other("something else has taken its name meanwhile"));
        }
        let remove = || if self.is_dir { write::remove_dir(&dir, &self.name) } else { write::remove(&dir, &self.name) };
        match remove() {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => while_writable(&dir, remove).ok_or(error)?,
            removed => removed,
        }?;
        Ok(true)
    }
}

/// Runs `work` in a read-only directory. `None` if this user may not change its mode.
fn while_writable<T>(dir: &File, work: impl FnOnce() -> T) -> Option<T> {
    let itself = RawPath::of(".");
    let mode = Stat::of(dir).ok()?.mode;
    set_mode_at(dir, &itself, mode | 0o700).ok()?;
    let result = work();
    let _ = set_mode_at(dir, &itself, mode);
    Some(result)
}

/// What a directory holds comes before it.
#[derive(Default)]
pub struct Surplus(Vec<Doomed>);

impl Surplus {
    pub fn add(&mut self, doomed: Vec<Doomed>) {
        self.0.extend(doomed);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// By device and inode.
    pub fn dirs_in_the_way(&self) -> HashSet<(u64, u64)> {
        let early_dirs = self.0.iter().filter(|doomed| doomed.is_dir && doomed.when == When::BeforeWriting);
        early_dirs.map(|doomed| doomed.identity).collect()
    }

    /// Deletes what is due, and takes it off the list. A dry run only counts it.
    pub fn delete(&mut self, shared: &Shared, now: When, placer: &mut Placer) -> Result<()> {
        for doomed in self.0.extract_if(.., |doomed| doomed.when == now) {
            shared.monitor().check_interrupt()?;
            let path = doomed.path();
            if !shared.options.dry_run {
                let (device, _) = doomed.identity;
                placer.will_write_on(device, &doomed.dir);
                match doomed.delete(&mut placer.dirs) {
                    Ok(true) => shared.monitor().note(format_args!("delete    {path}")),
                    Ok(false) => continue,
                    Err(error) => {
                        count_failure(shared, &path, Error::new(error).context(format!("cannot delete {path}")));
                        continue;
                    }
                }
            }
            let mut report = shared.report();
            if doomed.is_dir {
                report.dirs_deleted += 1;
            } else {
                report.files_deleted += 1;
            }
            report.deleted_bytes += doomed.bytes;
            report.deleted.push(path);
        }
        Ok(())
    }
}

pub fn count_failure(shared: &Shared, path: &RawPath, error: Error) {
    shared.report().deletions_failed += 1;
    shared.monitor().on_warning(&Warning::NotDeleted { path, error: &error });
}
