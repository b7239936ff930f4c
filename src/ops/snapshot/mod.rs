//! `snapshot`: saves files, or a stream.

mod emptied;
mod file;
mod sources;
mod stream;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

pub use sources::{Preview, Sources};

use super::save::{Built, Outcome, Plan, job_name};
use crate::chunker::{self, Params};
use crate::format::snapshot::Snapshot;
use crate::format::tree::Metadata;
use crate::format::{Id, RawPath, random_bytes};
use crate::fs::system;
use crate::repo::{Failure, Filter, Repository, StoredSnapshot, WriteOptions, Written};

/// How a snapshot is labelled and stored.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SnapshotOptions {
    pub tags: Vec<String>,
    /// In place of this host's name.
    pub host: Option<String>,
    /// In place of now.
    pub time: Option<Timestamp>,
    /// Changes to the repository's chunker, for this snapshot.
    pub chunker: chunker::Settings,
    pub write: WriteOptions,
    /// Read every file, whatever the file cache says.
    pub reread: bool,
    /// Save nothing if the last snapshot is no different.
    pub skip_if_unchanged: bool,
    /// Take it as intended when a source or stream that had content is empty.
    pub allow_empty: bool,
}

/// What a snapshot saved.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotReport {
    pub id: Id,
    /// Nothing had changed, so `id` is the last snapshot's.
    pub skipped: bool,
    /// Something could not be read, or a source was unexpectedly empty.
    pub partial: bool,
    pub files_new: u64,
    pub files_changed: u64,
    pub files_unchanged: u64,
    pub files_failed: u64,
    pub logical_bytes: u64,
    pub read_bytes: u64,
    pub added_bytes: u64,
    #[serde(flatten)]
    pub written: Written,
}

impl From<Outcome> for SnapshotReport {
    fn from(Outcome { snapshot, skipped, built }: Outcome) -> SnapshotReport {
        SnapshotReport {
            id: snapshot.id,
            skipped,
            partial: snapshot.partial,
            files_new: built.counts.new,
            files_changed: built.counts.changed,
            files_unchanged: built.counts.unchanged,
            files_failed: built.problems,
            logical_bytes: snapshot.totals().bytes,
            read_bytes: built.read_bytes,
            added_bytes: built.written.added_bytes(),
            written: built.written,
        }
    }
}

/// A snapshot about to be made, and the history that it continues.
pub(super) struct Draft<'a> {
    options: &'a SnapshotOptions,
    pub time: Timestamp,
    host: String,
    tags: Vec<String>,
    chunker: Params,
    /// Newest first.
    earlier: Vec<StoredSnapshot>,
}

impl<'a> Draft<'a> {
    /// The caller holds a lock, and has synced since.
    pub fn new(repo: &Repository, options: &'a SnapshotOptions) -> Result<Draft<'a>> {
        let (time, host) =
            (options.time.unwrap_or_else(Timestamp::now), options.host.clone().unwrap_or_else(system::host_name));
        let (tags, chunker) = (super::tag::normalized(&options.tags)?, options.chunker.solve_over(&repo.chunker())?);
        if host.is_empty() {
            return Err(Failure::usage("the host name is empty; give one with --host"));
        }
        let mut earlier = repo.snapshots(&Filter::default())?;
        earlier.reverse();
        earlier.sort_by_key(StoredSnapshot::is_in_future);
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

    pub fn unless_same_as(&self, sources: &[RawPath]) -> Option<&StoredSnapshot> {
        closest(&self.earlier, &self.host, sources).filter(|_| self.options.skip_if_unchanged)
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
        })
    }
}

/// The first of `candidates` that is most like a snapshot of these sources from this host.
pub(super) fn closest<'s>(
    candidates: &'s [StoredSnapshot],
    host: &str,
    sources: &[RawPath],
) -> Option<&'s StoredSnapshot> {
    // A sample is enough to tell, and lists of sources can be long.
    let overlaps = |snapshot: &StoredSnapshot| {
        sources
            .iter()
            .take(16)
            .any(|ours| snapshot.sources.iter().any(|theirs| ours.is_within(theirs) || theirs.is_within(ours)))
    };
    let own = || candidates.iter().filter(|snapshot| snapshot.host == host);
    (own().find(|snapshot| snapshot.sources == sources))
        .or_else(|| own().find(|snapshot| overlaps(snapshot)))
        .or_else(|| candidates.iter().find(|snapshot| snapshot.sources == sources))
}

/// For what has no metadata of its own.
pub(super) fn plain_metadata(mode: u32) -> Metadata {
    let (uid, gid) = system::uid_and_gid();
    Metadata { mode, uid, gid, ..Metadata::default() }
}
