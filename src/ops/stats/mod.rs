//! `stats`: what is stored, what was saved on it, and what each snapshot and path cost.

mod ledger;
mod memo;

use std::collections::HashSet;

use anyhow::{Context, Result};
use serde::Serialize;

use super::SnapshotInfo;
use crate::chunker::{Bucket, Histogram, SizeReport};
use crate::format::{Id, RawPath};
use crate::index::CostRow;
use crate::repo::files::{CONFIG, DAMAGED, KEYS, with_spare};
use crate::repo::{Filter, Reader, Repository, Selection, StoredSnapshot};
use crate::store::Store;
use crate::units::ratio;
use ledger::{Ledger, Sums};

/// The figures of a repository, or of one snapshot as if there were no other.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// File bytes, summed over the snapshots.
    pub logical_bytes: u64,
    /// Those of distinct chunks.
    pub unique_bytes: u64,
    /// What is left after deltas, their bases included.
    pub after_delta_bytes: u64,
    /// On disk: data, metadata, and what is unused.
    pub stored_bytes: u64,
    pub data_bytes: u64,
    pub metadata_bytes: u64,
    /// In packs, but needed by no snapshot.
    pub unused_bytes: u64,
    /// What `repair` moved to `damaged/`.
    pub set_aside_bytes: u64,
    /// Logical over unique.
    pub dedup_ratio: f64,
    /// Unique over what is left after deltas.
    pub delta_ratio: f64,
    /// What is left after deltas over its stored bytes.
    pub compression_ratio: f64,
    /// Logical over stored.
    pub total_ratio: f64,
    pub metadata_share: f64,
    /// The buckets of the first of `chunk_sizes`.
    pub histogram: Vec<Bucket>,
    /// One for each chunker in use, that of the newest snapshot first.
    pub chunk_sizes: Vec<SizeReport>,
    /// Oldest first.
    pub snapshots: Vec<SnapshotStats>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotStats {
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    /// Stored bytes that no earlier snapshot needs.
    pub added_bytes: u64,
    /// Stored bytes that no other snapshot needs, as data or as a delta's base.
    pub exclusive_bytes: u64,
}

/// The stored bytes that a file, or all below a directory, added.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cost {
    pub path: RawPath,
    pub added_bytes: u64,
}

/// The costliest first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TopCosts {
    pub files: Vec<Cost>,
    pub dirs: Vec<Cost>,
}

fn cost_of(row: CostRow) -> Cost {
    Cost { path: row.dir.join(&row.name), added_bytes: row.bytes }
}

/// Every snapshot, booked.
struct Books<'r> {
    reader: Reader<'r>,
    snapshots: Vec<StoredSnapshot>,
    sums: Sums,
    /// The position of the one asked about.
    chosen: Option<usize>,
}

impl Repository {
    fn with_books<T>(&self, selection: Option<&Selection>, answer: impl Fn(Books) -> Result<T>) -> Result<T> {
        self.despite_index(|repo| {
            repo.sync()?;
            let id = selection.map(|selection| repo.select(selection)).transpose()?.map(|snapshot| snapshot.id);
            let (snapshots, reader) = (repo.snapshots(&Filter::default())?, repo.reader()?);
            let position =
                |id| snapshots.iter().position(|snapshot| snapshot.id == id).context("the snapshot has gone");
            let (chosen, sums) = (id.map(position).transpose()?, reader.sums_of_all(&snapshots)?);
            answer(Books { reader, snapshots, sums, chosen })
        })
    }

    pub fn stats(&self, selection: Option<&Selection>) -> Result<Stats> {
        self.with_books(selection, |Books { reader, snapshots, mut sums, chosen }| {
            reader.repo.warn_of_unreadable_snapshots();
            let describe = |(snapshot, share): (&StoredSnapshot, &ledger::Share)| SnapshotStats {
                snapshot: SnapshotInfo::of(snapshot),
                added_bytes: share.added_bytes,
                exclusive_bytes: share.exclusive_bytes,
            };
            let mut rows: Vec<_> = snapshots.iter().zip(&sums.shares).map(describe).collect();
            let (mut unused_bytes, mut set_aside_bytes) = (0, 0);
            if let Some(position) = chosen {
                (rows, sums) = (vec![rows.swap_remove(position)], reader.sums_of_one(&snapshots[position])?);
            } else {
                let pack_bytes: u64 = reader.index.packs()?.iter().map(|pack| pack.size).sum();
                unused_bytes = pack_bytes.saturating_sub(sums.data_bytes + sums.metadata_bytes);
                set_aside_bytes = self.bytes_in(DAMAGED)?;
                sums.data_bytes = sums.data_bytes.min(pack_bytes);
                sums.metadata_bytes = pack_bytes - sums.data_bytes - unused_bytes + reader.repo.small_file_bytes()?;
            }
            Ok(self.figures(sums, unused_bytes, set_aside_bytes, rows))
        })
    }

