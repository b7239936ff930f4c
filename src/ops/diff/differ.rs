//! Following the old snapshot while the caller names the new side's entries in order, and reporting what differs.

use anyhow::Result;

use super::moves::Moves;
use super::{Change, Difference};
use crate::format::RawPath;
use crate::format::tree::{Entry, Metadata, Time};
use crate::ops::FileType;
use crate::ops::common::focus::Focus;
use crate::repo::Reader;
use crate::repo::read::{Followed, Follower, OnLoss, TreeWalk};

/// What the new side has at a path.
pub struct Present<'a> {
    pub file_type: FileType,
    pub size: u64,
    pub mtime: Time,
    /// `None` where it is not to be compared.
    pub metadata: Option<&'a Metadata>,
    pub same_content: bool,
}

/// One go through both sides.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub reader: &'a Reader<'a>,
    /// The directory that relative paths start from.
    pub base: &'a RawPath,
    pub focus: &'a Focus,
    pub moves: &'a Moves,
    pub goal: Goal,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// Only what is added and removed counts, so no file is read and nothing is warned of.
    FindMoves,
    Report,
}

pub struct Differ<'a> {
    pub pass: Pass<'a>,
    old: Follower,
    each: &'a mut dyn FnMut(Difference) -> Result<()>,
}

impl<'a> Differ<'a> {
    /// `top` is the old entry of the first path that is to come.
    pub fn new(pass: Pass<'a>, top: Option<Entry>, each: &'a mut dyn FnMut(Difference) -> Result<()>) -> Differ<'a> {
        Differ { pass, old: Follower::new(top, OnLoss::Fail), each }
    }

    /// Reports all that comes before `path` in its directory as removed, and returns the old entry of that path. For
    /// a directory that has moved there, it reports the move, and returns the entry from its old place.
    pub fn pass_to(&mut self, path: &RawPath) -> Result<Option<Entry>> {
        let name = path.name();
        self.all_removed_before(Some(&name))?;
        let old = self.old.find(self.pass.reader, &name)?.into_entry();
        let Some((old_path, moved)) = self.pass.moves.origin_of(path) else { return Ok(old) };
        let difference = Difference {
            old_path: Some(old_path.clone()),
            old_relative_path: Some(old_path.relative_to(self.pass.base)),
            ..self.difference(path, Change::Moved, FileType::Dir, moved.metadata.mtime)
        };
        (self.each)(difference)?;
        Ok(Some(moved.clone()))
    }

    pub fn enter(&mut self, path: &RawPath, old: Option<Entry>) -> Result<()> {
        self.old.enter(self.pass.reader, path, &old.map_or(Followed::Absent, Followed::Found))
    }

    /// Reports the rest of the directory as removed.
    pub fn leave(&mut self) -> Result<()> {
        self.all_removed_before(None)?;
        self.old.leave();
        Ok(())
    }

    /// Leaves a directory whose entries on the new side are not known.
    pub fn leave_unseen(&mut self) {
        self.old.leave();
    }

    fn all_removed_before(&mut self, name: Option<&RawPath>) -> Result<()> {
        self.pass.reader.monitor().check_interrupt()?;
        while let Some((path, old)) = self.old.next_before(self.pass.reader, name)? {
            self.removed(&path, &old)?;
        }
        Ok(())
    }

    /// Reports an entry, and all below it, as removed.
    pub fn removed(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
        if self.report_removed(path, old)? {
            self.removed_below(path, old)?;
        }
        Ok(())
    }

    fn removed_below(&mut self, path: &RawPath, old: &Entry) -> Result<()> {
        let mut walk = TreeWalk::new(self.pass.reader);
        walk.descend(path, old);
        while let Some((path, old)) = walk.next_entry()? {
            if self.report_removed(&path, &old)? {
                walk.descend(&path, &old);
            }
        }
        Ok(())
    }

    /// Returns whether what lies below it is to be reported too.
    fn report_removed(&mut self, path: &RawPath, old: &Entry) -> Result<bool> {
        if !self.pass.focus.concerns(path) || self.pass.moves.has_left(path) {
            return Ok(false);
        }
        if !old.is_implied() {
            let removed = self.difference(path, Change::Removed, FileType::of(&old.kind), old.metadata.mtime);
            self.report(Difference { old_size: Some(old.size()), ..removed })?;
        }
        Ok(true)
    }

    pub fn compare(&mut self, path: &RawPath, old: Option<&Entry>, new: Present) -> Result<()> {
        let change = match old {
            None => Change::Added,
            Some(_) if !new.same_content => Change::Modified,
            Some(old) if old.is_implied() => return Ok(()),
            Some(old) if new.metadata.is_some_and(|metadata| !metadata.looks_like(&old.metadata)) => Change::Metadata,
            Some(_) => return Ok(()),
        };
        let difference = self.difference(path, change, new.file_type, new.mtime);
        self.report(Difference { old_size: old.map(Entry::size), new_size: Some(new.size), ..difference })?;
        match old {
            // A directory that became something else has lost all that was in it.
            Some(old) if new.file_type != FileType::Dir => self.removed_below(path, old),
            _ => Ok(()),
        }
    }

    fn difference(&self, path: &RawPath, change: Change, file_type: FileType, mtime: Time) -> Difference {
        Difference {
            path: path.clone(),
            relative_path: path.relative_to(self.pass.base),
            change,
            file_type,
            old_size: None,
            new_size: None,
            old_path: None,
            old_relative_path: None,
            mtime,
        }
    }

    fn report(&mut self, mut difference: Difference) -> Result<()> {
        if difference.file_type == FileType::Dir {
            (difference.old_size, difference.new_size) = (None, None);
        }
        if self.pass.focus.holds(&difference.path) { (self.each)(difference) } else { Ok(()) }
    }
}
