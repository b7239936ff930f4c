//! A snapshot against the files on disk now.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::differ::{Differ, Goal, Pass, Present};
use super::disk_sources::sources_on_disk;
use super::{Difference, DiskSide};
use crate::error::is_loss;
use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Metadata};
use crate::fs::walk::{Found, Step, Walk};
use crate::fs::{DirCache, Source, identities, read};
use crate::index::{DirKey, Stamp};
use crate::ops::FileType;
use crate::ops::common::same_as_disk::{OnDisk, Proof, same_as_disk};
use crate::repo::read::Finder;
use crate::save::stamp;
use crate::warning::Warning;

pub struct Disk<'a> {
    side: &'a DiskSide,
    /// One for each of the snapshot's sources, which is `None` if that is gone.
    sources: Vec<Option<Source>>,
    own_dirs: Vec<(u64, u64)>,
}

impl<'a> Disk<'a> {
    pub fn new(snapshot: &Snapshot, side: &'a DiskSide, own_dirs: &[PathBuf]) -> Result<Disk<'a>> {
        Ok(Disk { side, sources: sources_on_disk(snapshot, &side.against)?, own_dirs: identities(own_dirs) })
    }

    /// Whether a source has something at a path, which is as it would be recorded.
    pub fn has(&self, path: &RawPath) -> bool {
        let source = self.sources.iter().flatten().find(|source| path.is_within(&source.recorded));
        let place = source.map(|source| source.on_disk.join(&path.relative_to(&source.recorded)));
        place.is_some_and(|place| place.as_path().symlink_metadata().is_ok())
    }

    /// What a path on disk would be recorded as, if it lies in a source.
    pub fn recorded(&self, path: &Path) -> Option<RawPath> {
        let real = RawPath::of(path.canonicalize().ok()?);
        let source = self.sources.iter().flatten().find(|source| real.is_within(&source.on_disk))?;
        Some(source.recorded.join(&real.relative_to(&source.on_disk)))
    }

    /// Returns how many files could not be compared.
    pub fn compare(&self, pass: Pass, old: &Snapshot, each: &mut dyn FnMut(Difference) -> Result<()>) -> Result<u64> {
        let mut problems = 0;
        let mut finder = Finder::new(&old.root);
        for (recorded, source) in old.sources.iter().zip(&self.sources) {
            if !pass.focus.concerns(recorded) {
                continue;
            }
            let top = finder.find_or_fail(pass.reader, recorded)?;
            let mut differ = Differ::new(pass, top.clone(), each);
            match (source, top) {
                (Some(source), _) => {
                    let walk = Walk::new(source, &self.side.excludes, &self.own_dirs)?;
                    problems += DiskDiffer::new(differ, self.side).run(walk)?;
                }
                (None, Some(top)) => differ.removed(recorded, &top)?,
                (None, None) => {}
            }
        }
        Ok(problems)
    }
}

struct OpenDir {
    /// Its path in the snapshot, which is another if it or a directory above it has moved.
    old_path: RawPath,
    /// Its part of the file cache.
    stamps: Vec<Stamp>,
    /// The walk gives its entries. Otherwise what was in it is not known to be gone.
    is_listed: bool,
}

struct DiskDiffer<'a> {
    differ: Differ<'a>,
    proof: Proof,
    dirs: DirCache,
    open_dirs: Vec<OpenDir>,
    problems: u64,
    /// The first path of the snapshot that is now excluded, and the rule.
    first_excluded: Option<(RawPath, String)>,
    excluded: u64,
}

