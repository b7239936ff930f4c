//! Judging one history.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::damage::advice_on_damage;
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
    program: &'a str,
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
    let mut judge = Judge { survey, history, jobs, name, program: &options.program, problems: Vec::new() };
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
                self.problems.push(ProblemKind::Damaged.problem(message, advice_on_damage(self.program)));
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
            message += &format!("; `cdcbak list` marks {} too", count(later.len() as u64, "later snapshot"));
        }
        self.problems.push(ProblemKind::Unusual.problem(message, self.advice_on_alarm(first, last_good)));
    }

    fn advice_on_alarm(&self, first: &StoredSnapshot, last_good: Option<&StoredSnapshot>) -> String {
        let program = self.program;
        let accept = format!("`{program} status --accept {}`", self.filter_flags());
        let newest = self.history.snapshots.last().copied().unwrap_or(first);
        if !self.survey.open_alarms.contains_key(&newest.origin) {
            return format!(
                "The newest snapshot is usual again. To end the alarm, forget the marked ones, or run {accept}."
            );
        }
        // To restore into an empty mount point would fill the wrong disk.
        let Some(good) = last_good.filter(|_| !first.partial) else {
            return format!("Is every disk mounted? Once all is as it should be, run {accept}.");
        };
        let [good_id, bad_id] = [good.id, first.id].map(|id| id.short());
        // A single file may be a stream, which has no place on disk.
        let target = if good.totals().files == 1 { "--to DIR" } else { "--in-place --delete" };
        format!(
            "`{program} diff {good_id} {bad_id}` shows what changed.\n\
             To go back to before it, run `{program} restore {good_id} {target}` on that host.\n\
             After that, or if the change was meant, run {accept}."
        )
    }

    fn note_lateness(&mut self, max_age: Option<Duration>) {
        let name = &self.name;
        let snapshots = &self.history.snapshots;
        let newest = snapshots.iter().rfind(|snapshot| !snapshot.is_in_future());
        if let Some(newest) = newest.filter(|newest| newest.partial) {
            let message = format!("{name}: the last snapshot, {}, is partial", newest.id.short());
            let advice =
                "Is every disk mounted? Save it again by hand: the warnings name what is missing, empty or unreadable.";
            self.problems.push(ProblemKind::Failed.problem(message, advice));
        }
        let dismissing = format!("If it is retired, run `{} status --dismiss {}`.", self.program, self.filter_flags());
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