    fn small_file_bytes(&self) -> Result<u64> {
        let (store, mut bytes) = (&self.files.store, self.snapshot_file_bytes());
        for name in with_spare(CONFIG) {
            bytes += store.read(&name, 0..1 << 20)?.map_or(0, |file| file.len() as u64);
        }
        Ok(bytes + self.bytes_in(KEYS)?)
    }

    fn bytes_in(&self, dir: &str) -> Result<u64> {
        Ok(self.files.store.list(dir)?.iter().map(|file| file.size).sum())
    }

    fn figures(&self, mut sums: Sums, unused_bytes: u64, set_aside_bytes: u64, snapshots: Vec<SnapshotStats>) -> Stats {
        let newest = snapshots.last().map_or(self.chunker(), |row| row.snapshot.chunker);
        if sums.histograms.is_empty() {
            sums.histograms.push((newest, Histogram::default()));
        }
        sums.histograms.sort_by_key(|(params, _)| *params != newest);
        let chunk_sizes: Vec<_> = sums.histograms.iter().map(|(params, histogram)| histogram.report(params)).collect();
        let Sums { unique_bytes, after_delta_bytes, data_bytes, metadata_bytes, .. } = sums;
        let logical_bytes = snapshots.iter().fold(0u64, |sum, row| sum.saturating_add(row.snapshot.logical_bytes));
        let stored_bytes = data_bytes + metadata_bytes + unused_bytes + set_aside_bytes;
        Stats {
            logical_bytes,
            unique_bytes,
            after_delta_bytes,
            stored_bytes,
            data_bytes,
            metadata_bytes,
            unused_bytes,
            set_aside_bytes,
            dedup_ratio: ratio(logical_bytes, unique_bytes),
            delta_ratio: ratio(unique_bytes, after_delta_bytes),
            compression_ratio: ratio(after_delta_bytes, data_bytes),
            total_ratio: ratio(logical_bytes, stored_bytes),
            metadata_share: ratio(metadata_bytes, stored_bytes),
            histogram: chunk_sizes[0].buckets.clone(),
            chunk_sizes,
            snapshots,
        }
    }

    /// The paths that added the most stored bytes, in one snapshot or over all.
    pub fn top_costs(&self, selection: Option<&Selection>, limit: u32) -> Result<TopCosts> {
        self.with_books(selection, |Books { reader, snapshots, chosen, .. }| {
            let asked = chosen.map_or(&snapshots[..], |position| &snapshots[position..=position]);
            // A directory above the sources only repeats their sum.

            let sources: HashSet<_> = asked.iter().flat_map(|snapshot| &snapshot.sources).collect();
            let mut above: HashSet<_> = sources.iter().flat_map(|source| source.ancestors().skip(1)).collect();
            above.retain(|dir| !sources.iter().any(|source| dir.is_within(source)));
            let top = |dirs| -> Result<Vec<Cost>> {
                let rows = reader.index.top_costs(chosen, dirs, limit.saturating_add(above.len() as u32))?;
                Ok(rows
                    .into_iter()
                    .map(cost_of)
                    .filter(|cost| !above.contains(&cost.path))
                    .take(limit as usize)
                    .collect())
            };
            Ok(TopCosts { files: top(false)?, dirs: top(true)? })
        })
    }

    /// What the entries of a directory, given by its absolute path, added in a snapshot. Those that added nothing are left out.
    pub(crate) fn costs_in(&self, selection: &Selection, dir: &RawPath) -> Result<Vec<Cost>> {
        self.with_books(Some(selection), |books| {
            Ok(books.reader.index.costs_in(books.chosen.unwrap_or(0), dir)?.into_iter().map(cost_of).collect())
        })
    }

    /// The stored bytes that these snapshots need and no other does.
    pub(super) fn held_only_by(&self, ids: &HashSet<Id>) -> Result<u64> {
        let (reader, mut ledger) = (self.reader()?, Ledger::default());
        for snapshot in self.snapshots(&Filter::default())?.iter().filter(|_| !ids.is_empty()) {
            ledger.book(&reader, snapshot, usize::from(ids.contains(&snapshot.id)), false)?;
        }
        Ok(ledger.sums.shares.get(1).map_or(0, |share| share.exclusive_bytes))
    }
}
