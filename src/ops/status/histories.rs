//! The verdict on one history, on each of its sources, and on each of its last nights.

use std::collections::HashSet;

use anyhow::Result;

use super::judge::{Judge, max_age_for};
use super::nights::Calendar;
use super::partial::PartialRun;
use super::survey::{History, Survey};
use super::{HistoryStatus, NightKind, Problem, ProblemKind, SourceStatus, StatusOptions};
use crate::format::{Id, RawPath};
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::save::Restorable;

/// What all histories are judged with.
pub struct Inquiry<'a> {
    pub repo: &'a Repository,
    pub list: &'a SnapshotList,
    pub survey: &'a Survey<'a>,
    pub options: &'a StatusOptions,
    pub restorable: Restorable<'a>,
    /// The snapshots that are known to lack data.
    pub damaged: HashSet<Id>,
}

pub struct Verdict {
    pub history: HistoryStatus,
    pub sources: Vec<SourceStatus>,
    pub problems: Vec<Problem>,
}

impl<'a> Inquiry<'a> {
    /// `None` for a history that is of no more interest.
    pub fn judge(&mut self, history: &'a History<'a>) -> Result<Option<Verdict>> {
        let History { host, sources, snapshots, is_continued_elsewhere } = history;
        let (survey, options) = (self.survey, self.options);
        let is_unusual = |snapshot: &&StoredSnapshot| survey.open_alarms.contains_key(&snapshot.origin);
        let unusual: Vec<&StoredSnapshot> = snapshots.iter().copied().filter(is_unusual).collect();
        if *is_continued_elsewhere && unusual.is_empty() {
            return Ok(None);
        }
        let mut judge = Judge::new(survey, history, &options.program);
        let every = judge.jobs.iter().filter_map(|job| job.every).min().or(options.usual_every);
        let max_age = options.max_age.or(every.map(max_age_for)).filter(|_| !is_continued_elsewhere);

        let before_alarm = snapshots.iter().position(is_unusual).unwrap_or(snapshots.len());
        let last_good = judge.last_good(&snapshots[..before_alarm], &mut self.restorable)?;
        let partial_run = PartialRun::of(self.repo, history, &survey.open_alarms, &mut self.restorable)?;
        judge.note_alarms(&unusual, last_good);
        judge.note_if_partial(&partial_run.emptied);
        judge.note_lateness(max_age);

        let last_good_time = last_good.map(|snapshot| judge.last_true_at(snapshot));
        let nights = if options.wants_nights {
            let calendar = Calendar { snapshots: self.all_that_save(history), every, unchanged_until: last_good_time };
            calendar.nights_until(survey.now)
        } else {
            Vec::new()
        };
        let status = HistoryStatus {
            host: host.clone(),
            sources: sources.clone(),
            problem: judge.problems.iter().map(|problem| problem.kind).min(),
            snapshots: snapshots.len() as u64,
            last_good_id: last_good.map(|snapshot| snapshot.id),
            last_good_time,
            age_seconds: last_good_time.map(|time| survey.age_of(time).as_secs()),
            max_age_seconds: max_age.map(|age| age.as_secs()),
            unusual: unusual.iter().map(|snapshot| snapshot.id).collect(),
            nights,
        };
        let newest = history.newest().map(|snapshot| snapshot.id);
        let sources = sources.iter().map(|path| self.judge_source(path, &status, &partial_run, newest)).collect();
        Ok(Some(Verdict { history: status, sources, problems: judge.problems }))
    }

    /// A night was not missed if the sources were saved along with others.
    fn all_that_save(&self, history: &History) -> Vec<(&'a StoredSnapshot, NightKind)> {
        let saves_it = |snapshot: &&StoredSnapshot| {
            let has = |source: &RawPath| snapshot.source_of(source) == Some(source);
            snapshot.host == history.host && (snapshot.sources == history.sources || history.sources.iter().all(has))
        };
        let by_now = self.list.readable.iter().filter(saves_it).filter(|snapshot| !snapshot.is_in_future());
        by_now.map(|snapshot| (snapshot, self.kind_of(snapshot))).collect()
    }

    fn kind_of(&self, snapshot: &StoredSnapshot) -> NightKind {
        if self.survey.open_alarms.contains_key(&snapshot.origin) {
            NightKind::Unusual
        } else if self.damaged.contains(&snapshot.id) {
            NightKind::Damaged
        } else if snapshot.partial {
            NightKind::Partial
        } else {
            NightKind::Good
        }
    }

    fn judge_source(
        &self,
        path: &RawPath,
        whole: &HistoryStatus,
        run: &PartialRun,
        newest: Option<Id>,
    ) -> SourceStatus {
        let mut source = SourceStatus {
            host: whole.host.clone(),
            path: path.clone(),
            problem: whole.problem,
            empty: run.emptied.contains(path),
            last_good_id: whole.last_good_id,
            last_good_time: whole.last_good_time,
        };
        let Some(saved_in) = run.saved_in.get(path) else { return source };
        let time = saved_in.time.timestamp();
        source.last_good_id = Some(saved_in.id);
        source.last_good_time = Some(time);
        if newest == Some(saved_in.id) {
            let is_late = whole.max_age_seconds.is_some_and(|limit| self.survey.age_of(time).as_secs() > limit);
            source.problem = is_late.then_some(ProblemKind::Overdue);
        }
        source
    }
}
