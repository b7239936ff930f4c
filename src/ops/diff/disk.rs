//! A snapshot against the files on disk now.

use std::io;

use anyhow::{Context, Error, Result};

use super::differ::{Differ, Difference, Present};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, Metadata};
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Found, Step, Walk};
use crate::fs::{DirCache, Source, identities, read};
use crate::index::Stamp;
use crate::ops::FileType;
use crate::ops::common::same_as_disk::{OnDisk, same_as_disk};
use crate::repo::Repository;
use crate::repo::read::look_up;
use crate::save::stamp;
use crate::select::Selection;
use crate::warning::Warning;

impl Repository {
    /// Hands `each` the differences from a snapshot to what its sources hold now, leaving out what
    /// `excludes` does. Returns how many files could not be read.
    pub fn diff_disk(
        &self,
        old: &Selection,
        excludes: &Excludes,
        mut each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<u64> {
        self.sync_then_stream(|repo, snapshots| {
            let reader = repo.reader()?;
            let snapshot = old.choose(&snapshots)?;
            let base = snapshot.base();
            let own_dirs = identities(&self.own_dirs());
            let mut unreadable = 0;
            for recorded in &snapshot.sources {
                let old = look_up(&reader, &snapshot.root, recorded)?;
                let mut differ = Differ::new(&reader, base.clone(), old.clone(), &mut each);
                match (source_on_disk(recorded)?, old) {
                    (Some(source), _) => {
                        unreadable += DiskDiffer::run(differ, Walk::new(&source, excludes, &own_dirs)?)?
                    }
                    (None, Some(old)) => differ.removed(recorded, &old)?,
                    (None, None) => {}
                }
            }
            Ok(unreadable)
        })
    }
}

/// `None` if it is gone.
fn source_on_disk(recorded: &RawPath) -> Result<Option<Source>> {
    match recorded.as_path().canonicalize() {
        Ok(path) => Ok(Some(Source { recorded: recorded.clone(), on_disk: RawPath::of(path), nested: Vec::new() })),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {recorded}")),
    }
}

struct DiskDiffer<'a> {
    differ: Differ<'a>,
    dirs: DirCache,
    /// The file cache of each open directory.
    stamps: Vec<Vec<Stamp>>,
    unreadable: u64,
}

impl DiskDiffer<'_> {
    /// Compares one source, and returns how many of its files could not be read.
    fn run(differ: Differ, walk: Walk) -> Result<u64> {
        let mut disk = DiskDiffer { differ, dirs: DirCache::default(), stamps: Vec::new(), unreadable: 0 };
        let mut walk = walk.peekable();
        let mut last_step_failed = false;
        while let Some(step) = walk.next() {
            let has_failed = matches!(step, Step::Failed { .. });
            match step {
                Step::Enter(found, metadata) => {
                    let old = disk.compare_dir(&found.path, &metadata)?;
                    // The walk gives a directory that it cannot list as empty. What was in it is not known to be gone.
                    let is_unlisted = last_step_failed && matches!(walk.peek(), Some(Step::Leave));
                    disk.differ.enter(&found.path, if is_unlisted { None } else { old })?;
                    disk.stamps.push(disk.differ.reader.index().stamps(&found.path)?);
                }
                Step::Leave => {
                    disk.stamps.pop();
                    disk.differ.leave()?;
                }
                Step::Special(found, metadata, kind) => disk.compare_special(&found.path, &metadata, &kind)?,
                Step::File(found) => disk.compare_file(&found)?,
                Step::Excluded { path, .. } => drop(disk.differ.pass_to(&path)?),
                Step::Failed { path, error } => disk.count_unreadable(&path, &error),
            }
            last_step_failed = has_failed;
        }
        Ok(disk.unreadable)
    }

    fn count_unreadable(&mut self, path: &RawPath, error: &Error) {
        self.unreadable += 1;
        self.differ.reader.monitor().on_warning(&Warning::FileUnreadable { path, error });
    }

    /// Returns the old entry.
    fn compare_dir(&mut self, path: &RawPath, metadata: &Metadata) -> Result<Option<Entry>> {
        let old = self.differ.pass_to(path)?;
        let same_content = old.as_ref().is_some_and(Entry::is_dir);
        let present = Present { file_type: FileType::Dir, size: 0, metadata: Some(metadata), same_content };
        self.differ.compare(path, old.as_ref(), present)?;
        Ok(old)
    }

    fn compare_special(&mut self, path: &RawPath, metadata: &Metadata, kind: &Kind) -> Result<()> {
        let old = self.differ.pass_to(path)?;
        let same_content = old.as_ref().is_some_and(|old| old.kind == *kind);
        let present = Present { file_type: FileType::of(kind), size: 0, metadata: Some(metadata), same_content };
        self.differ.compare(path, old.as_ref(), present)
    }

    fn compare_file(&mut self, found: &Found) -> Result<()> {
        let Found { path, stat, .. } = found;
        let present = Present { file_type: FileType::File, size: stat.size, metadata: None, same_content: false };
        let Some(old) = self.differ.pass_to(path)? else { return self.differ.compare(path, None, present) };
        let stamp = stamp(&stat.fingerprint(), &old)?;
        if self.stamps.last().is_some_and(|stamps| stamps.binary_search(&stamp).is_ok()) {
            return Ok(());
        }
        match self.read_file(found, &old).with_context(|| format!("cannot compare {path}")) {
            Ok((same_content, metadata)) => {
                self.differ.compare(path, Some(&old), Present { same_content, metadata: Some(&metadata), ..present })
            }
            Err(error) if error.is::<io::Error>() => {
                self.count_unreadable(path, &error);
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Whether it holds what `old` does, and its metadata.
    fn read_file(&mut self, Found { stat, dir, name, .. }: &Found, old: &Entry) -> Result<(bool, Metadata)> {
        let dir = self.dirs.open(dir)?;
        let on_disk = OnDisk { dir: &dir, name, stat };
        let same_content = same_as_disk(self.differ.reader, old, on_disk, || read::open(&dir, name))?;
        Ok((same_content, stat.metadata(read::xattrs_at(&dir, name)?)))
    }
}