impl<'a> DiskDiffer<'a> {
    fn new(differ: Differ<'a>, side: &DiskSide) -> DiskDiffer<'a> {
        let proof = if side.reread { Proof::StoredBytes } else { Proof::Hashes };
        DiskDiffer {
            differ,
            proof,
            dirs: DirCache::default(),
            open_dirs: Vec::new(),
            problems: 0,
            first_excluded: None,
            excluded: 0,
        }
    }

    /// Compares one source, and returns how many of its files could not be compared.
    fn run(mut self, mut walk: Walk) -> Result<u64> {
        let focus = self.differ.pass.focus;
        let mut unreadable: Option<RawPath> = None;
        while let Some(step) = walk.next() {
            // A directory that cannot be listed fails first, and is then entered as an empty one.
            let unlisted = unreadable.take_if(|path| matches!(&step, Step::Enter(found, _) if found.path == *path));
            if let Some(path) = unreadable.take() {
                self.differ.pass_to(&path)?;
            }
            match step {
                Step::Enter(found, metadata) => {
                    let is_listed = unlisted.is_none() && focus.concerns(&found.path);
                    self.enter(&found.path, &metadata, is_listed)?;
                    if !is_listed {
                        walk.skip_dir();
                    }
                }
                Step::Leave => self.leave()?,
                Step::Special(found, metadata, kind) => self.compare_special(&found.path, &metadata, &kind)?,
                Step::File(found) => self.compare_file(&found)?,
                Step::Excluded { path, rule } => self.pass_excluded(path, rule)?,
                Step::PassedOver { .. } => {
                    if let Some(open) = self.open_dirs.last_mut() {
                        open.is_listed = false;
                    }
                }
                Step::Remark(remark) if remark.is_problem() => self.count_problem(&remark.warning()),
                Step::Remark(_) => {}
                Step::Failed { path, error } => {
                    if focus.concerns(&path) {
                        self.count_problem(&Warning::FileUnreadable { path: &path, error: &error });
                    }
                    unreadable = Some(path);
                }
            }
        }
        if let Some((path, rule)) = &self.first_excluded {
            let warning = Warning::ExcludedNotCompared { path, rule, others: self.excluded - 1 };
            self.differ.pass.reader.monitor().on_warning(&warning);
        }
        Ok(self.problems)
    }

    fn pass_excluded(&mut self, path: RawPath, rule: String) -> Result<()> {
        let Pass { focus, goal, .. } = self.differ.pass;
        if self.differ.pass_to(&path)?.is_some() && goal == Goal::Report && focus.concerns(&path) {
            self.excluded += 1;
            self.first_excluded.get_or_insert((path, rule));
        }
        Ok(())
    }

    fn count_problem(&mut self, warning: &Warning) {
        if self.differ.pass.goal == Goal::Report {
            self.problems += 1;
            self.differ.pass.reader.monitor().on_warning(warning);
        }
    }

    fn enter(&mut self, path: &RawPath, metadata: &Metadata, is_listed: bool) -> Result<()> {
        let Pass { reader, moves, goal, .. } = self.differ.pass;
        let old = self.differ.pass_to(path)?;
        let same_content = old.as_ref().is_some_and(Entry::is_dir);
        self.differ.compare(path, old.as_ref(), present(FileType::Dir, metadata, same_content))?;
        self.differ.enter(path, if is_listed { old } else { None })?;

        let old_path = match (moves.origin_of(path), self.open_dirs.last()) {
            (Some((old_path, _)), _) => old_path.clone(),
            (None, Some(parent)) => parent.old_path.join(&path.name()),
            (None, None) => path.clone(),
        };
        let uses_cache = is_listed && goal == Goal::Report && self.proof == Proof::Hashes;
        let stamps = if uses_cache { reader.index().stamps(DirKey::of(old_path.as_bytes()))? } else { Vec::new() };
        self.open_dirs.push(OpenDir { old_path, stamps, is_listed });
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        if self.open_dirs.pop().is_some_and(|open| open.is_listed) {
            return self.differ.leave();
        }
        self.differ.leave_unseen();
        Ok(())
    }

    fn compare_special(&mut self, path: &RawPath, metadata: &Metadata, kind: &Kind) -> Result<()> {
        let old = self.differ.pass_to(path)?;
        let same_content = old.as_ref().is_some_and(|old| old.kind == *kind);
        self.differ.compare(path, old.as_ref(), present(FileType::of(kind), metadata, same_content))
    }

    fn compare_file(&mut self, found: &Found) -> Result<()> {
        let Found { path, stat, .. } = found;
        let Pass { focus, goal, .. } = self.differ.pass;
        let differing = Present {
            file_type: FileType::File,
            size: stat.size,
            mtime: stat.mtime,
            metadata: None,
            same_content: false,
        };
        let old = match self.differ.pass_to(path)? {
            Some(old) if !old.is_dir() => old,
            other => return self.differ.compare(path, other.as_ref(), differing),
        };
        if goal == Goal::FindMoves || !focus.holds(path) {
            return Ok(());
        }
        let stamp = stamp(&stat.fingerprint(), &old)?;
        if self.open_dirs.last().is_some_and(|open| open.stamps.binary_search(&stamp).is_ok()) {
            return Ok(());
        }
        match self.read_file(found, &old).with_context(|| format!("cannot compare {path}")) {
            Ok((same_content, metadata)) => {
                self.differ.compare(path, Some(&old), Present { same_content, metadata: Some(&metadata), ..differing })
            }
            Err(error) if error.is::<io::Error>() => {
                self.count_problem(&Warning::FileUnreadable { path, error: &error });
                Ok(())
            }
            Err(error) if is_loss(&error) && self.proof == Proof::StoredBytes => {
                self.count_problem(&Warning::PathUnreadable { path, error: &error });
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Whether it holds what `old` does, and its metadata.
    fn read_file(&mut self, Found { stat, dir, name, .. }: &Found, old: &Entry) -> Result<(bool, Metadata)> {
        let dir = self.dirs.open(dir)?;
        let on_disk = OnDisk { dir: &dir, name, stat };
        let same_content = same_as_disk(self.differ.pass.reader, old, on_disk, self.proof, || read::open(&dir, name))?;
        Ok((same_content, stat.metadata(read::xattrs_at(&dir, name)?)))
    }
}

/// For what has no size.
fn present(file_type: FileType, metadata: &Metadata, same_content: bool) -> Present<'_> {
    Present { file_type, size: 0, mtime: metadata.mtime, metadata: Some(metadata), same_content }
}
