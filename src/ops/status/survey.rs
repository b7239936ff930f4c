//! Gathering the histories and the jobs that there are to judge.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Error, Result};
use jiff::Timestamp;

use super::StatusOptions;
use crate::format::record::Record;
use crate::format::report::{CheckRecord, JobName, Report, RunReport};
use crate::format::{Id, RawPath};
use crate::fs::spellings;
use crate::repo::storage::Alarms;
use crate::repo::{Repository, SnapshotList, StoredSnapshot};

pub struct Survey<'a> {
    pub now: Timestamp,
    pub histories: Vec<History<'a>>,
    pub jobs: Vec<Job>,
    pub open_alarms: Alarms,
    pub last_check: CheckRecord,
    pub unreadable_reports: Vec<Error>,
    pub dismissed_histories: u64,
}

pub struct History<'a> {
    pub host: String,
    pub sources: Vec<RawPath>,
    /// Oldest first.
    pub snapshots: Vec<&'a StoredSnapshot>,
    /// No job makes it, and each of its sources has been saved since along with others.
    pub is_continued_elsewhere: bool,
}

pub struct Job {
    pub name: JobName,
    pub every: Option<Duration>,
    pub histories: Vec<Vec<RawPath>>,
    pub copies: Vec<String>,
    pub last_run: Option<RunReport>,
}

impl Job {
    pub fn makes(&self, host: &str, sources: &[RawPath]) -> bool {
        self.name.host == host && self.histories.iter().any(|own| own == sources)
    }

    /// What a mark of dismissal is named by.
    pub fn last_sign(&self) -> Option<Id> {
        Some(Id::of(&Report::Run(self.last_run.clone()?).encode().ok()?))
    }
}

impl<'a> History<'a> {
    /// Of those that are not dated in the future.
    pub fn newest(&self) -> Option<&'a StoredSnapshot> {
        self.snapshots.iter().copied().rfind(|snapshot| !snapshot.is_in_future())
    }

    pub fn last_sign(&self) -> Option<Id> {
        Some(self.newest().or(self.snapshots.last().copied())?.origin)
    }
}

impl<'a> Survey<'a> {
    pub fn take(repo: &Repository, list: &'a SnapshotList, options: &StatusOptions) -> Result<Survey<'a>> {
        let last_check = repo.last_check()?;
        let mut runs = Vec::new();
        let reports = repo.storage.last_reports()?;
        for report in reports.readable {
            match report {
                Report::Run(run) => runs.push(run),
                Report::Check(_) => {}
            }
        }
        let dismissed = repo.storage.list_dismissed()?;
        let is_dismissed = |last_sign: Option<Id>| last_sign.is_some_and(|sign| dismissed.contains(&sign));
        let mut jobs = jobs_of(runs, options);
        jobs.retain(|job| !is_dismissed(job.last_sign()));
        let mut histories = histories_of(&list.readable, &jobs);

        let paths: Vec<Vec<RawPath>> = options.filter.paths.iter().map(|path| spellings(path)).collect();
        let fits = |host: &String, sources: &[RawPath]| {
            let has_all_paths = paths.iter().all(|spellings| spellings.iter().any(|path| sources.contains(path)));
            has_all_paths && (options.filter.hosts.is_empty() || options.filter.hosts.contains(host))
        };
        jobs.retain(|job| job.histories.iter().any(|sources| fits(&job.name.host, sources)));
        histories.retain(|history| fits(&history.host, &history.sources));
        let dismissed_histories = histories.extract_if(.., |history| is_dismissed(history.last_sign())).count() as u64;

        let open_alarms = repo.storage.open_alarms_of(&list.readable)?;
        Ok(Survey {
            now: Timestamp::now(),
            histories,
            jobs,
            open_alarms,
            last_check,
            unreadable_reports: reports.unreadable,
            dismissed_histories,
        })
    }

    /// 0 for a time that is yet to come.
    pub fn age_of(&self, time: Timestamp) -> Duration {
        self.now.duration_since(time).try_into().unwrap_or_default()
    }
}

/// What the config file says today counts for more than what it said at the last run.
fn jobs_of(reported: Vec<RunReport>, options: &StatusOptions) -> Vec<Job> {
    let mut jobs = BTreeMap::new();
    // Of one run, the repository's report wins: a restore may bring back what the host remembered while it ran.
    let mut runs = [options.unsent.clone(), reported].concat();
    runs.sort_by_key(|run| run.started);
    for run in runs {
        let job = Job {
            name: run.job.clone(),
            every: run.every_seconds.map(Duration::from_secs),
            histories: run.histories.clone(),
            copies: run.copies.iter().map(|copy| copy.name.clone()).collect(),
            last_run: Some(run),
        };
        jobs.insert(job.name.clone(), job);
    }
    for expected in &options.expected {
        let job = Job {
            name: expected.name.clone(),
            every: expected.every,
            histories: expected.histories.clone(),
            copies: expected.copies.clone(),
            last_run: jobs.remove(&expected.name).and_then(|job| job.last_run),
        };
        jobs.insert(job.name.clone(), job);
    }
    jobs.into_values().collect()
}

/// Those of the snapshots, and those that the jobs should have begun.
fn histories_of<'a>(snapshots: &'a [StoredSnapshot], jobs: &[Job]) -> Vec<History<'a>> {
    let mut groups: BTreeMap<(&str, &[RawPath]), Vec<&StoredSnapshot>> = BTreeMap::new();
    for snapshot in snapshots {
        groups.entry((&snapshot.host, &snapshot.sources)).or_default().push(snapshot);
    }
    for job in jobs {
        for sources in &job.histories {
            groups.entry((&job.name.host, sources)).or_default();
        }
    }
    let mut last_saved = HashMap::new();
    for snapshot in snapshots.iter().filter(|snapshot| !snapshot.partial && !snapshot.is_in_future()) {
        last_saved.extend(snapshot.sources.iter().map(|source| ((snapshot.host.as_str(), source), snapshot.time)));
    }
    let mut histories = Vec::new();
    for ((host, sources), snapshots) in groups {
        let last_time = snapshots.iter().rfind(|snapshot| !snapshot.is_in_future()).map(|last| last.time);
        let is_saved_since = |source| last_saved.get(&(host, source)).copied() > last_time;
        let is_continued_elsewhere =
            sources.iter().all(is_saved_since) && !jobs.iter().any(|job| job.makes(host, sources));
        histories.push(History { host: host.into(), sources: sources.into(), snapshots, is_continued_elsewhere });
    }
    histories
}
