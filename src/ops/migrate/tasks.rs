//! Choosing the snapshots that are to be migrated.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Error, Result, anyhow};

use super::old_tool::{OldTool, Outline};
use super::standing::{Holdings, Standing};
use super::{MigrateOptions, MigrateReport};
use crate::error::{Failure, is_loss};
use crate::foreign::Labels;
use crate::format::extras::Extras;
use crate::format::snapshot::Snapshot;
use crate::format::tree::Metadata;
use crate::format::{Id, RawPath, escaped};
use crate::ops::common::asked::Asked;
use crate::ops::common::tags;
use crate::ops::common::unordered::dir_entry;
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::warning::Warning;

/// One snapshot that is to be migrated.
pub struct Task<'a, T: OldTool> {
    pub old: &'a (Labels, T::Snapshot),
    /// All but its tree.
    pub record: Snapshot,
    pub logical_bytes: Option<u64>,
    /// Why the sources may not be where the files were, in words.
    pub doubt: Option<String>,
    /// What an earlier run made of it, which lacks something.
    pub earlier_try: Option<StoredSnapshot>,
}

/// Old snapshots of one origin, which differ at most in their tags. They become one.
type Twins<'a, T> = Vec<&'a (Labels, <T as OldTool>::Snapshot)>;

struct Chooser<'a, 'l, T> {
    repo: &'l Repository,
    old: &'a T,
    options: &'a MigrateOptions,
    holdings: Holdings<'l>,
    old_origins: HashSet<Id>,
    report: MigrateReport,
}

/// Oldest first, with a report that counts the others.
pub fn choose<'a, T: OldTool>(
    repo: &Repository,
    list: &SnapshotList,
    old: &'a T,
    options: &'a MigrateOptions,
) -> Result<(Vec<Task<'a, T>>, MigrateReport)> {
    let old_origins = old.listing().readable.iter().map(|(labels, _)| labels.origin).collect();
    let holdings = Holdings::of(repo, list)?;
    let mut chooser = Chooser { repo, old, options, holdings, old_origins, report: MigrateReport::default() };
    let mut tasks = Vec::new();
    for twins in chooser.named()? {
        repo.monitor().check_interrupt()?;
        tasks.extend(chooser.task_for(&twins)?);
    }
    let MigrateReport { snapshots_skipped, snapshots_held_back, snapshots_failed, .. } = chooser.report;
    let is_narrowed = options.filter.is_given() || options.since.is_some();
    if is_narrowed && tasks.is_empty() && snapshots_skipped + snapshots_held_back + snapshots_failed == 0 {
        return Err(Failure::usage("no snapshot fits the filters; --dry-run without them shows all"));
    }
    Ok((tasks, chooser.report))
}

