//! Hard links. One name of each file is its **original**, which is kept or written as any other file. The other names
//! wait until all files are written, and are then linked to it.
//!
//! Over an existing tree, the original is a name that is already right if there is one. So all names must be known
//! first.

use std::collections::HashMap;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::existing::Verdict;
use super::placer::{Judgement, Level, Placer};
use super::schedule::Scheduler;
use super::write::{IsThere, publish};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, LinkGroup};
use crate::fs::{Dir, Mismatch, write};
use crate::repo::read::same_in_any_form;

#[derive(Default)]
pub struct HardLinks {
    /// In the order of the walk, which is also the best one to read in.
    files: Vec<LinkedFile>,
    positions: HashMap<LinkGroup, usize>,
}

struct LinkedFile {
    kind: Kind,
    original: Option<Original>,
    waiting: Vec<Name>,
}

struct Name {
    level: Level,
    entry: Entry,
    /// Kept from the search for an original, so that no file is read twice.
    judgement: Option<Judgement>,
}

struct Original {
    dir: Dir,
    name: RawPath,
    is_there: IsThere,
    /// If it was there before and stays: its device and inode, and how it differs.
    kept: Option<((u64, u64), Mismatch)>,
}

impl HardLinks {
    /// Places an entry at once, unless it is a name that has to wait.
    pub fn place(
        &mut self,
        placer: &mut Placer,
        scheduler: &mut Scheduler,
        level: &Level,
        entry: Entry,
        is_target_new: bool,
    ) -> Result<()> {
        let Some(group) = entry.link else { return placer.place(scheduler, level, entry) };
        let position = *self.positions.entry(group).or_insert(self.files.len());
        if position == self.files.len() {
            self.files.push(LinkedFile { kind: entry.kind.clone(), original: None, waiting: Vec::new() });
        }
        let file = &mut self.files[position];
        // A file edited between the reads of its two names was saved as two.
        if !same_in_any_form(placer.reader, &file.kind, &entry.kind) {
            return placer.place(scheduler, level, entry);
        }
        let mut name = Name { level: level.clone(), entry, judgement: None };
        if is_target_new && file.original.is_none() {
            let judgement = name.judge(placer)?;
            file.original = Some(name.place_as_original(placer, scheduler, judgement)?);
        } else {
            file.add_waiting(name);
        }
        Ok(())
    }

    pub fn has_waiting_names(&self) -> bool {
        self.files.iter().any(|file| !file.waiting.is_empty())
    }

    pub fn place_originals(&mut self, placer: &mut Placer, scheduler: &mut Scheduler) -> Result<()> {
        for file in self.files.iter_mut().filter(|file| file.original.is_none()) {
            placer.shared.monitor().check_interrupt()?;
            let Some((name, judgement)) = file.take_original(placer) else { continue };
            let (dir, own_name) = (name.level.dir.clone(), name.entry.name.clone());
            match name.place_as_original(placer, scheduler, judgement) {
                Ok(original) => file.original = Some(original),
                Err(error) => placer.shared.failed(&dir, &own_name, error)?,
            }
        }
        Ok(())
    }

    pub fn place_other_names(&mut self, placer: &mut Placer, scheduler: &mut Scheduler) -> Result<()> {
        for LinkedFile { original, waiting, .. } in std::mem::take(&mut self.files) {
            let original = original.filter(|original| original.is_there.load(Ordering::Relaxed));
            for name in waiting {
                placer.shared.monitor().check_interrupt()?;
                let (dir, own_name) = (name.level.dir.clone(), name.entry.name.clone());
                if let Err(error) = name.link(placer, scheduler, original.as_ref()) {
                    placer.shared.failed(&dir, &own_name, error)?;
                }
            }
        }
        Ok(())
    }
}

impl LinkedFile {
    fn add_waiting(&mut self, name: Name) {
        // A vector would start with room for four, and most files have only one or two.
        if self.waiting.len() < 2 {
            self.waiting.reserve_exact(1);
        }
        self.waiting.push(name);
    }

    /// The first name that is right as it is, or else the first that may be written. A name that cannot be judged
    /// fails later.
    fn take_original(&mut self, placer: &mut Placer) -> Option<(Name, Judgement)> {
        let mut chosen = None;
        for (position, name) in self.waiting.iter_mut().enumerate() {
            let Ok(judgement) = name.judge(placer) else { continue };
            let is_claimed = judgement.existing.is_some_and(|stat| placer.is_claimed(&stat));
            match judgement.verdict {
                Verdict::Keep(mismatch) if !mismatch.can_be_mended() && !is_claimed => {
                    chosen = Some((position, judgement));
                    break;
                }
                Verdict::Keep(_) if !placer.shared.options.overwrites() => {}
                Verdict::Conflict(_) => {}
                _ => chosen = chosen.or(Some((position, judgement))),
            }
        }
        chosen.map(|(position, judgement)| (self.waiting.remove(position), judgement))
    }
}

impl Name {
    fn judge(&mut self, placer: &mut Placer) -> Result<Judgement> {
        match self.judgement {
            Some(judgement) => Ok(judgement),
            None => Ok(*self.judgement.insert(placer.judge(&self.level, &self.entry)?)),
        }
    }

    fn place_as_original(
        self,
        placer: &mut Placer,
        scheduler: &mut Scheduler,
        judgement: Judgement,
    ) -> Result<Original> {
        let Name { level, entry, .. } = self;
        let verdict = placer.claim(judgement);
        let kept = match (verdict, judgement.existing) {
            (Verdict::Keep(mismatch), Some(stat)) => Some((stat.identity(), mismatch)),
            _ => None,
        };
        let is_there = IsThere::new(kept.is_some().into());
        let original = Original { dir: level.dir.clone(), name: entry.name.clone(), is_there: is_there.clone(), kept };
        if let Some(place) = placer.clear_way(&level, &entry, verdict, Some(is_there)) {
            placer.create(scheduler, place, entry)?;
        }
        Ok(original)
    }

    /// Without an `original`, the name gets a file of its own.
    fn link(mut self, placer: &mut Placer, scheduler: &mut Scheduler, original: Option<&Original>) -> Result<()> {
        let verdict = match original {
            Some(original) => self.judge_beside(placer, original)?,
            None => self.judge(placer)?.verdict,
        };
        let Name { level, entry, .. } = self;
        let Some(place) = placer.clear_way(&level, &entry, verdict, None) else { return Ok(()) };
        let Some(original) = original else { return placer.create(scheduler, place, entry) };
        let dir = placer.dirs.open(&place.dir)?;
        // Where a link cannot be made, as across file systems, a copy serves.
        if write::create_link(&*placer.dirs.open(&original.dir)?, &original.name, &dir, &place.temp).is_err() {
            placer.shared.links_copied.fetch_add(1, Ordering::Relaxed);
            return placer.create(scheduler, place, entry);
        }
        placer.shared.monitor().advance(entry.size());
        publish(placer.shared, &dir, &place, entry.size())
    }

    fn judge_beside(&mut self, placer: &mut Placer, original: &Original) -> Result<Verdict> {
        if let Some((identity, mismatch)) = original.kept
            && placer.existing(&self.level, &self.entry)?.is_some_and(|stat| stat.identity() == identity)
        {
            return Ok(Verdict::Keep(mismatch));
        }
        Ok(match self.judge(placer)? {
            Judgement { verdict: Verdict::Keep(mismatch), existing: Some(stat) } => {
                placer.shared.judge_wrongly_linked(&stat, mismatch)
            }
            judgement => judgement.verdict,
        })
    }
}
