//! `diff`: a snapshot against another, or against the files on disk.

mod disk;

use anyhow::{Context, Result};
use serde::Serialize;

use super::FileType;
use crate::format::RawPath;
use crate::format::tree::{Entry, Metadata};
use crate::repo::{DirReader, Reader, Repository, Selection, TreeWalk, Visit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    Added,
    Removed,
    /// Its content or its type.
    Modified,
    /// Only its mode, owner, time or extended attributes.
    Metadata,
}

/// One path that differs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    pub path: RawPath,
    pub relative_path: RawPath,
    pub change: Change,
    #[serde(rename = "type")]
    pub file_type: FileType,
    pub old_size: Option<u64>,
    pub new_size: Option<u64>,
}

/// What the new side has at a path.
struct Present<'a> {
    file_type: FileType,
    size: u64,
    /// `None` where it is not to be compared.
    metadata: Option<&'a Metadata>,
    same_content: bool,
}

/// Follows the old snapshot while the caller names the new side's entries in order.
struct Differ<'a> {
    reader: &'a Reader<'a>,
    base: RawPath,
    /// Each open directory, with its next entry.
    levels: Vec<(RawPath, DirReader, Option<Entry>)>,
    each: &'a mut dyn FnMut(Difference) -> Result<()>,
}

impl Differ<'_> {
    fn enter(&mut self, path: &RawPath, old: Option<&Entry>) -> Result<()> {
        let failed = || format!("cannot list {path}");
        let opened = old.and_then(Entry::tree).map(|tree| DirReader::open(self.reader, &tree));
        let mut entries = opened.transpose().with_context(failed)?.unwrap_or_default();
        let next = entries.next(self.reader).with_context(failed)?;
        self.levels.push((path.clone(), entries, next));
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        self.pass_to(None)?;
        self.levels.pop();
        Ok(())
    }

    /// Reports all before `name` as removed, and returns the old entry of that name.
    fn pass_to(&mut self, name: Option<&RawPath>) -> Result<Option<Entry>> {
        self.reader.repo.monitor().check_interrupt()?;
        while let Some((dir, entries, next)) = self.levels.last_mut()
            && let Some(old) = next.take_if(|old| name.is_none_or(|name| old.name <= *name))
        {
            *next = entries.next(self.reader).with_context(|| format!("cannot list {dir}"))?;
            if Some(&old.name) == name {
                return Ok(Some(old));
            }
            let path = dir.join(&old.name);
            self.removed(&path, &old)?;
        }
        Ok(None)
    }

    fn removed(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
        self.report_removed(path, old)?;
        self.removed_below(path, old)
    }

    fn removed_below(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
        let mut walk = TreeWalk::new(self.reader);
        walk.descend(path, old);
        while let Some((path, old)) = walk.next_entry()? {
            self.report_removed(&path, &old)?;
            walk.descend(&path, &old);
        }
        Ok(())
    }

    fn report_removed(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
        if old.is_implied() {
            return Ok(());
        }
        self.report(path, Change::Removed, FileType::of(&old.kind), [Some(old.size()), None])
    }

    fn compare(&mut self, path: &RawPath, old: Option<&Entry>, new: Present) -> Result<()> {
        let change = match old {
            None => Change::Added,
            Some(_) if !new.same_content => Change::Modified,
            Some(old) if !old.is_implied() && new.metadata.is_some_and(|new| *new != old.metadata) => Change::Metadata,
            Some(_) => return Ok(()),
        };
        self.report(path, change, new.file_type, [old.map(Entry::size), Some(new.size)])?;
        old.filter(|_| new.file_type != FileType::Dir).map_or(Ok(()), |old| self.removed_below(path, old))
    }

    fn report(&mut self, path: &RawPath, change: Change, file_type: FileType, sizes: [Option<u64>; 2]) -> Result<()> {
        let [old_size, new_size] = sizes.map(|size| size.filter(|_| file_type != FileType::Dir));
        let relative_path = path.relative_to(&self.base);
        (self.each)(Difference { path: path.clone(), relative_path, change, file_type, old_size, new_size })
    }
}

impl Repository {
    /// Hands `each` the differences from one snapshot to another, in path order.
    pub fn diff(&self, old: &Selection, new: &Selection, mut each: impl FnMut(Difference) -> Result<()>) -> Result<()> {
        self.streaming(|reader| {
            let (old, new) = (reader.repo.select(old)?, reader.repo.select(new)?);
            let base = if old.base() == new.base() { new.base() } else { RawPath::default() };
            let (mut differ, mut walk) =
                (Differ { reader, base, levels: Vec::new(), each: &mut each }, TreeWalk::new(reader));
            differ.enter(&RawPath::root(), Some(&old.root))?;
            walk.descend(&RawPath::root(), &new.root);
            while let Some(visit) = walk.next() {
                let (path, new) = match visit {
                    Visit::Entry(path, new) => (path, new),
                    Visit::Failed(path, error) => return Err(error.context(format!("cannot list {path}"))),
                    Visit::Leave => {
                        differ.leave()?;
                        continue;
                    }
                };
                let old = differ.pass_to(Some(&new.name))?;
                if !new.is_implied() {
                    let same_content = old.as_ref().map_or(Ok(false), |old| reader.same_content(old, &new))?;
                    let (file_type, metadata) = (FileType::of(&new.kind), Some(&new.metadata));
                    differ.compare(
                        &path,
                        old.as_ref(),
                        Present { file_type, size: new.size(), metadata, same_content },
                    )?;
                }
                if new.tree().is_some() && new.tree() != old.as_ref().and_then(Entry::tree) {
                    differ.enter(&path, old.as_ref())?;
                    walk.descend(&path, &new);
                }
            }
            Ok(())
        })
    }
}