impl<'a, T: OldTool> Chooser<'a, '_, T> {
    /// Those that the names, the host and the time let through, oldest first.
    fn named(&mut self) -> Result<Vec<Twins<'a, T>>> {
        let MigrateOptions { names, since, filter, .. } = self.options;
        let listing = self.old.listing();
        let is_meant = |name: &str, typed: &str| T::is_called(name, typed) || T::is_among(name, typed);
        let mut all_names: Vec<&String> = listing.readable.iter().map(|(labels, _)| &labels.name).collect();
        all_names.extend(listing.damaged.iter().map(|(name, _)| name));
        if let Some(typed) = names.iter().find(|typed| !all_names.iter().any(|name| is_meant(name, typed))) {
            let message =
                format!("the old repository has no snapshot {}; --dry-run shows those that it has", escaped(typed));
            return Err(Failure::not_found(typed, message));
        }
        let is_named = |name: &str| names.is_empty() || names.iter().any(|typed| is_meant(name, typed));
        for (name, error) in listing.damaged.iter().filter(|(name, _)| is_named(name)) {
            self.report.snapshots_failed += 1;
            self.warn_of(name, error);
        }
        let mut chosen: BTreeMap<_, Twins<T>> = BTreeMap::new();
        for old @ (labels, _) in &listing.readable {
            let is_of_host = filter.hosts.is_empty() || filter.hosts.contains(&labels.host);
            if is_named(&labels.name) && is_of_host && since.is_none_or(|since| labels.time >= since) {
                chosen.entry((labels.time, labels.origin)).or_default().push(old);
            }
        }
        Ok(chosen.into_values().collect())
    }

    fn task_for(&mut self, twins: &Twins<'a, T>) -> Result<Option<Task<'a, T>>> {
        let old @ (labels, snapshot) = twins[0];
        let is_called =
            |(labels, _): &&(Labels, _)| self.options.names.iter().any(|typed| T::is_called(&labels.name, typed));
        let asked = if twins.iter().any(is_called) { Asked::ByName } else { Asked::AmongOthers };
        let standing = self.holdings.standing_of(&labels.origin, asked)?;
        if let Standing::Here(here) = standing {
            if self.fits(&self.record_of(twins, here.sources.clone())) {
                self.report.snapshots_skipped += twins.len() as u64;
                self.report.snapshots_partial += u64::from(here.partial);
            }
            return Ok(None);
        }
        if labels.is_unfinished && asked == Asked::AmongOthers {
            self.warn_of(
                &labels.name,
                &anyhow!("it is a checkpoint of a backup that was cut short; name it if you want it"),
            );
            return Ok(None);
        }
        let Some(Outline { sources, logical_bytes, doubt }) = self.outline_of(labels, snapshot)? else {
            return Ok(None);
        };
        let record = self.record_of(twins, sources);
        if !self.fits(&record) {
            return Ok(None);
        }
        let earlier_try = match standing {
            Standing::Lacking(earlier) => Some(earlier.clone()),
            Standing::New
                if asked == Asked::ByName || !self.holdings.has_earlier_form_of(&record, &self.old_origins) =>
            {
                None
            }
            Standing::New | Standing::Forgotten | Standing::Here(_) => {
                self.report.snapshots_held_back += twins.len() as u64;
                return Ok(None);
            }
        };
        self.report.snapshots_skipped += twins.len() as u64 - 1;
        Ok(Some(Task { old, record, logical_bytes, doubt, earlier_try }))
    }

    /// `None`, after a warning, if nothing of it can be had.
    fn outline_of(&mut self, labels: &Labels, snapshot: &T::Snapshot) -> Result<Option<Outline>> {
        match self.old.outline(snapshot) {
            Ok(outline) if outline.sources.is_empty() => self.warn_of(&labels.name, &anyhow!("it holds nothing")),
            Err(error) if is_loss(&error) => {
                self.report.snapshots_failed += 1;
                self.warn_of(&labels.name, &error);
            }
            outline => return outline.map(Some),
        }
        Ok(None)
    }

    fn fits(&self, record: &Snapshot) -> bool {
        !self.options.filter.keep_fitting(&[StoredSnapshot { id: Id::default(), record: record.clone() }]).is_empty()
    }

    fn record_of(&self, twins: &Twins<T>, sources: Vec<RawPath>) -> Snapshot {
        let (labels, _) = twins[0];
        let all_tags = twins.iter().flat_map(|(labels, _)| &labels.tags);
        let words = all_tags.flat_map(|tag| tag.split(',')).filter(|tag| !tag.trim().is_empty());
        Snapshot {
            origin: labels.origin,
            time: labels.time.into(),
            host: if labels.host.is_empty() { "unknown".into() } else { labels.host.clone() },
            user: labels.user.clone(),
            tags: tags::normalized(&words.map(String::from).collect::<Vec<_>>()).unwrap_or_default(),
            sources,
            partial: labels.is_unfinished,
            chunker: self.repo.chunker(),
            root: dir_entry(RawPath::default(), Metadata::default()),
            extras: Extras::default(),
        }
    }

    fn warn_of(&self, name: &str, error: &Error) {
        self.repo.monitor().on_warning(&Warning::SnapshotNotMigrated { name: T::shown(name), error });
    }
}
