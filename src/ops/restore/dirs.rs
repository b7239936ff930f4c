//! Making directories or taking over those that are there, and giving them their metadata at the end.

use std::fs::File;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::existing::{IS_PROTECTED, stat_if_present};
use super::job::Job;
use super::placer::{Level, Placer};
use super::shared::Shared;
use crate::format::RawPath;
use crate::format::tree::{Entry, Metadata};
use crate::fs::metadata::{Target, remove_other_xattrs, set_mode_at};
use crate::fs::{Dir, Stat, read, system, write};

/// Why the restore goes into a directory.
#[derive(Clone, Copy, PartialEq)]
pub enum DirPurpose {
    /// The directory itself is wanted.
    Wanted,
    /// It is wanted, but an import made its metadata up. So one that is there keeps its own.
    Invented,
    /// It only leads to what is wanted. It is made if need be, but never changed or replaced.
    OnTheWay,
}

/// What a directory may have that the snapshot's does not.
#[derive(Clone, Copy, PartialEq)]
enum Inherits {
    Nothing,
    Acl,
    /// It was there before.
    Anything,
}

/// A directory whose metadata is set at the end, since filling it would undo or forbid that.
struct LateDir {
    parent: Dir,
    name: RawPath,
    metadata: Metadata,
    inherits: Inherits,
}

#[derive(Default)]
pub struct Dirs {
    /// Parents come before their children.
    late: Vec<LateDir>,
}

impl Dirs {
    pub fn enter_target(&mut self, placer: &mut Placer, job: &Job) -> Level {
        let target = Dir::root(job.target.clone());
        let itself = RawPath::of(".");
        if let Ok(dir) = placer.dirs.open(&target) {
            placer.shared.clear_leftovers(&dir, &itself);
        }
        let level = Level { is_new: job.is_target_new, ..placer.existing_level(target, job.wanted.holds(&job.base)) };
        if job.is_target_new && !job.base_entry.is_implied() {
            placer.will_write_in(&level);
            let entry = Entry { name: itself, ..job.base_entry.clone() };
            self.set_metadata_later(&level, &entry, inherited_from(&level));
        }
        level
    }

    /// Makes a directory, or takes over the one that is there. `None` if something else is in the way.
    pub fn enter(
        &mut self,
        placer: &mut Placer,
        parent: &Level,
        entry: &Entry,
        purpose: DirPurpose,
    ) -> Result<Option<Level>> {
        let shared = placer.shared;
        let options = shared.options;
        let name = &entry.name;
        let new_level = Level { dir: parent.dir.child(name.clone()), is_new: true, ..parent.clone() };
        if parent.is_new && options.dry_run {
            return Ok(Some(new_level));
        }
        let handle = placer.dirs.open(&parent.dir)?;
        let existing = if parent.is_new { None } else { stat_if_present(&handle, name)? };
        match existing {
            Some(stat) if shared.protected.has(&stat) => {
                shared.conflict(&parent.dir, name, IS_PROTECTED);
                return Ok(None);
            }
            Some(stat) if stat.is_dir() => {
                let is_ours = take_over(shared, parent, &handle, entry, &stat, purpose);
                let level = placer.existing_level(new_level.dir, parent.is_wanted);
                if is_ours {
                    placer.will_write_in(&level);
                    self.set_metadata_later(parent, entry, Inherits::Anything);
                }
                return Ok(Some(level));
            }
            Some(_) if !options.overwrites() || purpose == DirPurpose::OnTheWay => {
                let advice = if purpose == DirPurpose::OnTheWay { "" } else { "; --overwrite replaces it" };
                let reason = format!("is not a directory, so nothing below it was restored{advice}");
                shared.conflict(&parent.dir, name, &reason);
                return Ok(None);
            }
            _ => {}
        }
        if !options.dry_run {
            placer.will_write_in(parent);
            if existing.is_some() {
                write::remove(&handle, name)?;
            }
            write::create_dir(&handle, name)?;
        }
        self.set_metadata_later(parent, entry, inherited_from(parent));
        Ok(Some(new_level))
    }

    fn set_metadata_later(&mut self, parent: &Level, entry: &Entry, inherits: Inherits) {
        let metadata = entry.metadata_to_restore();
        self.late.push(LateDir { parent: parent.dir.clone(), name: entry.name.clone(), metadata, inherits });
    }

    /// Children come before their parents.
    pub fn set_metadata(self, placer: &mut Placer) -> Result<()> {
        let shared = placer.shared;
        for LateDir { parent, name, metadata, inherits } in self.late.into_iter().rev() {
            match placer.dirs.open(&parent).and_then(|parent| read::open(&parent, &name)) {
                Ok(dir) => {
                    if inherits == Inherits::Anything && shared.options.overwrites() {
                        remove_other_xattrs(&dir, &metadata);
                    }
                    shared.metadata.apply(&Target::Open(&dir), &metadata, inherits != Inherits::Nothing);
                }
                Err(error) => shared.failed(&parent, &name, error.into())?,
            }
        }
        Ok(())
    }
}

fn inherited_from(parent: &Level) -> Inherits {
    if parent.passes_on_acl { Inherits::Acl } else { Inherits::Nothing }
}

/// Makes ready a directory that is there already, and says whether it is to get the snapshot's metadata. Unless told
/// to, a restore changes no more than the time of one that is in use.
fn take_over(shared: &Shared, parent: &Level, handle: &File, entry: &Entry, stat: &Stat, purpose: DirPurpose) -> bool {
    let name = &entry.name;
    shared.clear_leftovers(handle, name);
    let is_from_killed_restore = stat.mode & 0o1777 == write::UNFINISHED_DIR_MODE;
    let mut is_ours = is_from_killed_restore;
    if purpose == DirPurpose::Wanted && !is_ours {
        let mismatch = shared.metadata.mismatch(handle, name, stat, &entry.metadata).without_time();
        is_ours = shared.options.overwrites() || !mismatch.can_be_mended() || shared.is_unused_dir(handle, name);
        if !is_ours {
            shared.dirs_left_alone.fetch_add(1, Ordering::Relaxed);
            shared.warn_of_mismatch(&parent.dir, name, mismatch);
        }
    }
    let shuts_us_out = stat.mode & 0o700 != 0o700 && !system::is_root();
    if is_ours && shuts_us_out && !shared.options.dry_run {
        // If this fails, so will the files that need it, by name.
        let _ = set_mode_at(handle, name, write::UNFINISHED_DIR_MODE);
    }
    is_ours
}
