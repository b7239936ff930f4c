//! Following the old snapshot while the caller names the new side's entries in order, and reporting what differs.

use anyhow::Result;
use serde::Serialize;

use crate::format::RawPath;
use crate::format::tree::{Entry, Metadata};
use crate::ops::FileType;
use crate::repo::Reader;
use crate::repo::read::{Followed, Follower, OnLoss, TreeWalk};

/// How a path differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    /// Only the new side has it.
    Added,
    /// Only the old side has it.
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
    /// Absolute, as it was saved.
    pub path: RawPath,
    /// Where a restore puts it, below the target. If the two sides' sources lie apart, the same as `path`.
    pub relative_path: RawPath,
    /// How it differs.
    pub change: Change,
    /// What it is on the new side, or if it was removed, what it was.
    #[serde(rename = "type")]
    pub file_type: FileType,
    /// `None` for a directory, and for what was added.
    pub old_size: Option<u64>,
    /// `None` for a directory, and for what was removed.
    pub new_size: Option<u64>,
}

/// What the new side has at a path.
pub struct Present<'a> {
    pub file_type: FileType,
    pub size: u64,
    /// `None` where it is not to be compared.
    pub metadata: Option<&'a Metadata>,
    pub same_content: bool,
}

pub struct Differ<'a> {
    pub reader: &'a Reader<'a>,
    /// The directory that relative paths start from.
    base: RawPath,
    old: Follower,
    each: &'a mut dyn FnMut(Difference) -> Result<()>,
}

impl<'a> Differ<'a> {
    /// `top` is the old entry of the first path that is to come.
    pub fn new(
        reader: &'a Reader<'a>,
        base: RawPath,
        top: Option<Entry>,
        each: &'a mut dyn FnMut(Difference) -> Result<()>,
    ) -> Differ<'a> {
        Differ { reader, base, old: Follower::new(top, OnLoss::Fail), each }
    }

    /// Reports all that comes before `path` in its directory as removed, and returns the old entry of that path.
    pub fn pass_to(&mut self, path: &RawPath) -> Result<Option<Entry>> {
        let name = path.name();
        self.all_removed_before(Some(&name))?;
        Ok(self.old.find(self.reader, &name)?.into_entry())
    }

    pub fn enter(&mut self, path: &RawPath, old: Option<Entry>) -> Result<()> {
        self.old.enter(self.reader, path, &old.map_or(Followed::Absent, Followed::Found))
    }

    /// Reports the rest of the directory as removed.
    pub fn leave(&mut self) -> Result<()> {
        self.all_removed_before(None)?;
        self.old.leave();
        Ok(())
    }

    fn all_removed_before(&mut self, name: Option<&RawPath>) -> Result<()> {
        self.reader.monitor().check_interrupt()?;
        while let Some((path, old)) = self.old.next_before(self.reader, name)? {
            self.removed(&path, &old)?;
        }
        Ok(())
    }

    /// Reports an entry, and all below it, as removed.
    pub fn removed(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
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
        self.report(path, Change::Removed, FileType::of(&old.kind), Some(old.size()), None)
    }

    pub fn compare(&mut self, path: &RawPath, old: Option<&Entry>, new: Present) -> Result<()> {
        let Some(old) = old else { return self.report(path, Change::Added, new.file_type, None, Some(new.size)) };
        let change = if !new.same_content {
            Change::Modified
        } else if !old.is_implied() && new.metadata.is_some_and(|metadata| *metadata != old.metadata) {
            Change::Metadata
        } else {
            return Ok(());
        };
        self.report(path, change, new.file_type, Some(old.size()), Some(new.size))?;
        // A directory that became something else has lost all that was in it.
        if new.file_type != FileType::Dir {
            self.removed_below(path, old)?;
        }
        Ok(())
    }

    fn report(
        &mut self,
        path: &RawPath,
        change: Change,
        file_type: FileType,
        old_size: Option<u64>,
        new_size: Option<u64>,
    ) -> Result<()> {
        let (old_size, new_size) = if file_type == FileType::Dir { (None, None) } else { (old_size, new_size) };
        let relative_path = path.relative_to(&self.base);
        (self.each)(Difference { path: path.clone(), relative_path, change, file_type, old_size, new_size })
    }
}
