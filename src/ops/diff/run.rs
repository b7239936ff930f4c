//! The steps of a diff.

use std::collections::HashSet;
use std::path::Path;

use anyhow::Result;

use super::differ::{Goal, Pass};
use super::disk::Disk;
use super::moves::{MoveFinder, Moves};
use super::{DiffOptions, Difference, DiskSide, NewSide, snapshots};
use crate::error::Failure;
use crate::format::{RawPath, escaped};
use crate::fs::exclude::Excludes;
use crate::ops::common::covering::narrowed_to_paths;
use crate::ops::common::focus::Focus;
use crate::ops::common::typed_path::TypedPath;
use crate::repo::{Reader, Repository, StoredSnapshot};
use crate::select::Selection;
use crate::warning::Warning;

impl Repository {
    /// Hands `each` the differences from one snapshot to another, in path order.
    pub fn diff(&self, old: &Selection, new: &Selection, each: impl FnMut(Difference) -> Result<()>) -> Result<()> {
        self.diff_with(old, &NewSide::Snapshot(new.clone()), &DiffOptions::default(), each).map(drop)
    }

    /// Hands `each` the differences from a snapshot to what its sources hold now, leaving out what
    /// `excludes` does. Returns how many files could not be read.
    pub fn diff_disk(
        &self,
        old: &Selection,
        excludes: &Excludes,
        each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<u64> {
        let disk = DiskSide { excludes: excludes.clone(), ..DiskSide::default() };
        self.diff_with(old, &NewSide::Disk(disk), &DiffOptions::default(), each)
    }

    /// Like [`diff`](Self::diff) and [`diff_disk`](Self::diff_disk), with options. Returns how many files could not be
    /// compared.
    pub fn diff_with(
        &self,
        old: &Selection,
        new: &NewSide,
        options: &DiffOptions,
        mut each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<u64> {
        self.sync_then_stream(|repo, list| {
            let reader = repo.reader()?;
            let choose = |selection| narrowed_to_paths(selection, &reader, &list, &options.paths)?.choose(&list);
            let old_selection = old;
            let old = choose(old_selection)?;
            if matches!(new, NewSide::Disk(_)) && options.paths.is_empty() && old_selection.filter.paths.is_empty() {
                old_selection.warn_of_other_sources(&old, &list, repo.monitor());
            }
            let new = match new {
                NewSide::Snapshot(selection) => Side::Snapshot(Box::new(choose(selection)?)),
                NewSide::Disk(side) => Side::Disk(Disk::new(&old, side, &self.own_dirs())?),
            };
            let paths: Result<Vec<_>> = options.paths.iter().map(|path| resolve(&reader, &old, &new, path)).collect();
            let focus = Focus::new(paths?);
            let mut base = old.base();
            if let Side::Snapshot(new) = &new {
                warn_of_other_sources(repo, &old, new);
                if new.base() != base {
                    base = RawPath::default();
                }
            }

            let no_moves = Moves::default();
            let pass = Pass { reader: &reader, base: &base, focus: &focus, moves: &no_moves, goal: Goal::Report };
            if !options.moves {
                return new.compare(pass, &old, &mut each);
            }
            let mut finder = MoveFinder::default();
            new.compare(Pass { goal: Goal::FindMoves, ..pass }, &old, &mut |difference| {
                finder.add(difference);
                Ok(())
            })?;
            new.compare(Pass { moves: &finder.moves(&reader, &old.root)?, ..pass }, &old, &mut each)
        })
    }
}

/// The new side, made ready.
enum Side<'a> {
    Snapshot(Box<StoredSnapshot>),
    Disk(Disk<'a>),
}

impl Side<'_> {
    /// Returns how many files could not be compared.
    fn compare(&self, pass: Pass, old: &StoredSnapshot, each: &mut dyn FnMut(Difference) -> Result<()>) -> Result<u64> {
        match self {
            Side::Snapshot(new) => snapshots::compare(pass, old, new, each).map(|()| 0),
            Side::Disk(disk) => disk.compare(pass, old, each),
        }
    }
}

/// A path need only be on one side.
fn resolve(reader: &Reader, old: &StoredSnapshot, new: &Side, typed: &Path) -> Result<RawPath> {
    let path = TypedPath::new(typed);
    if let Some((path, _)) = path.held_by(reader, old)? {
        return Ok(path);
    }
    let found = match new {
        Side::Snapshot(new) => path.held_by(reader, new)?.map(|(path, _)| path),
        Side::Disk(disk) => path.meanings(old).into_iter().find(|path| disk.has(path)).or_else(|| disk.recorded(typed)),
    };
    found.ok_or_else(|| {
        let (typed, id) = (escaped(typed), old.id.short());
        let message =
            format!("neither snapshot {id} nor the other side has {typed}; `cdcbak ls {id}` shows what it holds");
        Failure::not_found(&typed, message)
    })
}

fn warn_of_other_sources(repo: &Repository, old: &StoredSnapshot, new: &StoredSnapshot) {
    if old.sources == new.sources {
        return;
    }
    for (snapshot, other) in [(old, new), (new, old)] {
        let others: HashSet<&RawPath> = other.sources.iter().collect();
        if let Some(source) = snapshot.sources.iter().find(|source| !others.contains(source)) {
            repo.monitor().on_warning(&Warning::SourcesDiffer { snapshot: snapshot.id, other: other.id, source });
            return;
        }
    }
}
