//! Finding the problems of one history, and putting them into words.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::damage::advice_on_damage;
use super::survey::{History, Job, Survey};
use super::{Problem, ProblemKind};
use crate::format::{RawPath, escaped, shell_word};
use crate::ops::common::snapshot_info::sources_text;
use crate::repo::StoredSnapshot;
use crate::save::Restorable;
use crate::units::{Span, count, local_time};

/// No more of a history's snapshots are tried in search of one that can be restored. `check` names all that cannot.
pub const MAX_TRIED: usize = 20;

/// A run takes time, and a laptop may be off when it is due.
pub fn max_age_for(every: Duration) -> Duration {
    every.saturating_add(every / 2)
}

pub struct Judge<'a> {
    survey: &'a Survey<'a>,
    history: &'a History<'a>,
    /// Those that make it.
    pub jobs: Vec<&'a Job>,
    /// Its host and its sources, in words.
    name: String,
    program: &'a str,
    pub problems: Vec<Problem>,
}

pub fn is_complete(snapshot: &StoredSnapshot) -> bool {
    !snapshot.partial && !snapshot.is_in_future()
}

impl<'a> Judge<'a> {
    pub fn new(survey: &'a Survey<'a>, history: &'a History<'a>, program: &'a str) -> Judge<'a> {
        let History { host, sources, .. } = history;
        let jobs = survey.jobs.iter().filter(|job| job.makes(host, sources)).collect();
        let name = format!("{} of {}", sources_text(sources), escaped(host));
        Judge { survey, history, jobs, name, program, problems: Vec::new() }
    }

    pub fn last_good<'s>(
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
    pub fn last_true_at(&self, snapshot: &StoredSnapshot) -> Timestamp {
        let runs = self.jobs.iter().filter_map(|job| job.last_run.as_ref());
        let confirmed = runs.filter(|run| run.unchanged.contains(&snapshot.origin)).map(|run| run.started);
        let by_now = confirmed.filter(|time| time.timestamp() <= self.survey.now);
        by_now.fold(snapshot.time, Ord::max).timestamp()
    }

    pub fn note_alarms(&mut self, unusual: &[&StoredSnapshot], last_good: Option<&StoredSnapshot>) {
        let Some((first, later)) = unusual.split_first() else { return };
        let id = first.id.short();
        let reasons = self.survey.open_alarms[&first.origin].join("; ");
        let mut message =
            format!("{}: in snapshot {id} of {}, {reasons}", self.name, local_time(first.time.timestamp()));
        if !later.is_empty() {
            message += &format!("; `{} list` marks {} too", self.program, count(later.len() as u64, "later snapshot"));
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
        if first.partial {
            return format!("Is every disk mounted? Once all is as it should be, run {accept}.");
        }
        let Some(good) = last_good else {
            return format!(
                "No snapshot from before it is known to be good; `{program} check` names what they lack.\n\
                 If the change was meant, run {accept}."
            );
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

    /// `emptied` are the sources that are empty or missing in the newest snapshot.
    pub fn note_if_partial(&mut self, emptied: &HashSet<&RawPath>) {
        let Some(newest) = self.history.newest().filter(|newest| newest.partial) else { return };
        let mut message = format!("{}: the last snapshot, {}, is partial", self.name, newest.id.short());
        if !emptied.is_empty() {
            let in_order: Vec<RawPath> = newest.sources.iter().filter(|path| emptied.contains(path)).cloned().collect();
            message += &format!(", with nothing in {}", sources_text(&in_order));
        }
        let advice =
            "Is every disk mounted? Save it again by hand: the warnings name what is missing, empty or unreadable.";
        self.problems.push(ProblemKind::Failed.problem(message, advice));
    }

    pub fn note_lateness(&mut self, max_age: Option<Duration>) {
        let name = &self.name;
        let snapshots = &self.history.snapshots;
        let dismissing = format!("If it is retired, run `{} status --dismiss {}`.", self.program, self.filter_flags());
        let Some(complete) = snapshots.iter().rfind(|snapshot| is_complete(snapshot)) else {
            let (lack, advice) = match (self.history.newest(), snapshots.is_empty()) {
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
        let flags: String = paths.map(|path| format!(" --path {}", shell_word(path.as_path()))).collect();
        format!("--host {}{flags}", shell_word(&self.history.host))
    }
}
