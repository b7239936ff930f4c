//! `history`: the versions of one file.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::EntryInfo;
use super::common::tracer::Tracer;
use super::common::typed_path::TypedPath;
use crate::error::Failure;
use crate::format::snapshot::recency;
use crate::format::tree::{Entry, Kind};
use crate::format::{Id, RawPath, escaped, record};
use crate::parallel;
use crate::parallel::cores;
use crate::repo::read::{Followed, same_content, same_in_any_form};
use crate::repo::{Reader, Repository, SnapshotList, StoredSnapshot};
use crate::select::Filter;

/// One distinct content that a path has had on one host. A content can come back, so the newest version is the one with
/// the greatest `last_time` that is not in the future.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Version {
    /// The first snapshot that holds it.
    pub snapshot: Id,
    /// That snapshot's time.
    pub time: Timestamp,
    /// The last snapshot that holds it.
    pub last_snapshot: Id,
    /// That snapshot's time.
    pub last_time: Timestamp,
    /// All that hold it, oldest first.
    pub snapshots: Vec<Id>,
    /// The host of all those.
    pub host: String,
    /// It is the host's newest version, and a later snapshot of that place lacks the path.
    pub gone: bool,
    /// As the first snapshot has it.
    #[serde(flatten)]
    pub entry: EntryInfo,
}

pub(crate) struct History {
    pub versions: Vec<Version>,
    /// Some snapshot could not be read or looked into.
    pub is_incomplete: bool,
}

impl Repository {
    /// Each distinct content of a path on each host, in the order in which they were first saved.
    pub fn history(&self, path: &Path, filter: &Filter) -> Result<Vec<Version>> {
        Ok(self.history_and_gaps(path, filter)?.versions)
    }

    pub(crate) fn history_and_gaps(&self, path: &Path, filter: &Filter) -> Result<History> {
        self.with_index_fallback(|repo, list| {
            list.warn_of_left_out(repo.monitor());
            let snapshots = filter.choose(&list);
            let mut is_incomplete = list.has_left_out();
            let path = meaning(repo, &snapshots, path, &list)?;
            let mut holders_by_host: BTreeMap<&str, Vec<Holder>> = BTreeMap::new();
            let mut last_lacked_by_host = HashMap::new();
            for (snapshot, found) in snapshots.iter().zip(look_up_in_each(repo, &path, &snapshots)?) {
                let host = snapshot.host.as_str();
                match found {
                    Followed::Found(entry) => holders_by_host.entry(host).or_default().push((snapshot, entry)),
                    Followed::Absent if snapshot.source_of(&path).is_some() && !snapshot.is_in_future() => {
                        last_lacked_by_host.insert(host, snapshot.time.timestamp());
                    }
                    Followed::Absent => {}
                    Followed::Unknown => is_incomplete = true,
                }
            }

            let mut versions = Vec::new();
            for (host, holders) in holders_by_host {
                let mut of_host = distinct(&repo.reader()?, &path, holders)?;
                if let Some(newest) = of_host.iter_mut().max_by_key(|version| version.last_saved()) {
                    newest.gone = last_lacked_by_host.get(host).is_some_and(|time| *time > newest.last_time);
                }
                versions.extend(of_host);
            }
            versions.sort_by_key(|version| (version.time, version.snapshot));
            Ok(History { versions, is_incomplete })
        })
    }
}

impl Version {
    /// For sorting.
    pub(crate) fn last_saved(&self) -> (Timestamp, Id) {
        (recency(self.last_time), self.last_snapshot)
    }
}

