//! A snapshot about to be made: its labels, and the history that it continues.

use anyhow::Result;
use jiff::Timestamp;

use super::SnapshotOptions;
use crate::chunker::Params;
use crate::error::{Failure, unless_lost};
use crate::format::extras::Extras;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Metadata};
use crate::format::{Id, RawPath, random_bytes};
use crate::fs::system;
use crate::ops::common::tags;
use crate::repo::read::look_up;
use crate::repo::{Reader, Repository, SnapshotList, StoredSnapshot};
use crate::save::{Built, Plan, closest, job_name};
use crate::warning::Warning;

pub struct Draft<'a> {
    options: &'a SnapshotOptions,
    pub time: Timestamp,
    host: String,
    tags: Vec<String>,
    chunker: Params,
    /// Newest first, but with those that are dated in the future last.
    earlier: Vec<StoredSnapshot>,
}

impl<'a> Draft<'a> {
    /// `snapshots` must come from a sync under the caller's lock.
    pub fn new(repo: &Repository, snapshots: SnapshotList, options: &'a SnapshotOptions) -> Result<Draft<'a>> {
        let time = options.time.unwrap_or_else(Timestamp::now);
        let host = options.host.clone().unwrap_or_else(system::host_name);
        let tags = tags::normalized(&options.tags)?;
        let chunker = options.chunker.solve_over(&repo.chunker())?;
        if host.is_empty() {
            return Err(Failure::usage("the host name is empty; give one with --host"));
        }
        let mut earlier = snapshots.readable;
        earlier.reverse();
        earlier.sort_by_key(|snapshot| snapshot.is_in_future());
        Ok(Draft { options, time, host, tags, chunker, earlier })
    }

    pub fn plan(&self, sources: &[RawPath]) -> Plan<'_> {
        Plan {
            parent: closest(&self.earlier, &self.host, sources),
            chunker: self.chunker,
            write: self.options.write,
            reread: self.options.reread,
            cache_scope: "",
            job_name: job_name(sources),
        }
    }

    /// The snapshot that makes a new one needless if it is no different.
    pub fn unless_same_as(&self, sources: &[RawPath]) -> Option<&StoredSnapshot> {
        if self.options.skip_if_unchanged { closest(&self.earlier, &self.host, sources) } else { None }
    }

    pub fn record(&self, sources: &[RawPath], built: &Built) -> Result<Snapshot> {
        Ok(Snapshot {
            origin: Id(random_bytes()?),
            time: self.time.into(),
            host: self.host.clone(),
            user: system::user_name(),
            tags: self.tags.clone(),
            sources: sources.to_vec(),
            partial: built.problems > 0,
            chunker: self.chunker,
            root: built.root.clone(),
            extras: Extras::default(),
        })
    }

    /// An unmounted disk looks like an empty directory, and a failed program like an empty stream. So this warns if
    /// `source` is empty below `root`, and was not before. `shown` is what the user calls it.
    pub fn is_emptied(&self, reader: &Reader, root: &Entry, source: &RawPath, shown: &RawPath) -> Result<bool> {
        if self.options.allow_empty || unless_empty(reader, root, source)?.is_some() {
            return Ok(false);
        }
        let history = || self.earlier.iter().filter(|old| old.host == self.host && old.sources.contains(source));
        let last = history().next();
        // With this one too, the second such night is no more trusted than the first.
        let last_not_partial = history().find(|old| !old.partial);
        for old in [last, last_not_partial].into_iter().flatten() {
            if let Some(entry) = unless_empty(reader, &old.root, source)? {
                reader.monitor().on_warning(&Warning::SourceEmptied {
                    source: shown,
                    earlier: old.id,
                    earlier_files: files_below(&entry),
                    earlier_bytes: entry.size(),
                });
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The source's entry, if it is there, can be read, and holds any file or byte.
fn unless_empty(reader: &Reader, root: &Entry, source: &RawPath) -> Result<Option<Entry>> {
    let entry = unless_lost(look_up(reader, root, source))?.flatten();
    Ok(entry.filter(|entry| files_below(entry).unwrap_or(entry.size()) > 0))
}

/// `None` for anything but a directory.
fn files_below(entry: &Entry) -> Option<u64> {
    if let Kind::Dir { totals, .. } = entry.kind { Some(totals.files) } else { None }
}

/// For what has no metadata of its own.
pub fn plain_metadata(mode: u32) -> Metadata {
    let (uid, gid) = system::uid_and_gid();
    Metadata { mode, uid, gid, ..Metadata::default() }
}
