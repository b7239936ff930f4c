//! Judging one history.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::damage::ADVICE_ON_DAMAGE;
use super::survey::{History, Job, Survey};
use super::{HistoryStatus, Problem, ProblemKind, StatusOptions};
use crate::format::escaped;
use crate::ops::common::snapshot_info::sources_text;
use crate::repo::StoredSnapshot;
use crate::save::Restorable;
use crate::units::{Span, count, local_time};

/// No more of a history's snapshots are tried in search of one that can be restored. `check` names all that cannot.
const MAX_TRIED: usize = 20;

/// A run takes time, and a laptop may be off when it is due.
pub fn max_age_for(every: Duration) -> Duration {
    every.saturating_add(every / 2)
}

struct Judge<'a> {
    survey: &'a Survey<'a>,
    history: &'a History<'a>,
    /// Those that make it.
    jobs: Vec<&'a Job>,
    /// Its host and its sources, in words.
    name: String,
    problems: Vec<Problem>,
}

/// `None` for a history that is of no more interest.
pub fn judge(
    survey: &Survey,
    history: &History,
    options: &StatusOptions,
    restorable: &mut Restorable,
) -> Result<Option<(HistoryStatus, Vec<Problem>)>> {
    let History { host, sources, snapshots, is_continued_elsewhere } = history;
    let is_unusual = |snapshot: &&StoredSnapshot| survey.open_alarms.contains_key(&snapshot.origin);
    let unusual: Vec<&StoredSnapshot> = snapshots.iter().copied().filter(is_unusual).collect();
    if *is_continued_elsewhere && unusual.is_empty() {
        return Ok(None);
    }
    let jobs: Vec<&Job> = survey.jobs.iter().filter(|job| job.makes(host, sources)).collect();
    let every = jobs.iter().filter_map(|job| job.every).min().or(options.usual_every);
    let max_age = options.max_age.or(every.map(max_age_for)).filter(|_| !is_continued_elsewhere);

    let name = format!("{} of {}", sources_text(sources), escaped(host));
    let mut judge = Judge { survey, history, jobs, name, problems: Vec::new() };
    let before_alarm = snapshots.iter().position(is_unusual).unwrap_or(snapshots.len());
    let last_good = judge.last_good(&snapshots[..before_alarm], restorable)?;
    judge.note_alarms(&unusual, last_good);
    judge.note_lateness(max_age);

    let last_good_time = last_good.map(|snapshot| judge.last_true_at(snapshot));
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
    };
    Ok(Some((status, judge.problems)))
}

fn is_complete(snapshot: &StoredSnapshot) -> bool {
    !snapshot.partial && !snapshot.is_in_future()
}

impl Judge<'_> {
    fn last_good<'s>(
        &mut self,
        snapshots: &[&'s StoredSnapshot],
        restorable: &mut Restorable,
    ) -> Result<Option<&'s StoredSnapshot>> {
        let complete = snapshots.iter().rev().filter(|snapshot| is_complete(snapshot));
        for (position, snapshot) in complete.take(MAX_TRIED).enumerate() {
            if restorable.is(snapshot)? {
                return Ok(Some(snapshot));
            }
            if position == 0 {
                let message = format!("{}: snapshot {} lacks data", self.name, snapshot.id.short());
                self.problems.push(ProblemKind::Damaged.problem(message, ADVICE_ON_DAMAGE));
            }
        }
        Ok(None)
    }

    /// When the sources were last known to be as in this snapshot.
    fn last_true_at(&self, snapshot: &StoredSnapshot) -> Timestamp {
        let runs = self.jobs.iter().filter_map(|job| job.last_run.as_ref());
        let confirmed = runs.filter(|run| run.unchanged.contains(&snapshot.origin)).map(|run| run.started);
        let by_now = confirmed.filter(|time| time.timestamp() <= self.survey.now);
        by_now.fold(snapshot.time, Ord::max).timestamp()
    }

    fn note_alarms(&mut self, unusual: &[&StoredSnapshot], last_good: Option<&StoredSnapshot>) {
        let Some((first, later)) = unusual.split_first() else { return };
        let id = first.id.short();
        let reasons = self.survey.open_alarms[&first.origin].join("; ");
        let mut message =
            format!("{}: in snapshot {id} of {}, {reasons}", self.name, local_time(first.time.timestamp()));
        if !later.is_empty() {
            message += &format!(" (and {})", count(later.len() as u64, "later alarm"));
        }
        let mut advice = format!("If that was meant, run `cdcbak status --accept {}`.", self.filter_flags());
        if let Some(good) = last_good {
            let good_id = good.id.short();
            advice += &format!(" `cdcbak diff {good_id} {id}` shows what changed.");
            // A single file may be a stream, which has no place on disk.
            advice += &if good.totals().files == 1 {
                format!(" `cdcbak restore {good_id} --to DIR` gives back what was there before.")
            } else {
                format!(" On that host, `cdcbak restore {good_id} --in-place --delete` goes back to before it.")
            };
        }
        self.problems.push(ProblemKind::Unusual.problem(message, advice));
    }

    fn note_lateness(&mut self, max_age: Option<Duration>) {
        let name = &self.name;
        let snapshots = &self.history.snapshots;
        let newest = snapshots.iter().rfind(|snapshot| !snapshot.is_in_future());
        if let Some(newest) = newest.filter(|newest| newest.partial) {
            let message = format!("{name}: the last snapshot, {}, is partial", newest.id.short());
            let advice = "Save it again by hand: the warnings name what cannot be read, or is missing or empty.";
            self.problems.push(ProblemKind::Failed.problem(message, advice));
        }
        let dismissing = format!("If it is retired, run `cdcbak status --dismiss {}`.", self.filter_flags());
        let Some(complete) = snapshots.iter().rfind(|snapshot| is_complete(snapshot)) else {
            let (lack, advice) = match (newest, snapshots.is_empty()) {
                (Some(_), _) => return,
                (None, true) => ("there is no snapshot", "Run `cdcbak run` on that host."),
                (None, false) => ("every snapshot is dated in the future", "Check the clocks of both hosts."),
            };
            return self.problems.push(ProblemKind::Missing.problem(format!("{name}: {lack}"), advice));
        };
        let age = self.survey.age_of(self.last_true_at(complete));
        if let Some(max_age) = max_age.filter(|max_age| age > *max_age) {
            let message = format!("{name} was last saved {} ago, and the limit is {}", Span(age), Span(max_age));
            let advice = format!("On that host, run `cdcbak run` and `cdcbak schedule show`. {dismissing}");
            self.problems.push(ProblemKind::Overdue.problem(message, advice));
        }
    }

    /// Those that choose this history, and as few others as can be.
    fn filter_flags(&self) -> String {
        const MAX_PATHS: usize = 3;
        let paths = self.history.sources.iter().take(MAX_PATHS);
        let flags: String = paths.map(|path| format!(" --path {}", shell_words::quote(&path.to_string()))).collect();
        format!("--host {}{flags}", shell_words::quote(&escaped(&self.history.host)))
    }
}
