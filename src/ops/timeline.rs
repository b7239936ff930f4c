//! One directory through its host's snapshots: those before and after, and what has gone from it.

use std::collections::HashSet;

use anyhow::Result;

use super::common::tracer::Tracer;
use super::{Found, SnapshotInfo};
use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::repo::read::{Followed, entries, look_up};
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::select::Selection;

/// The nearest snapshots of the same host that hold the directory.
pub struct Neighbours {
    pub earlier: Option<SnapshotInfo>,
    pub later: Option<SnapshotInfo>,
}

#[derive(Default)]
pub struct Gone {
    /// Each from the last snapshot that held it.
    pub entries: Vec<Found>,
    /// Some earlier snapshot could not be read or looked into.
    pub is_incomplete: bool,
}

/// The other snapshots of a host that hold any of a directory, each side nearest first.
struct Sides<'a> {
    earlier: Vec<&'a StoredSnapshot>,
    later: Vec<&'a StoredSnapshot>,
}

impl<'a> Sides<'a> {
    fn of(snapshot: &StoredSnapshot, dir: &RawPath, list: &'a SnapshotList) -> Sides<'a> {
        let is_related =
            |other: &&StoredSnapshot| other.id != snapshot.id && other.host == snapshot.host && other.overlaps(dir);
        let is_earlier = |other: &&StoredSnapshot| (other.time, other.id) < (snapshot.time, snapshot.id);
        let (mut earlier, later): (Vec<_>, Vec<_>) = list.readable.iter().filter(is_related).partition(is_earlier);
        earlier.reverse();
        Sides { earlier, later }
    }
}

impl Repository {
    /// `dir` is absolute.
    pub(crate) fn neighbours(&self, selection: &Selection, dir: &RawPath) -> Result<Neighbours> {
        self.with_index_fallback(|repo, list| {
            let snapshot = selection.choose(&list)?;
            let sides = Sides::of(&snapshot, dir, &list);
            // A snapshot of only a part of the directory would seem to have lost the rest.
            let is_alike = |other: &StoredSnapshot| other.source_of(dir).is_some() || snapshot.source_of(dir).is_none();
            let mut tracer = Tracer::new(repo)?;
            let mut nearest = |side: Vec<&StoredSnapshot>| -> Result<Option<SnapshotInfo>> {
                for other in side.into_iter().filter(|other| is_alike(other)) {
                    if tracer.look_up(other, dir)?.entry().is_some_and(Entry::is_dir) {
                        return Ok(Some(SnapshotInfo::of(other)));
                    }
                }
                Ok(None)
            };
            Ok(Neighbours { earlier: nearest(sides.earlier)?, later: nearest(sides.later)? })
        })
    }

    /// What earlier snapshots of its host have in `dir`, and this one lacks although its sources cover it.
    pub(crate) fn gone_from(&self, selection: &Selection, dir: &RawPath) -> Result<Gone> {
        self.with_index_fallback(|repo, list| {
            let snapshot = selection.choose(&list)?;
            let mut tracer = Tracer::new(repo)?;
            let Some(present) = look_up(&tracer.reader, &snapshot.root, dir)? else { return Ok(Gone::default()) };
            let mut names: HashSet<RawPath> =
                entries(&tracer.reader, &present)?.into_iter().map(|entry| entry.name).collect();
            let mut listings_read = HashSet::from([present.tree()]);

            let mut gone = Gone { is_incomplete: list.has_left_out(), ..Gone::default() };
            for old in Sides::of(&snapshot, dir, &list).earlier {
                let listing = match tracer.look_up(old, dir)? {
                    Followed::Found(old_dir) if listings_read.insert(old_dir.tree()) => {
                        unless_lost(entries(&tracer.reader, &old_dir))?
                    }
                    Followed::Found(_) | Followed::Absent => continue,
                    Followed::Unknown => None,
                };
                gone.is_incomplete |= listing.is_none();
                let base = old.base();
                for entry in listing.unwrap_or_default() {
                    let path = dir.join(&entry.name);
                    if names.insert(entry.name.clone()) && snapshot.source_of(&path).is_some() {
                        gone.entries.push(Found::new(old, &base, &path, &entry));
                    }
                }
            }
            Ok(gone)
        })
    }
}
