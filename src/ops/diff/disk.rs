//! A snapshot against the files on disk now.

use std::io;

use anyhow::{Context, Result};

use super::{Differ, Difference, Present};
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Found, Step, Walk};
use crate::fs::{DirCache, Source, identities, read};
use crate::index::Stamp;
use crate::ops::FileType;
use crate::ops::compare::same_as_disk;
use crate::ops::save::stamp;
use crate::repo::{Repository, Selection};

struct DiskDiffer<'a> {
    differ: Differ<'a>,
    dirs: DirCache,
    /// The file cache of each open directory.
    stamps: Vec<Vec<Stamp>>,
    unreadable: u64,
}

impl DiskDiffer<'_> {
    fn run(&mut self, walk: Walk, mut top: Option<Entry>) -> Result<()> {
        // What could not be listed is not known to be gone.
        let mut just_failed = false;
        let mut walk = walk.peekable();
        while let Some(step) = walk.next() {
            let mut old_at = |differ: &mut Differ, path: &RawPath| match differ.levels.is_empty() {
                true => Ok(top.take()),
                false => differ.pass_to(Some(&path.name())),
            };
            let failed_before = std::mem::replace(&mut just_failed, matches!(step, Step::Failed(_)));
            match step {
                Step::Enter(Found { path, .. }, metadata) => {
                    let old = old_at(&mut self.differ, &path)?;
                    let same_content = old.as_ref().is_some_and(|old| old.tree().is_some());
                    let present =
                        Present { file_type: FileType::Dir, size: 0, metadata: Some(&metadata), same_content };
                    self.differ.compare(&path, old.as_ref(), present)?;
                    let is_unlisted = failed_before && matches!(walk.peek(), Some(Step::Leave));
                    self.differ.enter(&path, old.as_ref().filter(|_| !is_unlisted))?;
                    self.stamps.push(self.differ.reader.index.stamps(&path)?);
                }
                Step::Leave => {
                    self.stamps.pop();
                    self.differ.leave()?;
                }
                Step::Special(Found { path, .. }, metadata, kind) => {
                    let old = old_at(&mut self.differ, &path)?;
                    let same_content = old.as_ref().is_some_and(|old| old.kind == kind);
                    let present =
                        Present { file_type: FileType::of(&kind), size: 0, metadata: Some(&metadata), same_content };
                    self.differ.compare(&path, old.as_ref(), present)?;
                }
                Step::File(found) => {
                    let old = old_at(&mut self.differ, &found.path)?;
                    self.file(&found, old.as_ref())?;
                }
                Step::Excluded { path, .. } => drop(old_at(&mut self.differ, &path)?),
                Step::Failed(error) => self.warn(&error),
            }
        }
        Ok(())
    }

    fn warn(&mut self, error: &anyhow::Error) {
        self.unreadable += 1;
        self.differ.reader.repo.monitor().warn_of(error);
    }

    fn file(&mut self, Found { path, stat, dir, name }: &Found, old: Option<&Entry>) -> Result<()> {
        let mut present = Present { file_type: FileType::File, size: stat.size, metadata: None, same_content: false };
        let Some(old) = old else { return self.differ.compare(path, None, present) };
        let stamp = stamp(&stat.fingerprint(), old)?;
        if self.stamps.last().is_some_and(|stamps| stamps.binary_search(&stamp).is_ok()) {
            return Ok(());
        }
        let mut examine = || -> Result<_> {
            let dir = self.dirs.open(dir)?;
            let same = same_as_disk(self.differ.reader, old, (&dir, name, stat), || read::open(&dir, name))?;
            Ok((same, stat.metadata(read::xattrs_at(&dir, name)?)))
        };
        match examine().with_context(|| format!("cannot compare {path}")) {
            Ok((same, metadata)) => {
                (present.same_content, present.metadata) = (same, Some(&metadata));
                return self.differ.compare(path, Some(old), present);
            }
            Err(error) if error.is::<io::Error>() => self.warn(&error),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Repository {
    /// Hands `each` the differences from a snapshot to what its sources hold now, leaving out what
    /// `excludes` does. Returns how many files could not be read.
    pub fn diff_disk(
        &self,
        old: &Selection,
        excludes: &Excludes,
        mut each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<u64> {
        self.streaming(|reader| {
            let (snapshot, own_dirs) = (reader.repo.select(old)?, identities(&self.own_dirs()));
            let differ = Differ { reader, base: snapshot.base(), levels: Vec::new(), each: &mut each };
            let mut disk = DiskDiffer { differ, dirs: DirCache::default(), stamps: Vec::new(), unreadable: 0 };
            for recorded in &snapshot.sources {
                let old = reader.look_up(&snapshot.root, recorded)?;
                match recorded.as_path().canonicalize() {
                    Ok(on_disk) => {
                        let source =
                            Source { recorded: recorded.clone(), on_disk: RawPath::of(on_disk), nested: Vec::new() };
                        disk.run(Walk::new(&source, excludes, &own_dirs)?, old)?;
                    }
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {
                        old.map_or(Ok(()), |old| disk.differ.removed(recorded, &old))?;
                    }
                    Err(error) => return Err(error).with_context(|| format!("cannot read {recorded}")),
                }
            }
            Ok(disk.unreadable)
        })
    }
}
