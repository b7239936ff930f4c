//! A snapshot about to be made: its labels, and the history that it continues.

use anyhow::Result;
use jiff::Timestamp;

use super::alarm::{Intent, reasons_in_history};
use super::emptied::{self, Suspect};
use super::{SnapshotOptions, SnapshotReport};
use crate::chunker::Params;
use crate::error::Failure;
use crate::format::alarm::Alarm;
use crate::format::config::Format;
use crate::format::extras::{Extras, Field};
use crate::format::snapshot::Snapshot;
use crate::format::tree::Metadata;
use crate::format::{Id, RawPath, random_bytes};
use crate::fs::system;
use crate::index::HistoryName;
use crate::ops::common::tags;
use crate::repo::{Reader, Repository, SnapshotList, StoredSnapshot};
use crate::save::{Built, Outcome, Plan, UnpackMode, closest, job_name};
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
        if options.unpack == UnpackMode::Always && repo.format() == Format::One {
            repo.monitor().on_warning(&Warning::UnpackingNeedsUpgrade {});
        }
        // This only saves room.
        let _ = repo.index().sweep_if_due();
        let mut earlier = snapshots.readable;
        earlier.reverse();
        earlier.sort_by_key(|snapshot| snapshot.is_in_future());
        Ok(Draft { options, time, host, tags, chunker, earlier })
    }

    pub fn plan(&self, sources: &[RawPath]) -> Plan<'_> {
        Plan {
            parent: closest(&self.earlier, &self.host, sources),
            parent_known_in: None,
            chunker: self.chunker,
            write: self.options.write,
            reread: self.options.reread,
            unpack: self.options.unpack,
            time: self.time.into(),
            cache_scope: "",
            job_name: job_name(sources),
            history: HistoryName::of(&self.host, sources),
            marks_omissions: false,
        }
    }

    /// The snapshot that makes a new one needless if it is no different.
    pub fn unless_same_as(&self, sources: &[RawPath]) -> Option<&StoredSnapshot> {
        if self.options.skip_if_unchanged { closest(&self.earlier, &self.host, sources) } else { None }
    }

    pub fn record(&self, sources: &[RawPath], built: &Built) -> Result<Snapshot> {
        let mut extras = Extras::default();
        extras.set(Field::UNSAVED_SINCE, self.unsaved_since(sources).as_second().to_le_bytes().into());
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
            extras,
        })
    }

    fn unsaved_since(&self, sources: &[RawPath]) -> Timestamp {
        // A run that found no change has left no trace, so no gap is known.
        if self.options.skip_if_unchanged {
            return self.time;
        }
        let of_history = self.earlier.iter().filter(|old| old.host == self.host && old.sources == sources);
        of_history.map(|old| old.time.timestamp()).find(|time| *time <= self.time).unwrap_or(Timestamp::UNIX_EPOCH)
    }

    /// Warns of each of these empty sources that was not empty before, unless the user has said that it is meant.
    pub fn is_any_emptied(&self, reader: &Reader, suspects: &[Suspect]) -> Result<bool> {
        if self.options.allow_empty || suspects.is_empty() {
            return Ok(false);
        }
        let of_host: Vec<_> = self.earlier.iter().filter(|old| old.host == self.host).collect();
        emptied::report(reader, suspects, &of_host)
    }

    /// Marks `record` if it is unusual, and returns why.
    pub fn raise_alarm_if_unusual(&self, repo: &Repository, record: &mut Snapshot) -> Result<Vec<String>> {
        let intent = if self.options.allow_empty { Intent::AllowsEmpty } else { Intent::Unknown };
        let alarm = Alarm { reasons: reasons_in_history(repo, &self.earlier, record, intent)? };
        if !alarm.reasons.is_empty() {
            alarm.record_in(record)?;
            repo.storage.keep_alarm(record);
        }
        Ok(alarm.reasons)
    }
}

/// `unusual` is why the snapshot of the last attempt was.
pub fn report_of(repo: &Repository, outcome: Outcome, unusual: Vec<String>) -> SnapshotReport {
    if outcome.skipped || unusual.is_empty() {
        return SnapshotReport::of(outcome);
    }
    repo.monitor().on_warning(&Warning::SnapshotUnusual { snapshot: outcome.snapshot.id, reasons: &unusual });
    SnapshotReport { unusual, ..SnapshotReport::of(outcome) }
}

/// For what has no metadata of its own.
pub fn plain_metadata(mode: u32) -> Metadata {
    let (uid, gid) = system::uid_and_gid();
    Metadata { mode, uid, gid, ..Metadata::default() }
}
