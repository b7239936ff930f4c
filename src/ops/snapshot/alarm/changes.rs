//! What became of one snapshot's files in the next. Directories that are the same in both are not read.

use anyhow::Result;

use super::sample::Sample;
use crate::format::RawPath;
use crate::format::tree::{Entry, Totals};
use crate::repo::Reader;
use crate::repo::read::{Follower, OnLoss, TreeWalk, Visit};

pub struct Changes {
    /// The content that paths have lost, and that which they have gained.
    pub gone: Sample,
    pub arrived: Sample,
    /// Files that had content, and have none now.
    pub truncated_files: u64,
    /// The directories that `is_large` chose and that hold no file now, each with its old entry.
    pub emptied: Vec<(RawPath, Entry)>,
}

/// `old` and `new` are what the two snapshots have at `source`.
pub struct Pair<'a> {
    pub source: &'a RawPath,
    pub old: Entry,
    pub new: Entry,
}

struct Comparison<'a> {
    reader: &'a Reader<'a>,
    is_large: &'a dyn Fn(Totals) -> bool,
    changes: Changes,
}

impl Changes {
    pub fn between(reader: &Reader, pairs: &[Pair], is_large: &dyn Fn(Totals) -> bool) -> Result<Changes> {
        let changes = Changes { gone: Sample::new(), arrived: Sample::new(), truncated_files: 0, emptied: Vec::new() };
        let mut comparison = Comparison { reader, is_large, changes };
        pairs.iter().try_for_each(|pair| comparison.compare_source(pair))?;
        Ok(comparison.changes)
    }
}

impl Comparison<'_> {
    fn compare_source(&mut self, Pair { source, old, new }: &Pair) -> Result<()> {
        let mut old_side = Follower::new(Some(old.clone()), OnLoss::Fail);
        let mut new_side = TreeWalk::new(self.reader);
        let mut next = Some(Visit::Entry((*source).clone(), new.clone()));
        while let Some(visit) = next {
            self.reader.monitor().check_interrupt()?;
            match visit {
                Visit::Entry(path, new) => {
                    self.note_removed_before(&mut old_side, Some(&new.name))?;
                    let old = old_side.find(self.reader, &new.name)?;
                    if self.compare(&path, old.entry(), &new)? {
                        old_side.enter(self.reader, &path, &old)?;
                        new_side.descend(&path, &new);
                    }
                }
                Visit::Leave => {
                    self.note_removed_before(&mut old_side, None)?;
                    old_side.leave();
                }
                Visit::Failed(_, error) => return Err(error),
            }
            next = new_side.next();
        }
        Ok(())
    }

    /// Returns whether `new` is a directory whose entries must be compared too.
    fn compare(&mut self, path: &RawPath, old: Option<&Entry>, new: &Entry) -> Result<bool> {
        match old {
            Some(old) if old.kind == new.kind => return Ok(false),
            Some(old) if old.is_dir() && new.is_dir() && new.file_count() > 0 => return Ok(true),
            Some(old) => {
                add_all(self.reader, old, &mut self.changes.gone)?;
                self.note_if_emptied(path, old, new);
            }
            None => {}
        }
        add_all(self.reader, new, &mut self.changes.arrived)?;
        Ok(false)
    }

    fn note_if_emptied(&mut self, path: &RawPath, old: &Entry, new: &Entry) {
        if old.is_dir() && new.is_dir() && (self.is_large)(totals_of([old])) {
            self.changes.emptied.push((path.clone(), old.clone()));
        }
        if !old.is_dir() && old.size() > 0 && new.content().is_some_and(<[_]>::is_empty) {
            self.changes.truncated_files += 1;
        }
    }

    fn note_removed_before(&mut self, old_side: &mut Follower, name: Option<&RawPath>) -> Result<()> {
        while let Some((_, old)) = old_side.next_before(self.reader, name)? {
            add_all(self.reader, &old, &mut self.changes.gone)?;
        }
        Ok(())
    }
}

pub fn totals_of<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Totals {
    let mut totals = Totals::default();
    entries.into_iter().for_each(|entry| totals.include(entry));
    totals
}

/// Adds a file, or all the files below a directory.
pub fn add_all(reader: &Reader, top: &Entry, sample: &mut Sample) -> Result<()> {
    sample.add(top);
    let mut walk = TreeWalk::new(reader);
    walk.descend(&RawPath::default(), top);
    while let Some((path, entry)) = walk.next_entry()? {
        sample.add(&entry);
        walk.descend(&path, &entry);
    }
    Ok(())
}