/// An absolute path means itself if any snapshot holds it. Otherwise the newest snapshot that has a meaning decides.
fn meaning(repo: &Repository, snapshots: &[StoredSnapshot], typed: &Path, list: &SnapshotList) -> Result<RawPath> {
    let mut tracer = Tracer::new(repo)?;
    let shown = escaped(typed);
    let typed = TypedPath::new(typed);
    let newest_first = || snapshots.iter().rev();
    let literal = newest_first().flat_map(|snapshot| typed.literal_paths().map(move |path| (snapshot, path.clone())));
    let others =
        newest_first().flat_map(|snapshot| typed.meanings(snapshot).into_iter().map(move |path| (snapshot, path)));
    let mut is_any_unread = list.has_left_out();
    for (snapshot, path) in literal.filter(|(snapshot, path)| snapshot.source_of(path).is_some()).chain(others) {
        match tracer.look_up(snapshot, &path)? {
            Followed::Found(_) => return Ok(path),
            Followed::Absent => {}
            Followed::Unknown => is_any_unread = true,
        }
    }
    let which = if is_any_unread { "snapshot that can be read" } else { "snapshot" };
    Err(Failure::not_found(&shown, format!("no {which} holds {shown}; `cdcbak find` searches by name")))
}

/// A version may be an earlier one in another form. That is tried for this many of the last that have its size.
const MAX_VERSIONS_COMPARED: usize = 16;

/// A snapshot that holds the path, and its entry there.
type Holder<'s> = (&'s StoredSnapshot, Entry);

/// Each core takes a run of neighbouring snapshots, which have the most in common.
fn look_up_in_each(repo: &Repository, path: &RawPath, snapshots: &[StoredSnapshot]) -> Result<Vec<Followed>> {
    let runs = snapshots.chunks(snapshots.len().div_ceil(cores()).max(1));
    let found_by_run = parallel::map(cores(), runs, |run| {
        let mut tracer = Tracer::new(repo)?;
        run.iter().map(|snapshot| tracer.look_up(snapshot, path)).collect::<Result<Vec<_>>>()
    })?;
    Ok(found_by_run.into_iter().flatten().collect())
}

/// `holders` are of one host, oldest first.
fn distinct(reader: &Reader, path: &RawPath, holders: Vec<Holder>) -> Result<Vec<Version>> {
    let mut versions: Vec<Version> = Vec::new();
    // A version's number is its place in `versions`.
    let mut number_by_content = HashMap::new();
    let mut kinds_by_size: HashMap<u64, Vec<(Kind, usize)>> = HashMap::new();
    let mut previous: Option<(Holder, usize)> = None;
    for holder in holders {
        let (snapshot, entry) = &holder;
        let mut content = Vec::new();
        record::append(&mut content, &entry.kind)?;
        let number = *number_by_content.entry(content).or_insert_with(|| {
            let of_this_size = kinds_by_size.entry(entry.size()).or_default();
            let mut recent = of_this_size.iter().rev().take(MAX_VERSIONS_COMPARED);
            let number = match &previous {
                Some((before, number)) if is_same_but_recut(reader, before, &holder) => *number,
                _ => recent
                    .find(|(kind, _)| same_in_any_form(reader, kind, &entry.kind))
                    .map_or(versions.len(), |same| same.1),
            };
            of_this_size.push((entry.kind.clone(), number));
            number
        });
        let time = snapshot.time.timestamp();
        if number == versions.len() {
            let entry = EntryInfo::new(&snapshot.base(), path, entry);
            versions.push(Version {
                snapshot: snapshot.id,
                time,
                last_snapshot: snapshot.id,
                last_time: time,
                snapshots: Vec::new(),
                host: snapshot.host.clone(),
                gone: false,
                entry,
            });
        }
        let version = &mut versions[number];
        version.snapshots.push(snapshot.id);
        if !snapshot.is_in_future() {
            version.last_snapshot = snapshot.id;
            version.last_time = time;
        }
        previous = Some((holder, number));
    }
    Ok(versions)
}

/// Another chunker cuts the same bytes differently. What cannot be read counts as different.
fn is_same_but_recut(reader: &Reader, (old_snapshot, old): &Holder, (new_snapshot, new): &Holder) -> bool {
    old_snapshot.chunker != new_snapshot.chunker
        && new.content().is_some()
        && same_content(reader, old, new).unwrap_or(false)
}
