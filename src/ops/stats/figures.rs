//! The figures of a repository, or of one snapshot.

use anyhow::Result;
use serde::Serialize;

use super::books::Books;
use super::ledger::Sums;
use super::memo::sums_of_one;
use crate::chunker::{Bucket, Histogram, Params, SizeReport};
use crate::index::PackRow;
use crate::ops::SnapshotInfo;
use crate::repo::Repository;
use crate::repo::storage::Files;
use crate::repo::storage::names::{CONFIG, DAMAGED, KEYS, with_spare};
use crate::select::Selection;
use crate::units::ratio;

/// The figures of a repository, or of one snapshot as if there were no other.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// File bytes, summed over the snapshots.
    pub logical_bytes: u64,
    /// Those of distinct chunks. The text of an unpacked file counts as the share of the file that it stands for.
    pub unique_bytes: u64,
    /// What is left after deltas, their bases included.
    pub after_delta_bytes: u64,
    /// On disk: data, metadata, and what is unused.
    pub stored_bytes: u64,
    /// The files' content as it is stored: compressed, and with its parity.
    pub data_bytes: u64,
    /// Listings and chunk lists, with their twins, and the files of the snapshots, the keys and the config.
    pub metadata_bytes: u64,
    /// In packs, but needed by no snapshot.
    pub unused_bytes: u64,
    /// What `repair` moved to `damaged/`.
    pub set_aside_bytes: u64,
    /// The compressed data, in distinct files, that is stored unpacked.
    pub unpacked_bytes: u64,
    /// About how much of `data_bytes` that takes.
    pub unpacked_stored_bytes: u64,
    /// Logical over unique.
    pub dedup_ratio: f64,
    /// Unique over what is left after deltas.
    pub delta_ratio: f64,
    /// What is left after deltas over its stored bytes.
    pub compression_ratio: f64,
    /// Logical over stored.
    pub total_ratio: f64,
    /// Metadata over stored, from 0 to 1.
    pub metadata_share: f64,
    /// Some data is lost, or some snapshot cannot be read. What is lost then passes for a saving, and what such a
    /// snapshot needs for unused.
    pub incomplete: bool,
    /// The buckets of the first of `chunk_sizes`.
    pub histogram: Vec<Bucket>,
    /// One for each chunker in use, that of the newest snapshot first.
    pub chunk_sizes: Vec<SizeReport>,
    /// Oldest first.
    pub snapshots: Vec<SnapshotStats>,
}

/// What one snapshot costs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotStats {
    /// The snapshot.
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    /// Stored bytes that no earlier snapshot needs.
    pub added_bytes: u64,
    /// Stored bytes that no other snapshot needs, as data or as a delta's base.
    pub exclusive_bytes: u64,
}

/// What is stored, and is needed by no snapshot.
#[derive(Default)]
struct Unneeded {
    unused_bytes: u64,
    set_aside_bytes: u64,
}

impl Repository {
    /// The figures of the whole repository, or with a selection, of that snapshot.
    pub fn stats(&self, selection: Option<&Selection>) -> Result<Stats> {
        self.with_index_fallback(|repo, snapshots| {
            let Books { snapshots, mut sums, chosen } = Books::open(repo, snapshots, selection)?;
            snapshots.warn_of_left_out(repo.monitor());
            let mut rows = Vec::new();
            for (snapshot, share) in snapshots.readable.iter().zip(&sums.shares) {
                let snapshot = SnapshotInfo::of(snapshot);
                rows.push(SnapshotStats {
                    snapshot,
                    added_bytes: share.added_bytes,
                    exclusive_bytes: share.exclusive_bytes,
                });
            }
            if let Some(position) = chosen {
                let sums = sums_of_one(repo, &snapshots.readable[position])?;
                return Ok(figures(sums, Unneeded::default(), vec![rows.swap_remove(position)], repo.chunker()));
            }
            sums.has_gaps |= snapshots.has_left_out();
            let index = repo.index().view()?;
            let twin_bytes: u64 = index.twin_packs()?.iter().map(|[twin, _]| twin.size).sum();
            sums.metadata_bytes += twin_bytes.min(sums.metadata_bytes);
            let unused_bytes = fit_to_packs(&mut sums, PackRow::total_size(&index.packs()?));
            let set_aside_bytes = bytes_in(repo.files(), DAMAGED)?;
            sums.metadata_bytes += snapshots.file_bytes + config_bytes(repo.files())? + bytes_in(repo.files(), KEYS)?;
            Ok(figures(sums, Unneeded { unused_bytes, set_aside_bytes }, rows, repo.chunker()))
        })
    }
}

/// Returns the bytes of the packs that nothing accounts for. The sums are cut down to the packs' size, in case a
/// prune has just removed some.
fn fit_to_packs(sums: &mut Sums, pack_bytes: u64) -> u64 {
    sums.data_bytes = sums.data_bytes.min(pack_bytes);
    sums.metadata_bytes = sums.metadata_bytes.min(pack_bytes - sums.data_bytes);
    pack_bytes - sums.data_bytes - sums.metadata_bytes
}

fn config_bytes(files: &Files) -> Result<u64> {
    let mut bytes = 0;
    for name in with_spare(CONFIG) {
        bytes += files.read_raw_if_there(&name)?.map_or(0, |file| file.len() as u64);
    }
    Ok(bytes)
}

fn bytes_in(files: &Files, dir: &str) -> Result<u64> {
    Ok(files.list(dir)?.iter().map(|file| file.size).sum())
}

/// `own_chunker` is the repository's, which stands in where there is no snapshot.
fn figures(mut sums: Sums, unneeded: Unneeded, snapshots: Vec<SnapshotStats>, own_chunker: Params) -> Stats {
    let Unneeded { unused_bytes, set_aside_bytes } = unneeded;
    let newest = snapshots.last().map_or(own_chunker, |row| row.snapshot.chunker);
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
        unpacked_bytes: sums.unpacked_bytes,
        unpacked_stored_bytes: sums.unpacked_stored_bytes,
        dedup_ratio: ratio(logical_bytes, unique_bytes),
        delta_ratio: ratio(unique_bytes, after_delta_bytes),
        compression_ratio: ratio(after_delta_bytes, data_bytes),
        total_ratio: ratio(logical_bytes, stored_bytes),
        metadata_share: ratio(metadata_bytes, stored_bytes),
        incomplete: sums.has_gaps,
        histogram: chunk_sizes[0].buckets.clone(),
        chunk_sizes,
        snapshots,
    }
}
