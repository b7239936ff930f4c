//! Hard links. A file's first name is restored as any other, and its later names wait until all files are written.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::existing::stat_if_present;
use super::placer::{Level, Placer};
use super::schedule::Scheduler;
use super::write::{IsThere, Place, publish};
use crate::format::RawPath;
use crate::format::tree::{Entry, LinkGroup};
use crate::fs::{Dir, write};

#[derive(Default)]
pub struct HardLinks {
    first_names: HashMap<LinkGroup, FirstName>,
    later_names: Vec<(Level, Entry)>,
}

struct FirstName {
    dir: Dir,
    entry: Entry,
    is_there: IsThere,
}

/// A restored file that can be linked to.
struct Original {
    dir: Arc<File>,
    name: RawPath,
}

impl HardLinks {
    /// Places an entry, unless it is a later name of a file, which is kept for [`link_later_names`](Self::link_later_names).
    pub fn place(&mut self, placer: &mut Placer, scheduler: &mut Scheduler, level: &Level, entry: Entry) -> Result<()> {
        let Some(group) = entry.link else { return placer.place(scheduler, level, entry, None) };
        match self.first_names.get(&group) {
            None => {
                let is_there = IsThere::default();
                let first = FirstName { dir: level.dir.clone(), entry: entry.clone(), is_there: is_there.clone() };
                self.first_names.insert(group, first);
                placer.place(scheduler, level, entry, Some(is_there))
            }
            // A file edited between the reads of its two names was saved as two.
            Some(first) if first.entry.kind != entry.kind => placer.place(scheduler, level, entry, None),
            Some(_) => {
                self.later_names.push((level.clone(), entry));
                Ok(())
            }
        }
    }

    pub fn has_later_names(&self) -> bool {
        !self.later_names.is_empty()
    }

    pub fn link_later_names(&mut self, placer: &mut Placer, scheduler: &mut Scheduler) -> Result<()> {
        for (level, entry) in std::mem::take(&mut self.later_names) {
            placer.shared.monitor().check_interrupt()?;
            let name = entry.name.clone();
            if let Err(error) = self.link(placer, scheduler, &level, entry) {
                placer.shared.failed(&level.dir, &name, error)?;
            }
        }
        Ok(())
    }

    fn link(&self, placer: &mut Placer, scheduler: &mut Scheduler, level: &Level, entry: Entry) -> Result<()> {
        let original = self.original_of(placer, &entry)?;
        let place = match &original {
            Some(original) if must_join(placer, original, level, &entry)? => {
                Some(Place { replace: true, ..placer.new_place(level, &entry) })
            }
            _ => placer.clear_way(level, &entry, None)?,
        };
        let Some(place) = place else { return Ok(()) };
        let dir = placer.dirs.open(&place.dir)?;
        let is_linked = original
            .is_some_and(|original| write::create_link(&original.dir, &original.name, &dir, &place.temp).is_ok());
        // Where a link cannot be made, as across file systems, a copy serves.
        if !is_linked {
            return placer.create(scheduler, place, entry);
        }
        placer.shared.monitor().advance(entry.size());
        publish(placer.shared, &dir, &place, entry.size())
    }

    /// `None` if the first name was not restored.
    fn original_of(&self, placer: &mut Placer, entry: &Entry) -> Result<Option<Original>> {
        match entry.link.and_then(|group| self.first_names.get(&group)) {
            Some(first) if first.is_there.load(Ordering::Relaxed) => {
                Ok(Some(Original { dir: placer.dirs.open(&first.dir)?, name: first.entry.name.clone() }))
            }
            _ => Ok(None),
        }
    }
}

/// With --overwrite, even an equal file is replaced if it is separate, which joins it to its other names again.
fn must_join(placer: &mut Placer, original: &Original, level: &Level, entry: &Entry) -> Result<bool> {
    if !placer.shared.options.overwrite || placer.shared.options.dry_run {
        return Ok(false);
    }
    let own = stat_if_present(&*placer.dirs.open(&level.dir)?, &entry.name)?;
    let original = stat_if_present(&original.dir, &original.name)?;
    Ok(own.map(|stat| stat.inode) != original.map(|stat| stat.inode))
}
