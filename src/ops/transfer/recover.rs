//! Taking lost blobs back from a copy. The same bytes under the same chunker and keys give the same
//! blobs, so storing the copy's files again is all that it takes.

use anyhow::Result;

use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::ops::save::Plan;
use crate::repo::files::is_loss;
use crate::repo::{DirReader, Filter, Reader, Repository, StoredSnapshot, WriteOptions};

/// Follows a damaged snapshot while the caller names paths in order.
struct Follower<'a> {
    reader: Reader<'a>,
    root: &'a Entry,
    /// Each open directory, with its entries unless they are lost.
    levels: Vec<(RawPath, Option<DirReader>)>,
}

fn unless_lost<T>(result: Result<T>) -> Result<Option<T>> {
    result.map(Some).or_else(|error| if is_loss(&error) { Ok(None) } else { Err(error) })
}

impl Follower<'_> {
    /// A lost directory may have held anything.
    fn may_hold(&mut self, path: &RawPath) -> Result<bool> {
        while self.levels.pop_if(|(dir, _)| !path.is_within(dir)).is_some() {}
        let found = match self.levels.last_mut() {
            None => Some(self.root.clone()),
            Some((_, listing)) => {
                let sought = listing.as_mut().map(|entries| unless_lost(entries.seek(&self.reader, &path.name())));
                let Some(found) = sought.transpose()?.flatten() else {
                    *listing = None;
                    return Ok(true);
                };
                found
            }
        };
        let Some(entry) = found else { return Ok(false) };
        let open = |tree| unless_lost(DirReader::open(&self.reader, &tree));
        self.levels.push((path.clone(), entry.tree().map_or(Ok(Some(DirReader::default())), open)?));
        // The next file may take long, and must not hold the index back.
        self.reader.index.renew().map(|()| true)
    }
}

impl Repository {
    /// Stores again what the `damaged` snapshots lack, as far as `from`, which has been synced, has it.
    pub(in crate::ops) fn recover<'s>(
        &self,
        from: &Repository,
        damaged: impl IntoIterator<Item = &'s StoredSnapshot>,
    ) -> Result<()> {
        let theirs = from.snapshots(&Filter::default())?;
        for ours in damaged {
            if self.reader()?.is_all_known(&ours.root)? {
                continue;
            }
            // Failing a true copy, the nearest snapshot there may hold the same chunks.
            let distance = |other: &&StoredSnapshot| {
                let seconds_apart = other.time.seconds.abs_diff(ours.time.seconds);
                (other.origin != ours.origin, other.totals() != ours.totals(), seconds_apart)
            };
            let Some(copy) = theirs.iter().filter(|other| other.sources == ours.sources).min_by_key(distance) else {
                self.monitor().warn(&format!("{} has no copy of snapshot {}", from.location(), ours.id.short()));
                continue;
            };
            // A file that was rewritten out of this side must not come back.
            let mut follower = Follower { reader: self.reader()?, root: &ours.root, levels: Vec::new() };
            let plan = Plan::derived(None, ours, WriteOptions::default(), "copy");
            match self.store_from(from, copy, &plan, |path, _| follower.may_hold(path)) {
                Err(error) if is_loss(&error) => self.monitor().warn_of(&error.context("the copy is damaged too")),
                stored => drop(stored?),
            }
        }
        Ok(())
    }
}
