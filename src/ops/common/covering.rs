//! With paths, `latest` and `@TIME` count only the snapshots whose sources cover them.

use std::path::Path;

use anyhow::Result;

use super::typed_path::TypedPath;
use crate::format::{Id, RawPath};
use crate::repo::{Reader, SnapshotList, StoredSnapshot};
use crate::select::Selection;
use crate::warning::Warning;

/// As [`narrowed_to_paths`], except that `latest~N` counts among all snapshots wherever that leads to one that holds
/// the paths. Scripts rely on it, as in `latest~1 docs` after saving `docs` and then `mail`.
pub fn selection_for_paths(
    selection: &Selection,
    reader: &Reader,
    list: &SnapshotList,
    typed: &[impl AsRef<Path>],
) -> Result<Selection> {
    let narrowed = narrowed_to_paths(selection, reader, list, typed)?;
    if !selection.counts_back() {
        return Ok(narrowed);
    }
    let Ok(among_all) = selection.choose(list) else { return Ok(narrowed) };
    if narrowed.choose(list).is_ok_and(|chosen| chosen.id == among_all.id) {
        return Ok(narrowed);
    }
    for path in typed {
        if TypedPath::new(path.as_ref()).held_by(reader, &among_all)?.is_none() {
            return Ok(narrowed);
        }
    }
    reader.monitor().on_warning(&Warning::OtherSourcesCounted { name: &selection.id, snapshot: among_all.id });
    Ok(selection.clone())
}

/// If no snapshot covers a path, those count that hold a part of it. If there is none either, the selection stays as
/// it is, and looking the path up says what is missing.
pub fn narrowed_to_paths(
    selection: &Selection,
    reader: &Reader,
    list: &SnapshotList,
    typed: &[impl AsRef<Path>],
) -> Result<Selection> {
    if typed.is_empty() {
        return Ok(selection.clone());
    }
    let candidates = selection.candidates(list)?;
    let doubtful = selection.doubtful_candidates(list)?;
    let mut paths = Vec::new();
    for path in typed {
        let path = TypedPath::new(path.as_ref());
        match path.meaning_among(reader, &candidates)? {
            Some(meaning) => paths.push(meaning),
            None => paths.extend(path.meaning_among(reader, &doubtful)?),
        }
    }
    // `/` stands for the top of any snapshot.
    paths.retain(|path| *path != RawPath::root());

    let mut in_part = selection.clone();
    in_part.filter.overlapping = paths.clone();
    let mut in_full = in_part.clone();
    let can_be_covered = |path: &&RawPath| candidates.iter().any(|snapshot| snapshot.source_of(path).is_some());
    in_full.filter.covering = paths.iter().filter(can_be_covered).cloned().collect();
    for narrowed in [in_full, in_part] {
        let Some(newest) = narrowed.candidates(list)?.into_iter().next() else { continue };
        let snapshot = newest.id;
        if let Some(part) = later_parts(&narrowed, list)?.first() {
            reader.monitor().on_warning(&Warning::PartSavedLater { snapshot, later: part.later, source: &part.source });
        } else if narrowed.choose(list).is_ok_and(|chosen| chosen.id == snapshot)
            && let Some(source) = source_lacking_in(&newest, &candidates, &paths)
        {
            reader.monitor().on_warning(&Warning::SourceInOtherSnapshot { snapshot, source });
        }
        return Ok(narrowed);
    }
    Ok(selection.clone())
}

/// A part of the typed paths that was saved after the newest snapshot that covers them all.
pub struct LaterPart {
    pub later: Id,
    pub host: String,
    pub source: RawPath,
}

/// What a selection from [`narrowed_to_paths`] passes over, newest first.
pub fn later_parts(narrowed: &Selection, list: &SnapshotList) -> Result<Vec<LaterPart>> {
    let Some(newest) = narrowed.candidates(list)?.into_iter().next() else { return Ok(Vec::new()) };
    let mut unnarrowed = narrowed.clone();
    unnarrowed.filter.covering.clear();
    let paths = std::mem::take(&mut unnarrowed.filter.overlapping);

    let mut parts = Vec::new();
    for other in unnarrowed.candidates(list)?.iter().filter(|other| other.time > newest.time) {
        let covered_paths = paths.iter().filter(|path| other.source_of(path).is_some());
        let mut saved = sources_in(other, &paths).chain(covered_paths);
        if let Some(source) = saved.find(|part| newest.source_of(part).is_some()) {
            parts.push(LaterPart { later: other.id, host: other.host.clone(), source: source.clone() });
        }
    }
    Ok(parts)
}

/// A source in one of the `paths` that `chosen` lacks, and another snapshot of its host has.
fn source_lacking_in<'a>(
    chosen: &StoredSnapshot,
    candidates: &'a [StoredSnapshot],
    paths: &'a [RawPath],
) -> Option<&'a RawPath> {
    let of_same_host = candidates.iter().filter(|other| other.host == chosen.host);
    of_same_host.flat_map(|other| sources_in(other, paths)).find(|source| chosen.source_of(source).is_none())
}

fn sources_in<'a>(snapshot: &'a StoredSnapshot, paths: &'a [RawPath]) -> impl Iterator<Item = &'a RawPath> {
    snapshot.sources.iter().filter(|source| paths.iter().any(|path| source.is_within(path)))
}
